"""Many fixings, priced as the continuous average of `smoothing.py` where that is close enough."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, renumber
from gpupricer.engine.error_control import guards
from gpupricer.engine.error_control.thinned import Forces
from gpupricer.engine.goal import Goal
from gpupricer.engine.smoothing import Smoothed, smooth
from gpupricer.engine.solving import solve
from gpupricer.engine.trades import Quotes, Trades

THINNING_SHARE = 0.7
"""The most of the tolerance that its error may take."""

SHARE_A_WIDTH = 17.0
"""That error can swing across the diffusion's deviation, and must not spoil delta and gamma."""


def solve_thinned(trades: Trades, goal: Goal, anchor: Ints | None) -> Quotes:
    """As `solve`, to the goal's tolerance."""
    allowed = goal.tolerance * trades.spot
    rows = is_thinnable(trades).nonzero()[0]
    if not len(rows):
        return solve(trades, goal, allowed, anchor)

    def among(rows: Ints) -> Ints | None:
        return None if anchor is None else renumber(anchor, rows)

    smoothed, doubt, is_close = _stand_ins(trades.take(rows), allowed[rows], among(rows))
    thin, doubt = rows[is_close], doubt[is_close]
    full = np.delete(np.arange(len(trades)), thin)
    quotes = Quotes.unknown(len(trades))
    if len(thin):
        left = np.maximum(allowed[thin] - doubt, 0.0)
        found = solve(trades.take(thin), goal, left, among(thin), smoothed.take(is_close))
        quotes.put(thin, replace(found, error=found.error + doubt))
    if len(full):
        quotes.put(full, solve(trades.take(full), goal, allowed[full], among(full)))
    return quotes


def is_thinnable(trades: Trades) -> Flags:
    """The stand-in ends after the last fixing, and so might after the date of a floating strike."""
    thinnable: Flags = (trades.floating_strike == 0) & (trades.future_weight > 0)
    return thinnable & (trades.fixing_counts() >= guards.THINNED_FEWEST_FIXINGS)


def _stand_ins(
    trades: Trades, allowed: Floats, anchor: Ints | None
) -> tuple[Smoothed, Floats, Flags]:
    """The smoothed averages, their errors, and whether to take them. A variant does as its anchor."""
    lead = slice(None) if anchor is None else anchor
    smoothed, time, curve = smooth(trades)
    forces = Forces.of(trades, smoothed)
    # A window that opens within a day or so may have its first knot before today.
    least = np.fmax(-smoothed.time[:, 0], -smoothed.variance[:, 0] / smoothed.variance_rate())
    slight, matching = np.maximum(least, 0.0), np.maximum(least, time.matching_zigzag())
    without, with_zigzag = (forces.error(time, curve, zigzag) for zigzag in (slight, matching))
    has_zigzag = (with_zigzag < without)[lead]
    smoothed = smoothed.with_zigzag(np.where(has_zigzag, matching, slight))
    scale = trades.spot * trades.discount() * trades.future_weight * smoothed.mass
    doubt = scale * np.where(has_zigzag, with_zigzag, without)
    is_sound = smoothed.runs_forward() & (doubt <= allowed)
    is_close = doubt <= np.minimum(THINNING_SHARE, SHARE_A_WIDTH * forces.deviation) * allowed
    return smoothed, doubt, is_sound & (is_sound & is_close)[lead]
