"""The one way in which a market and a model are moved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Index, Ints, Ragged, Table, distinct, take_each
from gpupricer.market.curves import Curves, Shape
from gpupricer.market.market import Market
from gpupricer.models.model import Model

Amounts = Floats | float
"""One for each trade, or one for all."""


class PointShifts(NamedTuple):
    """Lists of amounts. A trade's has one for each knot of its curve."""

    number: Ints
    """Each trade's list, or NONE."""
    layout: Ragged
    amounts: Floats

    def of(self, rows: Ints) -> Floats:
        """The lists of these trades, one after another."""
        return self.amounts[self.layout.select(self.number[rows])[1]]


@dataclass(frozen=True, kw_only=True)
class Shifts(Table):
    """A ratio multiplies, and the others are added. Past fixings never move.

    They are sticky in the strike: a move of prices leaves each trade the sigmas that it has.
    """

    price_ratio: Amounts = 1.0
    """Of the spot and every forward."""
    sigma_ratio: Amounts = 1.0
    sigma: Amounts = 0.0
    """Both are for the flat sigma, or for each point of its curve."""
    rate: Amounts = 0.0
    dividend_yield: Amounts = 0.0
    """Neither moves a quoted forward."""
    log_forwards: PointShifts | None = None
    """On the growth curve. Off futures its first knot is the spot."""
    sigmas: PointShifts | None = None
    """On the curve of `Market.sigma_curves`."""
    zero_rates: PointShifts | None = None
    jump_intensity: Amounts = 0.0
    """It stops at zero."""
    jump_levels: Mapping[str, Floats] = field(default_factory=dict)
    """As `Model.levels`."""
    years: float = 0.0
    """The time that passes, up to a day, in which the prices hold still."""

    def take(self, rows: Index) -> Self:
        points = {
            name: one._replace(number=one.number[rows])
            for name, one in vars(self).items()
            if isinstance(one, PointShifts)
        }
        changes: dict[str, Any] = {"jump_levels": take_each(self.jump_levels, rows), **points}
        return replace(super().take(rows), **changes)

    def on_model(self, model: Model) -> Model:
        if not self.jump_levels and not np.any(self.jump_intensity):
            return model
        levels = {name: own + self.jump_levels.get(name, 0) for name, own in model.levels.items()}
        return Model.of(model.law, (model.intensity + self.jump_intensity).clip(0), levels)

    def on_market(self, market: Market) -> Market:
        """All but the `years`, which move the products too."""
        pool = market.curves
        market = replace(
            market,
            spot=market.spot * self.price_ratio,
            rate=market.rate + self.rate,
            carry=market.carry + (self.rate - self.dividend_yield) * (1 - market.quoted),
        )
        if self.log_forwards:
            market = _with_forwards(market, self.log_forwards)
        if self.zero_rates:
            market = _with_zero_rates(market, self.zero_rates)
        if self.sigmas or np.any(self.sigma) or np.any(self.sigma_ratio != 1):
            market = _with_sigmas(market, self)
        # Or else each of a thousand scenarios would hold a copy of every underlying's curves.
        return market if market.curves is pool else market.compacted()


NO_SHIFTS = Shifts()


def _copies(
    market: Market, curve: Ints, is_moved: Flags, *keys: Floats | Ints
) -> tuple[Ints, Ints, Ints, Curves]:
    """The rows that move, the number of each one's copy, a row for each copy, and the copies.

    Trades with one curve and the same keys share a copy, and so can still share their solves.
    """
    rows = (is_moved & (curve != NONE)).nonzero()[0]
    first, number = distinct(key[rows] for key in (curve, *keys))
    return rows, number, rows[first], market.curves.copies(curve[rows[first]])


def _with_forwards(market: Market, points: PointShifts) -> Market:
    is_moved = points.number != NONE
    rows, number, leaders, curves = _copies(market, market.growth_curve, is_moved, points.number)
    amounts, spot = points.of(leaders), market.spot.copy()
    of_spot = amounts[curves.layout.starts] * ~curves.is_stepped[:-1]
    spot[rows] *= np.exp(of_spot[number])
    moved = replace(curves, values=curves.values + (amounts - of_spot[curves.layout.owners]))
    return replace(market.with_curves(rows, number, moved), spot=spot)


def _with_zero_rates(market: Market, points: PointShifts) -> Market:
    is_moved, discount = points.number != NONE, market.discount_curve.copy()
    rows, number, leaders, curves = _copies(market, discount, is_moved, points.number)
    moved = replace(curves, values=curves.values - points.of(leaders) * curves.times)
    discount[rows] = len(market.curves) + number
    curves = Curves.joined([market.curves, moved])
    return replace(market, discount_curve=discount, curves=curves).with_implied_growth()


def _with_sigmas(market: Market, shifts: Shifts) -> Market:
    """A flat sigma on futures becomes one for each contract, if any of those moves by itself."""
    zeros, points = np.zeros(len(market)), shifts.sigmas
    ratio, added = zeros + shifts.sigma_ratio, zeros + shifts.sigma
    listed = points.number if points else np.full(len(market), NONE)
    is_flat = (market.variance_curve == NONE) & ~market.by_contract
    is_moved = (listed != NONE) | (~is_flat & ((ratio != 1) | (added != 0)))
    shifted = replace(market, sigma=(market.sigma * ratio + added) * is_flat)
    if not is_moved.any():
        return shifted
    keys = listed, ratio, added, market.sigma, is_flat * 1
    rows, number, leaders, curves = _copies(market, market.sigma_curves(), is_moved, *keys)
    trade = leaders[curves.layout.owners]
    sigmas = np.where(is_flat[trade], market.sigma[trade], curves.sigmas)
    amounts = sigmas * (ratio[trade] - 1) + added[trade]
    if points:
        amounts[listed[trade] != NONE] += points.of(leaders[listed[leaders] != NONE])
    moved = replace(
        curves, values=curves.values + _variance(curves, sigmas, amounts), sigmas=sigmas + amounts
    )
    return shifted.with_sigma_curves(rows, number, moved)


def _variance(curves: Curves, sigmas: Floats, amounts: Floats) -> Floats:
    """What the amounts add at each knot of a curve of variance. One of contracts gets nothing."""
    layout, times = curves.layout, curves.times
    rate = np.nan_to_num(amounts * (2 * sigmas + amounts))
    by_pieces = layout.cumsum(rate * (times - layout.previous(times)))
    shape = curves.shapes[layout.owners]
    is_term, is_forward = shape == Shape.TERM_SIGMA, shape == Shape.FORWARD_SIGMA
    return np.select([is_term, is_forward], [rate * times, by_pieces])
