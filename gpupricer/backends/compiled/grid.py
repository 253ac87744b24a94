"""The vectors along a grid, and what a step does to them, for a problem in each lane."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import GHOSTS, SIGNED_SCALE, Form, Plan
from gpupricer.backends.compiled.functions import exp, inlined, maximum, sinh
from gpupricer.backends.compiled.lanes import LANES, Rows, multiply_add, over_power, rows, splat
from gpupricer.vectors import Vector

PLAN_ROWS = 8
WIDTH, SPACING, CENTRE, DRIFT, GROWTH, FLOATING, INTENSITY, ARTIFICIAL_DIFFUSION = range(PLAN_ROWS)
"""Of a `Plan` in each lane."""

MARGIN = 16
"""Nodes beyond a grid's own: its ghosts, and as many more as fill a vector."""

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
    memory = np.empty(count + 8)
    skip = np.int64((64 - memory.ctypes.data % 64) % 64) // 8
    return memory[skip : skip + count]


@inlined
def put_in_lane(plan: Plan, columns: Floats, lane: int) -> None:
    grid = plan.width, plan.spacing, float(plan.centre)
    process = plan.drift, plan.growth, plan.floating, plan.intensity, plan.artificial_diffusion
    for row, number in enumerate(grid + process):
        columns[row, lane] = number


@inlined
def allocate(size: int) -> Floats:
    """For grids up to this size. An odd length spreads the vectors over the cache's sets."""
    count, length = 11, size + MARGIN + 1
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

    A pivot is the ratio of two leading minors, whose recurrence waits for no division. Two pivots
    share one, and the minors are scaled as they go by powers of 2.
    """
    minor, coupled = splat(1.0), splat(0.0)
    for node in range(0, grid.size, 2):
        below, above = _bands(grid, node, diffusion, offset, constant, linear, flow)
        if node == 0:  # The left edge follows its own equation.
            below = above = splat(0.0)
        next_below, next_above = _bands(grid, node + 1, diffusion, offset, constant, linear, flow)
        first = multiply_add(minor, own + below + above, -below * coupled)
        second = multiply_add(first, own + next_below + next_above, -next_below * above * minor)
        over_both = 1.0 / (first * second)
        _set_factors(grid, node, below, above, minor * second * over_both)
        _set_factors(grid, node + 1, next_below, next_above, first * first * over_both)
        scale = over_power(first)
        minor, coupled = second * scale, next_above * first * scale


@inlined
def _two_on(
    last: Vector, factor: Vector, term: Vector, next_factor: Vector, next_term: Vector
) -> tuple[Vector, Vector]:
    """Two turns of x <- factor * x + term. The second does not wait for the first."""
    both = multiply_add(next_factor * factor, last, multiply_add(next_factor, term, next_term))
    return multiply_add(factor, last, term), both


@inlined
def _right(grid: Grid, node: int, length: Vector) -> Vector:
    return (grid.values[node] + length * grid.jumps[node]) * grid.over_pivot[node]


@inlined
def eliminate(grid: Grid, length: Vector, edge: Vector) -> None:
    """The first half of a solve for the middle of a step, given the jump term there."""
    grid.lower[0], running = grid.over_pivot[0], edge  # It enters as a neighbour on the left would.
    for node in range(0, grid.size, 2):
        right, next_right = _right(grid, node, length), _right(grid, node + 1, length)
        first, running = _two_on(running, grid.lower[node], right, grid.lower[node + 1], next_right)
        grid.middle[node], grid.middle[node + 1] = first, running


@inlined
def _substituted(grid: Grid, node: int, above: Vector) -> tuple[Vector, Vector]:
    """The solution at this node and at the one below, from that at the one above."""
    upper, middle = grid.upper, grid.middle
    return _two_on(above, upper[node], middle[node], upper[node - 1], middle[node - 1])


@inlined
def substitute_to_bends(grid: Grid, offset: Vector, compensator: Vector) -> None:
    """The second half, for the jump term's sake: the bends, and its first derivative's part.

    A bend is a change of slope. Those at the edges join u to a slope of -1 on the left, and to zero
    on the right.
    """
    above = slope_above = splat(0.0)
    for node in range(grid.size - 1, 0, -2):
        here, below = _substituted(grid, node, above)
        slope = (above - here) * grid.over_cell[node]
        slope_below = (here - below) * grid.over_cell[node - 1]
        _set_bend(grid, node + 1, slope, slope_above, offset, compensator)
        _set_bend(grid, node, slope_below, slope, offset, compensator)
        above, slope_above = below, slope_below
    grid.bends[0] = slope_above + 1.0
    grid.jumps[0] = compensator * (grid.nodes[0] + offset)


@inlined
def _set_bend(
    grid: Grid, node: int, below: Vector, above: Vector, offset: Vector, compensator: Vector
) -> None:
    """From the slopes on either side."""
    grid.bends[node] = bend = above - below
    derivative = below + grid.slope_weight[node] * bend
    grid.jumps[node] = -compensator * (grid.nodes[node] + offset) * derivative


@inlined
def substitute_to_values(grid: Grid, reflect: Vector) -> None:
    """The second half, and on from the middle of the step to its end."""
    below = splat(0.0)
    for node in range(grid.size - 1, 0, -2):
        here, below = _substituted(grid, node, below)
        grid.values[node] = here + reflect * (here - grid.values[node])
        grid.values[node - 1] = below + reflect * (below - grid.values[node - 1])
