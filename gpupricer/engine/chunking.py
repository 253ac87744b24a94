"""The engine's front door: it cuts trades into chunks that fit the back end's memory."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints, renumber
from gpupricer.engine.reduction import distinct_averages
from gpupricer.engine.solving import Goal
from gpupricer.engine.thinning import solve_thinned
from gpupricer.engine.trades import Quotes, Trades

BYTES_A_TRADE, BYTES_A_PROBLEM, BYTES_A_LEG = 1_000, 6_000, 600
"""Roughly, at the peak of the engine's own work. The back ends count their own."""

TRADES_A_THREAD, MOST_THREADS = 128, 4
"""Chunks go through the engine side by side, so that one is prepared while another marches. More
would queue for the interpreter's lock, so further cores share the marches instead."""


def quote(trades: Trades, goal: Goal, anchor: Ints | None = None) -> Quotes:
    """Price the trades. Each takes the grids of its `anchor`, which must be its own anchor."""

    at_once = max(min(goal.backend.threads, MOST_THREADS, len(trades) // TRADES_A_THREAD), 1)
    chunks = _chunks(trades, anchor, goal.backend.memory, at_once)
    if chunks is None:
        return _solve(trades, goal, anchor)

    def solve_rows(rows: Ints) -> Quotes:
        share = replace(goal, backend=goal.backend.divided(min(at_once, len(chunks))))
        return _solve(trades.take(rows), share, None if anchor is None else renumber(anchor, rows))

    quotes, pool = Quotes.unknown(len(trades)), ThreadPoolExecutor(at_once)
    try:
        results = (pool.map if at_once > 1 else map)(solve_rows, chunks)
        for rows, found in zip(chunks, results, strict=True):
            quotes.put(rows, found)
    finally:
        pool.shutdown(cancel_futures=True)
    return quotes


def _solve(trades: Trades, goal: Goal, anchor: Ints | None) -> Quotes:
    # Overflow and 0 / 0 in an extreme trade end as an error estimate that says so.
    with np.errstate(all="ignore"):
        return solve_thinned(trades, goal, anchor)


def _chunks(trades: Trades, anchor: Ints | None, memory: int, at_once: int) -> list[Ints] | None:
    """Even chunks, any `at_once` of which fit the memory, or None if one chunk will do."""
    cost = BYTES_A_PROBLEM + BYTES_A_LEG * _legs(trades)
    if at_once == 1 and (cost + BYTES_A_TRADE).sum() <= memory:
        return None
    first, group = distinct_averages(trades, None)
    solves = trades.floating_strike != 0
    solves[first] = True
    cost = cost * solves + BYTES_A_TRADE
    count = at_once * np.ceil(cost.sum() / memory)
    if count == 1 or (len(first) == 1 and cost.sum() <= memory):
        return None
    # Trades that may share a solve go together, and those that follow an anchor go with it.
    lead = np.arange(len(trades)) if anchor is None else anchor
    order = (group[lead] * len(trades) + lead).argsort()
    chunk = np.empty(len(trades), np.int64)
    chunk[order] = (cost[order].cumsum() - 1) * count // cost.sum()
    return np.split(order, np.diff(chunk[lead][order]).nonzero()[0] + 1)


def _legs(trades: Trades) -> Floats:
    """About how many legs each trade's average has."""
    listed = trades.schedules.layout.lengths(trades.schedule)
    curves = trades.curves.layout
    knots = curves.lengths(trades.growth_curve) + curves.lengths(trades.variance_curve)
    return 3.0 + np.where(listed > 0, listed, np.where(knots > 0, knots + trades.fixings, 0))
