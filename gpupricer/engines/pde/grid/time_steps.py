"""Each problem's steps on level 1."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import Form, Plan, Stage
from gpupricer.engines.pde.averages import Segment
from gpupricer.engines.pde.grid.mesh import log_width
from gpupricer.engines.pde.problems import Problem
from gpupricer.loops import Records, ceil, cosh, fmax, maximum

BASE_STEPS = 6
"""Steps on level 1 for a plain average, from its last mass to today."""

LONGER_STEP = 0.4
"""A step may be longer than its share by this much, or else each uneven segment would take two."""

SHARP_KINK, IMPLICIT_STEPS = 0.25, 4
"""A kink that has had less than this share of one step's diffusion needs Rannacher's start, which
takes the first step as so many implicit ones."""

SHARP_FLOWING_KINK, FLOWING_IMPLICIT_STEPS = 0.1, 3
"""The same where mass flows, and artificial diffusion damps it too. They gave the least work."""

MOST_STEPS = 1e9
"""Far beyond what is ever marched: it keeps the counts whole numbers."""

_LEVELS = 2.0 ** np.arange(0, 7, 0.5)
"""They span those of the refinement. What a level needs varies slowly from one to the next."""


def allow_for_jumps(
    problem: Problem, parameters: Floats, plan: Plan, stages: Records[Stage]
) -> None:
    """A step for each jump, or under a mixture, with these `parameters`, as many as keep it stable.

    Most of its jumps are far shorter than a cell, and need no step each. A wave is stable if the
    steps outnumber the rate at which the jumps damp it, less half that of the diffusion.
    """
    for stage in stages:
        stage.for_jumps = 0.0 if problem.is_mixture else problem.jump_rate
    if not problem.is_mixture:
        return
    cell = plan.spacing * log_width(plan, maximum(problem.mass, problem.floating))
    terms = len(parameters) // 4
    for level in _LEVELS:
        half, damping = cell / level / 2, 0.0
        for side in (0, 2 * terms):
            for term in range(side, side + terms):
                damping += parameters[term] * _damping(parameters[term + terms] * half)
        for stage in stages:
            by_diffusion = stage.variance / stage.length / half**2 / 2
            needed = (problem.intensity * damping - by_diffusion / 2) / level
            stage.for_jumps = maximum(stage.for_jumps, needed)


def _damping(lengths: float) -> float:
    """What one jump takes from a grid's wave, where half a cell is so many of its mean lengths.

    The first is exact for the sawtooth. Under long jumps a longer wave loses about the second.
    """
    return maximum((1 - 1 / cosh(lengths)) / lengths**2, 1 / (1 + lengths) ** 2)


def choose_steps(
    problem: Problem, segments: Records[Segment], plan: Plan, stages: Records[Stage]
) -> None:
    """The steps in each period of each stage, and those that a Rannacher start adds."""
    # Two strikes have a larger third-order error in time, which extrapolation leaves in.
    base = BASE_STEPS if plan.form == Form.POSITIVE else 2 * BASE_STEPS
    whole_mass, window, smoothed = stages[-1].passed + stages[-1].distributed, 0.0, 0.0
    for stage in stages:
        window += 0.0 if stage.is_waiting else stage.length
    for place, stage in enumerate(stages):
        period = stage.length / stage.periods
        # Steps are measured against the window, and before it against the age of the kink, so that
        # a short late window gets its share,
        age = maximum(problem.horizon - segments[place].end + stage.length, window)
        # against the mass that a window adds, however short it is, and against the jumps.
        added = stage.continuous * stage.distributed / whole_mass
        wanted = ceil(base * maximum(period / age, added) - LONGER_STEP)
        wanted = fmax(wanted, ceil(period * stage.for_jumps - 1e-9))
        stage.steps = int(min(wanted, MOST_STEPS)) if wanted > 1 else 1

        smoothing = stage.exposure * stage.variance
        least = SHARP_FLOWING_KINK if stage.continuous else SHARP_KINK
        if place == 0 or smoothed < least * smoothing / (stage.periods * stage.steps):
            stage.extra_steps = (FLOWING_IMPLICIT_STEPS if stage.continuous else IMPLICIT_STEPS) - 1
        smoothed += smoothing
