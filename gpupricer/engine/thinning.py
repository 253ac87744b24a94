"""Many even fixings, priced from cheaper schedules.

Even fixings are the midpoint rule on a window that runs half a period past each end. With m of
them on that window, the price goes as a + b / m^2 + c / m^3. Where that is close enough to a, one
solve of the continuous average will do. Else it and two coarse rules give the price at the true
count, and a trade for which that too misses the tolerance is solved in full.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, exprel, renumber
from gpupricer.engine.error_control import guards
from gpupricer.engine.error_control.thinned import error_of_delay, error_of_rules, rules_converge
from gpupricer.engine.goal import Goal
from gpupricer.engine.solving import solve
from gpupricer.engine.trades import NONE, Quotes, Trades

DELAY_SHARE = 0.6
"""The most of the tolerance that the delay's error may take."""

DELAY_SHARE_A_WIDTH = 10.0
"""That error can swing across the width of the diffusion, and must not spoil delta and gamma."""

FEWEST_FOR_RULES = 64
"""Below this, one solve of the true schedule is cheaper than three."""

FINE, COARSE = 6, 3
"""The fixings of the two coarse rules."""

RULES_ACCURACY = 1e-3
"""Over n^2. The rules' correction is about ten times that, and only its first digits are sure."""

CONTINUOUS_SHARE, RULE_SHARE = 0.7, 0.05
"""Of the tolerance, for the continuous solve and each rule's. The rest is for interpolating."""


def solve_thinned(trades: Trades, goal: Goal, anchor: Ints | None) -> Quotes:
    """As `solve`, to the goal's tolerance."""
    allowed = goal.tolerance * trades.spot
    even = is_thinnable(trades)
    if not even.any():
        return solve(trades, goal, allowed, anchor)
    doubt = error_of_delay(trades)
    width = trades.sigma * np.sqrt(trades.average_end - trades.average_start)
    delayed = even & (doubt <= np.minimum(DELAY_SHARE, DELAY_SHARE_A_WIDTH * width) * allowed)
    delayed = delayed if anchor is None else delayed[anchor]
    doubt = np.where(delayed, doubt, 0.0)
    dense = (trades.fixings >= FEWEST_FOR_RULES) & rules_converge(trades)
    dense &= trades.fixings**2 * goal.tolerance > RULES_ACCURACY
    dense = dense if anchor is None else dense[anchor]
    # Starting this share of the window later adds the variance that the continuous average lacks.
    trades = _by_rule(trades, delayed, 0, 1 / (6 * trades.fixings**2))
    quotes = _solve_by_rules(trades, even & dense & ~delayed, goal, allowed - doubt, anchor)
    return replace(quotes, error=quotes.error + doubt)


def is_thinnable(trades: Trades) -> Flags:
    even = trades.fixings >= guards.DELAY_FEWEST_FIXINGS
    # The longer window must not begin before today, or pass the date of a floating strike.
    even &= trades.average_start * (2 * trades.fixings - 1) + trades.average_end >= 0
    even &= (trades.floating_strike == 0) & (trades.schedule == NONE)
    return even & ~trades.is_curved()


def _solve_by_rules(
    trades: Trades, dense: Flags, goal: Goal, allowed: Floats, anchor: Ints | None
) -> Quotes:
    """As `solve`, but that the `dense` trades are first tried from three sparser schedules."""
    count, rows = len(trades), dense.nonzero()[0]
    if not len(rows):
        return solve(trades, goal, allowed, anchor)
    spacing = 1 / trades.fixings[rows]
    # Lagrange's weights for the powers 0, 2 and 3.
    fine = (spacing * FINE) ** 2 * (1 / COARSE - spacing) / (1 / COARSE - 1 / FINE)
    coarse = (spacing * COARSE) ** 2 * (spacing - 1 / FINE) / (1 / COARSE - 1 / FINE)
    weights = np.array([1 - fine - coarse, fine, coarse])
    every = np.concatenate([np.arange(count), rows, rows])
    parts = np.array([rows, count + np.arange(len(rows)), count + len(rows) + np.arange(len(rows))])
    fixings, shares = np.zeros(len(every), np.int64), np.ones(len(every))
    fixings[parts[1]], fixings[parts[2]] = FINE, COARSE
    shares[parts[0]], shares[parts[1:]] = CONTINUOUS_SHARE, RULE_SHARE / np.abs(weights[1:])
    leads = None
    if anchor is not None:
        leads = anchor[every]
        leads[parts] = parts[:, renumber(anchor, rows)]
    variants = _by_rule(trades.take(every), dense[every], fixings)
    found = solve(variants, goal, allowed[every] * shares, leads)

    def combined(column: Floats) -> Floats:
        total: Floats = (weights * column[parts]).sum(axis=0)
        return total

    limit, near, _ = found.price[parts]
    price = combined(found.price)
    without_cube = limit + (near - limit) * (spacing * FINE) ** 2
    error = (np.abs(weights) * found.error[parts]).sum(axis=0)
    error += error_of_rules(price, without_cube, limit)
    thinned = Quotes(
        price.clip(0.0), error, *map(combined, (found.delta, found.gamma, found.smooth))
    )
    quotes = found.take(slice(count))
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


def _by_rule(
    trades: Trades, chosen: Flags, fixings: Ints | int, delay: Floats | float = 0.0
) -> Trades:
    """The chosen trades by the midpoint rule with these fixings, or by its limit with none.

    The window moves later by the share `delay` of its length. The average keeps its mean.
    """
    window = trades.average_end - trades.average_start
    true_cell, cell = window / trades.fixings, np.where(fixings, window / fixings, 0.0)
    later = (true_cell - cell) / 2 + delay * window
    regained = exprel(trades.carry * cell) / exprel(trades.carry * true_cell)
    regained *= np.exp(trades.carry * (true_cell - cell - later))
    changes = {
        "fixings": fixings,
        "average_start": trades.average_start + later,
        "average_end": trades.average_end + later,
        "maturity": trades.average_end + later,
        "future_weight": trades.future_weight * regained,
    }
    merged: dict[str, Any] = {
        name: np.where(chosen, new, getattr(trades, name)) for name, new in changes.items()
    }
    return replace(trades, **merged)
