"""Each problem's form, frame, grid and steps on level 1, as a batch that a back end can march."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Ints, distinct
from gpupricer.backends.batch import Batch, Form, Plan, Stage
from gpupricer.engines.pde.averages import Segment
from gpupricer.engines.pde.grid.frames import frame
from gpupricer.engines.pde.grid.mesh import choose_grid, on_scale
from gpupricer.engines.pde.grid.reaches import reaches
from gpupricer.engines.pde.grid.time_steps import allow_for_jumps, choose_steps
from gpupricer.engines.pde.problems import Problem, Problems, most_jumps
from gpupricer.loops import Compiler, Matrix, Records, maximum

SIGNED_VARIANCE = 1.0
"""Past this variance of the log spot, much of a two-strike solution lies in the decades around a
strike of zero, which a grid that moves with the kink does not resolve."""


EARLY_DIFFUSION, LATE_DIFFUSION = 0.2, 0.6
"""For a window that opens today, and for one that is all at the end of a wait. Its kink stays
narrower than a cell for longer. These gave the fewest refinements."""


DROPPED_JUMPS = 5000
"""What a back end leaves out of a jump matrix costs this many times less than an edge."""


class Planned(NamedTuple):
    problems: Problems
    batch: Batch


def choose_form(floating: float, total_variance: float) -> int:
    if not floating > 0:
        return Form.POSITIVE.value
    return Form.SIGNED.value if total_variance > SIGNED_VARIANCE else Form.MOVING.value


def plan(problems: Problems, form: Form, tail: float, compiled: Compiler) -> Planned:
    """Lay the problems out, with edges that are worth less than `tail` of their mass."""
    rows = problems.rows
    plans, stages = frame(problems, form, rows, compiled)
    reach = reaches(problems, plans, tail, compiled)
    compiled(_plan)(rows, problems.segments, problems.parameters, reach, tail, plans, stages)
    return _planned(problems, form, plans, stages)


def _plan(
    problems: Records[Problem],
    segments: Records[Segment],
    parameters: Matrix,
    reach: Matrix,
    tail: float,
    plans: Records[Plan],
    stages: Records[Stage],
) -> None:
    for row, problem in enumerate(problems):
        plan = plans[row]
        own = stages[plan.first : plan.end]
        choose_grid(problem, plan, own, reach[0, row], reach[1, row])
        allow_for_jumps(problem, parameters[row], plan, own)
        choose_steps(problem, segments[problem.first : problem.end], plan, own)
        waited = own[-1].length / problem.horizon if own[-1].is_waiting else 0.0
        plan.artificial_diffusion = EARLY_DIFFUSION + (LATE_DIFFUSION - EARLY_DIFFUSION) * waited
        # To a power of 16, so that it seldom keeps two problems from sharing a matrix.
        jumps = on_scale(maximum(most_jumps(problem), 1.0), 1 / 4, True)
        plan.negligible = tail / DROPPED_JUMPS / jumps


def plan_like(problems: Problems, bases: Planned, base: Ints, compiled: Compiler) -> Planned:
    """Lay each problem out on the grid and steps of its `base`, which has like segments."""
    form = bases.batch.form
    plans, stages = frame(problems, form, bases.problems.rows.take(base), compiled)
    compiled(_copy_plans)(bases.batch.plans.take(base), bases.batch.stages, plans, stages)
    return _planned(problems, form, plans, stages)


def _copy_plans(
    bases: Records[Plan], their_stages: Records[Stage], plans: Records[Plan], stages: Records[Stage]
) -> None:
    for row, plan in enumerate(plans):
        base = bases[row]
        plan.width, plan.spacing, plan.centre = base.width, base.spacing, base.centre
        plan.negligible, plan.artificial_diffusion = base.negligible, base.artificial_diffusion
        for place, stage in enumerate(stages[plan.first : plan.end]):
            theirs = their_stages[base.first + place]
            stage.steps, stage.extra_steps = theirs.steps, theirs.extra_steps


def _planned(
    problems: Problems, form: Form, plans: Records[Plan], stages: Records[Stage]
) -> Planned:
    law, plans["operator"] = problems.law, np.arange(len(plans))
    if len(plans) > 1 and law.has_jumps and form is not Form.MOVING:
        grid = (plans[name] for name in ("width", "spacing", "centre", "negligible"))
        _, plans["operator"] = distinct([*grid, plans["intensity"] > 0, *problems.parameters.T])
    return Planned(problems, Batch(plans, stages, law.coefficients(problems.parameters), law, form))
