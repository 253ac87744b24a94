"""The error that a lattice of jumps hides from Richardson's table.

Many jumps near the multiples of one size put the spot on a lattice, which leaves a ripple in u. A
grid too coarse for it converges, smoothly, to the prices of the smoothed law.
"""

import numpy as np

from gpupricer.backends.batch import Plan
from gpupricer.engines.pde.averages import Segment
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.grid.placement import Place, cell_of
from gpupricer.engines.pde.problems import Problem
from gpupricer.loops import Record, Records, exp, expm1, log, log1p, maximum, minimum, sqrt

_INCOHERENT = 1e-9
"""Jumps that are less in step than this leave no ripple at any tolerance."""


class Resonance(Record):
    """One of `Law.resonances`, in one problem. All is zero if it leaves no ripple."""

    frequency: float
    height: float
    """In u, at a strike of 1."""
    overtone: float
    """The height of that, which makes the ripple sharp."""
    nodes: float
    """That resolve one period."""
    grain: float
    """A finer ripple's height, as a share of u''."""
    fixings: int
    """A jump moves an average of n like fixings by a multiple of its size over n. So the average
    has a lattice of its own, n times finer, whose ripple is too slight to move a price."""


def measure_resonance(
    problem: Problem,
    segments: Records[Segment],
    plan: Plan,
    frequency: float,
    coherence: float,
    resonance: Resonance,
) -> None:
    if not (coherence > _INCOHERENT and problem.intensity > 0):
        return
    resonance.frequency = frequency
    resonance.height = guards.RIPPLE_SAFETY * _height(problem, segments, frequency, coherence)
    # Twice as high a frequency has the fourth power of the coherence, as under a normal noise.
    resonance.overtone = _height(problem, segments, 2 * frequency, coherence**4)
    # Each jump damps the ripple, and each radian of drift bends it, by the square of the cell.
    dissipation = (problem.jump_rate + frequency * abs(plan.drift)) * problem.horizon
    resonance.nodes = guards.RIPPLE_NODES * sqrt(maximum(dissipation / guards.RIPPLE_WEAR, 1.0))

    for segment in segments:
        resonance.fixings += segment.periods
    if resonance.fixings > 1:
        # The moves act on a third of the mass in the mean square, or less if a strike floats too.
        floating = minimum(problem.floating / problem.mass, 1.0)
        exposure = 1 / 3 - floating * (1 - floating)
        from_jumps = -maximum(problem.intensity * problem.horizon, 1.0) * log(coherence)
        damping = problem.variance * frequency**2 / 2 + from_jumps
        resonance.grain = guards.GRAIN_SAFETY * exp(-(resonance.fixings**2) * damping * exposure)


def find_ripple(resonance: Resonance, plan: Plan, place: Place, cause: Hidden) -> None:
    """What it leaves at a call's strike."""
    if not resonance.frequency:
        return
    strike = place.strike / place.unit
    # The grid must resolve the periods on both sides of the strike.
    half = exp(np.pi / resonance.frequency)
    origin = place.point - strike
    below = cell_of(plan, origin + strike / half) - cell_of(plan, origin + strike / half**3)
    above = cell_of(plan, origin + strike * half**3) - cell_of(plan, origin + strike * half)
    cause.error = resonance.height * at_strike(place)
    cause.level = resonance.nodes / minimum(below, above)
    cause.width = abs(place.strike) / resonance.frequency


def at_strike(place: Place) -> float:
    """From a ripple's height to the error of a call."""
    return sqrt(abs(place.strike / place.unit)) * place.unit


def _height(
    problem: Problem, segments: Records[Segment], frequency: float, coherence: float
) -> float:
    # Jumps before the first mass move the whole average, so they stay in step.
    first = segments[-1]
    early = first.period if first.height > 0 else 1.0
    jumps, variance = problem.intensity * early * first.length, early * first.variance
    # A later one moves it out of step. But the m jumps of a period take only a few likely counts,
    # whose random phases leave the root of the sum of their squared chances: exp(-m) sqrt(I0(2m)).
    later, mass = problem.intensity * problem.horizon - jumps, problem.floating
    for place, segment in enumerate(segments):
        mass += segment.point + segment.height
        periods = segment.periods - 1 if place == len(segments) - 1 else segment.periods
        if periods > 0:
            twice = 2 * problem.intensity * segment.length * segment.period
            log_bessel = sqrt(1 + twice**2) - 1 - log1p(twice**2) / 4
            later -= periods * log_bessel / 2 * coherence
    # Later moves act only on the masses still to come: on a third in the mean square, or on a
    # share that is too slight to turn the phase.
    later += (problem.variance - variance) / 3 * frequency**2 / 2
    if not early < 1:
        later *= minimum((2 * np.pi * (1 - first.point / mass)) ** 2 / 2, 1.0)
    kept = jumps * coherence
    damping = variance * frequency**2 / 2 + (jumps - kept) + later
    onset = abs(expm1(-kept)) ** guards.RIPPLE_ONSET_POWER
    return exp(-damping) * onset / frequency**2 / sqrt(problem.total_variance)
