"""The engine's front door: it cuts trades into chunks that fit the back end's memory."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Ints
from gpupricer.engines.estimates import Quotes
from gpupricer.engines.pde.sizes import chunks
from gpupricer.engines.pde.thinning.solving import among, is_thinnable, solve_thinned
from gpupricer.engines.request import Goal
from gpupricer.engines.swaps import quote_swaps
from gpupricer.pricing_inputs.contracts import projected
from gpupricer.pricing_inputs.inputs import Trades

TRADES_A_THREAD, MOST_THREADS = 128, 4
"""Chunks go through the engine side by side, so that one is prepared while another marches. More
would queue for the interpreter's lock, so further cores only share the marches."""


class TradeSet(NamedTuple):
    """Trades with one family of laws. Each takes the grids of its `anchor`, which takes its own."""

    trades: Trades
    anchor: Ints | None = None


def quote(trades: Trades, goal: Goal, anchor: Ints | None = None) -> Quotes:
    return quote_sets([TradeSet(trades, anchor)], goal)[0]


def quote_sets(sets: Sequence[TradeSet], goal: Goal) -> list[Quotes]:
    """Price each set. Given together, they keep the threads busier than one by one."""
    pool, total = goal.backend.pool, sum(len(trade_set.trades) for trade_set in sets)
    at_once = max(min(pool.size, MOST_THREADS, total // TRADES_A_THREAD), 1)
    memory = goal.backend.memory // at_once
    work = [
        (number, rows)
        for number, (trades, anchor) in enumerate(sets)
        for rows in chunks(
            trades,
            anchor,
            is_thinnable(trades),
            memory,
            round(at_once * len(trades) / max(total, 1)),
        )
    ]
    quotes = [Quotes.unknown(len(trade_set.trades)) for trade_set in sets]

    def solve_chunk(chunk: tuple[int, Ints]) -> None:
        number, rows = chunk
        trades, anchor = sets[number]
        if len(rows) < len(trades):
            trades, anchor = trades.take(rows), among(anchor, rows)
        # Overflow and 0 / 0 in an extreme trade end as an error estimate that says so.
        with np.errstate(all="ignore"):
            if trades.are_swaps:
                found = quote_swaps(trades)
            else:
                found = solve_thinned(projected(trades), goal, anchor, memory)
        quotes[number].put(rows, found)

    pool.each(solve_chunk, work, min(at_once, len(work)))
    return quotes
