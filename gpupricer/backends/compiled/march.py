"""The march for eight problems at a time, one in each lane of the vector registers."""

import math
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from gpupricer.backends.batch import (
    BARYCENTRIC,
    BASE_CELLS,
    DAMPING,
    GHOSTS,
    SIGNED_SCALE,
    STENCIL,
    Form,
)
from gpupricer.backends.compiled import caching, jump_matrix
from gpupricer.backends.compiled.functions import (
    arcsinh,
    exp,
    inlined,
    log,
    maximum,
    minimum,
    sinh,
    where,
)
from gpupricer.backends.compiled.lanes import (
    LANES,
    anywhere,
    call_address,
    floor,
    gather,
    rows,
    splat,
    sqrt,
)

PROBLEM_COLUMNS = ("width", "spacing", "centre", "drift", "growth", "floating", "intensity")
WIDTH, SPACING, CENTRE, DRIFT, GROWTH, FLOATING, INTENSITY = range(len(PROBLEM_COLUMNS))
STAGE_COLUMNS = (
    *("length", "variance", "point", "passed", "spread", "decay"),
    *("continuous", "periods", "steps", "extra_steps"),
)
# A step, as in `steps.py`. MASS is the mass passed on a moving grid, else k times LENGTH.
LENGTH, REFLECT, DIFFUSION, MASS, KEEP = range(5)
STEP_COLUMNS = 5

_POSITIVE, _MOVING = int(Form.POSITIVE), int(Form.MOVING)
_LAGRANGE_SCALE = -1 / math.factorial(STENCIL - 1)
_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)


class _Grid(NamedTuple):
    """Vectors along the grid. `nodes` and `values` also have ghosts, at negative indices."""

    size: int
    nodes: Any
    over_cell: Any
    """One over the distance to the next node."""
    over_span: Any
    """One over the distance between the two neighbours."""
    lean: Any
    """The weight of the slope above a node in the first derivative there."""
    values: Any
    middle: Any
    jumps: Any
    lower: Any
    over_pivot: Any
    upper: Any


@inlined
def _aligned(count: int) -> Any:
    """Uninitialised doubles that start on a cache line."""
    memory = np.empty(count + LANES)
    skip = np.int64((64 - memory.ctypes.data % 64) % 64) // 8
    return memory[skip : skip + count]


@inlined
def _exprel(x: float) -> float:
    return math.expm1(x) / x if x else 1.0


@inlined
def _list_steps(stages: Any, level: int, moving: bool, table: Any, lane: int) -> int:
    """Write one problem's steps into its lane of the table, and return how many there are."""
    row, mass = 0, 0.0
    for stage in range(len(stages)):
        length, variance, point, passed, spread, decay = _six(stages[stage])
        continuous, periods = stages[stage, 6] > 0, int(stages[stage, 7])
        steps, extra = int(stages[stage, 8]) * level, int(stages[stage, 9])
        unit = 1 / (periods * steps)
        keep = mass / passed if point and stage else 1.0
        mass = passed
        for period in range(periods):
            if period:
                done = period / periods
                before, mass = mass, passed + spread * done * _exprel(-decay * done)
                keep, extra = before / mass, 0
            for step in range(steps + extra):
                implicit = extra > 0 and step < DAMPING
                share = unit / DAMPING if implicit else unit / 2
                before = mass
                if continuous:
                    done = (step + 1) * share if implicit else (step + 1 - extra) * unit
                    mass = passed + spread * done * _exprel(-decay * done)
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
def _six(row: Any) -> tuple[float, float, float, float, float, float]:
    return row[0], row[1], row[2], row[3], row[4], row[5]


@inlined
def _lay_out(grid: _Grid, problem: Any, level: int, form: int) -> None:
    """The nodes, and the payoff on them."""
    nodes = grid.nodes
    for node in range(-GHOSTS, grid.size + 1):
        offset = problem[WIDTH] * sinh((node / level - problem[CENTRE]) * problem[SPACING])
        if form == _POSITIVE:
            nodes[node] = exp(offset)
        else:
            nodes[node] = offset if form == _MOVING else SIGNED_SCALE * sinh(offset)
    for node in range(grid.size):
        grid.over_cell[node] = 1.0 / (nodes[node + 1] - nodes[node])
        grid.over_span[node] = 1.0 / (nodes[node + 1] - nodes[node - 1])
        grid.lean[node] = (nodes[node] - nodes[node - 1]) * grid.over_span[node]
        grid.values[node] = maximum(form - nodes[node], 0.0)
        grid.jumps[node] = 0.0
    for node in range(grid.size, grid.size + GHOSTS + 1):
        grid.values[node] = grid.middle[node] = 0.0


@inlined
def _envelope(y: Any) -> Any:
    """As `Form.envelope`, for a signed grid."""
    return sqrt(1.0 + y * y)


