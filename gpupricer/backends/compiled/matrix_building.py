"""A lane's jump matrix from a law's kernel, compiled once for each law and precision."""

from functools import cache

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from gpupricer.arrays import Floats, Ints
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
    Rows,
    absolute,
    anywhere,
    numbers,
    rows,
    splat,
    store_half,
)
from gpupricer.vectors import Kernel, LookupTable, Vector

_Row = tuple[Vector, Vector, Vector, Vector]
"""A vector of x, with log |x|, 1 / |x| and x |x|."""


@cache
def builder(law_kernel: Kernel, is_single: bool) -> CFunc:
    inlined(law_kernel)
    sources, precision = caching.fingerprint(law_kernel), np.float32 if is_single else np.float64

    def build(
        space_data: types.CPointer,
        size: int,
        lane_data: types.CPointer,
        law_size: int,
        law_data: types.CPointer,
        table_data: types.CPointer,
        node_data: types.CPointer,
    ) -> None:
        sources  # noqa: B018 (in the closure, it is part of the cache's key)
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
            nodes, log_faces, faces, scales = _faces(scratch, size)
            for strip in range(size // LANES):
                block = (lane * size + strip * LANES) // BLOCK
                row, start = _row(nodes, strip), 2 * block * (size + 1) + strip % 2
                # Entries fall away from the diagonal, so go outwards each way until they vanish.
                for side in (-1, 1):
                    face, column, last = strip * LANES + LANES // 2, -1, splat(0.0)
                    for turn in range(size + 2 - face if side > 0 else face + 1):
                        log_ratio, inverse, factor = _against(row, faces, log_faces, face)
                        mass = factor * law_kernel(functions, log_ratio, inverse, law, table)
                        if turn:
                            column = face - (side > 0)
                            entries = (mass - last) * (side * scales[numba.uint64(column)])
                            store_half(matrices, start + 2 * column, flushed(entries))
                            if turn > LANES // 2 and not anywhere(entries > lanes[LEAST, lane]):
                                break
                        face, last = face + side, mass
                    _end_strip(space.spans, matrices, size, block, strip % 2, side, column)

    return caching.compiled(numba.cfunc, BUILD_SIGNATURE, build)


@inlined
def _end_strip(
    spans: Ints, matrices: Entries, size: int, block: int, half: int, side: int, last: int
) -> None:
    """Zeros follow its `last` column, since the band that is applied may be a neighbour's."""
    for column in range(last + side, size + 1 if side > 0 else -1, side):
        store_half(matrices, 2 * (block * (size + 1) + column) + half, splat(0.0))
    at = 2 * block + (side > 0)
    if not half or side * last > side * spans[at]:
        spans[at] = last


@inlined
def _faces(scratch: Floats, size: int) -> tuple[Rows, Floats, Floats, Floats]:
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
    return here, log_faces, faces, scales


@inlined
def _row(nodes: Rows, index: int) -> _Row:
    x = nodes[index]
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
