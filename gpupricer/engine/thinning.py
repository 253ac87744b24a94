"""Many fixings, priced as the continuous average of `smoothing.py` where that is close enough."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, renumber
from gpupricer.engine.error_control import guards
from gpupricer.engine.error_control.thinned import Forces
from gpupricer.engine.goal import Goal
from gpupricer.engine.sizes import chunks
from gpupricer.engine.smoothing import Smoothed, smooth
from gpupricer.engine.solving import solve
from gpupricer.engine.trades import Quotes, Trades

MOST_SHARE, EVEN_COST = 0.9, 8
"""Of the tolerance, the stand-in's error may take 1 - EVEN_COST / fixings, up to this. The less it
leaves the grid, the more that costs, but the dearer is the true schedule too."""

SHARE_A_WIDTH = 17.0
"""That error can swing across the diffusion's deviation, and must not spoil delta and gamma."""


def solve_thinned(trades: Trades, goal: Goal, anchor: Ints | None, memory: int) -> Quotes:
    """As `solve`, to the goal's tolerance. The `memory` need only hold the trades once thinned."""
    allowed = goal.tolerance * trades.spot
    rows = is_thinnable(trades).nonzero()[0]
    if not len(rows):
        return solve(trades, goal, allowed, anchor)
    smoothed, doubt, is_close = _stand_ins(trades.take(rows), allowed[rows], among(anchor, rows))
    quotes, thin, doubt = Quotes.unknown(len(trades)), rows[is_close], doubt[is_close]
    if len(thin):
        left, lead = allowed[thin] - doubt, among(anchor, thin)
        found = solve(trades.take(thin), goal, left, lead, smoothed.take(is_close))
        quotes.put(thin, replace(found, error=found.error + doubt))
        # Where the grid's edges took more than their usual share, the true schedule may still do.
        is_crowded = (left < found.error) & (found.error <= allowed[thin])
        thin = thin[~(is_crowded if lead is None else is_crowded[lead])]
    if len(full := np.delete(np.arange(len(trades)), thin)):
        for some in chunks(trades.take(full), among(anchor, full), False, memory):
            rows = full[some]
            quotes.put(rows, solve(trades.take(rows), goal, allowed[rows], among(anchor, rows)))
    return quotes


def among(anchor: Ints | None, rows: Ints) -> Ints | None:
    """The anchors of these rows, as places among them."""
    return None if anchor is None else renumber(anchor, rows)


def is_thinnable(trades: Trades) -> Flags:
    """The stand-in ends after the last fixing, and so might after the date of a floating strike."""
    thinnable: Flags = (trades.floating_strike == 0) & (trades.future_weight > 0)
    return thinnable & (trades.fixing_counts() >= guards.THINNED_FEWEST_FIXINGS)


def _stand_ins(
    trades: Trades, allowed: Floats, anchor: Ints | None
) -> tuple[Smoothed, Floats, Flags]:
    """The smoothed averages, their errors, and whether to take them, as any anchor does."""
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
    share = np.minimum(1 - EVEN_COST / trades.fixing_counts(), MOST_SHARE)
    is_close = doubt <= np.minimum(share, SHARE_A_WIDTH * forces.deviation) * allowed
    return smoothed, doubt, is_sound & (is_sound & is_close & forces.is_fitted())[lead]
