"""The engine's front door: it cuts trades into chunks that fit the back end's memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, renumber
from gpupricer.engine.goal import Goal
from gpupricer.engine.reduction import distinct_averages
from gpupricer.engine.thinning import solve_thinned
from gpupricer.engine.trades import Quotes, Trades

BYTES_A_TRADE, BYTES_A_PROBLEM, BYTES_A_LEG = 1_000, 6_000, 600
"""Roughly, at the peak of the engine's own work. The back ends count their own."""

TRADES_A_THREAD, MOST_THREADS = 128, 4
"""Chunks go through the engine side by side, so that one is prepared while another marches. More
would queue for the interpreter's lock, so further cores only share the marches."""


class TradeSet(NamedTuple):
    """Trades with one family of laws. Each takes the grids of its `anchor`, which takes its own."""

    trades: Trades
    anchor: Ints | None = None

    def take(self, rows: Ints | None) -> "TradeSet":
        if rows is None:
            return self
        anchor = None if self.anchor is None else renumber(self.anchor, rows)
        return TradeSet(self.trades.take(rows), anchor)


def quote(trades: Trades, goal: Goal, anchor: Ints | None = None) -> Quotes:
    return quote_sets([TradeSet(trades, anchor)], goal)[0]


def quote_sets(sets: Sequence[TradeSet], goal: Goal) -> list[Quotes]:
    """Price each set. Given together, they keep the threads busier than one by one."""
    pool, total = goal.backend.pool, sum(len(trade_set.trades) for trade_set in sets)
    at_once = max(min(pool.size, MOST_THREADS, total // TRADES_A_THREAD), 1)
    memory = goal.backend.memory // at_once
    chunks = [
        (number, rows)
        for number, trade_set in enumerate(sets)
        for rows in _chunks(
            trade_set, memory, round(at_once * len(trade_set.trades) / max(total, 1))
        )
    ]
    quotes = [Quotes.unknown(len(trade_set.trades)) for trade_set in sets]

    def solve_chunk(chunk: tuple[int, Ints | None]) -> None:
        number, rows = chunk
        trades, anchor = sets[number].take(rows)
        # Overflow and 0 / 0 in an extreme trade end as an error estimate that says so.
        with np.errstate(all="ignore"):
            found = solve_thinned(trades, goal, anchor)
        quotes[number].put(slice(None) if rows is None else rows, found)

    pool.each(solve_chunk, chunks, min(at_once, len(chunks)))
    return quotes


def _chunks(trade_set: TradeSet, memory: int, fewest: int) -> Sequence[Ints | None]:
    """The rows of even chunks that each fit the memory. None stands for all the rows."""
    trades, anchor = trade_set
    cost = BYTES_A_PROBLEM + BYTES_A_LEG * _legs(trades)
    if fewest <= 1 and (cost + BYTES_A_TRADE).sum() <= memory:
        return [None]
    first, group = distinct_averages(trades)
    solves = trades.floating_strike != 0
    solves[first] = True
    cost = cost * solves + BYTES_A_TRADE
    count = max(np.ceil(cost.sum() / memory), min(fewest, len(first)))
    if count == 1:
        return [None]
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
