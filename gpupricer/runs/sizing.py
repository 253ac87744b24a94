"""How a book is cut, so that a second or two passes between checkpoints.

A chunk is a run of rows that would take that long if they were plain trades. One that is expected
to take longer is priced in pieces, which keep together the rows that share a solve.
"""

import numpy as np

from gpupricer.arrays import Floats, Ints, distinct
from gpupricer.backends.selection import backend_for
from gpupricer.book.checking import Group
from gpupricer.engine.reduction import distinct_averages
from gpupricer.engine.trades import Trades
from gpupricer.engine.workload import expected_multiplications
from gpupricer.settings import Fast, MonteCarlo, Settings

CHUNK_ROWS = {"auto": 8192, "numba": 8192, "numpy": 2048, "cupy": 65_536}
"""The plain trades that one thread of each back end prices in about a second."""

UNWATCHED_ROWS = 100_000
"""For a run with no checkpoint and no progress bar, whose rows had better share their solves."""

FEWEST_ROWS, SLOW_METHOD_ROWS = 64, 8
"""In a chunk of `method=fast`, to spread its fixed cost, and in one of another method."""

PLAIN_TRADE = 1e6
"""The multiplications that the engine does in the time of one plain trade."""

GREEKS_SOLVES, IMPLIED_SOLVES = 7, 5
"""Beside that of the price."""

PIECE_SECONDS = 2.0
"""A kill loses this much. Shorter pieces of hard trades would leave lanes and threads idle."""


def count_solves(settings: Settings, scenarios: int) -> int:
    greeks, implied = settings.greeks, settings.implied_volatility
    return 1 + GREEKS_SOLVES * greeks + IMPLIED_SOLVES * implied + scenarios


def chunk_rows(settings: Settings, backend: str, solves: int, *, watched: bool) -> int:
    """It depends on the request alone, so that a resumed run cuts the book as the first one did."""
    if not isinstance(settings.method, Fast):
        return SLOW_METHOD_ROWS
    return max((CHUNK_ROWS[backend] if watched else UNWATCHED_ROWS) // solves, FEWEST_ROWS)


def divide(groups: list[Group], count: int, settings: Settings, solves: int) -> list[Ints]:
    """The rows of each piece, out of `count`. Those in no group are rejected, and cost nothing."""
    seconds, family, leader = np.zeros(count), np.full(count, -1), np.arange(count)
    with np.errstate(all="ignore"):
        for group in groups:
            seconds[group.rows] = solves * _seconds(group.trades, settings)
    seconds = np.fmin(seconds, 2 * PIECE_SECONDS)  # One solve is never cut, however long it is.
    if _count_pieces(seconds) == 1:
        return [np.arange(count)]
    for number, group in enumerate(groups):
        family[group.rows] = number
        if isinstance(settings.method, Fast):
            leader[group.rows] = group.rows[_leaders(group.trades)]
    # Trades of one family and a like cost march well together.
    leaders = np.unique(leader)
    leaders = leaders[np.lexsort((seconds[leaders], family[leaders]))]
    costs, piece = seconds[leaders], np.empty(count, np.int64)
    share_before = (costs.cumsum() - costs / 2) / costs.sum()
    piece[leaders] = share_before * (pieces := _count_pieces(costs))
    piece = np.minimum(piece[leader], pieces - 1)
    order = piece.argsort(kind="stable")
    return np.split(order, np.diff(piece[order]).nonzero()[0] + 1)


def _count_pieces(seconds: Floats) -> int:
    return max(round(float(seconds.sum()) / PIECE_SECONDS), 1)


def _leaders(trades: Trades) -> Ints:
    """For each trade, one that stands for all those that share its solve."""
    floating = trades.floating_strike
    # Beside a floating strike, a fixed one below zero is a mass of the problem.
    mass = np.where((floating > 0) & (trades.strike < 0), trades.strike / trades.spot, 0.0)
    first, same = distinct([distinct_averages(trades, None)[1], floating, mass])
    return first[same]


def _seconds(trades: Trades, settings: Settings) -> Floats:
    method = settings.method
    if isinstance(method, Fast):
        backend = backend_for(settings)
        speed = PLAIN_TRADE * CHUNK_ROWS[backend.name] * backend.crew.size
        return expected_multiplications(trades, settings.tolerance) / speed
    if isinstance(method, MonteCarlo):
        from gpupricer.methods import monte_carlo

        return monte_carlo.expected_seconds(trades, method)
    from gpupricer.methods import paper

    return paper.expected_seconds(trades, method)
