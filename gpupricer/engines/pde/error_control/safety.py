"""A lowest level and a safety factor, for errors that are slow to reach their asymptotic form."""

from gpupricer.backends.batch import Form, Plan, Stage
from gpupricer.engines.pde.averages import Segment
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.grid.placement import Place, cell_of
from gpupricer.engines.pde.problems import Problem, most_jumps
from gpupricer.loops import Matrix, Record, Records, clip, maximum, minimum, sqrt


class Caution(Record):
    """What one problem calls for, whatever the strike."""

    is_slow: bool
    is_coarse: bool
    is_sharp: bool
    has_few_jumps: bool
    strained: float
    """The share of the SLOW_SAFETY that applies in any case."""
    factor: float
    """On top of that."""


def assess(
    problem: Problem,
    segments: Records[Segment],
    plan: Plan,
    stages: Records[Stage],
    moments: Matrix,
    caution: Caution,
) -> None:
    """With the `log_moments` of its law."""
    strains = _strains(problem, moments)
    layer = _layer_level(stages) * guards.SLIGHT_MASS
    is_erratic = strains[3] > 1 or layer > guards.SLOW_LEVEL
    caution.is_slow, caution.is_sharp = is_erratic, strains[2] > 1
    for strain in strains:
        caution.is_slow |= strain > 1
        caution.strained += strain**guards.STRAIN_POWER
    is_positive, is_signed = plan.form == Form.POSITIVE, plan.form == Form.SIGNED
    caution.is_coarse = plan.spacing > guards.COARSE_SPACING or layer > 1 or not is_positive
    caution.has_few_jumps = problem.intensity * problem.horizon <= guards.MANY_JUMPS
    extreme = guards.SIGNED_EXTREME_VARIANCE if is_signed else guards.EXTREME_VARIANCE
    caution.factor = sqrt(maximum(problem.total_variance / extreme, 1.0))
    caution.factor *= guards.ERRATIC_SAFETY if is_erratic else 1.0
    gap = _widest_gap(problem, segments) / guards.WIDE_GAP
    caution.factor *= clip(gap, 1.0, guards.WIDE_GAP_SAFETY)


def precautions(
    caution: Caution, plan: Plan, place: Place, is_rippled: bool, has_overtones: bool
) -> tuple[int, float]:
    """For one call: the lowest level that may be accepted, and the factor on its estimate."""
    is_slow = caution.is_slow or is_rippled
    nearness = minimum(caution.strained + (is_slow or caution.is_coarse), 1.0)
    safety = (1 + (guards.SLOW_SAFETY - 1) * nearness) * caution.factor
    if has_overtones and caution.has_few_jumps:
        safety *= guards.RIPPLE_SHARP_SAFETY
    if plan.form != Form.POSITIVE and _is_near_a_singularity(plan, place, caution.is_sharp):
        safety *= guards.SINGULAR_SAFETY
    return guards.SLOW_LEVEL if is_slow else guards.LAYER_LEVEL * caution.is_coarse, safety


def _is_near_a_singularity(plan: Plan, place: Place, is_sharp: bool) -> bool:
    """For a call with two strikes."""
    zero_strike = cell_of(plan, place.point - place.strike / place.unit)
    if abs(place.cell - zero_strike) < guards.SINGULAR_CELLS:
        return True
    # The grid is made for the kink, but not for one that passes a period at x = 0, unsmoothed.
    is_at_kink = abs(place.cell - plan.centre) < guards.SINGULAR_CELLS
    return plan.form == Form.MOVING and is_at_kink and is_sharp


def _strains(problem: Problem, moments: Matrix) -> tuple[float, float, float, float]:
    """The variance, the jumps' count, the kink's sharpness and the jumps' squared length.

    Each is over the value past which it slows convergence.
    """
    second = fourth = 0.0
    for part in range(moments.shape[1]):
        second, fourth = second + moments[0, part], fourth + moments[2, part]
    length = fourth / (guards.LONG_JUMPS**2 * second + 1e-300) if problem.intensity > 0 else 0.0
    width = problem.total_variance / guards.WIDE_VARIANCE
    sharpness = guards.SLIGHT_DIFFUSION * problem.total_variance / (problem.variance + 1e-30)
    return width, most_jumps(problem) / guards.MANY_JUMPS, sharpness, length


def _widest_gap(problem: Problem, segments: Records[Segment]) -> float:
    """The most variance of the log spot between two masses."""
    widest = 0.0
    for place, segment in enumerate(segments):
        if segment.height > 0 or place < len(segments) - 1:  # It follows a mass.
            variance = segment.variance + problem.jump_variance * segment.length
            widest = maximum(widest, variance * segment.period)
    return widest


def _layer_level(stages: Records[Stage]) -> float:
    """That on which one step of a continuous window adds as much as the masses after it, or 0."""
    points = 0.0
    for stage in stages:
        points += stage.point
        if stage.continuous:
            return stage.distributed / stage.steps / stage.passed if points > 0 else 0.0
    return 0.0
