"""The solver's prices against the reference's, and the record of any miss."""

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from benchmarks.stress.families import Tables
from benchmarks.stress.samples import price
from gpupricer.cli.sample_books import TODAY

HEADER = ("prices", "unchecked", "flagged", "misses", "error / tolerance", "error / estimate")


def score(samples: Mapping[str, Tables], tolerances: Sequence[float], backend: str) -> pl.DataFrame:
    """A row for each trade and tolerance. An error counts only beyond the reference's own."""
    distance = (pl.col("price") - pl.col("expected_price")).abs()
    rows = pl.concat(
        price(tables, tolerance=tolerance, backend=backend).select(
            "trade_id",
            "precision",
            "error_estimate",
            family=pl.lit(family),
            tolerance=pl.lit(tolerance),
            allowed=pl.col("spot") * tolerance,
            error=(distance - pl.col("precision")).clip(0),
            ok=pl.col("status") == "ok",
        )
        for family, tables in samples.items()
        for tolerance in tolerances
    )
    promised = pl.when("ok").then("allowed").otherwise("error_estimate")
    # Every trade that is drawn has a price, so one that either method rejects is a miss too.
    return rows.with_columns(
        miss=(pl.col("error") > promised).fill_null(True),
        unchecked=pl.col("precision") > promised / 2,
    )


def summary(rows: pl.DataFrame) -> tuple[str, ...]:
    """The cells under HEADER. The worst ratios are of the `ok` rows, and of all rows."""
    unchecked, flagged, misses, of_tolerance, of_estimate = rows.select(
        pl.col("unchecked").sum(),
        (~pl.col("ok")).mean(),
        pl.col("miss").sum(),
        of_tolerance=(pl.col("error") / pl.col("allowed") * pl.col("ok")).max(),
        of_estimate=(pl.col("error") / pl.col("error_estimate")).fill_nan(0).max(),
    ).row(0)
    counts = (f"{len(rows):,}", f"{unchecked:,}", f"{flagged:.2%}", f"{misses:,}")
    return (*counts, f"{of_tolerance or 0:.2f}", f"{of_estimate or 0:.2f}")


def write_misses(samples: Mapping[str, Tables], rows: pl.DataFrame, folder: Path) -> list[str]:
    """Each family's as a book for each tolerance. Returns the commands that price them again."""
    keys = {"book": "book", "market": "market.file"}
    commands = []
    for (family, tolerance), missed in rows.filter("miss").group_by(
        "family", "tolerance", maintain_order=True
    ):
        arguments = [f"gpupricer tolerance={tolerance:g} valuation_date={TODAY}"]
        folder.mkdir(parents=True, exist_ok=True)
        for role, table in samples[str(family)].items():
            # A dated trade's underlying has the trade's own name.
            name = table["trade_id" if role == "book" else "underlying"]
            path = folder / f"{family}-{tolerance:g}-{role}.csv"
            table.filter(name.is_in(missed["trade_id"].implode())).write_csv(path)
            arguments.append(f"{keys.get(role, f'market.{role}')}={shlex.quote(str(path))}")
        commands.append(" ".join(arguments))
    return commands
