"""The solver's Greeks against the reference's, under the bounds of docs/book.md.

Every trade has the reference's quickest level. Where that differs from an `ok` Greek, finer levels
are asked until one agrees with the solver, or with the level before. What would still be a miss is
then put to wide differences, and stands unless they are nearer.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from benchmarks.stress.differences import GREEKS, wide_greeks
from benchmarks.stress.families import Tables
from benchmarks.stress.pricing import only, price
from benchmarks.stress.samples import Reference, every_core

HEADER = ("trades", "unchecked", "more flagged", "misses", "error / bound")

LEVELS = (1, 2, 3)
"""After the quickest. The last takes up to a minute for a trade."""

WIDE_TOLERANCE = 1e-7

DISPUTED, SETTLED = 0.5, 0.05
"""Shares of a bound: past one the solver's Greek is in doubt, and within the other two levels of
the reference agree."""

UNSETTLED_MARGIN = 10
"""Beside a spike the reference creeps, and its error can be nearly this many times its change."""

_DISTANCE = (pl.col("found") - pl.col("expected")).abs() / pl.col("bound")
_PRECISION = (pl.col("expected") - pl.col("before")).abs().fill_nan(None) / pl.col("bound")
_IS_DISPUTED = (
    pl.col("ok") & (_DISTANCE > DISPUTED) & (_PRECISION > SETTLED).fill_null(True)
).fill_null(True)
_MARGIN = pl.when(_IS_DISPUTED).then(UNSETTLED_MARGIN).otherwise(_DISTANCE > DISPUTED)
_ERROR = (_DISTANCE - _MARGIN * _PRECISION.fill_null(0)).clip(0)


def score(
    samples: Mapping[str, Tables], tolerances: Sequence[float], backend: str, quick: Reference
) -> pl.DataFrame:
    """A row for each trade and tolerance. An error counts only beyond the reference's own."""
    cells = pl.concat(
        _cells(tables, tolerance, backend).with_columns(family=pl.lit(family))
        for family, tables in samples.items()
        for tolerance in tolerances
    )
    error = pl.when("is_blind").then(0.0).otherwise(_ERROR * pl.col("ok"))
    return (
        _with_blind_spots(_settled(cells, samples, quick), samples)
        .group_by("family", "tolerance", "trade_id", maintain_order=True)
        .agg(
            pl.col("more_flagged").first(),
            unchecked=(_IS_DISPUTED | pl.col("is_blind")).any(),
            miss=(error > 1).fill_null(True).any(),
            error=error.max(),
        )
    )


def summary(rows: pl.DataFrame) -> tuple[str, ...]:
    """The cells under HEADER."""
    unchecked, flagged, misses, worst = rows.select(
        pl.col("unchecked").sum(),
        pl.col("more_flagged").mean(),
        pl.col("miss").sum(),
        pl.col("error").max(),
    ).row(0)
    return f"{len(rows):,}", f"{unchecked:,}", f"{flagged:.2%}", f"{misses:,}", f"{worst or 0:.2f}"


def _cells(tables: Tables, tolerance: float, backend: str) -> pl.DataFrame:
    """A row for each Greek of each trade."""
    plain, result = (
        price(tables, tolerance=tolerance, backend=backend, greeks=wanted)
        for wanted in (False, True)
    )
    by_parameter = [row.get(f"d_{row['parameter']}") for row in result.iter_rows(named=True)]
    found = result.with_columns(
        d_parameter=pl.Series(by_parameter, dtype=pl.Float64),
        ok=pl.col("status") == "ok",
        more_flagged=plain["status"] != result["status"],
        tolerance=pl.lit(tolerance),
    )
    kept = ["trade_id", "tolerance", "spot", "parameter", "ok", "more_flagged"]
    return (
        found.unpivot(GREEKS, index=kept, variable_name="greek", value_name="found")
        .filter((pl.col("greek") != "d_parameter") | pl.col("parameter").is_not_null())
        .join(_by_greek(tables["book"]), ["trade_id", "greek"], maintain_order="left")
        .with_columns(bound=_bound(), before=pl.lit(None, pl.Float64))
    )


def _by_greek(book: pl.DataFrame) -> pl.DataFrame:
    expected = book.select("trade_id", *(pl.col(f"expected_{name}").alias(name) for name in GREEKS))
    return expected.unpivot(index="trade_id", variable_name="greek", value_name="expected")


def _bound() -> pl.Expr:
    greek, spot, size = pl.col("greek"), pl.col("spot"), pl.col("found").abs()
    is_absolute = greek.is_in(["vega", "rho"]) | (pl.col("parameter") == "jump_intensity")
    by_default = (
        pl.when(greek == "delta")
        .then(5e-5)
        .when(greek == "gamma")
        .then(1e-3 * (size + 1 / spot))
        .when(is_absolute)
        .then(1e-4 * spot)
        .otherwise(5e-4 * spot + 1e-3 * size)
    )
    loosened = by_default * (pl.col("tolerance") / 1e-6).clip(1)
    return pl.when(greek == "theta").then(2 * pl.col("tolerance") * spot).otherwise(loosened)


def _settled(cells: pl.DataFrame, samples: Mapping[str, Tables], quick: Reference) -> pl.DataFrame:
    """With the last reference that each Greek needed as `expected`, and the one `before` it."""
    is_nearer = (pl.col("found") - pl.col("other")).abs() < _DISTANCE * pl.col("bound")
    is_nearer = is_nearer & pl.col("other").is_finite()
    is_missed = pl.col("ok") & (_ERROR > 1)
    rounds = [(replace(quick, setting=level), _IS_DISPUTED, pl.lit(True)) for level in LEVELS]
    rounds.append((Reference(wide_greeks, WIDE_TOLERANCE, quick.cache), is_missed, is_nearer))
    with every_core() as pool:
        for reference, is_asked, is_heard in rounds:
            asked = cells.filter(is_asked).select("family", "trade_id").unique()
            if asked.is_empty():
                continue
            trades = [_bare(only(samples[family], [name])) for family, name in asked.rows()]
            found = pl.concat(pool.map(reference, trades)).with_columns(asked["trade_id"])
            other = _by_greek(found).rename({"expected": "other"})
            cells = cells.join(other, ["trade_id", "greek"], "left", maintain_order="left")
            cells = cells.with_columns(
                before=pl.when(is_asked & is_heard).then("expected").otherwise("before"),
                expected=pl.when(is_asked & is_heard).then("other").otherwise("expected"),
            ).drop("other")
    return cells


def _with_blind_spots(cells: pl.DataFrame, samples: Mapping[str, Tables]) -> pl.DataFrame:
    """A miss `is_blind` if the reference says that it can't give the price to the tolerance."""
    is_missed = pl.col("ok") & (_ERROR > 1)
    errors = {}
    for family, name in cells.filter(is_missed).select("family", "trade_id").unique().rows():
        trade = _bare(only(samples[family], [name]))
        errors[name] = price(trade, method="fourier", tolerance=WIDE_TOLERANCE)["error_estimate"][0]
    own_error = pl.col("trade_id").replace_strict(errors, default=0.0, return_dtype=pl.Float64)
    is_blind = is_missed & (own_error > pl.col("tolerance") * pl.col("spot"))
    return cells.with_columns(is_blind=is_blind.fill_null(False))


def _bare(tables: Tables) -> Tables:
    """As it was drawn. A spot in the book would override that of the market."""
    added = ["^expected_.*$", "precision", "parameter", *["spot"] * ("market" in tables)]
    return tables | {"book": tables["book"].select(pl.exclude(added))}
