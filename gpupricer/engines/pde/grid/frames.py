"""The process that is marched, and a problem's segments as masses on it."""

from gpupricer.arrays import exprel
from gpupricer.backends.batch import Form, Plan, Stage
from gpupricer.engines.pde.averages import Segment
from gpupricer.engines.pde.problems import Problem, Problems, most_jumps
from gpupricer.loops import Compiler, Records, clip, exp, maximum

UNCOMPENSATED_JUMPS, COMPENSATED_JUMPS = 10.0, 20.0
"""Between these expected counts, the jumps go from uncompensated to compensated."""


def frame(
    problems: Problems, form: Form, bases: Records[Problem], compiled: Compiler
) -> tuple[Records[Plan], Records[Stage]]:
    """Still without grids or steps. Each is compensated as far as its base's jumps call for."""
    rows = problems.rows
    plans, stages = Plan.zeros(len(rows)), Stage.zeros((rows["end"] - rows["first"]).sum())
    compiled(_frame)(rows, problems.segments, form.value, bases, plans, stages)
    return plans, stages


def _frame(
    problems: Records[Problem],
    segments: Records[Segment],
    form: int,
    bases: Records[Problem],
    plans: Records[Plan],
    stages: Records[Stage],
) -> None:
    filled = 0
    for row, problem in enumerate(problems):
        plan = plans[row]
        plan.form, plan.intensity, plan.first = form, problem.intensity, filled
        plan.end = filled = filled + problem.end - problem.first
        # Paths without a jump keep a sharp kink, which stays on its node if the jumps are left
        # uncompensated. Once such paths are rare, it matters more that the bulk stays near there.
        excess = most_jumps(bases[row]) - UNCOMPENSATED_JUMPS
        share = clip(excess / (COMPENSATED_JUMPS - UNCOMPENSATED_JUMPS), 0.0, 1.0)
        plan.drift = problem.compensator * share
        plan.growth = problem.compensator - plan.drift
        plan.floating = problem.floating * exp(-plan.growth * problem.horizon)
        _fill_stages(segments[problem.first : problem.end], plan, stages[plan.first : plan.end])


def _fill_stages(segments: Records[Segment], plan: Plan, stages: Records[Stage]) -> None:
    # On a signed grid, the mass passed counts the floating strike too.
    counted, passed = plan.floating if plan.form == Form.SIGNED else 0.0, 0.0
    for place, segment in enumerate(segments):
        stage, tilt = stages[place], exp(-plan.growth * segment.end)
        stage.length, stage.variance = segment.length, segment.variance
        stage.continuous, stage.periods = segment.periods == 0, max(segment.periods, 1)
        stage.is_waiting = 0 < place == len(segments) - 1 and segment.height == 0
        stage.point = segment.point * tilt
        stage.decay = segment.decay - plan.growth * segment.length
        passed += stage.point
        stage.passed = plan.total = maximum(passed, 1e-100) + counted

        early = late = stage.passed - counted - plan.floating
        if segment.height != 0:
            stage.distributed = segment.height * tilt / exprel(stage.decay * segment.period)
            inside = 1 - segment.period
            arriving = stage.distributed * inside * exprel(-stage.decay * inside)
            passed += arriving
            plan.total += arriving
            early += stage.distributed * inside * exprel(-segment.decay)
        stage.exposure = (early**2 + early * late + late**2) / 3
