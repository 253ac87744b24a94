"""How a book is cut, so that a second or two passes between checkpoints.

A chunk is a run of rows that would take that long if they were plain trades. One that is expected
to take longer is priced in pieces, which keep together the rows that share a solve. One whose
strips have too many periods for the memory is first cut into batches.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from gpupricer.arrays import Floats, Ints, runs_of
from gpupricer.backends.backend import TRADES_A_SECOND
from gpupricer.pricing_inputs.inputs import solve_leaders
from gpupricer.pricing_inputs.preparing import Prepared
from gpupricer.settings import Settings

UNWATCHED_ROWS = 100_000
"""For a run with no checkpoint and no progress bar, whose rows had better share their solves."""

USUAL_PERIODS = 12
"""Of a strip. Each takes the memory of a row, so a chunk of longer strips is cut into batches."""

FEWEST_ROWS, SLOW_METHOD_ROWS = 64, 8
"""In a chunk of a method that shares solves, to spread its fixed cost, and of one that doesn't."""

PIECE_SECONDS = 2.0
"""A kill loses this much. Shorter pieces of hard trades would leave lanes and threads idle."""

SAMPLED_ROWS = 2000
"""A whole book is judged by so many. They take 20 ms, and mostly catch a kind of one in 1,000."""


def chunk_rows(
    settings: Settings, backend: str, solves: int, *, watched: bool, has_strips: bool
) -> int:
    """It depends on the request alone, so that a resumed run cuts the book as the first one did."""
    if not settings.method.shares_solves:
        return SLOW_METHOD_ROWS
    rows = TRADES_A_SECOND[backend] if watched else UNWATCHED_ROWS
    rows = min(rows, UNWATCHED_ROWS // USUAL_PERIODS) if has_strips else rows
    return max(rows // solves, FEWEST_ROWS)


def sample(chunks: Iterable[pl.DataFrame], count: int) -> pl.DataFrame:
    """Rows from all over a book that has `count`. A stride could fall in with a sweep's axis."""
    drawn = np.random.default_rng(0).choice(count, min(count, SAMPLED_ROWS), replace=False)
    parts = []
    for rows in chunks:
        parts.append(rows[drawn[(drawn >= 0) & (drawn < len(rows))]])
        drawn -= len(rows)
    return pl.concat(parts, rechunk=True)


def batches(periods: Ints, solves: int) -> list[Ints]:
    """Runs of rows, each with about as many `periods` as the largest chunk has rows."""
    before = periods.cumsum() - periods
    batch = before // max(UNWATCHED_ROWS // solves, FEWEST_ROWS * USUAL_PERIODS)
    return np.split(np.arange(len(periods)), np.diff(batch).nonzero()[0] + 1)


def divide(prepared: Prepared, settings: Settings, solves: int) -> list[Ints]:
    """The rows of each piece. Those in no group are rejected, and cost nothing, as do swaps."""
    periods = prepared.resolved.periods
    count = periods.cells.count
    groups = [
        group for group in prepared.groups if len(group.rows) and not group.trades.inputs.are_swaps
    ]
    seconds, family, leader = np.zeros(count), np.full(count, -1), np.arange(count)
    method, valuer = settings.method, settings.valuer()
    with np.errstate(all="ignore"):
        for group in groups:
            seconds[group.rows] = solves * method.expected_seconds(
                valuer.request(group.trades.inputs)
            )
    seconds = np.fmin(seconds, 2 * PIECE_SECONDS)  # One solve is never cut, however long it is.
    if _count_pieces(seconds) == 1:
        return [np.arange(periods.trades.count)]
    for number, group in enumerate(groups):
        family[group.rows] = number
        if method.shares_solves:
            leader[group.rows] = group.rows[solve_leaders(group.trades.inputs)]
    if periods.has_strips():
        # A strip is never cut. It goes with the trade that leads its last period.
        layout, last = periods.layout, periods.layout.ends - 1
        seconds = layout.sum(seconds * (leader == np.arange(count)))
        family, leader, count = family[last], layout.owners[leader[last]], len(last)
        seconds = np.bincount(leader, seconds, count).astype(np.float64)
    # Trades of one family and a like cost march well together.
    leaders = np.unique(leader)
    leaders = leaders[np.lexsort((seconds[leaders], family[leaders]))]
    costs, piece = seconds[leaders], np.empty(count, np.int64)
    share_before = (costs.cumsum() - costs / 2) / costs.sum()
    piece[leaders] = share_before * (pieces := _count_pieces(costs))
    piece = np.minimum(piece[leader], pieces - 1)
    order = piece.argsort(kind="stable")
    return runs_of(order, piece[order])


def _count_pieces(seconds: Floats) -> int:
    return max(round(float(seconds.sum()) / PIECE_SECONDS), 1)
