"""The vectors along a grid, and what a step does to them, for eight problems at a time."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import GHOSTS, SIGNED_SCALE, Form
from gpupricer.backends.compiled.functions import exp, inlined, maximum, sinh
from gpupricer.backends.compiled.lanes import LANES, Rows, multiply_add, rows, splat
from gpupricer.vectors import Vector

PROBLEM_COLUMNS = (
    *("width", "spacing", "centre", "drift", "growth", "floating"),
    *("intensity", "negligible", "artificial_diffusion"),
)
WIDTH, SPACING, CENTRE, DRIFT, GROWTH, FLOATING, INTENSITY, NEGLIGIBLE, ARTIFICIAL_DIFFUSION = (
    range(len(PROBLEM_COLUMNS))
)

POSITIVE, MOVING = int(Form.POSITIVE), int(Form.MOVING)

NODES, VALUES, JUMPS, BENDS = range(4)
"""The vectors that are also needed as arrays, by their places in the grid's memory."""


class Grid(NamedTuple):
    """Vectors along the grid. Each also has room for ghosts, at negative indices."""

    size: int
    nodes: Rows
    over_cell: Rows
    """One over the distance to the next node."""
    over_span: Rows
    """One over the distance between the two neighbours."""
    slope_weight: Rows
    """The weight of the slope above a node in the first derivative there."""
    artificial_diffusion: Rows
    """What a unit of flow adds to the weight of the bend."""
    values: Rows
    middle: Rows
    bends: Rows
    """In the place of `middle`, which they use up."""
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
def allocate(size: int) -> Floats:
    """For grids up to this size. An odd length spreads the vectors over the cache's sets."""
    count, length = 11, size + 2 * LANES + 1
    memory = aligned(count * length * LANES).reshape(count, length, LANES)
    memory[:] = 0.0
    return memory


@inlined
def grid_in(memory: Floats, size: int) -> Grid:
    return Grid(
        size=size,
        nodes=rows(memory[NODES, GHOSTS:]),
        values=rows(memory[VALUES, GHOSTS:]),
        jumps=rows(memory[JUMPS, GHOSTS:]),
        bends=rows(memory[BENDS, GHOSTS:]),
        middle=rows(memory[BENDS, GHOSTS:]),
        over_cell=rows(memory[4, GHOSTS:]),
        over_span=rows(memory[5, GHOSTS:]),
        slope_weight=rows(memory[6, GHOSTS:]),
        artificial_diffusion=rows(memory[7, GHOSTS:]),
        lower=rows(memory[8, GHOSTS:]),
        over_pivot=rows(memory[9, GHOSTS:]),
        upper=rows(memory[10, GHOSTS:]),
    )


@inlined
def lay_out(grid: Grid, problem: Rows, level: int, form: int) -> None:
    """The nodes, and the payoff on them."""
    nodes = grid.nodes
    for node in range(-GHOSTS, grid.size + 1):
        offset = problem[WIDTH] * sinh((node / level - problem[CENTRE]) * problem[SPACING])
        if form == POSITIVE:
            nodes[node] = exp(offset)
        else:
            nodes[node] = offset if form == MOVING else SIGNED_SCALE * sinh(offset)
    for node in range(grid.size):
        grid.over_cell[node] = 1.0 / (nodes[node + 1] - nodes[node])
        grid.over_span[node] = 1.0 / (nodes[node + 1] - nodes[node - 1])
        grid.slope_weight[node] = (nodes[node] - nodes[node - 1]) * grid.over_span[node]
        grid.artificial_diffusion[node] = (
            problem[ARTIFICIAL_DIFFUSION]
            * grid.slope_weight[node]
            * (nodes[node + 1] - nodes[node])
        )
        grid.values[node] = maximum(form - nodes[node], 0.0)
        # Until the first step, a back substitution gives the payoff.
        grid.middle[node], grid.upper[node], grid.jumps[node] = grid.values[node], 0.0, 0.0
    for node in range(grid.size, grid.size + GHOSTS + 1):
        grid.values[node] = 0.0


