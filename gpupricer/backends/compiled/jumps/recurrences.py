"""The jump term of an exponential law, in a time proportional to the nodes.

A term's kernel is a power of x / z. So as a row of its matrix moves away from the diagonal, all of
its entries on that side fall by one ratio, and their sum follows from that of the row before:

    below[i + 1] = ratio[i] * below[i] + M[i + 1, i] * bend[i]

and likewise from above. This is the very matrix of `matrix.py`, with no entry dropped.
"""

from functools import cache

import numba
from numba import types
from numba.core.ccallback import CFunc

from gpupricer.arrays import Floats
from gpupricer.backends.compiled import caching, functions
from gpupricer.backends.compiled.functions import exp, inlined, log_size, minimum
from gpupricer.backends.compiled.jumps.interface import (
    APPLY_SIGNATURE,
    BUILD_SIGNATURE,
    INTENSITIES,
    OFFSET,
    JumpOperator,
)
from gpupricer.backends.compiled.lanes import (
    LANES,
    Rows,
    absolute,
    multiply_add,
    rows,
    splat,
    where,
)
from gpupricer.models.exponential import term
from gpupricer.vectors import Vector

_GEOMETRY_ROWS = 4
_X, _LOG_X, _FACE, _LOG_FACE = range(_GEOMETRY_ROWS)
"""What `space` begins with, for each node. A node's face is the lower bound of its cell."""

_DIAGONAL = _GEOMETRY_ROWS
"""Next comes the diagonal, summed over the terms."""

_LINK_ROWS = 2
_RATIO, _ENTRY = range(_LINK_ROWS)
"""And then for each term, the links that take a sum up from a node to the next, and those down."""

_Term = tuple[Vector, Vector, Vector, Vector]

inlined(term)


def operator() -> JumpOperator:
    build, apply = _compiled()
    return JumpOperator(build.address, apply.address, _space)


@inlined
def _space(size: int, lanes: int, law_size: int) -> int:
    return _links_at(size, law_size // 4, 0)


@inlined
def _links_at(size: int, term: int, falling: int) -> int:
    return (_DIAGONAL + 1 + _LINK_ROWS * (2 * term + falling)) * (size + 3) * LANES


@inlined
def _mass(x: Vector, log_x: Vector, face: Vector, log_face: Vector, law: _Term) -> Vector:
    """The kernel's integral up to a face, for the row at x. A jump never carries x across zero."""
    up, up_power, down, down_power = law
    kernel = term(functions, log_x - log_face, up, up_power, down, down_power)
    return where(x * face > 0.0, x * absolute(x) * kernel, 0.0)


@inlined
def _ratio(x: Vector, to: Vector, log_ratio: Vector, law: _Term) -> Vector:
    """From the row at x to that at `to`. Towards zero it leaves down jumps behind, and else up."""
    _, up_power, _, down_power = law
    power = 2.0 + where(log_ratio > 0.0, up_power, down_power)
    return where(x * to > 0.0, exp(minimum(power * log_ratio, 0.0)), 0.0)


@inlined
def _build_term(space: Floats, number: int, size: int, law: _Term, intensity: Vector) -> None:
    geometry, diagonal = rows(space), rows(space[_DIAGONAL * (size + 3) * LANES :])
    rising, falling = (
        rows(space[_links_at(size, number, 0) :]),
        rows(space[_links_at(size, number, 1) :]),
    )
    for node in range(size + 1):
        at = node * _GEOMETRY_ROWS
        below, above = at - _GEOMETRY_ROWS * (node > 0), at + _GEOMETRY_ROWS
        x, log_x = geometry[at + _X], geometry[at + _LOG_X]
        low, log_low = geometry[at + _FACE], geometry[at + _LOG_FACE]
        high, log_high = geometry[above + _FACE], geometry[above + _LOG_FACE]
        over_cell = where(intensity > 0.0, 1.0 / (high - low), 0.0)
        for row, way in ((at, 0), (above, 1), (below, -1)):
            to, log_to = geometry[row + _X], geometry[row + _LOG_X]
            mass = _mass(to, log_to, high, log_high, law) - _mass(to, log_to, low, log_low, law)
            if way == 0:
                diagonal[node] += mass * over_cell
            else:
                links = rising if way > 0 else falling
                links[node * _LINK_ROWS + _ENTRY] = mass * over_cell
                links[node * _LINK_ROWS + _RATIO] = _ratio(x, to, log_to - log_x, law)


@inlined
def _follow(links: Rows, node: int, total: Vector, bend: Vector) -> Vector:
    at = node * _LINK_ROWS
    return multiply_add(links[at + _RATIO], total, links[at + _ENTRY] * bend)


@cache
def _compiled() -> tuple[CFunc, CFunc]:
    def build(
        space_data: types.CPointer,
        size: int,
        lane_data: types.CPointer,
        law_size: int,
        law_data: types.CPointer,
        table_data: types.CPointer,
        node_data: types.CPointer,
        kept_data: types.CPointer,
    ) -> None:
        space = numba.carray(space_data, _space(size, LANES, law_size))
        laws = numba.carray(law_data, (LANES, law_size))
        nodes, lanes = rows(numba.carray(node_data, 1)), rows(numba.carray(lane_data, 1))
        offset = lanes[OFFSET]
        geometry, terms = rows(space), law_size // 4
        diagonal = rows(space[_DIAGONAL * (size + 3) * LANES :])
        for node in range(size + 2):
            x = nodes[min(node, size)] + offset
            face = 0.5 * (x + (nodes[max(node - 1, 0)] + offset))
            at = node * _GEOMETRY_ROWS
            geometry[at + _X], geometry[at + _LOG_X] = x, log_size(x)
            geometry[at + _FACE], geometry[at + _LOG_FACE] = face, log_size(face)
            diagonal[node] = 0.0
        for number in range(terms):
            own = space[_links_at(size, number, 0) :]
            for column in range(4):
                for lane in range(LANES):
                    own[column * LANES + lane] = laws[lane, column * terms + number]
            out = rows(own)
            _build_term(space, number, size, (out[0], out[1], out[2], out[3]), lanes[INTENSITIES])

    def apply(
        space_data: types.CPointer,
        size: int,
        lane_data: types.CPointer,
        law_size: int,
        bend_data: types.CPointer,
        term_data: types.CPointer,
    ) -> None:
        space = numba.carray(space_data, _space(size, LANES, law_size))
        intensity = rows(numba.carray(lane_data, 1))[INTENSITIES]
        bends, jumps = rows(numba.carray(bend_data, 1)), rows(numba.carray(term_data, 1))
        diagonal = rows(space[_DIAGONAL * (size + 3) * LANES :])
        for number in range(law_size // 4):
            rising = rows(space[_links_at(size, number, 0) :])
            falling = rows(space[_links_at(size, number, 1) :])
            below = above = splat(0.0)
            # Each sum waits for that of the node before, so both ways go in the time of one.
            for node in range(size):
                bend, mirror = bends[node], size - node
                own = below if number else below + diagonal[node] * bend
                jumps[node] += intensity * own
                below = _follow(rising, node, below, bend)
                above = _follow(falling, mirror, above, bends[mirror])
                jumps[mirror - 1] += intensity * above

    return (
        caching.compiled(numba.cfunc, BUILD_SIGNATURE, build, [term]),
        caching.compiled(numba.cfunc, APPLY_SIGNATURE, apply, [term]),
    )