@inlined
def _cross_fixing(grid: _Grid, problem: Any, level: int, form: int, keep: Any) -> None:
    """u(y) <- keep * u(1 + (y - 1) / keep), where `keep` is the share of the mass already passed."""
    nodes, values = grid.nodes, grid.values
    for ghost in range(-GHOSTS, 0):
        values[ghost] = values[0] + (nodes[0] - nodes[ghost])
    if form != _POSITIVE:
        for node in range(-GHOSTS, grid.size):
            values[node] = where(keep < 1.0, values[node] / _envelope(nodes[node]), values[node])
    stretch, over_width = 1.0 / keep, 1.0 / problem[WIDTH]
    per_axis, centre = level / problem[SPACING], level * problem[CENTRE]
    # Two loops, each short enough for the processor to overlap its turns.
    for node in range(grid.size):
        inside = maximum(1.0 + (nodes[node] - 1.0) * stretch, nodes[0])
        offset = log(inside) if form == _POSITIVE else arcsinh(inside * (1 / SIGNED_SCALE))
        position = arcsinh(offset * over_width) * per_axis + centre
        grid.middle[node] = minimum(maximum(position, 0.0), grid.size)
    for node in range(grid.size):
        cell = floor(grid.middle[node])
        offset = grid.middle[node] - cell + (GHOSTS - 1)
        first = cell * LANES + rows(_LANE_NUMBERS)[0]
        # Lagrange's formula with the products built up as we go, which needs no division.
        total, product = splat(0.0), splat(_LAGRANGE_SCALE)
        for point in range(STENCIL):
            value = gather(grid.values, point + 1 - GHOSTS, first)
            total = total * (offset - point) + BARYCENTRIC[point] * value * product
            product *= offset - point
        y = 1.0 + (nodes[node] - 1.0) * stretch
        if form != _POSITIVE:
            total *= _envelope(maximum(y, nodes[0]))
        grid.middle[node] = keep * (total + maximum(nodes[0] - y, 0.0))
    for node in range(grid.size):
        values[node] = where(keep < 1.0, grid.middle[node], values[node])


@inlined
def _factorise(
    grid: _Grid, diffusion: Any, offset: Any, constant: Any, linear: Any, own: Any
) -> None:
    """LU of `own - diffusion x^2 d2 / 2 - (constant + linear y) d`, without pivoting."""
    over_cell, lean = grid.over_cell, grid.lean
    grid.lower[0] = grid.upper[0] = upper = splat(0.0)
    grid.over_pivot[0] = 1.0 / own
    for node in range(1, grid.size):
        y = grid.nodes[node]
        bending = diffusion * (y + offset) * (y + offset) * grid.over_span[node]
        speed = constant + linear * y
        below = (bending - speed * (1.0 - lean[node])) * over_cell[node - 1]
        above = (bending + speed * lean[node]) * over_cell[node]
        over_pivot = 1.0 / (own + below + above - below * upper)
        upper = above * over_pivot
        grid.lower[node] = below * over_pivot
        grid.over_pivot[node] = over_pivot
        grid.upper[node] = upper


@inlined
def _solve(grid: _Grid, length: Any, edge: Any) -> None:
    """The values in the middle of a step, given the jump term there."""
    middle = grid.middle
    middle[0] = running = (grid.values[0] + length * grid.jumps[0] + edge) * grid.over_pivot[0]
    for node in range(1, grid.size):
        right = (grid.values[node] + length * grid.jumps[node]) * grid.over_pivot[node]
        middle[node] = running = right + grid.lower[node] * running
    for node in range(grid.size - 2, 0, -1):
        middle[node] = running = middle[node] + grid.upper[node] * running


@inlined
def _jump_term(
    grid: _Grid, of: Any, offset: Any, compensator: Any, space: tuple[Any, ...], jumping: Any
) -> None:
    """intensity * (P - xi) of these values: a matrix on their bends, less a first derivative."""
    matrices, spans, scratch, bends, products = space
    slopes_below = (of[1] - of[0]) * grid.over_cell[0]
    grid.jumps[0] = compensator * (grid.nodes[0] + offset)
    for node in range(1, grid.size):
        slopes = (of[node + 1] - of[node]) * grid.over_cell[node]
        rows(bends)[node] = bend = slopes - slopes_below
        derivative = slopes_below + grid.lean[node] * bend
        grid.jumps[node] = -compensator * (grid.nodes[node] + offset) * derivative
        slopes_below = slopes
    for lane in range(LANES):
        if jumping[lane]:
            jump_matrix.apply(matrices[lane], spans[lane], bends, lane, scratch, products)
    for node in range(grid.size):
        grid.jumps[node] += rows(products)[node]


@inlined
def _allocate(size: int) -> tuple[_Grid, Any]:
    length = size + 2 * GHOSTS + 1
    memory = _aligned(10 * length * LANES).reshape(10, length, LANES)
    grid = _Grid(
        size=size,
        nodes=rows(memory[0, GHOSTS:]),
        values=rows(memory[1, GHOSTS:]),
        over_cell=rows(memory[2]),
        over_span=rows(memory[3]),
        lean=rows(memory[4]),
        middle=rows(memory[5]),
        jumps=rows(memory[6]),
        lower=rows(memory[7]),
        over_pivot=rows(memory[8]),
        upper=rows(memory[9]),
    )
    return grid, memory


