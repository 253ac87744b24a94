"""Long schedules with their fixings merged in small groups, for bumps that only split a Greek."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Ragged, distinct
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.timeline import INSTANT, Schedules

GROUPS = 48
"""At least. The variance of a year's average is then right to 2e-4, and its split far closer."""


def is_long(inputs: PricingInputs) -> Flags:
    is_listed: Flags = (inputs.schedule != NONE) & (inputs.fixing_counts() >= 2 * GROUPS)
    return np.asarray(is_listed & (inputs.floating_strike == 0) & (not inputs.are_swaps))


def aggregated(trades: Trades) -> Trades:
    """A group is on one piece of each curve, and has its fixings' weight and mean time."""
    inputs = trades.inputs
    if not len(rows := is_long(inputs).nonzero()[0]):
        return trades
    curves = (inputs.growth_curve, inputs.variance_curve)
    first, same = distinct(column[rows] for column in (inputs.schedule, *curves))
    pools = []
    for some in inputs.slices(rows[first]):
        layout, time, weight = inputs.take(some).all_fixings()
        trade = layout.owners
        group = layout.positions // (layout.counts // GROUPS)[trade]
        keys = [trade, group, 1 * (time > INSTANT)]
        for curve in (column[some[trade]] for column in curves):
            keys.append(np.full(len(time), NONE))
            keys[-1][curve != NONE] = inputs.curves.knots(curve[curve != NONE], time[curve != NONE])
        starts = np.abs(np.diff(keys, prepend=-2)).sum(axis=0).nonzero()[0]
        weights = np.add.reduceat(weight, starts)
        since_first = time - time[starts].repeat(np.diff(starts, append=len(time)))
        later = np.add.reduceat(weight * since_first, starts) / np.where(weights > 0, weights, 1)
        pools.append(
            Schedules(Ragged.from_owners(trade[starts], len(some)), time[starts] + later, weights)
        )
    products = trades.products.with_schedules(rows, same, Schedules.joined(pools))
    return replace(trades, products=products)
