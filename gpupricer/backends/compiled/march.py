"""The march for eight problems at a time, one in each lane of the vector registers."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numba import types

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, GHOSTS
from gpupricer.backends.compiled import caching, jump_matrix
from gpupricer.backends.compiled.functions import inlined
from gpupricer.backends.compiled.grid import (
    DRIFT,
    FLOATING,
    GROWTH,
    INTENSITY,
    MOVING,
    PROBLEM_COLUMNS,
    Grid,
    aligned,
    allocate,
    cross_fixing,
    factorise,
    lay_out,
    solve,
)
from gpupricer.backends.compiled.lanes import (
    LANES,
    Rows,
    anywhere,
    call_address,
    fetch,
    fetch_and_add,
    rows,
    splat,
)
from gpupricer.backends.compiled.steps import (
    DIFFUSION,
    KEEP,
    LENGTH,
    MASS,
    REFLECT,
    STEP_COLUMNS,
    list_steps,
    pad_steps,
)
from gpupricer.vectors import Vector

_March = Callable[
    [
        Ints,
        Floats,
        Ints,
        Floats,
        Floats,
        Floats,
        int,
        int,
        int,
        Floats,
        int,
        Ints,
        int,
        Ints,
        Floats,
    ],
    None,
]


class _Jumps(NamedTuple):
    """Each lane has a matrix of its own, so that a lane with no jumps or no steps costs nothing."""

    active: Flags
    matrices: Floats
    spans: Ints
    scratch: Floats
    bends: Floats
    products: Floats


@inlined
def _allocate_jumps(size: int, lanes: int) -> _Jumps:
    return _Jumps(
        active=np.empty(LANES, np.bool_),
        matrices=aligned(lanes * size * (size + 1)).reshape(lanes, size * (size + 1)),
        spans=np.empty((LANES, size // jump_matrix.BLOCK, 2), np.int64),
        scratch=aligned(jump_matrix.SCRATCH_ROWS * (size + jump_matrix.BLOCK)),
        bends=aligned((size + 1) * LANES).reshape(size + 1, LANES),
        products=aligned(size * LANES).reshape(size, LANES),
    )


@inlined
def _jump_term(
    grid: Grid, values: Rows, offset: Vector, compensator: Vector, jumps: _Jumps
) -> None:
    """intensity * (P - xi) of these values: a matrix on their bends, less a first derivative.

    The bends at the edges join u to the slope of -1 on the left, and to zero on the right.
    """
    slope_below = (values[1] - values[0]) * grid.over_cell[0]
    rows(jumps.bends)[0] = slope_below + 1.0
    grid.jumps[0] = compensator * (grid.nodes[0] + offset)
    for node in range(1, grid.size):
        slope = (values[node + 1] - values[node]) * grid.over_cell[node]
        rows(jumps.bends)[node] = bend = slope - slope_below
        derivative = slope_below + grid.lean[node] * bend
        grid.jumps[node] = -compensator * (grid.nodes[node] + offset) * derivative
        slope_below = slope
    rows(jumps.bends)[grid.size] = -slope_below
    for lane in range(LANES):
        if jumps.active[lane]:
            matrix, spans = jumps.matrices[lane], jumps.spans[lane]
            jump_matrix.apply(matrix, spans, jumps.bends, lane, jumps.scratch, jumps.products)
    for node in range(grid.size):
        grid.jumps[node] += rows(jumps.products)[node]


@inlined
def _take_step(
    grid: Grid, problem: Rows, table: Floats, index: int, moving: bool, jumps: _Jumps
) -> None:
    step, last = rows(table[index]), rows(table[max(index - 1, 0)])
    length = step[LENGTH]
    offset = step[MASS] - problem[FLOATING] if moving else splat(0.0)
    flow = splat(0.0) if moving else step[MASS]
    constant, linear = length * problem[DRIFT] * offset - flow, length * problem[DRIFT] + flow
    # Between fixings one factorisation serves every step.
    if (
        index == 0
        or anywhere(length != last[LENGTH])
        or anywhere(step[DIFFUSION] != last[DIFFUSION])
        or anywhere(step[MASS] != last[MASS])
    ):
        own = 1.0 + flow - length * problem[GROWTH]
        factorise(grid, step[DIFFUSION], offset, constant, linear, own)
    # At the left edge u has slope -1 and no curvature.
    edge = -(constant + linear * grid.nodes[0])
    # The jump term is guessed from the step before, and then corrected once.
    any_jumps = jumps.active.any()
    for turn in range(2 if any_jumps else 1):
        if turn or (any_jumps and index == 0):
            values = grid.middle if turn else grid.values
            _jump_term(grid, values, offset, problem[DRIFT] + problem[GROWTH], jumps)
        solve(grid, length, edge)
    for node in range(grid.size):
        middle = grid.middle[node]
        grid.values[node] = middle + step[REFLECT] * (middle - grid.values[node])


@cache
def kernel() -> _March:
    """The march of the problems, in this `order`, into `result`. It frees the interpreter's lock.

    Any number of threads may run it at once: `taken` counts the problems that they have claimed,
    `at_once` at a time. It gives up within a step of `halted` being set.
    """
    sources = caching.fingerprint()

    def march(
        order: Ints,
        problems: Floats,
        first_stages: Ints,
        stages: Floats,
        coefficients: Floats,
        law_table: Floats,
        build_address: int,
        most_steps: int,
        form: int,
        negligible: Floats,
        at_once: int,
        halted: Ints,
        level: int,
        taken: Ints,
        result: Floats,
    ) -> None:
        sources  # noqa: B018 (in the closure, it is part of the cache's key)
        size, moving = BASE_CELLS * level, form == MOVING
        grid, memory = allocate(size)
        nodes, values = memory[0, GHOSTS:], memory[1, GHOSTS:]
        jumps = _allocate_jumps(size, min(len(order), at_once))
        table = aligned(most_steps * STEP_COLUMNS * LANES).reshape(most_steps, STEP_COLUMNS, LANES)
        columns = aligned(len(PROBLEM_COLUMNS) * LANES).reshape(len(PROBLEM_COLUMNS), LANES)
        counts = np.empty(LANES, np.int64)

        while True:
            first = fetch_and_add(taken, at_once)
            if first >= len(order):
                return
            group = order[first : first + at_once]
            for lane in range(LANES):
                # Spare lanes repeat the last problem, and take no steps.
                row = group[min(lane, len(group) - 1)]
                for column in range(len(PROBLEM_COLUMNS)):
                    columns[column, lane] = problems[column, row]
                start, end = first_stages[row], first_stages[row + (lane < len(group))]
                counts[lane] = list_steps(stages, start, end, level, moving, table, lane)
            pad_steps(table, counts)
            lay_out(grid, rows(columns), level, form)
            for node in range(size):
                rows(jumps.products)[node] = 0.0

            for index in range(counts.max()):
                if fetch(halted):
                    return
                for lane in range(LANES):
                    intensity, mass = columns[INTENSITY, lane], table[index, MASS, lane]
                    jumps.active[lane] = intensity > 0 and index < counts[lane]
                    moved = index == 0 or (moving and mass != table[index - 1, MASS, lane])
                    if jumps.active[lane] and moved:
                        offset = mass - columns[FLOATING, lane] if moving else 0.0
                        for node in range(size + 1):
                            jumps.scratch[node] = nodes[node, lane] + offset
                        law, floor = coefficients[group[lane]], negligible[group[lane]]
                        space = jumps.matrices[lane], jumps.spans[lane], jumps.scratch, size
                        call_address(
                            build_address, (*space, law, len(law), law_table, intensity, floor)
                        )
                keep = rows(table[index])[KEEP]
                if anywhere(keep < 1.0):
                    cross_fixing(grid, rows(columns), level, form, keep)
                _take_step(grid, rows(columns), table, index, moving, jumps)

            for lane in range(len(group)):
                for node in range(size + 1):
                    result[group[lane], node] = values[node, lane]

    whole, flat, matrix = types.int64, types.float64[::1], types.float64[:, ::1]
    signature = types.void(
        *(whole[::1], matrix, whole[::1], matrix, matrix, flat, whole),
        *(whole, whole, flat, whole, whole[::1], whole, whole[::1], matrix),
    )
    return caching.compiled(numba.njit, signature, march, nogil=True)
