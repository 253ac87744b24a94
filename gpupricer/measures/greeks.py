"""Sensitivities. A bumped trade is solved on the grids of the trade itself, so that the difference
of two prices has no grid noise, and a tiny one-sided bump is enough."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.book.checking import Group
from gpupricer.book.columns import BOOK, DAYS_A_YEAR, JUMP_COLUMNS
from gpupricer.book.rounding import rounded
from gpupricer.cells import Cells
from gpupricer.engine.chunking import quote
from gpupricer.engine.goal import Goal
from gpupricer.engine.trades import Quotes, Trades
from gpupricer.measures.ageing import aged
from gpupricer.measures.measure import Measure, Output, Priced, Variant
from gpupricer.measures.sheet import Sheet
from gpupricer.models.levy.law import SINGULARITIES

MARKET_GREEKS = ("delta", "gamma", "vega", "rho", "dividend_rho", "theta")

BUMP = 1e-5
"""Curvature makes the derivative wrong by about this, and rounding by 1e-12 over this."""

CARRY_BUMP = BUMP / 10
"""Smaller, since the carry moves the average against a spread that may be narrow."""

MOST_OF_THE_WAY = 1e-4
"""To a singularity of a Levy law, that a bump may go."""

SLOPE_ERROR, THETA_ERROR = 30.0, 0.3
"""What the estimates of their errors may be, in tolerances of spot."""

SLIGHT_AGEING = 0.1
"""Of the time, and of the average, that are still to come."""

SPOT_BUMP = 5e-4
"""Relative, and larger, since gamma divides by its square."""

SPOT_BUMP_SHARE, SPOT_BUMP_TOLERANCE = 0.1, 1e-7
"""A second difference needs finer grids than the price: those for this share of the tolerance, but
no finer than for the other. With less, one in twenty-five such gammas was off by over 0.1%."""

RARE_JUMPS = 0.05
"""Below this intensity, a trade's own grid is not made for jumps, and says little of them."""


@dataclass(frozen=True)
class Bump(Variant):
    name: str
    step: Floats | float


class Greeks(Measure[Bump]):
    switch = "greeks"
    help = "delta, gamma, vega, the rhos, theta, and d_* for each jump parameter"
    reserved = (*MARKET_GREEKS, *(f"d_{name}" for name in JUMP_COLUMNS))
    takes_derivatives = True

    def solves(self) -> int:
        return 2

    def outputs(self) -> list[Output]:
        by_jumps = (Output(f"d_{name}", parameter=BOOK[name]) for name in JUMP_COLUMNS)
        return [*map(Output, MARKET_GREEKS), *by_jumps]

    def variants(self, group: Group, cells: Cells) -> list[Bump]:
        return [*_bumps(group), _tomorrow(group, cells)]

    def compute(self, priced: Priced[Bump], sheet: Sheet) -> None:
        trades, base, goal = priced.group.trades, priced.base, priced.goal
        found = _slopes(priced)
        # Rates act through the carry and the discount factor, and dividends through the carry.
        carry = found.pop("carry")
        found["rho"], found["dividend_rho"] = carry - trades.payment * base.price, 0.0 - carry
        (tomorrow,) = (quotes for bump, quotes in priced.variants if bump.name == "theta")
        found["theta"] = tomorrow.price - base.price
        found["delta"], found["gamma"] = delta_and_gamma(trades, base, goal)
        sheet.doubt(
            np.isnan(base.delta) & (trades.floating_strike == 0) & trades.law.is_levy,
            "The strike is close to a spike of the density, so delta and gamma are rough: they "
            f"are differences over {SPOT_BUMP:.2%} of the spot either way.",
        )
        found["vega"] *= has_vega(trades)
        if not trades.law.has_jumps:
            found["d_jump_intensity"] = np.zeros(len(trades))
        elif len(rows := (trades.intensity < RARE_JUMPS).nonzero()[0]):
            found["d_jump_intensity"][rows] = _by_rare_jumps(trades.take(rows), goal)
        for name, values in found.items():
            sheet[name] = values
        finite = np.isfinite(np.column_stack(list(found.values())).sum(axis=1))
        sheet.doubt(~finite, "Some Greeks could not be found.")


def _bumps(group: Group) -> Iterator[Bump]:
    """The trades with each parameter moved in turn. Each term of a list column has its own bump."""
    trades = group.trades
    yield _bump(replace(trades, sigma=trades.sigma + BUMP), "vega", BUMP)
    carry = trades.carry + CARRY_BUMP * (1 - trades.quoted)
    yield _bump(replace(trades, carry=carry), "carry", CARRY_BUMP)
    if trades.law.has_intensity:
        step = BUMP * np.maximum(trades.intensity, 1.0)
        yield _bump(replace(trades, intensity=trades.intensity + step), "d_jump_intensity", step)
    for name, values in group.jump_columns.items():
        column = BOOK[name]
        # A decay rate acts through its distance from its pole. A bump never passes an upper limit.
        scale = np.maximum(values - column.low, 1e-3) if column.above else np.ones_like(values)
        steps = np.where(values + BUMP * scale >= column.high, -BUMP, BUMP) * scale
        if trades.law.is_levy:
            tried = trades.law.parameters(group.jump_columns | {name: values + steps}, len(trades))
            steps *= _within_reach(trades, tried)
        for term in np.ndindex(values.shape[1:]):
            changed = values.copy()
            changed[:, *term] += steps[:, *term] * (values[:, *term] > 0 if term else 1)
            parameters = trades.law.parameters(group.jump_columns | {name: changed}, len(trades))
            yield _bump(replace(trades, parameters=parameters), f"d_{name}", steps[:, *term])


