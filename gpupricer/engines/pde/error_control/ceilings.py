"""The levels of refinement, and the ceilings on work that end it."""

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, Batch, Form

LEVELS = (1, 2, 3, 4, 5, 8, 12, 16, 24, 32, 48, 64, 96)
"""A price comes from three neighbouring levels, and its estimate from four or five. Most that
miss on level 4 do so narrowly, and 5 is enough."""

MOST_WORK = 8e9
"""Multiplications for one problem on one level: a few seconds. Counted, not timed, so that every
machine gives the same answer."""

MOST_STEPS = 500_000
"""For one problem on one level. This bounds the memory of its table of steps."""

STEP_WORK, FIXING_WORK, ENTRY_WORK = 60, 200, 20
"""In multiplications: a node in a step, a node at a fixing, and building an entry of a matrix."""


def highest_level(batch: Batch) -> Ints:
    """The last level on which each problem is within the ceilings."""
    stages, levels = batch.stages, np.array(LEVELS)[:, None]
    steps = levels * stages.layout.sum(stages.periods * stages.steps)
    steps += stages.layout.sum(stages.extra_steps)
    matrices = stages.offset_counts(levels) if batch.form is Form.MOVING else 1.0
    work = multiplications(levels, steps, stages.fixing_counts(), matrices, batch.intensity > 0)
    within = (steps <= MOST_STEPS) & (work <= MOST_WORK)
    return np.asarray(np.append(0, LEVELS)[within.sum(axis=0)])


def multiplications(
    level: Floats | Ints, steps: Floats, periods: Floats, matrices: Floats | float, jumps: Flags
) -> Floats:
    """For one problem's march: its solves, fixings and jump matrices, built and applied."""
    nodes = BASE_CELLS * level
    for_jumps = jumps * nodes * (steps + ENTRY_WORK * matrices)
    return np.asarray(nodes * (STEP_WORK * steps + FIXING_WORK * periods + for_jumps))
