"""The march for several problems at a time, one in each lane of a vector register."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numba import types

from gpupricer.arrays import NONE, Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, GHOSTS, Plan, Stage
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
    NODES,
    PLAN_ROWS,
    VALUES,
    Grid,
    aligned,
    allocate,
    eliminate,
    factorise,
    grid_in,
    lay_out,
    put_in_lane,
    substitute_to_bends,
    substitute_to_values,
)
from gpupricer.backends.compiled.jumps.interface import (
    BUILD,
    INTENSITIES,
    IS_NEW,
    KEPT,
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
from gpupricer.loops import Records


class _Jumps(NamedTuple):
    """A `JumpOperator`'s functions, by their addresses, and their arguments."""

    build: int
    apply: int
    space: Floats
    lanes: Floats
    laws: Floats
    law_table: Floats
    nodes: Floats
    kept: Floats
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
        call_address(jumps.build, (*shared, jumps.laws, jumps.law_table, jumps.nodes, jumps.kept))


@inlined
def _march_level(
    grid: Grid,
    shift: Shift,
    problem: Rows,
    form: int,
    table: Floats,
    counts: Floats,
    jumps: _Jumps,
    is_built: bool,
    halted: Ints,
) -> None:
    lay_out(grid, problem, grid.size // BASE_CELLS, form)
    moving, fixings = form == MOVING, 0
    for index in range(pad_steps(table, counts)):
        if fetch(halted):
            return
        rows(jumps.lanes)[INTENSITIES] = where(rows(counts)[0] > index, problem[INTENSITY], 0.0)
        if (index == 0 and not is_built) or moving:
            _build_where_moved(grid.size, problem, table, index, moving, jumps)
        keep = rows(table[index])[KEEP]
        if anywhere(keep < 1.0):
            cross_fixing(grid, shift, problem, form, keep, fixings)
            fixings += 1
        _take_step(grid, problem, table, index, moving, jumps)


@cache
def kernel() -> Callable[..., None]:
    """The march of the problems, in this `order`, into `result`. It frees the interpreter's lock.

    `levels` has a row for each, from the finest down: the level, and where its space and its
    results begin. Any number of threads may run it at once: `taken` counts the problems that they
    have claimed, `at_once` at a time. It gives up within a step of `halted` being set.
    """

    def march(
        order: Ints,
        plans: Records[Plan],
        stages: Records[Stage],
        coefficients: Floats,
        law_table: Floats,
        most_steps: int,
        at_once: int,
        build: int,
        apply: int,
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
        spaces, kept, form = aligned(space_size), aligned(KEPT * LANES), plans[0].form
        lanes = aligned(LANE_ROWS * LANES).reshape(LANE_ROWS, LANES)
        table = aligned(most_steps * STEP_COLUMNS * LANES).reshape(most_steps, STEP_COLUMNS, LANES)
        columns = aligned(PLAN_ROWS * LANES).reshape(PLAN_ROWS, LANES)
        laws, counts, held = np.empty((LANES, law_size)), aligned(LANES), NONE

        while True:
            first = fetch_and_add(taken, at_once)
            if first >= len(order):
                return
            group = order[first : first + at_once]
            # If all of the last group had the same operator, each level's space still has it.
            is_built, held = held == plans[group[0]].operator, plans[group[0]].operator
            for lane in range(LANES):
                # Spare lanes repeat the last problem, and take no steps.
                row = group[min(lane, len(group) - 1)]
                plan = plans[row]
                put_in_lane(plan, columns, lane)
                for column in range(law_size):
                    laws[lane, column] = coefficients[row, column]
                shares = 0 < lane < len(group) and plan.operator == plans[group[lane - 1]].operator
                lanes[SOURCE, lane] = lanes[SOURCE, lane - 1] if shares else lane
                lanes[LEAST, lane], lanes[IS_NEW, lane], counts[lane] = plan.negligible, 1.0, 0.0
                if plan.operator != held:
                    is_built, held = False, NONE
            forget(shift)

            for level, space_at, results_at in levels:
                for lane, row in enumerate(group):
                    own = stages[plans[row].first : plans[row].end]
                    counts[lane] = list_steps(own, level, form == MOVING, table, lane)
                grid, space = grid_in(memory, BASE_CELLS * level), spaces[space_at:]
                jumps = _Jumps(
                    build, apply, space, lanes, laws, law_table, nodes, kept, bends, term
                )
                _march_level(
                    grid, shift, rows(columns), form, table, counts, jumps, is_built, halted
                )
                if fetch(halted):
                    return
                for lane, row in enumerate(group):
                    out = result[results_at + row * (grid.size + 1) :]
                    for node in range(numba.uint64(grid.size + 1)):
                        out[node] = values[node, lane]

    whole, flat = types.int64, types.float64[::1]
    plans, stages = (numba.from_dtype(record.layout)[::1] for record in (Plan, Stage))
    signature = types.void(
        *(whole[::1], plans, stages, types.float64[:, :], flat),
        *(whole,) * 5,
        *(whole[::1], whole[:, ::1], whole[::1], flat),
    )
    return caching.compiled(numba.njit, signature, march, nogil=True)
