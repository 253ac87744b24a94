"""The one way in which a market and a model are moved."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gpupricer.arrays import (
    NONE,
    Complexes,
    Flags,
    Floats,
    Index,
    Ints,
    Ragged,
    Table,
    distinct,
    take_each,
)
from gpupricer.market.curves import SAME_DATE, Curves, Shape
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


class DatedShifts(NamedTuple):
    """Lists of dates, at which some amounts take the place of those for whole curves."""

    number: Ints
    """Each trade's list, or NONE."""
    keys: Complexes
    """In order: the list, plus i times the years to the date."""
    amounts: Mapping[str, Floats]
    """By fields of `Shifts`. NaN leaves the whole curve's."""

    def at(self, name: str, rows: Ints, dates: Floats) -> Floats:
        number = self.number[rows]
        place = self.keys.searchsorted(number + 1j * (dates - SAME_DATE)).clip(
            max=len(self.keys) - 1
        )
        is_there = np.abs(self.keys[place] - (number + 1j * dates)) < SAME_DATE
        return np.where(is_there, self.amounts[name][place], np.nan)


@dataclass(frozen=True, kw_only=True)
class Shifts(Table):
    """A ratio multiplies, and the others are added. Past fixings never move.

    They know no quotes: `Trades.reread` first gives a trade any new sigmas from those.
    """

    price_ratio: Amounts = 1.0
    price: Amounts = 0.0
    """Both are for the spot and every forward."""
    volatility_ratio: Amounts = 1.0
    volatility: Amounts = 0.0
    """Both are for the quotes, and for any sigma that is not from quotes."""
    sigma: Amounts = 0.0
    """For the flat sigma, or for each point of its curve."""
    rate: Amounts = 0.0
    dividend_yield: Amounts = 0.0
    """Neither moves a quoted forward."""
    log_forwards: PointShifts | None = None
    """On the growth curve. Off futures its first knot is the spot."""
    sigmas: PointShifts | None = None
    """On the curve of `Market.sigma_curves`."""
    dated: DatedShifts | None = None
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
            if isinstance(one, PointShifts | DatedShifts)
        }
        changes: dict[str, Any] = {"jump_levels": take_each(self.jump_levels, rows), **points}
        return replace(super().take(rows), **changes)

    def moves(self, *names: str) -> bool:
        """Whether any of these fields does, on whole curves or at some date."""
        is_whole = any(np.any(getattr(self, name) != getattr(NO_SHIFTS, name)) for name in names)
        return is_whole or self.is_dated(*names)

    def is_dated(self, *names: str) -> bool:
        return self.dated is not None and not self.dated.amounts.keys().isdisjoint(names)

    def whole(self, name: str, rows: Ints) -> Floats:
        """A field's amounts for the whole curves of these trades."""
        amounts = getattr(self, name)
        return np.asarray(amounts[rows] if np.ndim(amounts) else np.full(len(rows), float(amounts)))

    def at(self, name: str, rows: Ints, dates: Floats) -> Floats:
        """The same, each at its own date."""
        if not self.dated or name not in self.dated.amounts:
            return self.whole(name, rows)
        own = self.dated.at(name, rows, dates)
        return np.where(np.isnan(own), self.whole(name, rows), own)

    def prices(self, rows: Ints, dates: Floats, prices: Floats) -> Floats:
        """These forwards, moved."""
        return prices * self.at("price_ratio", rows, dates) + self.at("price", rows, dates)

    def on_volatilities(self, rows: Ints, dates: Floats, sigmas: Floats) -> Floats:
        """What their moves of the volatilities add to these sigmas, which are not from quotes."""
        ratio, added = (self.at(name, rows, dates) for name in OF_QUOTES)
        return sigmas * (ratio - 1) + added

    def without_volatilities(self, concerned: Flags) -> Self:
        """For trades whose sigmas have taken those moves already."""
        dated = self.dated
        if dated and self.is_dated(*OF_QUOTES):  # Each list gets a twin that lacks them.
            count = int(dated.number.max(initial=dated.keys[-1].real)) + 1
            amounts = {
                name: np.append(own, np.nan * own if name in OF_QUOTES else own)
                for name, own in dated.amounts.items()
            }
            number = dated.number + count * (concerned & (dated.number != NONE))
            dated = DatedShifts(number, np.append(dated.keys, dated.keys + count), amounts)
        return replace(
            self,
            volatility_ratio=np.where(concerned, 1.0, self.volatility_ratio),
            volatility=np.where(concerned, 0.0, self.volatility),
            dated=dated,
        )

    def on_model(self, model: Model) -> Model:
        if not self.jump_levels and not np.any(self.jump_intensity):
            return model
        levels = {name: own + self.jump_levels.get(name, 0) for name, own in model.levels.items()}
        return Model.of(model.law, (model.intensity + self.jump_intensity).clip(0), levels)

    def on_market(self, market: Market) -> Market:
        """All but the `years`, which move the products too."""
        pool = market.curves
        if self.moves("price") or self.is_dated("price_ratio"):
            market = _with_prices(market, self)
        market = replace(
            market,
            spot=market.spot * self.price_ratio,
            rate=market.rate + self.rate,
            carry=market.carry + (self.rate - self.dividend_yield) * (1 - market.quoted),
        )
        if self.log_forwards:
            market = _with_forwards(market, self.log_forwards)
        if self.is_dated("rate"):
            market = _with_zero_rates(market, self)
        if self.sigmas or self.moves("sigma", *OF_QUOTES):
            market = _with_sigmas(market, self)
        # Or else each of a thousand scenarios would hold a copy of every underlying's curves.
        return market if market.curves is pool else market.compacted()


