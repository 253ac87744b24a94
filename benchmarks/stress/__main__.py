"""Sets the solver against method=fourier on fresh trades. The exit status is 1 if it misses.

A miss is an `ok` price that is outside the tolerance, or an `inexact` one outside its estimate.
"""

import argparse
import secrets
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

import polars as pl

from benchmarks.stress import ablation
from benchmarks.stress.families import FAMILIES, Tables
from benchmarks.stress.marches import Marches
from benchmarks.stress.samples import samples
from benchmarks.stress.scoring import HEADER, score, summary, write_misses
from gpupricer.backends.selection import BACKENDS
from gpupricer.errors import BackendError
from gpupricer.settings import Settings

REFERENCE_MARGIN = 5
"""The reference is asked for this many times less than the tightest tolerance."""

LABEL_WIDTH = 24

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)


def _options(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        "scripts/stress", "%(prog)s [count] [seed] [options]", description=__doc__
    )
    add = parser.add_argument
    add("count", type=int, nargs="?", default=400, help="trades in all; by default 400")
    add("seed", type=int, nargs="?", default=secrets.randbelow(10**6), help="by default a new one")
    add(
        "--families",
        nargs="+",
        choices=FAMILIES,
        default=FAMILIES,
        metavar="NAME",
        help=", ".join(FAMILIES),
    )
    add("--tolerances", nargs="+", type=float, default=TOLERANCES, help="by default 1e-3 to 1e-6")
    add("--backend", choices=BACKENDS, default="auto")
    add(
        "--without",
        nargs="+",
        default=[],
        metavar="GUARD",
        help="run again without each in turn: NAME, NAME=VALUE, A,B for two at once, or all",
    )
    add("--cache", type=Path, metavar="FOLDER", help="keeps the reference prices for another run")
    add("--misses", type=Path, default="stress-misses", metavar="FOLDER", help="for their books")
    options = parser.parse_args(arguments)
    if "all" in options.without:
        options.without = [*ablation.NEUTRAL, *(text for text in options.without if text != "all")]
    if options.count < 1 or options.seed < 0:
        parser.error("The count must be above 0, and the seed must not be negative.")
    if not all(1e-10 * REFERENCE_MARGIN <= one <= 0.1 for one in options.tolerances):
        parser.error(f"A tolerance must be from {1e-10 * REFERENCE_MARGIN:g} to 0.1.")
    try:
        for text in options.without:
            ablation.changes(text)
        Settings(backend=options.backend).goal()
        if options.cache:
            options.cache.mkdir(parents=True, exist_ok=True)
    except (ValueError, BackendError, OSError) as error:
        parser.error(str(error))
    return options


def _print_row(label: str, cells: Sequence[str], header: Sequence[str] = HEADER) -> None:
    aligned = (cell.rjust(len(title) + 2) for cell, title in zip(cells, header, strict=True))
    if len(label) > LABEL_WIDTH:
        print(label)
        label = ""
    print(label.ljust(LABEL_WIDTH), *aligned, sep="", flush=True)


def _print_scores(rows: pl.DataFrame) -> None:
    for key in ("family", "tolerance"):
        print()
        _print_row(key, HEADER)
        for (label,), some in rows.group_by(key, maintain_order=True):
            _print_row(f"{label:.0e}" if key == "tolerance" else label, summary(some))
    _print_row("all", summary(rows))


def _print_ablations(
    drawn: Mapping[str, Tables],
    guarded: pl.DataFrame,
    marches: Marches,
    options: argparse.Namespace,
) -> None:
    """With how many estimates each changes, and its nodes times steps as a share of the usual."""
    header, usual_work = (*HEADER, "changed", "  work"), marches.take_work()
    print()
    _print_row("without", header, header)
    for text in options.without:
        with ablation.without(text), marches.remembering():
            rows = score(drawn, options.tolerances, options.backend)
        changed = (rows["error_estimate"] != guarded["error_estimate"]).sum()
        further = f"{changed:,}", f"{marches.take_work() / max(usual_work, 1):.1%}"
        _print_row(text, (*summary(rows), *further), header)


def main(arguments: Sequence[str] | None = None) -> int:
    options = _options(arguments)
    print(f"{options.count:,} trades from the seed {options.seed}.", flush=True)
    reference = min(options.tolerances) / REFERENCE_MARGIN
    families = list(dict.fromkeys(options.families))
    drawn = samples(families, options.count, options.seed, reference, options.cache)
    marches = Marches()
    with marches.remembering() if options.without else nullcontext():
        rows = score(drawn, options.tolerances, options.backend)
    _print_scores(rows)
    if commands := write_misses(drawn, rows, options.misses):
        print("\nThe misses, with their expected_price:", *commands, sep="\n")
    if options.without:
        _print_ablations(drawn, rows, marches, options)
    return 1 if commands else 0


if __name__ == "__main__":
    sys.exit(main())
