"""The `numba` back end: the march as a compiled kernel, threaded over problems."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, Batch
from gpupricer.backends.compiled import jump_matrix, march
from gpupricer.backends.compiled.grid import PROBLEM_COLUMNS
from gpupricer.backends.compiled.lanes import LANES
from gpupricer.backends.compiled.steps import STAGE_COLUMNS, STEP_COLUMNS

_TASKS_A_THREAD = 4
"""Enough for threads to finish together, few enough for the calls to cost nothing."""


_COMPILING = threading.Lock()


class NumbaBackend:
    name = "numba"

    def __init__(self, memory: int, threads: int | None) -> None:
        self.memory = memory
        self.threads = threads or _default_threads()
        self._pool = ThreadPoolExecutor(self.threads)  # It starts its threads as they are needed.

    def march(self, batch: Batch, level: int) -> Floats:
        stages, counts = batch.stages, batch.step_counts(level)
        result = np.empty((len(batch), BASE_CELLS * level + 1))
        with _COMPILING:
            kernel = march.kernel()
            builder = jump_matrix.builder(batch.law.kernel).address if batch.intensity.any() else 0
        shared = (
            _matrix(batch, PROBLEM_COLUMNS),
            np.append(0, stages.layout.ends),
            _matrix(stages, STAGE_COLUMNS),
            np.ascontiguousarray(batch.coefficients),
            batch.law.table,
            builder,
        )
        negligible = batch.negligible / stages.layout.sum(stages.length)

        def run(chosen: Ints) -> None:
            kernel(chosen, *shared, level, counts[chosen[0]], int(batch.form), negligible, result)

        # Lanes move in step, so they should have like schedules. The longest go first.
        order = np.lexsort((stages.layout.sum(stages.periods), -counts))
        groups = -(-len(order) // LANES)
        each = 8 * LANES * (result.shape[1] ** 2 + STEP_COLUMNS * int(counts.max()))
        tasks = (
            self.threads * _TASKS_A_THREAD
            if self.threads * each <= self.memory
            else self.memory // each
        )
        if self.threads == 1 or groups == 1 or tasks < 2:
            run(order)
        else:
            size = LANES * -(-groups // tasks)
            list(self._pool.map(run, np.split(order, range(size, len(order), size))))
        return result

    def divided(self, parts: int) -> "NumbaBackend":
        return NumbaBackend(self.memory // parts, -(-self.threads // parts))

    def arrays(self) -> Any:
        from gpupricer.backends.array_march import ArrayBackend
        from gpupricer.backends.host import Host

        return ArrayBackend("numpy", Host(), self.memory)


def _matrix(table: Any, names: tuple[str, ...]) -> Floats:
    return np.array([getattr(table, name) for name in names], np.float64).T.copy()


def _default_threads() -> int:
    """What `numba.set_num_threads` or NUMBA_NUM_THREADS asks for, or else every usable core."""
    from numba.np.ufunc import parallel

    # Asking Numba would start its own pool of threads, which we don't use.
    started = getattr(parallel, "_is_initialized", False)
    return int(numba.get_num_threads() if started else numba.config.NUMBA_NUM_THREADS)
