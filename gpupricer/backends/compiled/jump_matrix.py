"""One trade's jump matrix: built by a small C function for each law, and applied.

The matrix takes the changes of slope at the nodes to the jump term. It is stored in blocks of
BLOCK rows, column after column, and each block keeps only the columns that matter.
"""

from functools import cache

import numba
from numba import types
from numba.core.ccallback import CFunc

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.compiled import caching, functions
from gpupricer.backends.compiled.functions import inlined, log, maximum, where
from gpupricer.backends.compiled.lanes import LANES, Rows, absolute, anywhere, rows, splat
from gpupricer.vectors import Coefficients, Kernel, LookupTable, Vector

BLOCK = 2 * LANES
"""Two vectors of rows keep two sums in flight, and divide the unknowns of every level."""

SCRATCH_ROWS = 4
"""The builder's workspace, in rows as long as the grid: x at the nodes and then its own."""

_Row = tuple[Vector, Vector, Vector, Vector]
"""A vector of x, with log |x|, 1 / |x| and x |x|."""

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.void(
    *(_DOUBLES, types.CPointer(types.int64), _DOUBLES, types.int64),
    *(_DOUBLES, types.int64, _DOUBLES, types.float64, types.float64),
)


@cache
def builder(law_kernel: Kernel) -> CFunc:
    """The compiled builder for a law. The march calls it by address, and so names no law."""
    inlined(law_kernel)
    sources = caching.fingerprint(law_kernel)

    def build(
        matrix_data: types.CPointer,
        span_data: types.CPointer,
        scratch_data: types.CPointer,
        size: int,
        law_data: types.CPointer,
        law_size: int,
        table_data: types.CPointer,
        intensity: float,
        floor: float,
    ) -> None:
        sources  # noqa: B018 (in the closure, it is part of the cache's key)
        matrix = rows(numba.carray(matrix_data, 1))
        spans = numba.carray(span_data, (size // BLOCK, 2))
        scratch = numba.carray(scratch_data, (SCRATCH_ROWS, size + BLOCK))
        law: Coefficients[Vector] = numba.carray(law_data, law_size)
        table: LookupTable = numba.carray(table_data, 1)
        nodes, log_faces, faces, scales = _faces(scratch, size, intensity)
        for block in range(size // BLOCK):
            top_rows, bottom_rows = _row(nodes, 2 * block), _row(nodes, 2 * block + 1)
            # Entries fall away from the diagonal, so go outwards on each side until they vanish.
            for side in (-1, 1):
                face, column = block * BLOCK + LANES, -1
                last_top = last_bottom = splat(0.0)
                while 0 <= face <= size + 1:
                    log_ratio, inverse, factor = _against(top_rows, faces[face], log_faces[face])
                    top = factor * law_kernel(functions, log_ratio, inverse, law, table)
                    log_ratio, inverse, factor = _against(bottom_rows, faces[face], log_faces[face])
                    bottom = factor * law_kernel(functions, log_ratio, inverse, law, table)
                    if column >= 0:
                        at, scale = 2 * (block * (size + 1) + column), side * scales[column]
                        matrix[at] = (top - last_top) * scale
                        matrix[at + 1] = (bottom - last_bottom) * scale
                        spans[block, (side + 1) // 2] = column
                        matters = anywhere(maximum(matrix[at], matrix[at + 1]) > floor)
                        if column // BLOCK != block and not matters:
                            break
                    last_top, last_bottom = top, bottom
                    face, column = face + side, face + (side - 1) // 2

    return caching.compiled(numba.cfunc, _SIGNATURE, build)


@inlined
def _faces(scratch: Floats, size: int, intensity: float) -> tuple[Rows, Floats, Floats, Floats]:
    """Column j is the cell of node j, from face j to j + 1. Faces are the edges and midpoints."""
    nodes, faces, log_faces, scales = scratch[0], scratch[1], scratch[2], scratch[3]
    here, next_one = rows(nodes), rows(nodes[1:])
    for index in range(size // LANES):
        rows(faces[1:])[index] = 0.5 * (here[index] + next_one[index])
    faces[0], faces[size + 1 :] = nodes[0], nodes[size]
    for index in range(size // LANES + 1):
        face = rows(faces)[index]
        rows(log_faces)[index] = log(maximum(absolute(face), 1e-30))
        rows(scales)[index] = intensity / (rows(faces[1:])[index] - face)
    return here, log_faces, faces, scales


@inlined
def _row(nodes: Rows, index: int) -> _Row:
    x = nodes[index]
    size = maximum(absolute(x), 1e-30)
    return x, log(size), 1.0 / size, x * size


@inlined
def _against(row: _Row, face: float, log_face: float) -> tuple[Vector, Vector, Vector]:
    """The kernel's two arguments at a face, and its factor. A jump never carries x across zero."""
    x, log_x, inverse, signed_square = row
    return log_x - log_face, inverse * abs(face), where(x * face > 0.0, signed_square, 0.0)


@inlined
def apply(
    matrix: Floats, spans: Ints, bends: Floats, lane: int, scratch: Floats, result: Floats
) -> None:
    """Multiply by one lane of `bends`, into that lane of `result`."""
    size, entries, sums = len(spans) * BLOCK, rows(matrix), rows(scratch)
    for block in range(len(spans)):
        top = bottom = splat(0.0)
        for column in range(spans[block, 0], spans[block, 1] + 1):
            bend = bends[numba.uint64(column), numba.uint64(lane)]
            top += entries[2 * (block * (size + 1) + column)] * bend
            bottom += entries[2 * (block * (size + 1) + column) + 1] * bend
        sums[2 * block], sums[2 * block + 1] = top, bottom
    for node in range(size):
        result[numba.uint64(node), numba.uint64(lane)] = scratch[numba.uint64(node)]
