"""Breeds a trade that breaks the promise without a guard, and adds it to tests/data/guards.csv.

Such a miss is rare among random trades. So each generation is read at many strikes and tolerances,
and the trades that come closest are the parents of the next. The solver's own finer grids tell the
errors, and method=fourier confirms the trade that is kept.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.stress import ablation
from benchmarks.stress.families import FAMILIES, draw
from benchmarks.stress.marches import Marches
from benchmarks.stress.pricing import price

GUARDS = Path(__file__).parents[2] / "tests" / "data" / "guards.csv"

PARENTS, CHILDREN, STRIKES = 6, 5, 21

TOLERANCES, LOOSEST = (1e-2, 1e-3, 1e-4, 1e-5), 0.1

FINER = 30
"""The expected prices are asked for this many times less than the tightest tolerance."""

MARGIN = 1.05
"""A miss must be this many times the promise, and the guarded price as far within it."""

STEPS = (0.03, 0.15, 0.5)
"""The deviations of a mutation's logarithm, of which each child has one."""

SIZES = ["sigma", "jump_intensity", "jump_mean", "jump_std", "eta_up", "eta_down", "rate"]
SIZES += ["dividend_yield", "vg_sigma", "vg_nu", "nig_delta", "cgmy_c", "cgmy_g", "cgmy_m"]


def _mutated(trades: pl.DataFrame, random: np.random.Generator) -> pl.DataFrame:
    step = random.choice(STEPS, len(trades))

    def factor() -> pl.Series:
        is_moved = random.random(len(trades)) < 0.5
        return pl.Series(np.exp(random.normal(0, step) * is_moved))

    sizes = [pl.col(name) * factor() for name in SIZES if name in trades.columns]
    window = (pl.col("average_end") - pl.col("average_start")) * factor()
    start = (pl.col("average_end") - window).clip(0)
    may_move = (pl.col("average_start") > 0) & pl.col("fixings").is_not_null()
    return trades.with_columns(
        *sizes,
        (pl.col("fixings") * factor()).round().cast(pl.Int64),
        average_start=pl.when(may_move).then(start).otherwise("average_start"),
    )


def _ladder(trades: pl.DataFrame) -> pl.DataFrame:
    width = (pl.col("sigma").pow(2) + 0.02).sqrt() * pl.col("maturity").sqrt()
    steps = pl.DataFrame({"step": np.linspace(-1, 1, STRIKES) ** 3 * 1.5})
    ratio = (pl.col("step") * width.clip(0, 2)).exp()
    is_floating = pl.col("strike") == 0
    rows = trades.with_row_index("number").join(steps, how="cross")
    return rows.with_columns(
        pl.col("strike") * ratio,
        pl.col("floating_strike") * pl.when(is_floating).then(ratio).otherwise(1),
    ).drop("step")


def _with_expected(book: pl.DataFrame, method: str, tolerance: float) -> pl.DataFrame:
    found = price({"book": book}, method=method, tolerance=tolerance, threads=1)
    return book.with_columns(expected_price=found["price"], precision=found["error_estimate"])


def _scored(book: pl.DataFrame, tolerance: float, guard: str) -> pl.DataFrame:
    """The `error` without the guard, beyond the expected price's own, and its `estimate`, as shares
    of the spot. `miss` is the error over the promise, and `guarded` is the same with the guard."""

    def shares() -> tuple[pl.Series, pl.Series, pl.Series]:
        found = price({"book": book}, tolerance=tolerance, threads=1)
        error = ((found["price"] - book["expected_price"]).abs() - book["precision"]).clip(0)
        error, estimate = error / book["spot"], found["error_estimate"] / book["spot"]
        return error, estimate.clip(tolerance / FINER), error / estimate.clip(tolerance)

    with ablation.without(guard):
        error, estimate, miss = shares()
    _, guarded_estimate, guarded = shares()
    # An estimate that is too low is a miss at some tolerance, so it leads the way.
    fitness = (error / estimate).clip(0, 2) + miss
    fitness *= 1 + (estimate != guarded_estimate).cast(pl.Float64)
    return book.with_columns(
        asked=tolerance, error=error, estimate=estimate, miss=miss, guarded=guarded, fitness=fitness
    )


def _fittest(trades: pl.DataFrame, guard: str, tolerances: Sequence[float]) -> pl.DataFrame:
    """Each trade at the strike and tolerance where it comes closest to needing the guard."""
    with Marches().remembering():
        book = _with_expected(_ladder(trades), "fast", min(tolerances) / FINER)
        book = book.drop_nulls("expected_price")
        rows = pl.concat(_scored(book, tolerance, guard) for tolerance in tolerances)
    ranked = rows.filter(pl.col("guarded") < 1 / MARGIN).sort("fitness", descending=True)
    return ranked.unique("number", keep="first", maintain_order=True)


def _confirmed(suspect: pl.DataFrame, columns: Sequence[str], guard: str) -> pl.DataFrame | None:
    """At its own tolerance, or at one between its estimate and its error."""

    def needs_guard(row: pl.DataFrame, tolerance: float) -> bool:
        scored = _scored(row, tolerance, guard).row(0, named=True)
        return bool(scored["miss"] > MARGIN and scored["guarded"] < 1 / MARGIN)

    between = np.geomspace(suspect["error"][0] / MARGIN, suspect["estimate"][0], 6)[1:]
    for tolerance in (float(f"{one:.3g}") for one in (suspect["asked"][0], *between)):
        if tolerance <= LOOSEST and needs_guard(suspect, tolerance):
            row = _with_expected(suspect.select(columns), "fourier", max(tolerance / 100, 1e-9))
            is_known = row["precision"][0] < tolerance * row["spot"][0] / 10
            if is_known and needs_guard(row, tolerance):
                return row.with_columns(guard=pl.lit(guard), asked=tolerance)
    return None


def breed(
    trades: pl.DataFrame, guard: str, generations: int, tolerances: Sequence[float] = TOLERANCES
) -> pl.DataFrame | None:
    random, columns = np.random.default_rng(0), trades.columns
    parents = _fittest(trades, guard, tolerances)[:PARENTS]
    for generation in range(generations):
        print(f"{generation}: {parents['miss'].max()!s:.4} times the promise", flush=True)
        for parent in parents.filter(pl.col("error") > MARGIN * pl.col("estimate"))[:2].iter_slices(
            1
        ):
            if (row := _confirmed(parent, columns, guard)) is not None:
                return row
        children = _mutated(pl.concat([parents.select(columns)] * CHILDREN), random)
        rivals = pl.concat([parents, _fittest(children, guard, tolerances)], how="vertical_relaxed")
        parents = rivals.sort("fitness", descending=True).unique("fitness", maintain_order=True)
        parents = parents[:PARENTS]
    return None


def keep(row: pl.DataFrame) -> None:
    stored = pl.read_csv(GUARDS, infer_schema=False)
    pl.concat([stored, row.cast(pl.String)], how="diagonal").write_csv(GUARDS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("guard", help="NAME, or NAME=VALUE for a weaker value")
    parser.add_argument("family", choices=[one for one in FAMILIES if not one.startswith("dated")])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--generations", type=int, default=15)
    parser.add_argument("--tolerances", nargs="+", type=float, default=TOLERANCES)
    options = parser.parse_args()
    trades = draw(options.family, options.seed, 0, 2 * PARENTS * CHILDREN)["book"]
    row = breed(trades, options.guard, options.generations, options.tolerances)
    if row is not None:
        keep(row)
    return int(row is None)


if __name__ == "__main__":
    sys.exit(main())
