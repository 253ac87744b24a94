"""Reference Greeks: what editing a trade's tables and pricing it again by method=fourier gives.

That method is held to one level, so a tiny edit nearly always leaves it its grids. Its error then
moves smoothly with the input, and the difference of two prices is far better than either.
"""

import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager
from unittest import mock

import numpy as np
import polars as pl

from benchmarks.stress.families import Tables
from benchmarks.stress.pricing import price
from gpupricer.book.columns import DAYS_A_YEAR, JUMP_COLUMNS
from gpupricer.cli.sample_books import TODAY
from gpupricer.engines.fourier import limits
from gpupricer.engines.fourier.chain import Chain
from gpupricer.engines.fourier.grids import Resolution, is_left_sharp
from gpupricer.market.shifts.shifts import Shifts
from gpupricer.pricing_inputs.binding import Trades

FIRST_NODES = [1 << power for power in range(12, 18)]
"""On one grid of level 0. A chain takes the first of these that resolves its kink."""

TAIL = 1e-9
"""What the edges of its domain may cost."""

STEP = 1e-7
"""One-sided. Rounding makes the slope wrong by 1e-14 over this, and curvature by this times it."""

SPOT_STEP, LEAST_SPOT_STEP, MOST_SPOT_STEP = 3e-3, 1e-5, 2e-4
"""A share of the diffusion's deviation, and the range of that as a share of the spot."""

WIDE_STEP, WIDE_PARAMETER_STEP, WIDE_SPOTS = 1e-4, 1e-2, 5.0
"""For `wide_greeks`. The second is a share of the parameter, and the last a factor."""

GREEKS = ("delta", "gamma", "vega", "rho", "theta", "d_parameter")
"""The last is to one of the law's parameters, which is named in the column `parameter`."""


def greeks(tables: Tables, level: int) -> pl.DataFrame:
    """A row for each trade. A level has finer grids than the one before, and other steps."""
    with _held_to(level):
        widening = 1 + level % 2
        return _differences(tables, widening * STEP, widening * STEP, widening)


def wide_greeks(tables: Tables, tolerance: float) -> pl.DataFrame:
    """By central differences of the method as users have it. Slow, and too wide for a sharp kink,
    but free of what a level that leaves a spike or a vast spread unresolved adds to a slope."""
    up, down = (
        _differences(tables, side * WIDE_STEP, side * WIDE_PARAMETER_STEP, WIDE_SPOTS, tolerance)
        for side in (1, -1)
    )
    return (up.drop("parameter") + down.drop("parameter")) / 2


def _held_to(level: int) -> AbstractContextManager[object]:
    """With no estimate from its grids, a continuous average stops at three schedules."""

    def levels(chain: Chain, allowed: float) -> Iterator[Resolution]:
        yield limits.resolution(chain, level, _first_nodes(chain, level), TAIL)

    cells = limits.FIRST_CELLS << level
    return mock.patch.multiple(limits, _levels=levels, FIRST_CELLS=cells)


def _first_nodes(chain: Chain, level: int) -> int:
    if chain.law.is_levy:  # No grid may resolve its spike, but few strikes are near that.
        return FIRST_NODES[level]
    is_enough = (
        nodes
        for nodes in FIRST_NODES
        if not is_left_sharp(chain, limits.resolution(chain, 0, nodes, TAIL))
    )
    return next(is_enough, FIRST_NODES[-1])


def _tomorrow(tables: Tables, tolerance: float) -> pl.Series:
    """Tables can't say that a day has passed, so this shares the product's own ageing."""

    aged = property(lambda trades: trades.under(Shifts(years=1 / DAYS_A_YEAR)))
    with mock.patch.object(Trades, "inputs", aged):
        return _price(tables, tolerance)


def _price(tables: Tables, tolerance: float) -> pl.Series:
    return price(tables, method="fourier", backend="numpy", tolerance=tolerance)["price"]


def _differences(
    tables: Tables, step: float, parameter_step: float, widening: float, tolerance: float = 1e-6
) -> pl.DataFrame:
    role = "market" if "market" in tables else "book"
    market = tables[role]

    def priced(in_market: list[pl.Expr], in_curves: list[pl.Expr]) -> pl.Series:
        edited = tables | {role: market.with_columns(in_market)}
        if "curves" in tables:
            steps = market.select("underlying", spot_step=spot_step)
            curves = tables["curves"].join(steps, "underlying", maintain_order="left")
            edited["curves"] = curves.with_columns(in_curves).drop("spot_step")
        return _price(edited, tolerance)

    def with_spot(side: int) -> pl.Series:
        forward = pl.col("forward") * (1 + side * pl.col("spot_step"))
        return priced([pl.col("spot") * (1 + side * spot_step)], [forward])

    spot_step, parameter = widening * _spot_steps(tables["book"], market), _parameters(market)
    middle, up, down = (with_spot(side) for side in (0, 1, -1))
    sigmas = priced([pl.col("sigma") + step], [pl.col("forward_sigma").cast(pl.Float64) + step])
    years = (pl.col("date") - TODAY).dt.total_days() / DAYS_A_YEAR
    rates = priced([pl.col("rate") + step], [pl.col("discount_factor") * (-step * years).exp()])
    values = pl.Series(
        [row.get(name) for row, name in zip(market.to_dicts(), parameter, strict=True)],
        dtype=pl.Float64,
    )
    # Down from a chance of 1, and in proportion to a size that is far from 1.
    steps = parameter_step * values.abs().clip(0.01) * (1 - 2 * (values == 1).cast(pl.Int64))
    moved = [
        pl.col(name) + (steps * (parameter == name)).fill_null(0)
        for name in parameter.drop_nulls().unique()
    ]
    spot_move = spot_step * market["spot"]
    return pl.DataFrame(
        {
            "expected_delta": (up - down) / (2 * spot_move),
            "expected_gamma": (up - 2 * middle + down) / spot_move**2,
            "expected_vega": (sigmas - middle) / step,
            "expected_rho": (rates - middle) / step,
            "expected_theta": _tomorrow(tables, tolerance) - middle,
            "expected_d_parameter": (priced(moved, []) - middle) / steps,
            "parameter": parameter,
        }
    )


def _spot_steps(book: pl.DataFrame, market: pl.DataFrame) -> pl.Series:
    dated = "expiry_date" in book.columns
    years = (
        (book["expiry_date"] - TODAY).dt.total_days() / DAYS_A_YEAR if dated else book["maturity"]
    )
    return (SPOT_STEP * market["sigma"] * np.sqrt(years)).clip(LEAST_SPOT_STEP, MOST_SPOT_STEP)


def _parameters(market: pl.DataFrame) -> pl.Series:
    """For each trade, by its name: the intensity for about half, or else one that is no list."""

    def chosen(row: dict[str, object]) -> str | None:
        names = [name for name in JUMP_COLUMNS if isinstance(row.get(name), float)]
        names += ["jump_intensity"] * len(names[1:]) * ("jump_intensity" in names)
        number = zlib.crc32(str(row.get("trade_id") or row["underlying"]).encode())
        return names[number % len(names)] if names else None

    return pl.Series([chosen(row) for row in market.to_dicts()], dtype=pl.String)
