"""The march as array code. NumPy and CuPy both run it: only the `Device` differs."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from functools import partial

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.array import steps as step_tables
from gpupricer.backends.array.device import Device
from gpupricer.backends.array.device_batch import upload_batch
from gpupricer.backends.array.operators import Grid, JumpMatrix, Shift
from gpupricer.backends.batch import BARYCENTRIC, BASE_CELLS, Batch, Form
from gpupricer.backends.thread_pool import ThreadPool
from gpupricer.errors import BackendError
from gpupricer.loops import Loop

VECTORS, STEP_WORDS = 100, 45
"""Doubles that a problem takes at the peak for each node, and for each step, besides its matrix."""

KERNEL_TEMPORARIES = 16
"""Matrices that a law's kernel may hold at once."""

MOST_PROBLEMS = 65_535
"""In a chunk. It is the most blocks that a CUDA launch may have along its second axis."""


class ArrayBackend:
    def __init__(
        self, name: str, device: Device, memory: int, pool: ThreadPool | None = None
    ) -> None:
        self.name, self.device, self.memory, self.pool = name, device, memory, pool or ThreadPool(1)

    def compiled(self, loop: Loop) -> Loop:
        """It runs as it stands, so that this back end needs no Numba."""
        return loop

    def arrays(self) -> "ArrayBackend":
        return self

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        return [self._march_level(batch, level) for level in levels]

    def _march_level(self, batch: Batch, level: int) -> Floats:
        size, counts = BASE_CELLS * level, batch.step_counts(level)
        result = np.zeros((len(batch), size + 1))
        with self.device:
            budget, scratch = self.device.budget(self.memory)
            # In falling order of steps, the problems still marching are always the first ones.
            order = np.lexsort((batch.plans["operator"], -counts))
            jumping = batch.plans["intensity"][order] > 0
            for waiting in (order[jumping], order[~jumping]):
                while len(waiting):
                    has_matrix = batch.plans["intensity"][waiting[0]] > 0
                    each = bytes_a_problem(size, int(counts[waiting[0]]), has_matrix)
                    rows = waiting[: min(max(budget // each, 1), MOST_PROBLEMS)]
                    work = partial(self._march_chunk, batch.take(rows), level, scratch)
                    values = self.if_it_fits(work, len(rows), remedy="loosen the tolerance")
                    if values is None:
                        budget, scratch = each * (len(rows) // 2), scratch // 2
                    else:
                        result[rows, :-1], waiting = values, waiting[len(rows) :]
        return result

    def if_it_fits(self, work: Callable[[], Floats], trades: int, remedy: str) -> Floats | None:
        """None if the device runs out of memory, and the caller can try with fewer trades."""
        try:
            return work()
        except self.device.out_of_memory:
            if trades == 1:
                raise BackendError(
                    f"The {self.name} back end ran out of memory on a single trade. Free some "
                    f"memory, or {remedy}."
                ) from None
        # Only now has the traceback let go of the failed chunk's arrays.
        with self.device:
            self.device.release()
        return None

    def _march_chunk(self, on_host: Batch, level: int, scratch: int) -> Floats:
        device, xp, updates = self.device, self.device.xp, self.device.updates
        calendar = step_tables.calendar(on_host, level)
        batch = upload_batch(device, on_host, level)
        grid = Grid(xp, batch, level)
        steps = step_tables.expand(xp, batch, level, len(calendar.active), grid.nodes[:, 0])
        shift = matrix = None
        if calendar.fixes.any():
            shift = Shift(xp, batch, grid, level, device.upload(np.array(BARYCENTRIC)))
        if on_host.plans["intensity"][0] > 0:
            at_once = max(scratch // (8 * KERNEL_TEMPORARIES * grid.size**2), 1)
            matrix = JumpMatrix(device, batch, grid, on_host.plans["operator"], at_once)
        solver = device.tridiagonal(len(on_host), grid.size)
        values = xp.maximum(float(batch.form) - grid.nodes, 0.0)
        buffers = xp.zeros((3, *values.shape))
        all_bands = xp.empty((3, *values.shape))
        is_edge = xp.where(xp.arange(grid.size) == 0, 1.0, 0.0)

        count = 0
        for index, active in enumerate(calendar.active.tolist()):
            if self.pool.halted[0]:
                raise CancelledError
            if active != count:
                count = active
                u, (known, middle, jumps) = values[:count], buffers[:, :count]
                terms, bands = grid.terms[:, :count], all_bands[:, :count, None]
                lower, diagonal, upper = all_bands[:, :count]
            if shift and calendar.fixes[index]:
                shift.apply(count, u, steps.keep[index, :count])
            if matrix and (not index or (batch.form is Form.MOVING and calendar.changes[index])):
                matrix.build(count, steps.offset[index])
            updates.combine(steps.weights[index, :count], terms, bands)
            updates.add_at_edge(u, steps.edge[index, :count], is_edge, known if matrix else middle)
            if matrix:
                # The jump term is guessed from the step before, and then corrected once.
                for turn in range(2):
                    if turn or not index:
                        matrix.apply(count, middle if turn else u, jumps)
                    updates.multiply_add(steps.jumps[index, :count], jumps, known, middle)
                    solver.solve(lower, diagonal, upper, middle)
            else:
                solver.solve(lower, diagonal, upper, middle)
            updates.reflect(middle, steps.reflect[index, :count], u)
        return device.download(values)


def bytes_a_problem(size: int, steps: int, has_matrix: bool) -> int:
    return 8 * (int(has_matrix) * size**2 + VECTORS * size + STEP_WORDS * steps)
