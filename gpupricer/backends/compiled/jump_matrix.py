"""One trade's jump matrix: built by a small C function for each law, and applied.

The matrix takes the changes of slope at the nodes to the jump term. It is stored in blocks of
BLOCK rows, column after column, and each block keeps only the columns that matter.
"""

from functools import cache
from typing import Any

import numba
from numba import types
from numba.extending import register_jitable

from gpupricer.backends.compiled import caching, functions
from gpupricer.backends.compiled.functions import inlined, log, maximum, where
from gpupricer.backends.compiled.lanes import LANES, absolute, anywhere, rows, splat

BLOCK = 2 * LANES
"""Two vectors of rows keep two sums in flight, and divide the unknowns of every level."""

SCRATCH_ROWS = 6
"""The builder's workspace, in rows as long as the grid: x at the nodes and then its own."""

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.void(
    *(_DOUBLES, types.CPointer(types.int64), _DOUBLES, types.int64),
    *(_DOUBLES, types.int64, _DOUBLES, types.float64, types.float64),
)


@cache
def builder(law_kernel: Any) -> Any:
    """The compiled builder for a law. The march calls it by address, so is the same for all laws."""
    register_jitable(forceinline=True, error_model="numpy")(law_kernel)
    sources = caching.fingerprint(law_kernel)

    def build(  # type: ignore[no-untyped-def]
        matrix_data, span_data, scratch_data, size, law_data, law_size, table_data, intensity, floor
    ):
        sources  # noqa: B018
        matrix = rows(numba.carray(matrix_data, 1))
        spans = numba.carray(span_data, (size // BLOCK, 2))
        scratch = numba.carray(scratch_data, (SCRATCH_ROWS, size + LANES))
        coefficients, table = numba.carray(law_data, law_size), numba.carray(table_data, 1)
        nodes, log_faces, faces, scales = _faces(scratch, size, intensity)
        for block in range(size // BLOCK):
            # Entries fall away from the diagonal, so go outwards on each side until they vanish.
            for side in (-1, 1):
                face = block * BLOCK + LANES - 1
                upper, lower = _row(nodes, 2 * block), _row(nodes, 2 * block + 1)
                before = (splat(0.0), splat(0.0))
                column = -1
                while 0 <= face < size:
                    at = (faces[face], log_faces[face])
                    inputs = _arguments(upper, at), _arguments(lower, at)
                    mass = (
                        law_kernel(functions, inputs[0][0], inputs[0][1], coefficients, table),
                        law_kernel(functions, inputs[1][0], inputs[1][1], coefficients, table),
                    )
                    mass = (mass[0] * inputs[0][2], mass[1] * inputs[1][2])
                    if column >= 0:
                        scale = side * scales[column]
                        top, bottom = (mass[0] - before[0]) * scale, (mass[1] - before[1]) * scale
                        matrix[2 * (block * size + column)] = top
                        matrix[2 * (block * size + column) + 1] = bottom
                        spans[block, (side + 1) // 2] = column
                        outside = column // BLOCK != block
                        if outside and not anywhere(maximum(top, bottom) > floor):
                            break
                    before = mass
                    column = face + (side + 1) // 2
                    face += side

    return caching.compiled(numba.cfunc, _SIGNATURE, build)


@inlined
def _faces(scratch: Any, size: int, intensity: float) -> tuple[Any, Any, Any, Any]:
    """Face j lies midway between nodes j and j + 1; column j is the cell from face j - 1 to j."""
    nodes, faces, log_faces, scales = scratch[0], scratch[1], scratch[2], scratch[3]
    here, next_one = rows(nodes), rows(nodes[1:])
    for index in range(size // LANES):
        face = 0.5 * (here[index] + next_one[index])
        rows(faces)[index] = face
        rows(log_faces)[index] = log(maximum(absolute(face), 1e-30))
    for index in range(size // LANES):
        rows(scales[1:])[index] = intensity / (rows(faces[1:])[index] - rows(faces)[index])
    return here, log_faces, faces, scales


@inlined
def _row(nodes: Any, index: int) -> tuple[Any, Any, Any, Any]:
    x = nodes[index]
    size = maximum(absolute(x), 1e-30)
    return x, log(size), 1.0 / size, x * size


@inlined
def _arguments(row: tuple[Any, Any, Any, Any], at: tuple[float, float]) -> tuple[Any, Any, Any]:
    """The law's two arguments and its factor. A jump never carries x across zero."""
    x, log_x, inverse, signed_square = row
    face, log_face = at
    return log_x - log_face, inverse * abs(face), where(x * face > 0.0, signed_square, 0.0)


@inlined
def apply(matrix: Any, spans: Any, bends: Any, lane: int, scratch: Any, result: Any) -> None:
    """Multiply by one lane of `bends`, into that lane of `result`."""
    size, entries, sums = len(spans) * BLOCK, rows(matrix), rows(scratch)
    for block in range(len(spans)):
        top = bottom = splat(0.0)
        for column in range(spans[block, 0], spans[block, 1] + 1):
            bend = bends[numba.uint64(column), numba.uint64(lane)]
            top += entries[2 * (block * size + column)] * bend
            bottom += entries[2 * (block * size + column) + 1] * bend
        sums[2 * block], sums[2 * block + 1] = top, bottom
    for node in range(size):
        result[numba.uint64(node), numba.uint64(lane)] = scratch[numba.uint64(node)]
