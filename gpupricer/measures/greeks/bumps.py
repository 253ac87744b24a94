"""The variants of a trade whose prices give its Greeks. A bumped trade is solved on the grids of
the trade itself, so the difference has no grid noise, and a tiny one-sided bump is enough."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.book.columns import BOOK, DAYS_A_YEAR
from gpupricer.cells import Cells
from gpupricer.market.shifts.shifts import NO_SHIFTS, Amounts, Shifts
from gpupricer.measures.valuer import Variant
from gpupricer.models.levy.law import SINGULARITIES
from gpupricer.models.model import Model
from gpupricer.pricing_inputs.ageing import aged
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.inputs import PricingInputs

BUMP = 1e-7
"""Curvature makes a slope wrong by this over the width of the kink, which may be 0.1%."""

QUOTE_BUMP = 1e-6
"""Larger, since a sigma is found from a quote only to 1e-13 of the forward in its premium."""

PARALLEL_BUMP = 1e-6
"""Of a forward. It hardly moves the kink, since the average's forward stays nearly where it is."""

LONG_CARRY = 10.0
"""In years. Curvature in the carry grows as the square of the time, so its bump then shrinks."""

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
    to_stride: Shifts = NO_SHIFTS
    """They take that step, to a trade whose grids are made for those jumps."""

    @classmethod
    def of(cls, trades: Trades, shifts: Shifts, name: str, step: Amounts) -> "Bump":
        zeros = np.zeros(len(trades))
        allowed = zeros + SLOPE_ERROR * np.abs(step)
        return cls(trades, shifts, name, zeros + step, zeros, allowed_difference=allowed)

    def greeks(self) -> tuple[str, ...]:
        return ("rho", "dividend_rho") if self.name == CARRY else (self.name,)

    def take(self, rows: Ints) -> "Bump":
        return Bump(
            self.trades.take(rows),
            self.shifts.take(rows),
            self.name,
            self.step[rows],
            self.stride[rows],
            self.to_stride.take(rows),
            allowed_difference=np.asarray(self.allowed_difference)[rows],
        )


def bumps(group: Group, cells: Cells, greeks: Collection[str]) -> Iterator[Bump]:
    """For these Greeks: the trades with each parameter moved in turn, and then a day older."""
    trades = group.trades
    if "vega" in greeks:
        yield Bump.of(trades, Shifts(sigma=BUMP), "vega", BUMP)
    if "quote_vega" in greeks and trades.is_quoted().any():
        yield _of_quotes(trades)
    if "parallel_delta" in greeks:
        yield from _of_parallel_move(trades)
    if "rho" in greeks or "dividend_rho" in greeks:
        step = BUMP / np.maximum(trades.products.maturity / LONG_CARRY, 1.0)
        yield Bump.of(trades, Shifts(dividend_yield=-step), CARRY, step)
    if trades.model.law.has_intensity and "d_jump_intensity" in greeks:
        yield _of_intensity(trades)
    for name in trades.model.levels:
        if f"d_{name}" in greeks:
            yield from _of_jump_column(group, name, cells)
    if "theta" in greeks:
        yield _tomorrow(trades)


def _of_quotes(trades: Trades) -> Bump:
    """A contract that has no quotes keeps its sigma."""
    shifts = Shifts(volatility=np.where(trades.is_quoted(), QUOTE_BUMP, 0.0))
    new = trades.new_sigmas(shifts, is_slight=True)
    assert new
    of_quotes = new.amounts._replace(amounts=new.amounts.amounts * new.is_read)
    return Bump.of(trades.held(), Shifts(sigmas=of_quotes), "quote_vega", QUOTE_BUMP)


def last_forward(inputs: PricingInputs) -> Floats:
    """That of its last price, where the forwards are quoted. Otherwise they go with the spot."""
    growth = inputs.log_growth(np.arange(len(inputs)), inputs.last_price())
    return inputs.spot * np.exp(growth * (inputs.quoted * ~inputs.is_fixed()))


