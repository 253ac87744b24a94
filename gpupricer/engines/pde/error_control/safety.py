"""A lowest level and a safety factor, for errors that are slow to reach their asymptotic form."""

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints
from gpupricer.backends.batch import Form, Stages
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.grid.placement import PlacedCalls
from gpupricer.engines.pde.problems import Problems


def precautions(
    placed: PlacedCalls, is_rippled: Flags, has_overtones: Flags
) -> tuple[Ints, Floats]:
    """For each call: the lowest level that may be accepted, and the factor on its estimate."""
    problems, batch, problem = placed.problems, placed.batch, placed.problem
    layer = _layer_level(batch.stages)[problem] * guards.SLIGHT_MASS
    is_erratic = _has_long_jumps(problems)[problem] | (layer > guards.SLOW_LEVEL)
    is_slow = _converges_slowly(problems)[problem] | is_rippled | is_erratic
    is_coarse = (batch.spacing[problem] > guards.COARSE_SPACING) | (layer > 1)
    is_coarse |= batch.form is not Form.POSITIVE
    lowest_level = np.where(is_slow, guards.SLOW_LEVEL, guards.LAYER_LEVEL * is_coarse)
    is_signed = batch.form is Form.SIGNED
    extreme = guards.SIGNED_EXTREME_VARIANCE if is_signed else guards.EXTREME_VARIANCE
    for_variance = np.sqrt(np.maximum(problems.total_variance / extreme, 1.0))
    safety = np.where(is_slow | is_coarse, guards.SLOW_SAFETY, 1.0) * for_variance[problem]
    safety *= np.where(is_erratic, guards.ERRATIC_SAFETY, 1.0)
    has_few_jumps = (problems.intensity * problems.horizon)[problem] <= guards.MANY_JUMPS
    safety *= np.where(has_overtones & has_few_jumps, guards.RIPPLE_SHARP_SAFETY, 1.0)
    if batch.form is not Form.POSITIVE:
        safety *= np.where(_is_near_a_singularity(placed), guards.SINGULAR_SAFETY, 1.0)
    return lowest_level, safety


def _is_near_a_singularity(placed: PlacedCalls) -> Flags:
    """For calls with two strikes."""
    batch, problem, place = placed.batch, placed.problem, placed.place
    zero_strike = placed.place_of(placed.point - placed.calls.strike / placed.unit)
    is_near: Flags = np.abs(place - zero_strike) < guards.SINGULAR_CELLS
    if batch.form is Form.MOVING:
        # The grid is made for the kink, but not for one that passes a period at x = 0, unsmoothed.
        is_at_kink = np.abs(place - batch.centre[problem]) < guards.SINGULAR_CELLS
        is_near |= is_at_kink & _stays_sharp(placed.problems)[problem]
    return is_near


def _converges_slowly(problems: Problems) -> Flags:
    is_wide = problems.total_variance > guards.WIDE_VARIANCE
    jumps_often = problems.most_jumps() > guards.MANY_JUMPS
    return np.asarray(is_wide | jumps_often | _stays_sharp(problems))


def _stays_sharp(problems: Problems) -> Flags:
    return np.asarray(problems.variance < guards.SLIGHT_DIFFUSION * problems.total_variance)


def _has_long_jumps(problems: Problems) -> Flags:
    second, _, fourth = problems.law.log_moments(problems.parameters).sum(axis=2)
    return np.asarray((problems.intensity > 0) & (fourth > guards.LONG_JUMPS**2 * second))


def _layer_level(stages: Stages) -> Floats:
    """That on which one step of a continuous window adds as much as the masses after it, or 0."""
    first = stages.layout.first(stages.continuous > 0)[:-1]
    follows_a_mass = (first != NONE) & (stages.layout.cumsum(stages.point)[first] > 0)
    return np.where(follows_a_mass, (stages.distributed / stages.steps / stages.passed)[first], 0.0)
