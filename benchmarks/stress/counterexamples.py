"""Finds, for each guard of the price that lacks one, a trade that breaks the promise without it.

A miss is rare at any one tolerance. So this looks, at many strikes, for an error that is above its
estimate, and then asks that trade for a tolerance between the two. The solver's own finer grids
tell the errors, and method=fourier confirms each trade before it is added to tests/data/guards.csv.
"""

import argparse
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.stress import ablation
from benchmarks.stress.families import FAMILIES, draw
from benchmarks.stress.marches import Marches
from benchmarks.stress.pricing import price

GUARDS = Path(__file__).parents[2] / "tests" / "data" / "guards.csv"

PROBLEMS, STRIKES = 40, 21
"""In a block."""

TOLERANCES, FINEST = (1e-2, 3e-4, 1e-5, 1e-6), 5e-8

RETRIES, MARGIN = 3, 1.05
"""So many of a block's worst rows are asked again. A miss must be this many times the promise."""

LEVY = ("variance_gamma", "nig", "cgmy")
OF_LEVY_LAWS = ("MIXTURE", "LINGERING", "EQUIVALENT", "SPIKE", "BLENDED_LEVY")
OF_GREEKS = ("DERIVED", "FIRST_CURVATURE", "MIXTURE_RADIANS", "PEAK", "GRAIN", "DIFFERENCE")


def _ladder(book: pl.DataFrame) -> pl.DataFrame:
    width = (pl.col("sigma").fill_null(0).pow(2) + 0.02).sqrt() * pl.col("maturity").sqrt()
    steps = pl.DataFrame({"step": np.linspace(-1, 1, STRIKES) ** 3 * 1.5})
    rows = book.join(steps, how="cross")
    return rows.with_columns(pl.col("strike") * (pl.col("step") * width.clip(0, 2)).exp()).drop(
        "step"
    )


def _errors(book: pl.DataFrame, tolerance: float) -> pl.DataFrame:
    """Beyond the precision of the expected price, and with their estimates, as shares of spot."""
    found = price({"book": book}, tolerance=tolerance, threads=1)
    error = (found["price"] - book["expected_price"]).abs() - book["precision"]
    return book.with_columns(
        error=error / book["spot"], estimate=found["error_estimate"] / book["spot"]
    )


def _misses(row: pl.DataFrame, tolerance: float, margin: float) -> bool:
    found = _errors(row, tolerance).row(0, named=True)
    return bool(found["error"] > margin * max(found["estimate"], tolerance))


def _suspects(book: pl.DataFrame) -> Iterator[tuple[pl.DataFrame, float]]:
    """Rows that miss, each with its tolerance."""
    rows = pl.concat(_errors(book, one).with_columns(asked=one) for one in TOLERANCES)
    ratio = pl.col("error") / pl.col("estimate")
    worst = rows.filter(ratio > MARGIN).sort(ratio, descending=True)
    for row in worst.unique("trade_id", keep="first", maintain_order=True)[:RETRIES].iter_slices(1):
        low, high = row["estimate"][0], row["error"][0] / MARGIN
        for tolerance in (row["asked"][0], *np.geomspace(high, low, 6)[1:]):
            tolerance = float(f"{min(max(tolerance, FINEST), 0.1):.3g}")
            if _misses(row.select(book.columns), tolerance, MARGIN):
                yield row.select(book.columns), tolerance
                break


def _with_expected(book: pl.DataFrame, method: str, tolerance: float) -> pl.DataFrame:
    found = price({"book": book}, method=method, tolerance=tolerance, threads=1)
    return book.with_columns(expected_price=found["price"], precision=found["error_estimate"])


def _counterexample(book: pl.DataFrame, guard: str) -> pl.DataFrame | None:
    with ablation.without(guard):
        suspects = list(_suspects(book))
    for row, tolerance in suspects:
        row = _with_expected(row, "fourier", max(tolerance / 100, 1e-9))
        with ablation.without(guard):
            is_broken = _misses(row, tolerance, MARGIN)
        is_known = row["precision"][0] < tolerance * row["spot"][0] / 10
        if is_broken and is_known and not _misses(row, tolerance, 1 / MARGIN):
            return row.with_columns(guard=pl.lit(guard), asked=tolerance)
    return None


def _may_matter(guard: str, family: str) -> bool:
    if guard.startswith(OF_LEVY_LAWS) != (family in LEVY):
        return False
    if guard.startswith(("THINNED", "BLENDED")):
        return family in ("dense_fixings", *LEVY)
    return family != "dense_fixings" and (family == "lattices" or not guard.startswith("RIPPLE"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seed", type=int)
    parser.add_argument(
        "--families", nargs="+", default=[f for f in FAMILIES if not f.startswith("dated")]
    )
    options = parser.parse_args()
    for first in count(0, PROBLEMS):
        for family in options.families:
            stored = pl.read_csv(GUARDS, infer_schema=False)
            known = {text.partition("=")[0] for text in stored["guard"].drop_nulls()}
            lacking = [
                g for g in ablation.NEUTRAL if g not in known and not g.startswith(OF_GREEKS)
            ]
            if not lacking:
                return
            if not (guards := [guard for guard in lacking if _may_matter(guard, family)]):
                continue
            book = _ladder(draw(family, options.seed, first, PROBLEMS)["book"])
            with Marches().remembering():
                book = _with_expected(book, "fast", FINEST).drop_nulls("expected_price")
                found = [row for g in guards if (row := _counterexample(book, g)) is not None]
            as_text = (row.cast(pl.String) for row in found)
            pl.concat([stored, *as_text], how="diagonal").write_csv(GUARDS)
            print(family, first, *(row["guard"][0] for row in found), flush=True)


if __name__ == "__main__":
    main()
