"""Trades cut into chunks that each fit the memory."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.engines.pde.reduction import distinct_solves
from gpupricer.engines.pde.thinning.moment_matching import PIECES
from gpupricer.pricing_inputs.inputs import Trades

BYTES_A_TRADE, BYTES_A_PROBLEM, BYTES_A_LEG = 1_000, 6_000, 600
"""Roughly, at the peak of the engine's own work. The back ends count their own."""

BYTES_A_KNOT = 100
"""Of a variance that is projected from contracts, which has one for each fixing."""


def chunks(
    trades: Trades, anchor: Ints | None, is_thinned: Flags | bool, memory: int, fewest: int = 1
) -> Sequence[Ints]:
    """The rows of even chunks."""
    cost = BYTES_A_PROBLEM + BYTES_A_LEG * np.where(is_thinned, PIECES + 2, _legs(trades))
    cost += BYTES_A_KNOT * trades.fixing_counts() * trades.has_several_factors()
    if fewest <= 1 and (cost + BYTES_A_TRADE).sum() <= memory:
        return [np.arange(len(trades))]
    first, group = distinct_solves(trades)
    solves = trades.floating_strike != 0
    solves[first] = True
    cost = cost * solves + BYTES_A_TRADE
    count = max(np.ceil(cost.sum() / memory), min(fewest, len(first)))
    if count == 1:
        return [np.arange(len(trades))]
    # Trades that may share a solve go together, as do those on one schedule, which share its
    # smoothing. Those that follow an anchor go with it.
    lead = np.arange(len(trades)) if anchor is None else anchor
    order = np.lexsort((lead, group[lead], trades.schedule[lead]))
    chunk = np.empty(len(trades), np.int64)
    chunk[order] = (cost[order].cumsum() - 1) * count // cost.sum()
    return np.split(order, np.diff(chunk[lead][order]).nonzero()[0] + 1)


def _legs(trades: Trades) -> Floats:
    """About how many legs each trade's average has."""
    listed = trades.schedules.layout.lengths(trades.schedule)
    curves = trades.curves.layout
    knots = curves.lengths(trades.growth_curve) + curves.lengths(trades.variance_curve)
    return 3.0 + np.where(listed > 0, listed, np.where(knots > 0, knots + trades.fixings, 0))