@cache
def kernel() -> Any:
    """The compiled march. It releases the interpreter's lock."""
    sources = caching.fingerprint()

    def march(  # type: ignore[no-untyped-def]
        chosen, problems, first_stages, stages, coefficients, law_table, build_address,
        level, most_steps, form, negligible, result,
    ):  # fmt: skip
        sources  # noqa: B018
        size, moving = BASE_CELLS * level, form == _MOVING
        grid, memory = _allocate(size)
        lanes = min(len(chosen), LANES)
        matrices = _aligned(lanes * size * size).reshape(lanes, size * size)
        spans = np.empty((LANES, size // jump_matrix.BLOCK, 2), np.int64)
        scratch = _aligned(jump_matrix.SCRATCH_ROWS * (size + LANES))
        bends = _aligned(size * LANES).reshape(size, LANES)
        products = _aligned(size * LANES).reshape(size, LANES)
        space = (matrices, spans, scratch, bends, products)
        table = _aligned(most_steps * STEP_COLUMNS * LANES).reshape(most_steps, STEP_COLUMNS, LANES)
        columns = _aligned(len(PROBLEM_COLUMNS) * LANES).reshape(len(PROBLEM_COLUMNS), LANES)
        counts, jumping = np.empty(LANES, np.int64), np.empty(LANES, np.bool_)
        problem = rows(columns)

        for group in range(0, len(chosen), LANES):
            # Spare lanes repeat the last problem, and take no steps.
            lanes = min(len(chosen) - group, LANES)
            for lane in range(LANES):
                row = chosen[group + min(lane, lanes - 1)]
                for column in range(len(PROBLEM_COLUMNS)):
                    columns[column, lane] = problems[row, column]
                own = stages[first_stages[row] : first_stages[row + (lane < lanes)]]
                counts[lane] = _list_steps(own, level, moving, table, lane)
            steps = counts.max()
            for lane in range(LANES):
                for index in range(counts[lane], steps):
                    for column in range(STEP_COLUMNS):
                        table[index, column, lane] = column == KEEP
            _lay_out(grid, problem, level, form)
            for node in range(size):
                rows(products)[node] = 0.0
            compensator = problem[DRIFT] + problem[GROWTH]

            for index in range(steps):
                step, last = rows(table[index]), rows(table[index - 1])
                length = step[LENGTH]
                offset = step[MASS] - problem[FLOATING] if moving else splat(0.0)
                flow = splat(0.0) if moving else step[MASS]
                any_jumps = False
                for lane in range(LANES):
                    jumping[lane] = columns[INTENSITY, lane] > 0 and index < counts[lane]
                    any_jumps |= jumping[lane]
                    mass = table[index, MASS, lane]
                    moved = index == 0 or (moving and mass != table[index - 1, MASS, lane])
                    if jumping[lane] and moved:
                        shift = mass - columns[FLOATING, lane] if moving else 0.0
                        for node in range(size + 1):
                            scratch[node] = memory[0, GHOSTS + node, lane] + shift
                        law, intensity = (
                            coefficients[chosen[group + lane]],
                            columns[INTENSITY, lane],
                        )
                        call_address(
                            build_address,
                            (matrices[lane], spans[lane], scratch, size, law, len(law), law_table,
                             intensity, negligible[chosen[group + lane]]),
                        )  # fmt: skip
                fixing = anywhere(step[KEEP] < 1.0)
                if fixing:
                    _cross_fixing(grid, problem, level, form, step[KEEP])
                constant = length * problem[DRIFT] * offset - flow
                linear = length * problem[DRIFT] + flow
                if (
                    index == 0
                    or anywhere(length != last[LENGTH])
                    or anywhere(step[DIFFUSION] != last[DIFFUSION])
                    or anywhere(step[MASS] != last[MASS])
                ):
                    own_weight = 1.0 + flow - length * problem[GROWTH]
                    _factorise(grid, step[DIFFUSION], offset, constant, linear, own_weight)
                # At the left edge u has slope -1 and no curvature.
                edge = -(constant + linear * grid.nodes[0])
                # The jump term is guessed from the step before, and then corrected once.
                for turn in range(2 if any_jumps else 1):
                    if turn or (any_jumps and index == 0):
                        of = grid.middle if turn else grid.values
                        _jump_term(grid, of, offset, compensator, space, jumping)
                    _solve(grid, length, edge)
                for node in range(size):
                    middle = grid.middle[node]
                    grid.values[node] = middle + step[REFLECT] * (middle - grid.values[node])

            for lane in range(lanes):
                for node in range(size + 1):
                    result[chosen[group + lane], node] = memory[1, GHOSTS + node, lane]

    whole, flat, matrix = types.int64, types.float64[::1], types.float64[:, ::1]
    signature = types.void(
        *(whole[::1], matrix, whole[::1], matrix, matrix, flat, whole),
        *(whole, whole, whole, flat, matrix),
    )
    return caching.compiled(numba.njit, signature, march, nogil=True)
