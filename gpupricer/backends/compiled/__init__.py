"""The `numba` back end: the march as a compiled kernel, threaded over problems."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numba
import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import BASE_CELLS, STAGE_COLUMNS, Batch
from gpupricer.backends.compiled import caching, jump_matrix, loops, march, recurrences
from gpupricer.backends.compiled.grid import PROBLEM_COLUMNS
from gpupricer.backends.compiled.jump_operator import NO_JUMPS, JumpOperator
from gpupricer.backends.compiled.lanes import LANES
from gpupricer.backends.compiled.matrix_building import builder
from gpupricer.backends.compiled.matrix_product import applier
from gpupricer.backends.compiled.steps import STEP_COLUMNS
from gpupricer.backends.thread_pool import ThreadPool
from gpupricer.loops import Loop

if TYPE_CHECKING:
    from gpupricer.backends.array.march import ArrayBackend

_LONG_MARCH = 2e7
"""Steps times nodes squared: some milliseconds at least, and a tenth of a second at most."""


class NumbaBackend:
    name = "numba"

    def __init__(self, memory: int, threads: int | None) -> None:
        self.memory, self.pool = memory, ThreadPool(threads or _default_threads())

    def compiled(self, loop: Loop) -> Loop:
        return loops.compiled(loop)

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        with caching.COMPILING:
            kernel = march.kernel()
            jumps = [_jump_operator(batch, level) for level in levels]
        stages, counts = batch.stages, batch.step_counts(max(levels))
        most_steps, nodes = int(counts.max()), BASE_CELLS * max(levels)
        long = int(counts.sum()) * nodes**2 > _LONG_MARCH
        # A few hard problems are better spread over the threads than over one thread's lanes.
        is_continuous = long and self.pool.jobs == 1
        at_once = min(-(-len(batch) // self.pool.size), LANES) if is_continuous else LANES
        lanes = min(len(batch), at_once)
        shared = (
            # Lanes move in step, so they should have like schedules. The longest go first.
            np.lexsort((batch.operator, stages.layout.sum(stages.periods), -counts)),
            batch.matrix(PROBLEM_COLUMNS),
            np.append(0, stages.layout.ends),
            stages.matrix(STAGE_COLUMNS),
            np.ascontiguousarray(batch.coefficients),
            batch.law.table,
            batch.operator,
            most_steps,
            int(batch.form),
            at_once,
        )
        sizes = BASE_CELLS * np.array(levels)
        space = max(
            operator.space(size, lanes, batch.coefficients.shape[1])
            for operator, size in zip(jumps, sizes.tolist(), strict=True)
        )
        blocks = batch.result_blocks(levels)
        addresses = [(operator.build, operator.apply) for operator in jumps]
        table = np.column_stack([levels, addresses, blocks.starts])[np.argsort(-sizes)]
        results, taken = np.empty(blocks.ends[-1]), np.zeros(1, np.int64)

        def run() -> None:
            kernel(*shared, space, self.pool.halted, table, taken, results)

        each = 8 * (space + LANES * STEP_COLUMNS * most_steps)
        most = min(-(-len(batch) // at_once), self.memory // self.pool.jobs // each)
        self.pool.together(run, most, long=long)
        return batch.split_results(results, blocks)

    def arrays(self) -> "ArrayBackend":
        from gpupricer.backends.array.host import Host
        from gpupricer.backends.array.march import ArrayBackend

        return ArrayBackend("numpy", Host(), self.memory)


def _jump_operator(batch: Batch, level: int) -> JumpOperator:
    if not batch.intensity.any():
        return NO_JUMPS
    if batch.law.is_exponential:
        return recurrences.operator()
    is_single = bool(level >= batch.single_from)
    build, apply = builder(batch.law.kernel, is_single), applier(is_single)
    return JumpOperator(build.address, apply.address, partial(jump_matrix.space_needed, is_single))


def _default_threads() -> int:
    """What `numba.set_num_threads` or NUMBA_NUM_THREADS asks for, or else every usable core."""
    from numba.np.ufunc import parallel

    # Asking Numba would start its own pool of threads, which we don't use.
    started = getattr(parallel, "_is_initialized", False)
    return int(numba.get_num_threads() if started else numba.config.NUMBA_NUM_THREADS)
