"""A market under shifts."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, distinct
from gpupricer.market.curves import Curves, Shape
from gpupricer.market.market import Market
from gpupricer.market.shifts.shifts import OF_QUOTES, PointShifts, Shifts

LEAST_SHARE = 1e-6
"""Of a price that a shift would take to zero or below. No trade that reads it may be priced."""


def shifted(market: Market, shifts: Shifts) -> Market:
    """Under all but the `years`, which move the products too."""
    pool = market.curves
    if shifts.moves("price") or shifts.is_dated("price_ratio"):
        market = _with_prices(market, shifts)
    market = replace(
        market,
        spot=market.spot * shifts.price_ratio,
        rate=market.rate + shifts.rate,
        carry=market.carry + (shifts.rate - shifts.dividend_yield) * (1 - market.quoted),
    )
    if shifts.log_forwards:
        market = _with_forwards(market, shifts.log_forwards)
    if shifts.is_dated("rate"):
        market = _with_zero_rates(market, shifts)
    if shifts.sigmas or shifts.moves("sigma", *OF_QUOTES):
        market = _with_sigmas(market, shifts)
    # Or else each of a thousand scenarios would hold a copy of every underlying's curves.
    return market if market.curves is pool else market.compacted()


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
    flat = replace(market, sigma=(market.sigma * ratio + added) * is_flat)
    if not is_moved.any():
        return flat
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
    return flat.with_sigma_curves(rows, number, moved)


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
