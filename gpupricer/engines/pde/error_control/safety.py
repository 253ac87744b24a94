"""A lowest level and a safety factor, for errors that are slow to reach their asymptotic form."""

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, sum_in_order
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
    *_, sharpness, length = strains = _strains(problems)
    is_erratic = (length > 1)[problem] | (layer > guards.SLOW_LEVEL)
    is_slow = (np.fmax.reduce(strains) > 1)[problem] | is_rippled | is_erratic
    is_coarse = (batch.spacing[problem] > guards.COARSE_SPACING) | (layer > 1)
    is_coarse |= batch.form is not Form.POSITIVE
    lowest_level = np.where(is_slow, guards.SLOW_LEVEL, guards.LAYER_LEVEL * is_coarse)
    is_signed = batch.form is Form.SIGNED
    extreme = guards.SIGNED_EXTREME_VARIANCE if is_signed else guards.EXTREME_VARIANCE
    for_variance = np.sqrt(np.maximum(problems.total_variance / extreme, 1.0))
    strained = sum_in_order(strains**guards.STRAIN_POWER)[problem]
    nearness = np.minimum(strained + (is_slow | is_coarse), 1)
    safety = (1 + (guards.SLOW_SAFETY - 1) * nearness) * for_variance[problem]
    safety *= np.where(is_erratic, guards.ERRATIC_SAFETY, 1.0)
    safety *= (_widest_gap(problems)[problem] / guards.WIDE_GAP).clip(1, guards.WIDE_GAP_SAFETY)
    has_few_jumps = (problems.intensity * problems.horizon)[problem] <= guards.MANY_JUMPS
    safety *= np.where(has_overtones & has_few_jumps, guards.RIPPLE_SHARP_SAFETY, 1.0)
    if batch.form is not Form.POSITIVE:
        is_near = _is_near_a_singularity(placed, sharpness[problem] > 1)
        safety *= np.where(is_near, guards.SINGULAR_SAFETY, 1.0)
    return lowest_level, safety


def _is_near_a_singularity(placed: PlacedCalls, is_sharp: Flags) -> Flags:
    """For calls with two strikes."""
    batch, problem, place = placed.batch, placed.problem, placed.place
    zero_strike = placed.place_of(placed.point - placed.calls.strike / placed.unit)
    is_near: Flags = np.abs(place - zero_strike) < guards.SINGULAR_CELLS
    if batch.form is Form.MOVING:
        # The grid is made for the kink, but not for one that passes a period at x = 0, unsmoothed.
        is_at_kink = np.abs(place - batch.centre[problem]) < guards.SINGULAR_CELLS
        is_near |= is_at_kink & is_sharp
    return is_near


def _strains(problems: Problems) -> Floats:
    """The variance, the jumps' count, the kink's sharpness and the jumps' squared length.

    Each is a row, and is over the value past which it slows convergence.
    """
    second, _, fourth = problems.law.log_moments(problems.parameters).sum(axis=2)
    length = (problems.intensity > 0) * fourth / (guards.LONG_JUMPS**2 * second + 1e-300)
    width = problems.total_variance / guards.WIDE_VARIANCE
    sharpness = guards.SLIGHT_DIFFUSION * problems.total_variance / (problems.variance + 1e-30)
    return np.array([width, problems.most_jumps() / guards.MANY_JUMPS, sharpness, length])


def _widest_gap(problems: Problems) -> Floats:
    """The most variance of the log spot between two masses."""
    segments, layout = problems.segments, problems.segments.layout
    variance = segments.variance + problems.jump_variance[layout.owners] * segments.length
    follows_a_mass = (segments.height > 0) | (layout.positions < layout.counts[layout.owners] - 1)
    return np.asarray(
        np.maximum.reduceat(variance * segments.period * follows_a_mass, layout.starts)
    )


def _layer_level(stages: Stages) -> Floats:
    """That on which one step of a continuous window adds as much as the masses after it, or 0."""
    first = stages.layout.first(stages.continuous > 0)[:-1]
    follows_a_mass = (first != NONE) & (stages.layout.cumsum(stages.point)[first] > 0)
    return np.where(follows_a_mass, (stages.distributed / stages.steps / stages.passed)[first], 0.0)