def has_vega(trades: Trades) -> Flags:
    """A Levy price goes with sigma squared, so from zero a bump would show only its own size."""
    if not trades.law.is_levy:
        return np.full(len(trades), True)
    curves, end = trades.curves, trades.last_price()
    of_contracts = np.append(curves.layout.any(curves.sigmas > BUMP), False)[trades.growth_curve]
    has_variance = trades.variance(np.arange(len(trades)), end) > BUMP**2 * end
    return np.asarray(has_variance | (of_contracts & trades.by_contract))


def _within_reach(trades: Trades, parameters: Floats) -> Floats:
    """The share of a bump to these parameters that stays well clear of a Levy law's poles."""
    moves = np.abs((parameters - trades.parameters) / (trades.parameters - SINGULARITIES))
    return np.asarray(np.fmin(MOST_OF_THE_WAY / moves.max(axis=1), 1.0))


def _bump(trades: Trades, name: str, step: Floats | float) -> Bump:
    return Bump(as_difference(trades, step), name, step)


def as_difference(bumped: Trades, step: Floats | float) -> Trades:
    """To be solved on the grids of the trades that were bumped, for a slope."""
    return replace(bumped, allowed_difference=np.full(len(bumped), SLOPE_ERROR) * np.abs(step))


def _tomorrow(group: Group, cells: Cells) -> Bump:
    """Where a day changes little, today's grids serve tomorrow too."""
    trades, day = group.trades, 1 / DAYS_A_YEAR
    later = aged(trades, day)
    if "average_decimals" in cells.values:
        later = replace(later, strike=later.strike - _rounding(group, cells, day))
    is_near = (trades.floating_strike == 0) & (day < SLIGHT_AGEING * trades.last_fixing())
    is_near &= later.future_weight > (1 - SLIGHT_AGEING) * trades.future_weight
    allowed = np.where(is_near, THETA_ERROR, np.nan)
    return Bump(replace(later, allowed_difference=allowed), "theta", day)


def _rounding(group: Group, cells: Cells, day: float) -> Floats:
    """What it adds to a geared average that is wholly fixed within the day."""
    trades = replace(group.trades, floating_strike=np.zeros(len(group.rows)))
    later, gearing = aged(trades, day), np.abs(cells.filled("gearing", 1)[group.rows])
    average = group.timing.past_part + (trades.strike - later.strike) / gearing
    decimals = np.where(later.future_weight == 0, cells["average_decimals"][group.rows], np.nan)
    return gearing * (rounded(average, decimals) - average)


def _slopes(priced: Priced[Bump]) -> dict[str, Floats]:
    """By the bumps' names. Those of a list column are a matrix, with a column for each term."""
    terms: dict[str, list[Floats]] = {}
    for bump, quotes in priced.variants:
        if bump.name != "theta":
            slope = (quotes.smooth - priced.base.smooth) / bump.step
            terms.setdefault(bump.name, []).append(slope)
    lists = {f"d_{name}" for name, values in priced.group.jump_columns.items() if values.ndim > 1}
    return {
        name: np.column_stack(slopes) if name in lists else slopes[0]
        for name, slopes in terms.items()
    }


def delta_and_gamma(trades: Trades, base: Quotes, goal: Goal) -> tuple[Floats, Floats]:
    delta, gamma = base.delta.copy(), base.gamma.copy()
    if len(rows := np.isnan(delta).nonzero()[0]):
        delta[rows], gamma[rows] = _by_spot(trades.take(rows), goal)
    return delta, gamma


def _by_spot(trades: Trades, goal: Goal) -> tuple[Floats, Floats]:
    """Delta and gamma, for trades whose solve does not give them."""
    step = SPOT_BUMP * trades.spot
    moved = (replace(trades, spot=trades.spot + side * step) for side in (1, -1))
    tolerance = min(goal.tolerance, max(SPOT_BUMP_SHARE * goal.tolerance, SPOT_BUMP_TOLERANCE))
    middle, up, down = _on_one_grid(replace(goal, tolerance=tolerance), trades, *moved)
    return (up - down) / (2 * step), np.maximum(up - 2 * middle + down, 0.0) / step**2


def _by_rare_jumps(trades: Trades, goal: Goal) -> Floats:
    jumpy = replace(trades, intensity=np.full(len(trades), RARE_JUMPS))
    bumped = replace(trades, intensity=trades.intensity + BUMP)
    _, low, high = _on_one_grid(goal, jumpy, trades, bumped)
    slope: Floats = (high - low) / BUMP
    return slope


def _on_one_grid(goal: Goal, *variants: Trades) -> Floats:
    """The prices of variants of some trades, a row each, on the grids and levels of the first."""
    anchor: Ints = np.tile(np.arange(len(variants[0])), len(variants))
    stacked = replace(Trades.stack(variants), allowed_difference=np.zeros(len(anchor)))
    return quote(stacked, goal, anchor).smooth.reshape(len(variants), -1)
