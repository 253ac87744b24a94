"""The engine's front door: it cuts trades into chunks that fit the back end's memory."""

import numpy as np

from gpupricer.arrays import Floats, Ints, renumber
from gpupricer.engine.reduction import distinct_averages
from gpupricer.engine.solving import Goal
from gpupricer.engine.thinning import solve_thinned
from gpupricer.engine.trades import Quotes, Trades

BYTES_A_TRADE, BYTES_A_PROBLEM, BYTES_A_LEG = 1_000, 6_000, 600
"""Roughly, at the peak of the engine's own work. The back ends count their own."""


def quote(trades: Trades, goal: Goal, anchor: Ints | None = None) -> Quotes:
    """Price the trades. Each takes the grids of its `anchor`, which must be its own anchor."""
    # Overflow and 0 / 0 in an extreme trade end as an error estimate that says so.
    with np.errstate(all="ignore"):
        cost = BYTES_A_PROBLEM + BYTES_A_LEG * _legs(trades)
        if (cost + BYTES_A_TRADE).sum() <= goal.backend.memory:
            return solve_thinned(trades, goal, anchor)
        # Trades that may share a solve go together, and those that follow an anchor go with it.
        first, group = distinct_averages(trades, None)
        solves = trades.floating_strike != 0
        solves[first] = True
        lead = np.arange(len(trades)) if anchor is None else anchor
        order = np.lexsort((lead, group[lead]))
        spent = np.cumsum((cost * solves + BYTES_A_TRADE)[order])
        chunk = np.empty(len(trades), np.int64)
        chunk[order] = spent // goal.backend.memory
        chunk = chunk[lead]
        quotes = Quotes.unknown(len(trades))
        order = chunk.argsort(kind="stable")
        for rows in np.split(order, np.diff(chunk[order]).nonzero()[0] + 1):
            leads = None if anchor is None else renumber(anchor, rows)
            quotes.put(rows, solve_thinned(trades.take(rows), goal, leads))
        return quotes


def _legs(trades: Trades) -> Floats:
    """About how many legs each trade's average has."""
    listed = np.append(trades.schedules.layout.counts, 0)[trades.schedule]
    knots = np.append(trades.curves.layout.counts, 0)
    knots = knots[trades.growth_curve] + knots[trades.variance_curve]
    return 3.0 + np.where(listed > 0, listed, np.where(knots > 0, knots + trades.fixings, 0))
