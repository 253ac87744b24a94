"""The variants of a trade whose prices give its Greeks. A bumped trade is solved on the grids of
the trade itself, so the difference has no grid noise, and a tiny one-sided bump is enough."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.book.checking import Group
from gpupricer.book.columns import BOOK, DAYS_A_YEAR
from gpupricer.cells import Cells
from gpupricer.measures.measure import Variant
from gpupricer.models.levy.law import SINGULARITIES
from gpupricer.pricing_inputs.ageing import aged
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.rounding import rounded

BUMP = 1e-7
"""Curvature makes a slope wrong by this over the width of the kink, which may be 0.1%."""

INTENSITY_BUMP, WIDE_BUMP = 1e-6, 1e-5
"""The second is for a chance or a rate. These move the kink less, and on the finest grids rounding
makes a slope wrong by 3e-12 over its bump."""

SIZE_BUMP, MOST_SIZE_BUMP = 1e-5, 3e-6
"""For the size of a jump: a share of that size or of the diffusion's deviation, and the most."""

MOST_OF_THE_WAY = 1e-4
"""To a singularity of a Levy law, that a bump may go."""

SLOPE_ERROR, THETA_ERROR = 30.0, 0.3
"""What the estimates of their errors may be, in tolerances of spot."""

SLIGHT_AGEING = 0.1
"""Of the time, and of the average, that are still to come."""

CARRY = "carry"
"""The name of the bump that gives both rhos."""

RARE_JUMPS, RARE_CHANCE = 0.05, 0.005
"""Below this intensity, or this chance of one kind of jump, a trade's grid is not made for them."""


@dataclass(frozen=True)
class Bump(Variant):
    name: str
    """That of its Greek. The terms of a list column have a bump each, all of one name."""
    step: Floats
    """What the change in price is divided by."""
    stride: Floats
    """Where it adds jumps that are rare, a far longer step. Elsewhere it is zero."""
    jumpier: PricingInputs
    """The trades after that step, whose grids are made for those jumps."""

    @classmethod
    def of(cls, trades: PricingInputs, name: str, step: Floats | float) -> "Bump":
        zeros = np.zeros(len(trades))
        return cls(trades, name, zeros + step, zeros, trades)

    def take(self, rows: Ints) -> "Bump":
        trades, jumpier = self.trades.take(rows), self.jumpier.take(rows)
        return Bump(trades, self.name, self.step[rows], self.stride[rows], jumpier)


def bumps(group: Group, cells: Cells) -> Iterator[Bump]:
    """The trades with each parameter moved in turn, and then a day older."""
    trades = group.trades
    yield _bump(replace(trades, sigma=trades.sigma + BUMP), "vega", BUMP)
    carry = trades.carry + BUMP * (1 - trades.quoted)
    yield _bump(replace(trades, carry=carry), CARRY, BUMP)
    if trades.law.has_intensity:
        yield _of_intensity(trades)
    for name in group.jump_columns:
        yield from _of_jump_column(group, name, cells)
    yield _tomorrow(group, cells)


def _of_intensity(trades: PricingInputs) -> Bump:
    step = INTENSITY_BUMP * np.maximum(trades.intensity, 1.0)
    stride = np.where(trades.intensity < RARE_JUMPS, RARE_JUMPS, 0.0)
    bumped, jumpier = (replace(trades, intensity=trades.intensity + by) for by in (step, stride))
    return replace(_bump(bumped, "d_jump_intensity", step), stride=stride, jumpier=jumpier)


def _of_jump_column(group: Group, name: str, cells: Cells) -> Iterator[Bump]:
    trades, values, column = group.trades, group.jump_columns[name], BOOK[name]

    def moved(by: Floats) -> PricingInputs:
        columns = group.jump_columns | {name: values + by}
        return replace(trades, parameters=trades.law.parameters(columns, len(trades)))

    is_chance = (column.low, column.high) == (0, 1)
    if column.above:  # A decay rate acts through its distance from its pole.
        steps = WIDE_BUMP * np.maximum(values - column.low, 1e-3)
    elif is_chance:
        steps = np.full_like(values, WIDE_BUMP)
    else:
        scale = np.minimum(np.abs(values).T, deviation(trades)).T
        steps = (SIZE_BUMP * scale).clip(BUMP, MOST_SIZE_BUMP)
    steps[values + steps >= column.high] *= -1
    if trades.law.is_levy:
        steps *= _within_reach(trades, moved(steps).parameters)
    inwards = np.select([values < RARE_CHANCE, values > 1 - RARE_CHANCE], [1, -1]) * is_chance
    for term in np.ndindex(values.shape[1:]):
        # The lists of a group are padded to one length.
        chosen = np.zeros_like(values)
        chosen[:, *term] = cells.lengths(name)[group.rows] > term[0] if term else 1
        bump = _bump(moved(chosen * steps), f"d_{name}", steps[:, *term])
        if (strides := RARE_JUMPS * chosen * inwards).any():
            bump = replace(bump, stride=strides[:, *term], jumpier=moved(strides))
        yield bump


def deviation(trades: PricingInputs) -> Floats:
    """Of the log spot from the diffusion alone, up to the last price that the payoff takes."""
    return np.sqrt(trades.variance(np.arange(len(trades)), trades.last_price()))


def has_vega(trades: PricingInputs) -> Flags:
    """A Levy price goes with sigma squared, so from zero a bump would show only its own size."""
    if not trades.law.is_levy:
        return np.full(len(trades), True)
    curves, end = trades.curves, trades.last_price()
    of_contracts = np.append(curves.layout.any(curves.sigmas > BUMP), False)[trades.growth_curve]
    has_variance = trades.variance(np.arange(len(trades)), end) > BUMP**2 * end
    return np.asarray(has_variance | (of_contracts & trades.by_contract))


def _within_reach(trades: PricingInputs, parameters: Floats) -> Floats:
    """The share of a bump to these parameters that stays well clear of a Levy law's poles."""
    moves = np.abs((parameters - trades.parameters) / (trades.parameters - SINGULARITIES))
    return np.asarray(np.fmin(MOST_OF_THE_WAY / moves.max(axis=1), 1.0))


def _bump(trades: PricingInputs, name: str, step: Floats | float) -> Bump:
    return Bump.of(as_difference(trades, step), name, step)


def as_difference(bumped: PricingInputs, step: Floats | float) -> PricingInputs:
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
    return Bump.of(replace(later, allowed_difference=allowed), "theta", 1.0)


def _rounding(group: Group, cells: Cells, day: float) -> Floats:
    """What it adds to a geared average that is wholly fixed within the day."""
    trades = replace(group.trades, floating_strike=np.zeros(len(group.rows)))
    later, gearing = aged(trades, day), np.abs(cells.filled("gearing", 1)[group.rows])
    average = group.timing.past_part + (trades.strike - later.strike) / gearing
    decimals = np.where(later.future_weight == 0, cells["average_decimals"][group.rows], np.nan)
    return gearing * (rounded(average, decimals) - average)
