"""Sets the solver against method=fourier on fresh trades. The exit status is 1 if it misses.

A miss is an `ok` price that is outside the tolerance, an `inexact` one outside its estimate, or a
Greek of an `ok` row that is outside its bound.
"""

import argparse
import secrets
import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl

from benchmarks.stress import ablation, differences, greeks, prices
from benchmarks.stress.families import FAMILIES, Tables
from benchmarks.stress.marches import Marches
from benchmarks.stress.misses import write_misses
from benchmarks.stress.samples import Reference, samples
from gpupricer.backends.selection import BACKENDS
from gpupricer.errors import BackendError
from gpupricer.settings import Settings

REFERENCE_MARGIN = 5
"""The reference is asked for this many times less than the tightest tolerance."""

LABEL_WIDTH = 24

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)

CHECKS = ("prices", "greeks")


class _Check(NamedTuple):
    reference: Reference
    score: Callable[[Mapping[str, Tables], Sequence[float], str], pl.DataFrame]
    header: Sequence[str]
    summary: Callable[[pl.DataFrame], tuple[str, ...]]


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
    add("--check", nargs="+", choices=CHECKS, default=CHECKS, help="by default both")
    add("--backend", choices=BACKENDS, default="auto")
    add(
        "--without",
        nargs="+",
        default=[],
        metavar="GUARD",
        help="run again without each in turn: NAME, NAME=VALUE, A,B for two at once, or all",
    )
    add("--cache", type=Path, metavar="FOLDER", help="keeps the reference's values for another run")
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
        Settings(backend=options.backend).valuer()
        if options.cache:
            options.cache.mkdir(parents=True, exist_ok=True)
    except (ValueError, BackendError, OSError) as error:
        parser.error(str(error))
    return options


def _print_row(label: str, cells: Sequence[str], header: Sequence[str]) -> None:
    aligned = (cell.rjust(len(title) + 2) for cell, title in zip(cells, header, strict=True))
    if len(label) > LABEL_WIDTH:
        print(label)
        label = ""
    print(label.ljust(LABEL_WIDTH), *aligned, sep="", flush=True)


def _print_scores(check: _Check, rows: pl.DataFrame) -> None:
    for key in ("family", "tolerance"):
        print()
        _print_row(key, check.header, check.header)
        for (value,), some in rows.group_by(key, maintain_order=True):
            label = f"{value:.0e}" if key == "tolerance" else value
            _print_row(label, check.summary(some), check.header)
    _print_row("all", check.summary(rows), check.header)


def _print_ablations(
    check: _Check,
    score: Callable[[], pl.DataFrame],
    guarded: pl.DataFrame,
    marches: Marches,
    texts: Sequence[str],
) -> None:
    """With how many rows each changes, and its nodes times steps as a share of the usual."""
    header, usual_work = (*check.header, "changed", "  work"), marches.take_work()
    print()
    _print_row("without", header, header)
    for text in texts:
        with ablation.without(text), marches.remembering():
            rows = score()
        changed = sum(new != old for new, old in zip(rows.rows(), guarded.rows(), strict=True))
        further = f"{changed:,}", f"{marches.take_work() / max(usual_work, 1):.1%}"
        _print_row(text, (*check.summary(rows), *further), header)


def _checks(options: argparse.Namespace) -> dict[str, _Check]:
    tight = Reference(prices.expected, min(options.tolerances) / REFERENCE_MARGIN, options.cache)
    quick = Reference(differences.greeks, 0, options.cache)
    checks = {
        "prices": _Check(tight, prices.score, prices.HEADER, prices.summary),
        "greeks": _Check(quick, partial(greeks.score, quick=quick), greeks.HEADER, greeks.summary),
    }
    return {name: checks[name] for name in options.check}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _options(arguments)
    print(f"{options.count:,} trades from the seed {options.seed}.", flush=True)
    families, checks = list(dict.fromkeys(options.families)), _checks(options)
    references = [check.reference for check in checks.values()]
    drawn, commands = samples(families, options.count, options.seed, references), []
    for name, check in checks.items():
        print(f"\nThe {name.replace('greeks', 'Greeks')}:", flush=True)
        score, marches = partial(check.score, drawn, options.tolerances, options.backend), Marches()
        with marches.remembering() if options.without else nullcontext():
            rows = score()
        _print_scores(check, rows)
        commands += write_misses(drawn, rows, options.misses, greeks=name == "greeks")
        if options.without:
            _print_ablations(check, score, rows, marches, options.without)
    if commands:
        print("\nThe misses, with their expected values:", *commands, sep="\n")
    return 1 if commands else 0


if __name__ == "__main__":
    sys.exit(main())