@inlined
def _bands(
    grid: Grid,
    node: int,
    diffusion: Vector,
    offset: Vector,
    constant: Vector,
    linear: Vector,
    flow: Vector,
) -> tuple[Vector, Vector]:
    """The weights of a node's two neighbours."""
    y, slope_weight = grid.nodes[node], grid.slope_weight[node]
    bending = (
        diffusion * (y + offset) * (y + offset) * grid.over_span[node]
        + flow * grid.artificial_diffusion[node]
    )
    speed = constant + linear * y
    upwards = bending + speed * slope_weight
    return (upwards - speed) * grid.over_cell[node - 1], upwards * grid.over_cell[node]


@inlined
def _set_factors(grid: Grid, node: int, below: Vector, above: Vector, over_pivot: Vector) -> None:
    grid.lower[node] = below * over_pivot
    grid.over_pivot[node] = over_pivot
    grid.upper[node] = above * over_pivot


@inlined
def factorise(
    grid: Grid,
    diffusion: Vector,
    offset: Vector,
    constant: Vector,
    linear: Vector,
    flow: Vector,
    own: Vector,
) -> None:
    """LU of `own - diffusion x^2 d2 / 2 - (constant + linear y) d`, without pivoting.

    Each pivot waits for the division of the one before, so two at a time share one.
    """
    upper = splat(0.0)
    for node in range(0, grid.size, 2):
        below, above = _bands(grid, node, diffusion, offset, constant, linear, flow)
        if node == 0:  # The left edge follows its own equation.
            below = above = splat(0.0)
        next_below, next_above = _bands(grid, node + 1, diffusion, offset, constant, linear, flow)
        pivot = own + below + above - below * upper
        both_pivots = (own + next_below + next_above) * pivot - next_below * above
        over_all = 1.0 / (pivot * both_pivots)
        _set_factors(grid, node, below, above, both_pivots * over_all)
        _set_factors(grid, node + 1, next_below, next_above, pivot * pivot * over_all)
        upper = next_above * pivot * pivot * over_all


@inlined
def eliminate(grid: Grid, length: Vector, edge: Vector) -> None:
    """The first half of a solve for the middle of a step, given the jump term there."""
    running = (grid.values[0] + length * grid.jumps[0] + edge) * grid.over_pivot[0]
    grid.middle[0] = running
    for node in range(1, grid.size):
        right = (grid.values[node] + length * grid.jumps[node]) * grid.over_pivot[node]
        grid.middle[node] = running = multiply_add(grid.lower[node], running, right)


@inlined
def substitute_to_bends(grid: Grid, offset: Vector, compensator: Vector) -> None:
    """The second half, for the jump term's sake: the bends, and its first derivative's part.

    A bend is a change of slope. Those at the edges join u to a slope of -1 on the left, and to zero
    on the right.
    """
    above = grid.middle[grid.size - 1]
    slope_above = -above * grid.over_cell[grid.size - 1]
    grid.bends[grid.size] = -slope_above
    for node in range(grid.size - 1, 0, -1):
        below = grid.middle[node - 1] + grid.upper[node - 1] * above
        slope = (above - below) * grid.over_cell[node - 1]
        grid.bends[node] = bend = slope_above - slope
        derivative = slope + grid.slope_weight[node] * bend
        grid.jumps[node] = -compensator * (grid.nodes[node] + offset) * derivative
        above, slope_above = below, slope
    grid.bends[0] = slope_above + 1.0
    grid.jumps[0] = compensator * (grid.nodes[0] + offset)


@inlined
def substitute_to_values(grid: Grid, reflect: Vector) -> None:
    """The second half, and on from the middle of the step to its end."""
    middle = splat(0.0)
    for node in range(grid.size - 1, -1, -1):
        middle = grid.middle[node] + grid.upper[node] * middle
        grid.values[node] = middle + reflect * (middle - grid.values[node])
