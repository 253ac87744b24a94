"""The error that a lattice of jumps hides from Richardson's table.

Many jumps near the multiples of one size put the spot on a lattice, which leaves a ripple in u. A
grid too coarse for it converges, smoothly, to the prices of the smoothed law.
"""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.grid.placement import PlacedCalls
from gpupricer.engines.pde.problems import Problems

_SIDES = np.array([-1.5, -0.5, 0.5, 1.5])[:, None, None]
"""In periods from the strike."""

_INCOHERENT = 1e-9
"""Jumps that are less in step than this leave no ripple at any tolerance."""


def ripples(placed: PlacedCalls) -> tuple[Hidden, Floats]:
    """And the height of their overtones, which makes them sharp. All are in the units of u."""
    problems, batch, problem = placed.problems, placed.batch, placed.problem
    frequency, coherence = problems.law.resonances(problems.parameters)
    if not (coherence > _INCOHERENT).any():
        return Hidden.none(len(problem)), np.zeros(len(problem))
    # Each jump damps the ripple, and each radian of drift bends it, by the square of the cell.
    dissipation = problems.jump_rate[:, None] + frequency * np.abs(batch.drift)[:, None]
    dissipation = dissipation * problems.horizon[:, None] / guards.RIPPLE_WEAR
    nodes_a_period = guards.RIPPLE_NODES * np.sqrt(np.maximum(dissipation, 1.0))
    # The grid must resolve the periods on both sides of the strike.
    strike = placed.calls.strike / placed.unit
    moves = strike[:, None] * np.expm1(_SIDES * (2 * np.pi / frequency)[problem])
    axis = batch.form.axis(np, batch.width[problem, None], placed.point[:, None] + moves)
    span = np.minimum(axis[1] - axis[0], axis[3] - axis[2])
    heights = guards.RIPPLE_SAFETY * _heights(problems, frequency, coherence)[problem]
    levels = (nodes_a_period * batch.spacing[:, None])[problem] / span
    # Twice as high a frequency has the fourth power of the coherence, as under a normal noise.
    overtones = _heights(problems, 2 * frequency, coherence**4).sum(axis=1)[problem]
    scale = np.sqrt(np.abs(strike))
    radians = np.abs(strike)[:, None] / frequency[problem]
    return Hidden.of(heights * scale[:, None], levels, radians), overtones * scale


def grain(placed: PlacedCalls, rippled: Hidden) -> tuple[Floats, Floats]:
    """For each call: a finer ripple's height as a share of u'', and the level that shows it.

    A jump moves an average of n like fixings by a multiple of its size over n. So the average has
    a lattice of its own, n times finer, whose ripple is too slight to move a price.
    """
    problems, problem = placed.problems, placed.problem
    if not rippled.levels.size:
        return np.zeros(len(problem)), np.zeros(len(problem))
    frequency, coherence = problems.law.resonances(problems.parameters)
    segments, jumps = problems.segments, problems.intensity * problems.horizon
    fixings = segments.layout.sum(segments.periods)[:, None]
    # The moves act on a third of the mass in the mean square, or less where a strike floats too.
    floating = np.minimum(problems.floating / problems.mass, 1.0)[:, None]
    exposure = 1 / 3 - floating * (1 - floating)
    from_jumps = -np.maximum(jumps, 1.0)[:, None] * np.log(coherence)
    damping = problems.variance[:, None] * frequency**2 / 2 + from_jumps
    shares = guards.GRAIN_SAFETY * np.exp(-(fixings**2) * damping * exposure)
    is_grainy = (fixings > 1) & (jumps[:, None] > 0) & (coherence > _INCOHERENT)
    shares, levels = np.where(is_grainy, shares, 0.0)[problem], rippled.levels * fixings[problem]
    highest = np.arange(len(problem)), shares.argmax(axis=1)
    return shares[highest], levels[highest]


def _heights(problems: Problems, frequency: Floats, coherence: Floats) -> Floats:
    segments, layout = problems.segments, problems.segments.layout
    first = layout.ends - 1
    # Jumps before the first mass move the whole average, so they stay in step.
    early = np.where(segments.height[first] > 0, segments.period[first], 1.0)
    jumps = problems.intensity * early * segments.length[first]
    variance = early * segments.variance[first]
    # A later one moves it out of step. But the m jumps of a period take only a few likely counts,
    # whose random phases leave the root of the sum of their squared chances: exp(-m) sqrt(I0(2m)).
    periods = np.maximum(
        segments.periods - (layout.positions == layout.counts[layout.owners] - 1), 0
    )
    twice = 2 * problems.intensity[layout.owners] * segments.length * segments.period
    log_bessel = np.sqrt(1 + twice**2) - 1 - np.log1p(twice**2) / 4
    later = (problems.intensity * problems.horizon - jumps)[:, None]
    later = later - layout.sum(periods * log_bessel / 2)[:, None] * coherence
    # Later moves act only on the masses still to come: on a third in the mean square, or on a
    # share that is too slight to turn the phase.
    later += (problems.variance - variance)[:, None] / 3 * frequency**2 / 2
    share = 1 - segments.point[first] / (
        layout.sum(segments.point + segments.height) + problems.floating
    )
    later *= np.where(early < 1, 1.0, np.minimum((2 * np.pi * share) ** 2 / 2, 1.0))[:, None]
    kept = jumps[:, None] * coherence
    damping = variance[:, None] * frequency**2 / 2 + (jumps[:, None] - kept) + later
    onset = np.abs(np.expm1(-kept)) ** guards.RIPPLE_ONSET_POWER
    height: Floats = np.exp(-damping) * onset / frequency**2
    return height / np.sqrt(problems.total_variance)[:, None]
