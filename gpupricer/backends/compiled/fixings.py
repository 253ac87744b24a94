"""The shift of u at a fixing, for a problem in each lane."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import (
    BARYCENTRIC,
    BASE_CELLS,
    GHOSTS,
    LAGRANGE_SCALE,
    SIGNED_SCALE,
    STENCIL,
)
from gpupricer.backends.compiled.functions import arcsinh, inlined, log, maximum, minimum
from gpupricer.backends.compiled.grid import CENTRE, MARGIN, POSITIVE, SPACING, WIDTH, Grid, aligned
from gpupricer.backends.compiled.lanes import (
    LANES,
    Rows,
    Starts,
    anywhere,
    floor,
    halves,
    joined,
    rows,
    sqrt,
    stencils,
    store_whole,
    transposed,
    where,
)
from gpupricer.vectors import Vector

_LANE_NUMBERS = np.arange(LANES, dtype=np.float64)
_CONSECUTIVE = np.arange(0, LANES * LANES, LANES, dtype=np.int32)


REMEMBERED = 64
"""Fixings whose points on the finest level are kept for the coarser ones, as the cache allows."""


class Shift(NamedTuple):
    by_lane: Floats
    """A stencil is read in one piece from its lane's own copy of u, which beats a gather."""
    starts: Starts
    axes: Floats
    """For each fixing: its `keep`, and each shifted node on the axis. Later ones take the last."""


@inlined
def allocate_shift(size: int, has_coarser_levels: bool) -> Shift:
    slots = REMEMBERED if has_coarser_levels else 1
    axes = aligned(slots * (size + 1) * LANES).reshape(slots, size + 1, LANES)
    return Shift(aligned((size + MARGIN) * LANES), np.empty(size * LANES, np.int32), axes)


@inlined
def forget(shift: Shift) -> None:
    """No fixing keeps more than everything, so none matches."""
    for slot in range(len(shift.axes)):
        rows(shift.axes[slot])[0] = 2.0


@inlined
def _envelope(y: Vector) -> Vector:
    """As `operators._envelope`."""
    return sqrt(1.0 + y * y)


@inlined
def _copy_by_lane(grid: Grid, shift: Shift, form: int) -> None:
    """With its ghosts, and on a signed grid over its envelope."""
    nodes, source = grid.nodes, grid.values
    for ghost in range(-GHOSTS, 0):
        source[ghost] = source[0] + (nodes[0] - nodes[ghost])
    if form != POSITIVE:
        source = grid.middle
        for node in range(-GHOSTS, grid.size + GHOSTS + 1):
            source[node] = grid.values[node] / _envelope(nodes[min(node, grid.size)])
    squares = (grid.size + MARGIN) // LANES
    for square in range(squares):
        lanes = transposed(source, square * LANES - GHOSTS, _CONSECUTIVE, 0)
        for lane in range(LANES):
            rows(shift.by_lane)[lane * squares + square] = lanes[lane]


@inlined
def _interpolated(stencil: tuple[Vector, ...], offset: Vector) -> Vector:
    """Lagrange's formula, with the `offset` from the middle, and the points in mirrored pairs."""
    (a, a_zeros), (b, b_zeros) = _pair(stencil, 0, offset), _pair(stencil, 1, offset)
    (c, c_zeros), (d, d_zeros) = _pair(stencil, 2, offset), _pair(stencil, 3, offset)
    outer, inner = a * b_zeros + b * a_zeros, c * d_zeros + d * c_zeros
    return outer * (c_zeros * d_zeros) + inner * (a_zeros * b_zeros)


@inlined
def _pair(stencil: tuple[Vector, ...], point: int, offset: Vector) -> tuple[Vector, Vector]:
    """The line that a point and its mirror image give, and the parabola that is zero at both."""
    left, right, distance = stencil[point], stencil[STENCIL - 1 - point], GHOSTS - 0.5 - point
    line = (left - right) * offset - (left + right) * distance
    return line * (LAGRANGE_SCALE * BARYCENTRIC[point]), offset * offset - distance * distance


@inlined
def _on_axis(grid: Grid, out: Rows, first: int, width: Vector, form: int, stretch: Vector) -> None:
    """Two nodes at a time and in two loops, so that the processor has work while it waits."""
    nodes, over_width, edge = grid.nodes, 1.0 / width, joined(grid.nodes[0], grid.nodes[0])
    for node in range(first - first % 2, grid.size, 2):
        shifted = 1.0 + (joined(nodes[node], nodes[node + 1]) - 1.0) * joined(stretch, stretch)
        inside = maximum(shifted, edge)
        offset = log(inside) if form == POSITIVE else arcsinh(inside * (1 / SIGNED_SCALE))
        out[node], out[node + 1] = halves(offset * joined(over_width, over_width))
    for node in range(first - first % 2, grid.size, 2):
        out[node], out[node + 1] = halves(arcsinh(joined(out[node], out[node + 1])))


@inlined
def cross_fixing(
    grid: Grid, shift: Shift, problem: Rows, form: int, keep: Vector, number: int
) -> None:
    """u(y) <- keep * u(1 + (y - 1) / keep), where `keep` is the share of mass already passed.

    Finding the shifted nodes on the axis is most of the work. A level whose nodes are among the
    finest one's takes them from there, if the fixing of this `number` had the same `keep`.
    """
    nodes, values, places = grid.nodes, grid.values, grid.middle
    _copy_by_lane(grid, shift, form)
    stretch, edge, level = 1.0 / keep, values[0], grid.size // BASE_CELLS
    # Left of the grid u is a line, which saves the work on those nodes that no lane keeps in it.
    first, left = 0, nodes[0] - 1.0
    while first < grid.size and not anywhere((nodes[first] - 1.0) * stretch > left):
        first += 1

    slot, finest = shift.axes[min(number, len(shift.axes) - 1)], shift.axes.shape[1] - 1
    axis, stride = rows(slot[1:]), finest // grid.size
    if grid.size == finest:
        rows(slot)[0] = keep
    elif finest % grid.size or anywhere(rows(slot)[0] != keep):
        axis, stride = places, 1
    if stride == 1:
        _on_axis(grid, axis, first, problem[WIDTH], form, stretch)

    per_axis, centre = level / problem[SPACING], level * problem[CENTRE]
    lane_starts = 1.0 + rows(_LANE_NUMBERS)[0] * (grid.size + MARGIN)
    for node in range(first, grid.size):
        position = minimum(maximum(axis[node * stride] * per_axis + centre, 0.0), grid.size)
        store_whole(shift.starts, node, floor(position) + lane_starts)
        places[node] = position - floor(position) - 0.5
    for node in range(first, grid.size):
        stencil = stencils(rows(shift.by_lane), 0, shift.starts, node)
        places[node] = _interpolated(stencil, places[node])
    if form != POSITIVE:
        for node in range(first, grid.size):
            places[node] *= _envelope(1.0 + (nodes[node] - 1.0) * stretch)
    for node in range(grid.size):
        distance = (nodes[node] - 1.0) * stretch
        shifted = where(distance > left, places[node], edge + (left - distance))
        values[node] = where(keep < 1.0, keep * shifted, values[node])
