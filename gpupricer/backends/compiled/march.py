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
from gpupricer.backends.compiled.fixings import Shift, allocate_shift, cross_fixing, forget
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
    grid_in,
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
    """A `JumpOperator`'s functions, by their addresses, and their arguments."""

    build: int
    apply: int
    space: Floats
    lanes: Floats
    laws: Floats
    law_table: Floats
    nodes: Floats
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
            shared = jumps.space, grid.size, jumps.lanes, jumps.laws.shape[1]
            call_address(jumps.apply, (*shared, jumps.bends, jumps.term))
        if is_stale and not turn:
            own = 1.0 + flow - length * problem[GROWTH]
            factorise(grid, step[DIFFUSION], offset, constant, linear, flow, own)
        eliminate(grid, length, edge)
    substitute_to_values(grid, step[REFLECT])


@inlined
def _build_where_moved(
    size: int, problem: Rows, table: Floats, index: int, moving: bool, jumps: _Jumps
) -> None:
    lanes, mass = rows(jumps.lanes), rows(table[index])[MASS]
    lanes[BUILD] = lanes[INTENSITIES]
    if index:
        lanes[BUILD] = where(mass != rows(table[index - 1])[MASS], lanes[BUILD], 0.0)
    lanes[OFFSET] = mass - problem[FLOATING] if moving else splat(0.0)
    if anywhere(lanes[BUILD] > 0.0):
        shared = jumps.space, size, jumps.lanes, jumps.laws.shape[1]
        call_address(jumps.build, (*shared, jumps.laws, jumps.law_table, jumps.nodes))


@inlined
def _march_level(
    grid: Grid,
    shift: Shift,
    problem: Rows,
    form: int,
    table: Floats,
    counts: Floats,
    jumps: _Jumps,
    halted: Ints,
) -> None:
    lay_out(grid, problem, grid.size // BASE_CELLS, form)
    moving, fixings = form == MOVING, 0
    for index in range(pad_steps(table, counts)):
        if fetch(halted):
            return
        rows(jumps.lanes)[INTENSITIES] = where(rows(counts)[0] > index, problem[INTENSITY], 0.0)
        if index == 0 or moving:
            _build_where_moved(grid.size, problem, table, index, moving, jumps)
        keep = rows(table[index])[KEEP]
        if anywhere(keep < 1.0):
            cross_fixing(grid, shift, problem, form, keep, fixings)
            fixings += 1
        _take_step(grid, problem, table, index, moving, jumps)


@cache
def kernel() -> Callable[..., None]:
    """The march of the problems, in this `order`, into `result`. It frees the interpreter's lock.

    `levels` has a row for each, from the finest down: the level, the addresses of its operator, and
    where its results begin. Any number of threads may run it at once: `taken` counts the problems
    that they have claimed, `at_once` at a time. It gives up within a step of `halted` being set.
    """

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
        space_size: int,
        halted: Ints,
        levels: Ints,
        taken: Ints,
        result: Floats,
    ) -> None:
        finest, law_size = BASE_CELLS * levels[0, 0], coefficients.shape[1]
        memory, shift = allocate(finest), allocate_shift(finest, len(levels) > 1)
        nodes, values = memory[NODES, GHOSTS:], memory[VALUES, GHOSTS:]
        bends, term = memory[BENDS, GHOSTS:], memory[JUMPS, GHOSTS:]
        space, lanes = aligned(space_size), aligned(LANE_ROWS * LANES).reshape(LANE_ROWS, LANES)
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
                shares = 0 < lane < len(group) and operators[row] == operators[group[lane - 1]]
                lanes[SOURCE, lane] = lanes[SOURCE, lane - 1] if shares else lane
            rows(lanes)[LEAST], rows(counts)[0] = rows(columns)[NEGLIGIBLE], 0.0
            forget(shift)

            for level, build, apply, results_at in levels:
                for lane, row in enumerate(group):
                    start, end = first_stages[row], first_stages[row + 1]
                    counts[lane] = list_steps(
                        stages, start, end, level, form == MOVING, table, lane
                    )
                grid = grid_in(memory, BASE_CELLS * level)
                jumps = _Jumps(build, apply, space, lanes, laws, law_table, nodes, bends, term)
                _march_level(grid, shift, rows(columns), form, table, counts, jumps, halted)
                if fetch(halted):
                    return
                for lane, row in enumerate(group):
                    for node in range(grid.size + 1):
                        result[results_at + row * (grid.size + 1) + node] = values[node, lane]

    whole, flat, matrix = types.int64, types.float64[::1], types.float64[:, ::1]
    signature = types.void(
        *(whole[::1], matrix, whole[::1], matrix, matrix, flat, whole[::1]),
        *(whole, whole, whole, whole),
        *(whole[::1], whole[:, ::1], whole[::1], flat),
    )
    return caching.compiled(numba.njit, signature, march, nogil=True)
