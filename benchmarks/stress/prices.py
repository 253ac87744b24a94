"""The solver's prices against the reference's."""

from collections.abc import Mapping, Sequence

import polars as pl

from benchmarks.stress.families import Tables
from benchmarks.stress.pricing import price

HEADER = ("prices", "unchecked", "flagged", "misses", "error / tolerance", "error / estimate")


def expected(tables: Tables, tolerance: float) -> pl.DataFrame:
    result = price(tables, method="fourier", tolerance=tolerance, backend="numpy")
    return result.select(expected_price="price", precision="error_estimate")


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
