"""Each problem's form, frame, grid and steps on level 1, as a batch that a back end can march."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Ints, Ragged, distinct
from gpupricer.backends.batch import STAGE_COLUMNS, Batch, Form, Stages
from gpupricer.engines.pde.averages import Segment
from gpupricer.engines.pde.error_control.bounds import SINGLE_ROUNDING
from gpupricer.engines.pde.grid.frames import Plan, Stage, frame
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


DROPPED_JUMPS = 1000
"""The entries that a back end drops from a jump matrix cost this many times less than an edge."""

SINGLE_LEVEL = 4
"""Below it a jump matrix is too small to gain much by single precision."""


class Planned(NamedTuple):
    problems: Problems
    plans: Records[Plan]
    stages: Records[Stage]
    batch: Batch
    """The same, as a back end takes them."""


def choose_form(floating: float, total_variance: float) -> int:
    if not floating > 0:
        return Form.POSITIVE.value
    return Form.SIGNED.value if total_variance > SIGNED_VARIANCE else Form.MOVING.value


def plan(problems: Problems, form: Form, tail: float, compiled: Compiler) -> Planned:
    """Lay the problems out, with edges that are worth less than `tail` of their mass."""
    rows, law = problems.rows, problems.law
    plans, stages = frame(problems, form, rows, compiled)
    reach = reaches(problems, plans, tail, compiled)
    compiled(_plan)(rows, problems.segments, problems.parameters, reach, tail, plans, stages)
    is_single = law.has_jumps and not law.is_exponential and tail >= SINGLE_ROUNDING
    return _planned(problems, form, plans, stages, SINGLE_LEVEL if is_single else np.inf)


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
    """Lay each problem out on the grid and steps of its `base`, which has like segments.

    A bump is too slight for single precision.
    """
    form = bases.batch.form
    plans, stages = frame(problems, form, bases.problems.rows.take(base), compiled)
    compiled(_copy_plans)(bases.plans.take(base), bases.stages, plans, stages)
    return _planned(problems, form, plans, stages, np.inf)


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
    problems: Problems, form: Form, plans: Records[Plan], stages: Records[Stage], single_from: float
) -> Planned:
    law, intensity, operator = problems.law, problems.rows["intensity"], np.arange(len(plans))
    grid = {name: plans[name] for name in ("width", "spacing", "centre", "negligible")}
    if law.has_jumps and form is not Form.MOVING:
        _, operator = distinct([*grid.values(), intensity > 0, *problems.parameters.T])
    layout = Ragged(plans["end"] - plans["first"])
    batch = Batch(
        **grid,
        drift=plans["drift"],
        growth=plans["growth"],
        floating=plans["floating"],
        intensity=intensity,
        artificial_diffusion=plans["artificial_diffusion"],
        operator=operator,
        coefficients=law.coefficients(problems.parameters),
        stages=Stages(**{name: stages[name] for name in STAGE_COLUMNS}, layout=layout),
        law=law,
        form=form,
        single_from=single_from,
    )
    return Planned(problems, plans, stages, batch)
