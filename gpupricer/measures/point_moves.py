"""Trades under a scenario's moves of single points of their curves.

The trades come with the scenario's parallel shifts, and a point's own shift replaces those there.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, distinct
from gpupricer.market.curves import Curves
from gpupricer.measures.moving import move_forwards, move_sigmas
from gpupricer.pricing_inputs.contracts import first_flagged
from gpupricer.pricing_inputs.inputs import PricingInputs

if TYPE_CHECKING:
    from gpupricer.market.shifts.dated_rows import PointShifts

ROUNDING = 1e-12


class _Copies(NamedTuple):
    """Of the curves that have a point which moves."""

    rows: Ints
    curves: Curves
    number: Ints
    """For each of those rows."""
    own: Floats
    """For each knot: its shift, or else the parallel one,"""
    parallel: Floats
    """and that."""


def _copies(
    trades: PricingInputs, curve: Ints, points: "PointShifts", shift: str, parallel: Floats
) -> _Copies:
    rows = (curve != NONE).nonzero()[0]
    first, number = distinct(key[rows] for key in (curve, points.underlying, trades.by_contract))
    layout, knots = trades.curves.layout.select(curve[rows[first]])
    trade = rows[first][layout.owners]
    own = points.at(shift, trade, trades.curves.dates[knots])
    is_moved = layout.any(~np.isnan(own))[number]
    own = np.where(np.isnan(own), parallel[trade], own)
    curves = trades.curves.of_knots(layout, knots)
    return _Copies(rows[is_moved], curves, number[is_moved], own, parallel[trade])


def with_forwards(trades: PricingInputs, points: "PointShifts", parallel: Floats) -> PricingInputs:
    curve = np.where(~trades.is_fixed() & (trades.quoted == 1), trades.growth_curve, NONE)
    rows, curves, number, own, whole = _copies(trades, curve, points, "spot_shift", parallel)
    amounts = np.log1p(own) - np.log1p(whole)
    return trades.with_rows(rows, move_forwards(trades.take(rows), curves, number, amounts))


def with_rates(trades: PricingInputs, points: "PointShifts", parallel: Floats) -> PricingInputs:
    """A discount curve is followed by its opposite, by which an unquoted forward grows."""
    copies = _copies(trades, trades.discount_curve, points, "rate_shift", parallel)
    curves, some = copies.curves, trades.take(copies.rows)
    values = curves.values - (copies.own - copies.parallel) * curves.times
    pools = [trades.curves, replace(curves, values=values), replace(curves, values=-values)]
    number = len(trades.curves) + copies.number
    growth = np.where(some.quoted, some.growth_curve, number + len(curves))
    moved = replace(some, discount_curve=number, growth_curve=growth, curves=Curves.joined(pools))
    return trades.with_rows(copies.rows, moved)


def with_sigmas(
    trades: PricingInputs, points: "PointShifts", parallel: Floats, is_sound: Flags
) -> tuple[PricingInputs, Flags]:
    """And whether each is sound after that, for those that move."""
    on_curve = trades.variance_curve != NONE
    contracts = np.where(trades.is_futures() & (not trades.are_swaps), trades.growth_curve, NONE)
    curve = np.where(trades.is_fixed(), NONE, np.where(on_curve, trades.variance_curve, contracts))
    rows, curves, number, own, whole = _copies(trades, curve, points, "sigma_shift", parallel)
    # A curve of variance takes the parallel shift into its knots, and the column is left zero.
    amounts = own - whole * curves.is_stepped[curves.layout.owners]
    some = replace(trades, sigma=trades.sigma * ~on_curve).take(rows)
    moved, is_sound = move_sigmas(some, curves, number, amounts), is_sound.copy()
    negative = first_flagged(moved, ~on_curve[rows], lambda found: found.sigma < -ROUNDING)
    is_sound[rows] = np.isnan(negative) & ~_falls(moved)
    return trades.with_rows(rows, moved), is_sound


def _falls(trades: PricingInputs) -> Flags:
    """Whether a curve of variance does, or has a negative sigma, before the trade expires."""
    rows, curves = (trades.variance_curve != NONE).nonzero()[0], trades.curves
    layout, knots = curves.layout.select(trades.variance_curve[rows])
    values, opens = curves.values[knots], layout.previous(curves.times[knots])
    is_wrong = (values - layout.previous(values) < -ROUNDING) | (curves.sigmas[knots] < -ROUNDING)
    falls = np.zeros(len(trades), np.bool_)
    falls[rows] = layout.any(is_wrong & (opens < trades.maturity[rows][layout.owners]))
    return falls
