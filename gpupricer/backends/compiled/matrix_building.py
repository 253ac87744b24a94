"""A lane's jump matrix from a law's kernel, compiled once for each law and precision."""

from functools import cache

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from gpupricer.arrays import Floats
from gpupricer.backends.compiled import caching, functions
from gpupricer.backends.compiled.functions import inlined, log, log_size, maximum, where
from gpupricer.backends.compiled.jump_matrix import divided, flushed
from gpupricer.backends.compiled.jump_operator import (
    BUILD,
    BUILD_SIGNATURE,
    LANE_ROWS,
    LEAST,
    OFFSET,
    SOURCE,
)
from gpupricer.backends.compiled.lanes import (
    BLOCK,
    LANES,
    Entries,
    absolute,
    anywhere,
    load_block,
    numbers,
    rows,
    store_rounded,
)
from gpupricer.vectors import Kernel, LookupTable, Vector

_Row = tuple[Vector, Vector, Vector, Vector]
"""A vector of x, with log |x|, 1 / |x| and x |x|."""


@cache
def builder(law_kernel: Kernel, is_single: bool) -> CFunc:
    inlined(law_kernel)
    precision = np.float32 if is_single else np.float64

    def build(
        space_data: types.CPointer,
        size: int,
        lane_data: types.CPointer,
        law_size: int,
        law_data: types.CPointer,
        table_data: types.CPointer,
        node_data: types.CPointer,
    ) -> None:
        space, lanes = divided(space_data, size), numba.carray(lane_data, (LANE_ROWS, LANES))
        matrices: Entries = space.matrices.view(precision)
        scratch = space.scratch
        all_nodes = numba.carray(node_data, (size + 1, LANES))
        table: LookupTable = numba.carray(table_data, 1)
        for lane in range(LANES):
            space.starts[lane] = lane * size
            if not lanes[BUILD, lane] or lanes[SOURCE, lane] != lane:
                continue
            law = numbers(numba.carray(law_data, (LANES, law_size))[lane])
            for node in range(size + 1):
                scratch[node] = all_nodes[node, lane] + lanes[OFFSET, lane]
            log_faces, faces, scales = _faces(scratch, size)
            for strip in range(size // BLOCK):
                block, row = lane * size // BLOCK + strip, _row(load_block(scratch, strip))
                start, nothing = block * (size + 1), where(row[0] > 0.0, 0.0, 0.0)
                # Entries fall away from the diagonal, so go outwards each way until they vanish.
                for side in (-1, 1):
                    face, column, last = strip * BLOCK + BLOCK // 2, -1, nothing
                    for turn in range(size + 2 - face if side > 0 else face + 1):
                        log_ratio, inverse, factor = _against(row, faces, log_faces, face)
                        mass = factor * law_kernel(functions, log_ratio, inverse, law, table)
                        if turn:
                            column = face - (side > 0)
                            entries = (mass - last) * (side * scales[numba.uint64(column)])
                            store_rounded(matrices, start + column, flushed(entries))
                            if turn > BLOCK // 2 and not anywhere(entries > lanes[LEAST, lane]):
                                break
                        face, last = face + side, mass
                    space.spans[2 * block + (side > 0)] = column
                    # Zeros follow, since the band that is applied may be a neighbour's.
                    for beyond in range(column + side, size + 1 if side > 0 else -1, side):
                        store_rounded(matrices, start + beyond, nothing)

    return caching.compiled(numba.cfunc, BUILD_SIGNATURE, build)


@inlined
def _faces(scratch: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    """Column j is the cell of node j, from face j to j + 1. Faces are the edges and midpoints."""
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
    return log_faces, faces, scales


@inlined
def _row(x: Vector) -> _Row:
    size = maximum(absolute(x), 1e-30)
    return x, log(size), 1.0 / size, x * size


@inlined
def _against(
    row: _Row, faces: Floats, log_faces: Floats, index: int
) -> tuple[Vector, Vector, Vector]:
    """The kernel's two arguments at a face, and its factor. A jump never carries x across zero."""
    x, log_x, inverse, signed_square = row
    face, log_face = faces[numba.uint64(index)], log_faces[numba.uint64(index)]
    return log_x - log_face, inverse * abs(face), where(x * face > 0.0, signed_square, 0.0)
