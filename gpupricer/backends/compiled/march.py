"""The march for eight problems at a time, one in each lane of the vector registers."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numba import types

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, GHOSTS
from gpupricer.backends.compiled import caching
from gpupricer.backends.compiled.fixings import allocate_shift, cross_fixing
from gpupricer.backends.compiled.functions import inlined
from gpupricer.backends.compiled.grid import (
    BENDS,
    DRIFT,
    FLOATING,
    GROWTH,
    INTENSITY,
    JUMPS,
    MOVING,
    NEGLIGIBLE,
    NODES,
    PROBLEM_COLUMNS,
    VALUES,
    Grid,
    aligned,
    allocate,
    eliminate,
    factorise,
    lay_out,
    substitute_to_bends,
    substitute_to_values,
)
from gpupricer.backends.compiled.jump_operator import (
    BUILD,
    INTENSITIES,
    LANE_ROWS,
    LEAST,
    OFFSET,
    SOURCE,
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
    where,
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


class _Jumps(NamedTuple):
    """A `JumpOperator`'s `apply`, by its address, and the arguments that stay the same."""

    address: int
    space: Floats
    lanes: Floats
    law_size: int
    bends: Floats
    term: Floats


@inlined
def _take_step(
    grid: Grid, problem: Rows, table: Floats, index: int, moving: bool, jumps: _Jumps
) -> None:
    step, last = rows(table[index]), rows(table[max(index - 1, 0)])
    length = step[LENGTH]
    offset = step[MASS] - problem[FLOATING] if moving else splat(0.0)
    flow = splat(0.0) if moving else step[MASS]
    constant, linear = length * problem[DRIFT] * offset - flow, length * problem[DRIFT] + flow
    # At the left edge u has slope -1 and no curvature.
    edge = -(constant + linear * grid.nodes[0])
    # Between fixings one factorisation serves every step.
    is_stale = (
        index == 0
        or anywhere(length != last[LENGTH])
        or anywhere(step[DIFFUSION] != last[DIFFUSION])
        or anywhere(step[MASS] != last[MASS])
    )
    # The jump term is guessed from the step before, or from the payoff, and then corrected once.
    any_jumps = anywhere(rows(jumps.lanes)[INTENSITIES] > 0.0)
    for turn in range(2 if any_jumps else 1):
        if turn or (any_jumps and index == 0):
            substitute_to_bends(grid, offset, problem[DRIFT] + problem[GROWTH])
            call_address(
                jumps.address,
                (jumps.space, grid.size, jumps.lanes, jumps.law_size, jumps.bends, jumps.term),
            )
        if is_stale and not turn:
            own = 1.0 + flow - length * problem[GROWTH]
            factorise(grid, step[DIFFUSION], offset, constant, linear, flow, own)
        eliminate(grid, length, edge)
    substitute_to_values(grid, step[REFLECT])


@cache
def kernel() -> Callable[..., None]:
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
        operators: Ints,
        most_steps: int,
        form: int,
        at_once: int,
        build_address: int,
        apply_address: int,
        space_size: int,
        halted: Ints,
        level: int,
        taken: Ints,
        result: Floats,
    ) -> None:
        sources  # noqa: B018 (in the closure, it is part of the cache's key)
        size, moving, law_size = BASE_CELLS * level, form == MOVING, coefficients.shape[1]
        grid, memory = allocate(size)
        nodes, values = memory[NODES, GHOSTS:], memory[VALUES, GHOSTS:]
        shift = allocate_shift(size)
        space, lanes = aligned(space_size), aligned(LANE_ROWS * LANES).reshape(LANE_ROWS, LANES)
        bends, term = memory[BENDS, GHOSTS:], memory[JUMPS, GHOSTS:]
        jumps = _Jumps(apply_address, space, lanes, law_size, bends, term)
        table = aligned(most_steps * STEP_COLUMNS * LANES).reshape(most_steps, STEP_COLUMNS, LANES)
        columns = aligned(len(PROBLEM_COLUMNS) * LANES).reshape(len(PROBLEM_COLUMNS), LANES)
        laws, counts = np.empty((LANES, law_size)), aligned(LANES)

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
                for column in range(law_size):
                    laws[lane, column] = coefficients[row, column]
                start, end = first_stages[row], first_stages[row + (lane < len(group))]
                counts[lane] = list_steps(stages, start, end, level, moving, table, lane)
                shares = 0 < lane < len(group) and operators[row] == operators[group[lane - 1]]
                lanes[SOURCE, lane] = lanes[SOURCE, lane - 1] if shares else lane
            longest = pad_steps(table, counts)
            lay_out(grid, rows(columns), level, form)
            rows(lanes)[LEAST], rows(lanes)[OFFSET] = rows(columns)[NEGLIGIBLE], 0.0

            for index in range(longest):
                if fetch(halted):
                    return
                is_marching = rows(counts)[0] > index
                rows(lanes)[INTENSITIES] = where(is_marching, rows(columns)[INTENSITY], 0.0)
                if index == 0 or moving:
                    for lane in range(LANES):
                        mass = table[index, MASS, lane]
                        moved = index == 0 or mass != table[index - 1, MASS, lane]
                        lanes[BUILD, lane] = moved and lanes[INTENSITIES, lane] > 0
                        if moving:
                            lanes[OFFSET, lane] = mass - columns[FLOATING, lane]
                    if anywhere(rows(lanes)[BUILD] > 0.0):
                        call_address(
                            build_address, (space, size, lanes, law_size, laws, law_table, nodes)
                        )
                keep = rows(table[index])[KEEP]
                if anywhere(keep < 1.0):
                    cross_fixing(grid, shift, rows(columns), level, form, keep)
                _take_step(grid, rows(columns), table, index, moving, jumps)

            for lane in range(len(group)):
                for node in range(size + 1):
                    result[group[lane], node] = values[node, lane]

    whole, flat, matrix = types.int64, types.float64[::1], types.float64[:, ::1]
    signature = types.void(
        *(whole[::1], matrix, whole[::1], matrix, matrix, flat, whole[::1]),
        *(whole, whole, whole, whole, whole, whole),
        *(whole[::1], whole, whole[::1], matrix),
    )
    return caching.compiled(numba.njit, signature, march, nogil=True)
