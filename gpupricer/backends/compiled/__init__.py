"""The `numba` back end: the march as a compiled kernel, threaded over problems."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numba
import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, Batch, Plan, Stage
from gpupricer.backends.compiled import caching, loops, march
from gpupricer.backends.compiled.jumps import matrix, recurrences
from gpupricer.backends.compiled.jumps.interface import NO_JUMPS, JumpOperator
from gpupricer.backends.compiled.jumps.matrix_building import builder
from gpupricer.backends.compiled.jumps.matrix_product import applier
from gpupricer.backends.compiled.lanes import LANES
from gpupricer.backends.compiled.steps import STEP_COLUMNS
from gpupricer.backends.thread_pool import ThreadPool
from gpupricer.loops import Loop, Records

if TYPE_CHECKING:
    from gpupricer.backends.array.march import ArrayBackend

_LONG_MARCH = 2e7
"""Steps times nodes squared: some milliseconds at least, and a tenth of a second at most."""

_RANKS = 1 << 21
"""More than there are periods in a problem, or operators in a usual batch."""


class NumbaBackend:
    name = "numba"

    def __init__(self, memory: int, threads: int | None) -> None:
        self.memory, self.pool = memory, ThreadPool(threads or _default_threads())

    def compiled(self, loop: Loop) -> Loop:
        return loops.compiled(loop)

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        with caching.COMPILING:
            kernel, jumps = march.kernel(), _jump_operator(batch)
        count, finest = len(batch), max(levels)
        ranks = np.empty(count, np.int64)
        most_steps, all_steps = loops.compiled(_rank)(batch.plans, batch.stages, finest, ranks)
        long = all_steps * (BASE_CELLS * finest) ** 2 > _LONG_MARCH
        # A few hard problems are better spread over the threads than over one thread's lanes.
        is_continuous = long and self.pool.jobs == 1
        at_once = min(-(-count // self.pool.size), LANES) if is_continuous else LANES

        bounds, table, space = batch.result_bounds(levels), [], 0
        for level, results_at in sorted(zip(levels, bounds, strict=False), reverse=True):
            table.append((level, space, results_at))
            space += jumps.space(
                BASE_CELLS * level, min(count, at_once), batch.coefficients.shape[1]
            )
        problems = ranks.argsort(), batch.plans, batch.stages, batch.coefficients, batch.law.table
        sizes = most_steps, at_once, jumps.build, jumps.apply, space
        taken, results = np.zeros(1, np.int64), np.empty(bounds[-1])
        run = partial(kernel, *problems, *sizes, self.pool.halted, np.array(table), taken, results)
        each = 8 * (space + LANES * STEP_COLUMNS * most_steps)
        most = min(-(-count // at_once), self.memory // self.pool.jobs // each)
        self.pool.together(run, most, long=long)
        return batch.split_results(results, bounds)

    def arrays(self) -> "ArrayBackend":
        from gpupricer.backends.array.host import Host
        from gpupricer.backends.array.march import ArrayBackend

        return ArrayBackend("numpy", Host(), self.memory)


def _rank(plans: Records[Plan], stages: Records[Stage], level: int, ranks: Ints) -> tuple[int, int]:
    """Lanes move in step, so they should have like schedules, and the longest go first.

    It returns the most steps of any problem, and those of all.
    """
    most_steps = all_steps = 0
    for row, plan in enumerate(plans):
        steps = periods = 0
        for stage in stages[plan.first : plan.end]:
            steps += stage.periods * stage.steps * level + stage.extra_steps
            periods += stage.periods
        ranks[row] = (periods - steps * _RANKS) * _RANKS + plan.operator
        most_steps, all_steps = max(most_steps, steps), all_steps + steps
    return most_steps, all_steps


def _jump_operator(batch: Batch) -> JumpOperator:
    if not batch.has_jumps():
        return NO_JUMPS
    if batch.law.is_exponential:
        return recurrences.operator()
    build = builder(batch.law.kernel, batch.law.span)
    return JumpOperator(build.address, applier().address, matrix.space_needed)


def _default_threads() -> int:
    """What `numba.set_num_threads` or NUMBA_NUM_THREADS asks for, or else every usable core."""
    from numba.np.ufunc import parallel

    # Asking Numba would start its own pool of threads, which we don't use.
    started = getattr(parallel, "_is_initialized", False)
    return int(numba.get_num_threads() if started else numba.config.NUMBA_NUM_THREADS)
