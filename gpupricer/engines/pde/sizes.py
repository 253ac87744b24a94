"""Trades cut into chunks that each fit the memory."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, runs_of
from gpupricer.engines.pde.thinning.moment_matching import PIECES
from gpupricer.engines.request import PricingRequest
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_solves

BYTES_A_TRADE, BYTES_A_PROBLEM, BYTES_A_SEGMENT = 1_000, 6_000, 600
"""Roughly, at the peak of the engine's own work. The back ends count their own."""

BYTES_A_KNOT = 100
"""Of a variance that is projected from contracts, which has one for each fixing."""


def chunks(
    request: PricingRequest, is_thinned: Flags | bool, memory: int, fewest: int = 1
) -> Sequence[Ints]:
    """The rows of even chunks."""
    inputs, base = request.inputs, request.base
    cost = BYTES_A_PROBLEM + BYTES_A_SEGMENT * np.where(is_thinned, PIECES + 2, _segments(inputs))
    cost += BYTES_A_KNOT * inputs.fixing_counts() * inputs.has_several_factors()
    if fewest <= 1 and (cost + BYTES_A_TRADE).sum() <= memory:
        return [np.arange(len(inputs))]
    first, group = distinct_solves(inputs)
    solves = inputs.floating_strike != 0
    solves[first] = True
    cost = cost * solves + BYTES_A_TRADE
    count = max(np.ceil(cost.sum() / memory), min(fewest, len(first)))
    if count == 1:
        return [np.arange(len(inputs))]
    # Trades that may share a solve go together, as do those on one schedule, which share its
    # smoothing. Those that follow a base go with it.
    lead = np.arange(len(inputs)) if base is None else base
    order = np.lexsort((lead, group[lead], inputs.schedule[lead]))
    chunk = np.empty(len(inputs), np.int64)
    chunk[order] = (cost[order].cumsum() - 1) * count // cost.sum()
    return runs_of(order, chunk[lead][order])


def _segments(inputs: PricingInputs) -> Floats:
    """About how many segments each trade's average has."""
    listed = inputs.schedules.layout.lengths(inputs.schedule)
    curves = inputs.curves.layout
    knots = curves.lengths(inputs.growth_curve) + curves.lengths(inputs.variance_curve)
    return 3.0 + np.where(listed > 0, listed, np.where(knots > 0, knots + inputs.fixings, 0))
