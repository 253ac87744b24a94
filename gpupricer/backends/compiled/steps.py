"""One problem's steps, written into its lane of a table: the loop form of `array/steps.py`."""

import math

from gpupricer.arrays import Floats
from gpupricer.backends.batch import Stage
from gpupricer.backends.compiled.functions import inlined
from gpupricer.loops import Records

STEP_COLUMNS = 5
LENGTH, REFLECT, DIFFUSION, MASS, KEEP = range(STEP_COLUMNS)
"""MASS is the mass passed on a moving grid, and k times LENGTH on a fixed one."""


@inlined
def _spread_by(done: float, decay: float) -> float:
    return -math.expm1(-decay * done) / decay if decay else done


@inlined
def list_steps(stages: Records[Stage], level: int, moving: bool, table: Floats, lane: int) -> int:
    """Fill the lane of `table`, which is (step, column, lane), and return the number of steps."""
    row, mass = 0, 0.0
    for stage in stages:
        length, variance, passed = stage.length, stage.variance, stage.passed
        distributed, decay, continuous = stage.distributed, stage.decay, stage.continuous > 0
        periods, steps, extra = stage.periods, stage.steps * level, stage.extra_steps
        unit = 1 / (periods * steps)
        keep = mass / passed if stage.point and row else 1.0
        mass = passed
        # The mass arrives in pieces, one a step or one a period, that fall by a constant ratio.
        stride = unit if continuous else 1 / periods
        piece, ratio = 0.0, 1.0
        if distributed:
            piece = distributed * _spread_by(stride, decay)
            ratio = 1 - decay * piece / distributed
        for period in range(periods):
            if period:
                before, mass, piece = mass, mass + piece, piece * ratio
                keep, extra = before / mass, 0
            for step in range(steps + extra):
                implicit = extra > 0 and step <= extra
                share = unit / (extra + 1) if implicit else unit / 2
                before = mass
                if continuous and implicit:
                    mass = passed + distributed * _spread_by((step + 1) * share, decay)
                elif continuous:
                    piece *= ratio if step else 1.0
                    mass += piece
                middle = mass if implicit else (before + mass) / 2
                flow = (mass - before) / (middle if implicit else 2 * middle)
                table[row, LENGTH, lane] = length * share
                table[row, REFLECT, lane] = 0.0 if implicit else 1.0
                table[row, DIFFUSION, lane] = variance * share
                table[row, MASS, lane] = middle if moving else flow
                table[row, KEEP, lane] = keep if step == 0 and not moving else 1.0
                row += 1
    return row


@inlined
def pad_steps(table: Floats, counts: Floats) -> int:
    """Give the lanes that finish early steps that change nothing, and return the most steps."""
    longest = int(counts.max())
    for lane in range(len(counts)):
        for row in range(int(counts[lane]), longest):
            for column in range(STEP_COLUMNS):
                table[row, column, lane] = column == KEEP
    return longest
