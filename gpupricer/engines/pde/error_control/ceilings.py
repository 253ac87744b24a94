"""The levels of refinement, and the ceilings on work that end it."""

from gpupricer.arrays import Reals
from gpupricer.backends.batch import BASE_CELLS, Form, Plan, Stage
from gpupricer.engines.pde.problems import Problem
from gpupricer.loops import Records

LEVELS = (1, 2, 3, 4, 5, 8, 12, 16, 24, 32, 48, 64, 96)
"""A price comes from three neighbouring levels, and its estimate from four or five. Most that
miss on level 4 do so narrowly, and 5 is enough."""

FIRST_PASS = 4
"""The levels of a whole first pass, since no fewer give a change. Each later pass adds one."""

MOST_WORK = 8e9
"""Multiplications for one problem on one level: a few seconds. Counted, not timed, so that every
machine gives the same answer."""

MOST_STEPS = 500_000
"""For one problem on one level. This bounds the memory of its table of steps."""

STEP_WORK, FIXING_WORK, ENTRY_WORK = 60, 200, 20
"""In multiplications: a node in a step, a node at a fixing, and building an entry of a matrix."""


def highest_level(problem: Problem, plan: Plan, stages: Records[Stage]) -> int:
    """The last on which the problem is within the ceilings, or 0."""
    steps = extra_steps = fixings = flowing_steps = flowing_extra = 0.0
    for stage in stages:
        own = float(stage.periods) * stage.steps
        steps, extra_steps = steps + own, extra_steps + stage.extra_steps
        if stage.continuous:
            flowing_steps, flowing_extra = flowing_steps + own, flowing_extra + stage.extra_steps
        else:
            fixings += stage.periods
    for place in range(len(LEVELS) - 1, -1, -1):
        level, matrices = LEVELS[place], 1.0
        if plan.form == Form.MOVING:  # Each place that the grid takes needs its own.
            matrices = fixings + level * flowing_steps + flowing_extra
        whole = level * steps + extra_steps
        work = multiplications(level, whole, fixings, matrices * (problem.intensity > 0))
        if whole <= MOST_STEPS and work <= MOST_WORK:
            return level
    return 0


def multiplications(level: Reals, steps: Reals, periods: Reals, matrices: Reals) -> Reals:
    """For one problem's march: its solves, fixings and any jump matrices, built and applied."""
    nodes = BASE_CELLS * level
    for_jumps = (matrices > 0) * nodes * (steps + ENTRY_WORK * matrices)
    return nodes * (STEP_WORK * steps + FIXING_WORK * periods + for_jumps)
