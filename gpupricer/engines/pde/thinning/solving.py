"""Many fixings, priced from the averages of `stand_ins.py` where those are close enough."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table, renumber
from gpupricer.engines.estimates import Quotes
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.error_control.thinned import Forces
from gpupricer.engines.pde.sizes import chunks
from gpupricer.engines.pde.solving import solve
from gpupricer.engines.pde.thinning.moment_matching import COARSE_STAIRS, coarse_skew
from gpupricer.engines.pde.thinning.proxy_schedules import Smoothed
from gpupricer.engines.pde.thinning.smoothing import smooth
from gpupricer.engines.request import Goal
from gpupricer.pricing_inputs.inputs import Trades

MOST_SHARE, EVEN_COST = 0.9, 8
"""Of the tolerance, the stand-in's error may take 1 - EVEN_COST / fixings, up to this. The less it
leaves the grid, the more that costs, but the dearer is the true schedule too."""

SHARE_A_WIDTH = 17.0
"""That error can swing across the diffusion's deviation, and must not spoil delta and gamma."""

FEWEST_BLENDED = 3 * COARSE_STAIRS
"""With fewer fixings, a blend's two solves cost about what the true schedule does."""

COARSE_SHARE = 0.2
"""Of what is left to the grids, for the coarse schedule's. Its errors are scaled down with it."""


@dataclass(frozen=True)
class _Choices(Table):
    """How each trade is thinned. A variant goes with its anchor, if that is sound."""

    is_thinned: Flags
    doubt: Floats
    """The error of doing so."""
    gamma_doubt: Floats
    """What that may add to gamma, as it swings across the peak of the density."""
    blend: Floats
    """The share of the price that comes from the coarse schedule."""


def solve_thinned(trades: Trades, goal: Goal, anchor: Ints | None, memory: int) -> Quotes:
    """As `solve`, to the goal's tolerance. The `memory` need only hold the trades once thinned."""
    allowed = goal.tolerance * trades.spot
    rows = is_thinnable(trades).nonzero()[0]
    if not len(rows):
        return solve(trades, goal, allowed, anchor)
    smoothed, choices = _choose(trades.take(rows), allowed[rows], among(anchor, rows))
    quotes, thin = Quotes.unknown(len(trades)), rows[choices.is_thinned]
    if len(thin):
        smoothed, choices = smoothed.take(choices.is_thinned), choices.take(choices.is_thinned)
        left, lead = allowed[thin] - choices.doubt, among(anchor, thin)
        found = _solve_blend(trades.take(thin), goal, left, lead, smoothed, choices.blend)
        quotes.put(thin, _with_doubt(found, choices, lead))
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


def _with_doubt(quotes: Quotes, choices: _Choices, anchor: Ints | None) -> Quotes:
    """A variant's difference has only the change in the stand-in's error."""
    change = 0.0 if anchor is None else np.abs(choices.doubt - choices.doubt[anchor])
    return replace(
        quotes,
        error=quotes.error + choices.doubt,
        difference_error=quotes.difference_error + change,
        gamma_error=np.maximum(quotes.gamma_error, choices.gamma_doubt),
    )


def _solve_blend(
    trades: Trades, goal: Goal, allowed: Floats, anchor: Ints | None, line: Smoothed, blend: Floats
) -> Quotes:
    quotes = solve(trades, goal, allowed * (1 - COARSE_SHARE * (blend > 0)), anchor, line)
    if len(rows := blend.nonzero()[0]):
        share, stairs = blend[rows], line.take(rows).coarsened()
        loose = COARSE_SHARE * allowed[rows] / share
        coarse = solve(trades.take(rows), goal, loose, among(anchor, rows), stairs)
        for name, column in quotes.columns().items():
            column[rows] = (1 - share) * column[rows] + share * getattr(coarse, name)
    return quotes


def _choose(trades: Trades, allowed: Floats, anchor: Ints | None) -> tuple[Smoothed, _Choices]:
    """The line alone or with its zigzag, whichever is nearer. If that is too far, then a blend."""
    lead = slice(None) if anchor is None else anchor
    line, time, curve = smooth(trades)
    forces, fixings = Forces.of(trades, line), trades.fixing_counts()
    scale = trades.spot * trades.discount() * trades.future_weight * line.mass
    share = np.minimum(1 - EVEN_COST / fixings, MOST_SHARE)
    share *= 1 - bounds.MIXTURE_SHARE * trades.law.is_levy
    close = np.minimum(share, SHARE_A_WIDTH * forces.deviation) * allowed

    # A window that opens within a day or so may have its first knot before today.
    least = np.fmax(-line.time[:, 0], -line.variance[:, 0] / line.variance_rate())
    slight, matching = np.maximum(least, 0.0), np.maximum(least, time.matching_zigzag())
    without, with_zigzag = (forces.error(time, curve, zigzag) for zigzag in (slight, matching))
    has_zigzag = (with_zigzag.alone() < without.alone())[lead]
    doubt = scale * np.where(has_zigzag, with_zigzag.alone(), without.alone())
    is_blended = ((doubt > close) & (fixings >= FEWEST_BLENDED))[lead]
    is_even = trades.has_even_masses() & (slight == 0)
    blended = without.blended(is_even) * (guards.BLENDED_LEVY if trades.law.is_levy else 1.0)
    doubt = np.where(is_blended, scale * blended, doubt)
    line = line.with_zigzag(np.where(has_zigzag & ~is_blended, matching, slight))

    is_sound, blend = line.runs_forward() & (doubt <= allowed), np.zeros(len(trades))
    if len(rows := is_blended.nonzero()[0]):
        blend[rows] = time.unmatched(slight)[rows] / coarse_skew(line.time[rows])
        is_sound[rows] &= line.take(rows).coarsened().runs_forward() & (blend[rows] > 0)
    is_fitted = forces.is_fitted() & (blend < guards.BLENDED_MOST_SHARE)
    is_thinned = is_sound & (is_sound & is_fitted & (doubt <= close))[lead]
    gamma_doubt = doubt / (forces.peak * trades.spot) ** 2
    return line, _Choices(is_thinned, doubt, gamma_doubt, blend)
