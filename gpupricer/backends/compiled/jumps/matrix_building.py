"""A lane's jump matrix from a law's kernel, compiled once for each law."""

from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from gpupricer.arrays import Floats
from gpupricer.backends.compiled import caching, functions
from gpupricer.backends.compiled.functions import exp, inlined, log_size, maximum, minimum, where
from gpupricer.backends.compiled.jumps import kernel_fit
from gpupricer.backends.compiled.jumps.interface import (
    BUILD,
    BUILD_SIGNATURE,
    IS_NEW,
    KEPT,
    LANE_ROWS,
    LEAST,
    OFFSET,
    SOURCE,
)
from gpupricer.backends.compiled.jumps.matrix import divided
from gpupricer.backends.compiled.lanes import (
    BLOCK,
    LANES,
    Numbers,
    absolute,
    anywhere,
    load_block,
    numbers,
    rows,
    store_block,
)
from gpupricer.vectors import Kernel, LookupTable, Span, Vector


class _Faces(NamedTuple):
    """Column j is the cell of node j, from face j to j + 1. Faces are the edges and midpoints."""

    at: Numbers
    logs: Numbers
    over_cells: Numbers


@cache
def builder(law_kernel: Kernel, law_span: Span) -> CFunc:
    for function in (law_kernel, law_span):
        _inline(function)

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
        space, lanes = divided(space_data, size), numba.carray(lane_data, (LANE_ROWS, LANES))
        all_nodes = numba.carray(node_data, (size + 1, LANES))
        table: LookupTable = numba.carray(table_data, 1)
        for lane in range(LANES):
            space.starts[lane] = lane * size
            if not lanes[BUILD, lane] or lanes[SOURCE, lane] != lane:
                continue
            coefficients = numba.carray(law_data, (LANES, law_size))[lane]
            law, fit, least = (
                numbers(coefficients),
                numba.carray(kept_data, (LANES, KEPT))[lane],
                lanes[LEAST, lane],
            )
            low, high, scale = law_span(coefficients, least)
            if lanes[IS_NEW, lane]:
                lanes[IS_NEW, lane] = 0
                for block in range(kernel_fit.cut_into_pieces(fit, low, high, scale, least)):
                    log_strike = kernel_fit.sampled_strikes(fit, block)
                    inverse = exp(-log_strike)
                    kernel = law_kernel(functions, log_strike, inverse, law, table)
                    store_block(fit, block + 1, kernel / _at_most_one(inverse))
                kernel_fit.turn_into_powers(fit)

            for node in range(size + 1):
                space.scratch[node] = all_nodes[node, lane] + lanes[OFFSET, lane]
            faces = _faces(space.scratch, size)
            for strip in range(size // BLOCK):
                block, x = lane * size // BLOCK + strip, load_block(space.scratch, strip)
                columns = space.matrices[block * (size + 2) * BLOCK :]
                first, end = _put_log_strikes(x, faces, strip, size, low, high, columns)
                if kernel_fit.is_fitted(fit):
                    starts = space.scratch[4 * (size + BLOCK) :].view(np.int32)
                    count = (end - first) * BLOCK // LANES
                    kernel_fit.evaluate(fit, rows(columns[first * BLOCK :]), count, starts)
                else:
                    for face in range(first, end):
                        inverse = abs(faces.at[face]) / maximum(absolute(x), 1e-30)
                        log_strike = load_block(columns, face)
                        kernel = law_kernel(functions, log_strike, inverse, law, table)
                        store_block(columns, face, kernel / _at_most_one(inverse))
                _take_differences(x, faces, first, end, columns)
                diagonal, spans = strip * BLOCK, space.spans[2 * block :]
                spans[0] = _outermost(columns, first, diagonal, 1, least)
                spans[1] = _outermost(columns, end - 2, diagonal + BLOCK - 1, -1, least)

    return caching.compiled(numba.cfunc, BUILD_SIGNATURE, build)


_inline = cache(inlined)


@inlined
def _at_most_one(inverse: Vector) -> Vector:
    """What a kernel is kept over, as `kernel_fit.py` explains."""
    return minimum(maximum(inverse * inverse, 1e-200), 1.0)


@inlined
def _faces(scratch: Floats, size: int) -> _Faces:
    """From the nodes, which the scratch begins with."""
    length = size + BLOCK
    nodes, faces = scratch[:length], scratch[length : 2 * length]
    log_faces, scales = scratch[2 * length :], scratch[3 * length :]
    here, next_one = rows(nodes), rows(nodes[1:])
    for index in range(size // LANES):
        rows(faces[1:])[index] = 0.5 * (here[index] + next_one[index])
    faces[0], faces[size + 1 :] = nodes[0], nodes[size]
    for index in range(size // LANES + 1):
        face = rows(faces)[index]
        rows(log_faces)[index] = log_size(face)
        rows(scales)[index] = 1.0 / (rows(faces[1:])[index] - face)
    return _Faces(numbers(faces), numbers(log_faces), numbers(scales))


@inlined
def _put_log_strikes(
    x: Vector, faces: _Faces, strip: int, size: int, low: float, high: float, columns: Floats
) -> tuple[int, int]:
    """For the faces outwards from a strip's own, until all its rows are beyond the law's span."""
    log_x, first, end = log_size(x), strip * BLOCK, (strip + 1) * BLOCK + 1
    while first > 0 and _is_within(log_x - faces.logs[first], low, high):
        first -= 1
    while end < size + 2 and _is_within(log_x - faces.logs[end - 1], low, high):
        end += 1
    for face in range(first, end):
        store_block(columns, face, log_x - faces.logs[face])
    return first, end


@inlined
def _is_within(log_strike: Vector, low: float, high: float) -> bool:
    return anywhere(where(log_strike > low, log_strike, high) < high)


@inlined
def _take_differences(x: Vector, faces: _Faces, first: int, end: int, columns: Floats) -> None:
    """From the kernel at each face to the entries of the cell above it."""
    square, below = x * x, x
    for face in range(first, end):
        at = faces.at[face]
        mass = load_block(columns, face) * minimum(square, at * at)
        if faces.at[0] <= 0.0:  # A jump never carries x across zero.
            mass = where(x * at > 0.0, mass if at > 0.0 else -mass, 0.0)
        if face > first:
            store_block(columns, face - 1, (mass - below) * faces.over_cells[face - 1])
        below = mass


@inlined
def _outermost(columns: Floats, column: int, diagonal: int, inwards: int, least: float) -> int:
    """The first, from this one inwards, that has an entry which matters."""
    while column != diagonal and not anywhere(load_block(columns, column) > least):
        column += inwards
    return column