def _of_parallel_move(trades: Trades) -> Iterator[Bump]:
    """Of what is left beside a move in proportion, which is the same at the `last_forward`."""
    count = trades.inputs.forwards_read()[0].counts
    is_left = (count > 1) | ((count > 0) & trades.is_sticky_delta())
    if is_left.any():
        level, step = last_forward(trades.inputs), np.where(is_left, PARALLEL_BUMP, 0.0)
        shifts = Shifts(price=step * level, price_ratio=1 - step)
        bump = Bump.of(trades, shifts, "parallel_delta", PARALLEL_BUMP)
        yield replace(bump, step=bump.step * level)


def _of_intensity(trades: Trades) -> Bump:
    step = INTENSITY_BUMP * np.maximum(trades.model.intensity, 1.0)
    stride = np.where(trades.model.intensity < RARE_JUMPS, RARE_JUMPS, 0.0)
    bump = Bump.of(trades, Shifts(jump_intensity=step), "d_jump_intensity", step)
    return replace(bump, stride=stride, to_stride=Shifts(jump_intensity=stride))


def _of_jump_column(group: Group, name: str, cells: Cells) -> Iterator[Bump]:
    trades, model = group.trades, group.trades.model
    values, column = model.levels[name], BOOK[name]

    def moved(by: Floats) -> Shifts:
        return Shifts(jump_levels={name: by})

    is_chance = (column.low, column.high) == (0, 1)
    if column.above:  # A decay rate acts through its distance from its pole.
        steps = WIDE_BUMP * np.maximum(values - column.low, 1e-3)
    elif is_chance:
        steps = np.full_like(values, WIDE_BUMP)
    else:
        scale = np.minimum(np.abs(values).T, deviation(trades.inputs)).T
        steps = (SIZE_BUMP * scale).clip(BUMP, MOST_SIZE_BUMP)
    steps[values + steps >= column.high] *= -1
    if model.law.is_levy:
        steps *= _within_reach(model, moved(steps).on_model(model))
    inwards = np.select([values < RARE_CHANCE, values > 1 - RARE_CHANCE], [1, -1]) * is_chance
    for term in np.ndindex(values.shape[1:]):
        # The lists of a group are padded to one length.
        chosen = np.zeros_like(values)
        chosen[:, *term] = cells.lengths(name)[group.rows] > term[0] if term else 1
        bump = Bump.of(trades, moved(chosen * steps), f"d_{name}", steps[:, *term])
        strides = RARE_JUMPS * chosen * inwards
        yield replace(bump, stride=strides[:, *term], to_stride=moved(strides))


def deviation(inputs: PricingInputs) -> Floats:
    """Of the log spot from the diffusion alone, up to the last price that the payoff takes."""
    return np.sqrt(inputs.variance(np.arange(len(inputs)), inputs.last_price()))


def has_vega(inputs: PricingInputs) -> Flags:
    """A Levy price goes with sigma squared, so from zero a bump would show only its own size."""
    if not inputs.law.is_levy:
        return np.full(len(inputs), True)
    end = inputs.last_price()
    has_variance = inputs.variance(np.arange(len(inputs)), end) > BUMP**2 * end
    return np.asarray(has_variance | inputs.has_contract_sigma(inputs.curves.sigmas > BUMP))


def _within_reach(model: Model, moved: Model) -> Floats:
    """The share of a bump that stays well clear of a Levy law's poles."""
    moves = np.abs((moved.parameters - model.parameters) / (model.parameters - SINGULARITIES))
    return np.asarray(np.fmin(MOST_OF_THE_WAY / moves.max(axis=1), 1.0))


def _tomorrow(trades: Trades) -> Bump:
    """Where a day changes little, today's grids serve tomorrow too."""
    day, today = 1 / DAYS_A_YEAR, trades.inputs
    later, _ = aged(trades.products, trades.market, day)
    is_near = (today.floating_strike == 0) & (day < SLIGHT_AGEING * today.last_fixing())
    is_near &= later.future_weight > (1 - SLIGHT_AGEING) * trades.products.future_weight
    bump = Bump.of(trades, Shifts(years=day), "theta", 1.0)
    return replace(bump, allowed_difference=np.where(is_near, THETA_ERROR, np.nan))