NO_SHIFTS = Shifts()

OF_QUOTES = ("volatility_ratio", "volatility")

LEAST_SHARE = 1e-6
"""Of a price that a shift would take to zero or below. No trade that reads it may be priced."""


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


def _lists(market: Market, shifts: Shifts, *names: str) -> Ints:
    """Each trade's dated list, if those move any of these fields."""
    dated = shifts.dated if shifts.is_dated(*names) else None
    return dated.number if dated else np.full(len(market), NONE)


def _with_prices(market: Market, shifts: Shifts) -> Market:
    """With all that they do to prices beyond the `price_ratio` of whole curves."""
    every, listed = np.arange(len(market)), _lists(market, shifts, "price_ratio", "price")
    ratio, added = shifts.whole("price_ratio", every), shifts.whole("price", every)
    is_moved = (market.quoted == 1) & ((listed != NONE) | (added != 0))
    keys = listed, ratio, added, market.spot
    rows, number, leaders, curves = _copies(market, market.growth_curve, is_moved, *keys)
    trade, lists = leaders[curves.layout.owners], np.full(len(market), NONE)
    forward, lists[rows] = market.spot[trade] * np.exp(curves.values), number
    share = shifts.prices(trade, curves.dates, forward) / (forward * ratio[trade])
    flat = (1 + added / (market.spot * ratio) * (market.quoted == 0)).clip(LEAST_SHARE)
    points = PointShifts(lists, curves.layout, np.log(share.clip(LEAST_SHARE)))
    return _with_forwards(replace(market, spot=market.spot * flat), points)


def _beyond_whole(shifts: Shifts, name: str, trade: Ints, dates: Floats) -> Floats:
    return shifts.at(name, trade, dates) - shifts.whole(name, trade)


def _with_zero_rates(market: Market, shifts: Shifts) -> Market:
    listed, discount = _lists(market, shifts, "rate"), market.discount_curve.copy()
    whole = shifts.whole("rate", np.arange(len(market)))
    rows, number, leaders, curves = _copies(market, discount, listed != NONE, listed, whole)
    amounts = _beyond_whole(shifts, "rate", leaders[curves.layout.owners], curves.dates)
    moved = replace(curves, values=curves.values - amounts * curves.times)
    discount[rows] = len(market.curves) + number
    curves = Curves.joined([market.curves, moved])
    return replace(market, discount_curve=discount, curves=curves).with_implied_growth()


def _with_sigmas(market: Market, shifts: Shifts) -> Market:
    """A flat sigma on futures becomes one for each contract, if any of those moves by itself."""
    every, points = np.arange(len(market)), shifts.sigmas
    ratio, volatility, sigma = (shifts.whole(name, every) for name in (*OF_QUOTES, "sigma"))
    added, dated = sigma + volatility, _dated_sigmas(market, shifts)
    listed = points.number if points else np.full(len(market), NONE)
    is_flat = (market.variance_curve == NONE) & ~market.by_contract
    is_moved = (listed != NONE) | (dated != NONE) | (~is_flat & ((ratio != 1) | (added != 0)))
    shifted = replace(market, sigma=(market.sigma * ratio + added) * is_flat)
    if not is_moved.any():
        return shifted
    keys = listed, dated, ratio, sigma, volatility, market.sigma, is_flat * 1
    rows, number, leaders, curves = _copies(market, market.sigma_curves(), is_moved, *keys)
    trade = leaders[curves.layout.owners]
    sigmas = np.where(is_flat[trade], market.sigma[trade], curves.sigmas)
    amounts = shifts.on_volatilities(trade, curves.dates, sigmas)
    amounts += shifts.at("sigma", trade, curves.dates)
    if points:
        amounts[listed[trade] != NONE] += points.of(leaders[listed[leaders] != NONE])
    moved = replace(
        curves, values=curves.values + _variance(curves, sigmas, amounts), sigmas=sigmas + amounts
    )
    return shifted.with_sigma_curves(rows, number, moved)


def _dated_sigmas(market: Market, shifts: Shifts) -> Ints:
    """Each trade's dated list, if that has a sigma at any knot of its own."""
    listed, found = _lists(market, shifts, "sigma", *OF_QUOTES), np.full(len(market), NONE)
    if not shifts.dated or not (listed != NONE).any():
        return listed
    rows, number, leaders, curves = _copies(market, market.sigma_curves(), listed != NONE, listed)
    trade, is_dated = leaders[curves.layout.owners], np.zeros(len(curves.dates), np.bool_)
    for name in shifts.dated.amounts.keys() & {"sigma", *OF_QUOTES}:
        is_dated |= ~np.isnan(shifts.dated.at(name, trade, curves.dates))
    found[rows] = np.where(curves.layout.any(is_dated)[number], listed[rows], NONE)
    return found


def _variance(curves: Curves, sigmas: Floats, amounts: Floats) -> Floats:
    """What the amounts add at each knot of a curve of variance. One of contracts gets nothing."""
    layout, times = curves.layout, curves.times
    rate = np.nan_to_num(amounts * (2 * sigmas + amounts))
    by_pieces = layout.cumsum(rate * (times - layout.previous(times)))
    shape = curves.shapes[layout.owners]
    is_term, is_forward = shape == Shape.TERM_SIGMA, shape == Shape.FORWARD_SIGMA
    return np.select([is_term, is_forward], [rate * times, by_pieces])
