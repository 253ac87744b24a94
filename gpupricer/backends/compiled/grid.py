"""The vectors along a grid, and what a step does to them, for eight problems at a time."""

import math
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import BARYCENTRIC, GHOSTS, SIGNED_SCALE, STENCIL, Form
from gpupricer.backends.compiled.functions import arcsinh, exp, inlined, log, maximum, minimum, sinh
from gpupricer.backends.compiled.lanes import LANES, Rows, floor, gather, rows, splat, sqrt, where
from gpupricer.vectors import Vector

PROBLEM_COLUMNS = ("width", "spacing", "centre", "drift", "growth", "floating", "intensity")
WIDTH, SPACING, CENTRE, DRIFT, GROWTH, FLOATING, INTENSITY = range(len(PROBLEM_COLUMNS))

_POSITIVE, MOVING = int(Form.POSITIVE), int(Form.MOVING)
_LAGRANGE_SCALE = -1 / math.factorial(STENCIL - 1)
_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)


class Grid(NamedTuple):
    """Vectors along the grid. `nodes` and `values` also have ghosts, at negative indices."""

    size: int
    nodes: Rows
    over_cell: Rows
    """One over the distance to the next node."""
    over_span: Rows
    """One over the distance between the two neighbours."""
    lean: Rows
    """The weight of the slope above a node in the first derivative there."""
    values: Rows
    middle: Rows
    jumps: Rows
    lower: Rows
    over_pivot: Rows
    upper: Rows


@inlined
def aligned(count: int) -> Floats:
    """Uninitialised doubles that start on a cache line."""
    memory = np.empty(count + LANES)
    skip = np.int64((64 - memory.ctypes.data % 64) % 64) // 8
    return memory[skip : skip + count]


@inlined
def allocate(size: int) -> tuple[Grid, Floats]:
    """The vectors, and the array behind them, whose first two rows are nodes and values."""
    length = size + 2 * GHOSTS + 1
    memory = aligned(10 * length * LANES).reshape(10, length, LANES)
    grid = Grid(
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


@inlined
def lay_out(grid: Grid, problem: Rows, level: int, form: int) -> None:
    """The nodes, and the payoff on them."""
    nodes = grid.nodes
    for node in range(-GHOSTS, grid.size + 1):
        offset = problem[WIDTH] * sinh((node / level - problem[CENTRE]) * problem[SPACING])
        if form == _POSITIVE:
            nodes[node] = exp(offset)
        else:
            nodes[node] = offset if form == MOVING else SIGNED_SCALE * sinh(offset)
    for node in range(grid.size):
        grid.over_cell[node] = 1.0 / (nodes[node + 1] - nodes[node])
        grid.over_span[node] = 1.0 / (nodes[node + 1] - nodes[node - 1])
        grid.lean[node] = (nodes[node] - nodes[node - 1]) * grid.over_span[node]
        grid.values[node] = maximum(form - nodes[node], 0.0)
        grid.jumps[node] = 0.0
    for node in range(grid.size, grid.size + GHOSTS + 1):
        grid.values[node] = grid.middle[node] = 0.0


@inlined
def _envelope(y: Vector) -> Vector:
    """As `Form.envelope`, for a signed grid."""
    return sqrt(1.0 + y * y)


@inlined
def cross_fixing(grid: Grid, problem: Rows, level: int, form: int, keep: Vector) -> None:
    """u(y) <- keep * u(1 + (y - 1) / keep), where `keep` is the share of mass already passed."""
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
def factorise(
    grid: Grid, diffusion: Vector, offset: Vector, constant: Vector, linear: Vector, own: Vector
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
def solve(grid: Grid, length: Vector, edge: Vector) -> None:
    """The values in the middle of a step, given the jump term there."""
    middle = grid.middle
    middle[0] = running = (grid.values[0] + length * grid.jumps[0] + edge) * grid.over_pivot[0]
    for node in range(1, grid.size):
        right = (grid.values[node] + length * grid.jumps[node]) * grid.over_pivot[node]
        middle[node] = running = right + grid.lower[node] * running
    for node in range(grid.size - 2, 0, -1):
        middle[node] = running = middle[node] + grid.upper[node] * running
