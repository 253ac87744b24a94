"""Many even fixings, priced from three sparser schedules.

Even fixings are the midpoint rule on a window that runs half a period past each end. With m of
them on that window, the price goes as a + b / m^2 + c / m^3, so the continuous limit and two coarse
rules give it at the true count. A trade for which that misses the tolerance is solved in full.
"""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints, exprel, renumber
from gpupricer.engine.solving import Goal, solve
from gpupricer.engine.trades import NONE, Quotes, Trades

FEWEST_FIXINGS = 64
"""Below this, one solve of the true schedule is the cheaper way."""

FINE, COARSE = 6, 3
"""The fixings of the two coarse rules."""


def solve_thinned(trades: Trades, goal: Goal, anchor: Ints | None) -> Quotes:
    """As `solve`, to the goal's tolerance."""
    count, allowed = len(trades), goal.tolerance * trades.spot
    # The correction is of the order of 1 / (100 n^2), and only its first two digits are sure.
    dense = (trades.fixings >= FEWEST_FIXINGS) & (trades.fixings**2 * goal.tolerance > 1e-3)
    # The longer window must not begin before today, or pass the date of a floating strike.
    dense &= trades.average_start * (2 * trades.fixings - 1) + trades.average_end >= 0
    dense &= (trades.floating_strike == 0) & (trades.schedule == NONE)
    dense &= (trades.growth_curve == NONE) & (trades.variance_curve == NONE)
    if not dense.any():
        return solve(trades, goal, allowed, anchor)

    rows = dense.nonzero()[0]
    spacing = 1 / trades.fixings[rows]
    # Lagrange's weights for the powers 0, 2 and 3.
    fine = (spacing * FINE) ** 2 * (1 / COARSE - spacing) / (1 / COARSE - 1 / FINE)
    coarse = (spacing * COARSE) ** 2 * (spacing - 1 / FINE) / (1 / COARSE - 1 / FINE)
    weights = np.array([1 - fine - coarse, fine, coarse])
    every = np.concatenate([np.arange(count), rows, rows])
    parts = np.array([rows, count + np.arange(len(rows)), count + len(rows) + np.arange(len(rows))])
    variants, shares = trades.take(every), np.ones(len(every))
    for part, fixings in zip(parts, (0, FINE, COARSE), strict=True):
        variants.put(part, _with_fixings(trades.take(rows), fixings))
    shares[parts[0]], shares[parts[1:]] = 0.7, 0.05 / np.abs(weights[1:])
    leads = None
    if anchor is not None:
        leads = anchor[every]
        leads[parts] = parts[:, renumber(anchor, rows)]
    found = solve(variants, goal, allowed[every] * shares, leads)

    def combined(column: Floats) -> Floats:
        total: Floats = (weights * column[parts]).sum(axis=0)
        return total

    limit, near, _ = found.price[parts]
    price = combined(found.price)
    without_cube = limit + (near - limit) * (spacing * FINE) ** 2
    error = (np.abs(weights) * found.error[parts]).sum(axis=0)
    error += 2 * np.abs(price - without_cube) + 0.03 * np.abs(price - limit)
    thinned = Quotes(
        price.clip(0.0), error, *map(combined, (found.delta, found.gamma, found.smooth))
    )
    quotes = found.take(np.arange(count))
    quotes.put(rows, thinned)

    missed = ~(quotes.error <= allowed)
    again = (dense & (missed if anchor is None else missed[anchor])).nonzero()[0]
    if len(again):
        leads = None if anchor is None else renumber(anchor, again)
        full = solve(trades.take(again), goal, allowed[again], leads)
        better = full.error < quotes.error[again]
        better = better if leads is None else better[leads]
        quotes.put(again[better], full.take(better))
    return quotes


def _with_fixings(trades: Trades, fixings: int) -> Trades:
    """The midpoint rule with this many fixings, or none for the limit, and the same mean."""
    window = trades.average_end - trades.average_start
    true_cell, cell = window / trades.fixings, window / fixings if fixings else 0 * window

    def shortfall(width: Floats) -> Floats:
        """The integral of the forward over a cell, over what the midpoint rule makes of it."""
        ratio: Floats = exprel(trades.carry * width) * np.exp(-trades.carry * width / 2)
        return ratio

    end = trades.average_end + (true_cell - cell) / 2
    return replace(
        trades,
        fixings=np.full(len(trades), fixings),
        average_start=end - window,
        average_end=end,
        maturity=end,
        future_weight=trades.future_weight * shortfall(cell) / shortfall(true_cell),
    )
