"""The jump term of any law, as a matrix on the bends of u for each lane.

It is stored in blocks of BLOCK rows, column after column, and each block keeps only the columns that
matter. Entries are worked out in double precision. Reading them is what bounds a step, so they may be
kept in single.
"""

from functools import cache
from typing import NamedTuple

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.compiled import caching, functions
from gpupricer.backends.compiled.functions import inlined, log, maximum, where
from gpupricer.backends.compiled.jump_operator import (
    APPLY_SIGNATURE,
    BUILD,
    BUILD_SIGNATURE,
    INTENSITIES,
    LANE_ROWS,
    LEAST,
    OFFSET,
    SOURCE,
    JumpOperator,
)
from gpupricer.backends.compiled.lanes import (
    BLOCK,
    LANES,
    Block,
    Entries,
    Rows,
    Starts,
    absolute,
    anywhere,
    halves,
    numbers,
    rows,
    scaled_block,
    splat,
    store_half,
    transposed,
)
from gpupricer.vectors import Kernel, LookupTable, Vector

_SCRATCH_ROWS = 2 * LANES
"""As long as the grid. `apply` needs the most: each lane's bends, and its products."""

_TINY = 1e-17
"""Entries and bends under this are taken as zero, since a product of two must not be a denormal
single, on which a processor is a hundred times slower."""

_Four = tuple[int, int, int, int]

_Row = tuple[Vector, Vector, Vector, Vector]
"""A vector of x, with log |x|, 1 / |x| and x |x|."""


class _Space(NamedTuple):
    starts: Starts
    """Of each lane's products."""
    spans: Ints
    """By lane and block: the first and the last column."""
    scratch: Floats
    matrices: Floats


def operator(law_kernel: Kernel, is_single: bool) -> JumpOperator:
    def space(size: int, lanes: int, law_size: int) -> int:
        return _matrices_at(size) + lanes * size * (size + 1) // (1 + is_single)

    return JumpOperator(builder(law_kernel, is_single).address, _applier(is_single).address, space)


@inlined
def _matrices_at(size: int) -> int:
    return LANES + size + _SCRATCH_ROWS * (size + BLOCK)


@inlined
def _divided(space_data: types.CPointer, size: int) -> _Space:
    space = numba.carray(space_data, _matrices_at(size) + LANES)
    return _Space(
        starts=space[:LANES].view(np.int32),
        spans=space[LANES : LANES + size].view(np.int64),
        scratch=space[LANES + size :],
        matrices=space[_matrices_at(size) :],
    )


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
        space, lanes = _divided(space_data, size), numba.carray(lane_data, (LANE_ROWS, LANES))
        matrices, scratch = space.matrices.view(precision), space.scratch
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
                            store_half(matrices, start + 2 * column, _flushed(entries))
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
def _flushed(x: Vector) -> Vector:
    return where(absolute(x) < _TINY, 0.0, x)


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
        rows(log_faces)[index] = log(maximum(absolute(face), 1e-30))
        rows(scales)[index] = 1.0 / (rows(faces[1:])[index] - face)
    return here, log_faces, faces, scales


@inlined
def _row(nodes: Rows, index: int) -> _Row:
    x = nodes[index]
    size = maximum(absolute(x), 1e-30)
    return x, log(size), 1.0 / size, x * size


@inlined
def _against(row: _Row, faces: Floats, log_faces: Floats, index: int) -> tuple[Vector, Vector, Vector]:
    """The kernel's two arguments at a face, and its factor. A jump never carries x across zero."""
    x, log_x, inverse, signed_square = row
    face, log_face = faces[numba.uint64(index)], log_faces[numba.uint64(index)]
    return log_x - log_face, inverse * abs(face), where(x * face > 0.0, signed_square, 0.0)


@inlined
def _multiply(
    matrices: Entries, spans: Ints, sources: _Four, size: int, bends: Entries, lane: int, out: Rows
) -> None:
    """For four lanes from this one on, since four sums at a time keep the processor busy."""
    blocks = size // BLOCK
    for block in range(blocks):
        first, last = size, 0
        for source in sources:
            span = numba.uint64(2 * (source * blocks + block))
            first, last = min(first, spans[span]), max(last, spans[span + numba.uint64(1)])
        a, b, c, d = _terms(matrices, sources, size, block, first, bends, lane)
        for column in range(first + 1, last + 1):
            terms = _terms(matrices, sources, size, block, column, bends, lane)
            a, b, c, d = a + terms[0], b + terms[1], c + terms[2], d + terms[3]
        for place, total in enumerate((a, b, c, d)):
            at = 2 * ((lane + place) * blocks + block)
            out[at], out[at + 1] = halves(total)


@inlined
def _terms(
    matrices: Entries, sources: _Four, size: int, block: int, column: int, bends: Entries, lane: int
) -> tuple[Block, Block, Block, Block]:
    each, at, bend = size // BLOCK * (size + 1), block * (size + 1) + column, column * LANES + lane
    return (
        scaled_block(matrices, sources[0] * each + at, bends[numba.uint64(bend)]),
        scaled_block(matrices, sources[1] * each + at, bends[numba.uint64(bend + 1)]),
        scaled_block(matrices, sources[2] * each + at, bends[numba.uint64(bend + 2)]),
        scaled_block(matrices, sources[3] * each + at, bends[numba.uint64(bend + 3)]),
    )


@inlined
def _sources(lanes: Floats, first: int) -> _Four:
    """Of four lanes. One with no jumps borrows another's matrix, and if all have none it is -1."""
    spare = -1
    for lane in range(first, first + 4):
        spare = int(lanes[SOURCE, lane]) if lanes[INTENSITIES, lane] > 0 else spare
    return (
        int(lanes[SOURCE, first]) if lanes[INTENSITIES, first] > 0 else spare,
        int(lanes[SOURCE, first + 1]) if lanes[INTENSITIES, first + 1] > 0 else spare,
        int(lanes[SOURCE, first + 2]) if lanes[INTENSITIES, first + 2] > 0 else spare,
        spare,
    )


@cache
def _applier(is_single: bool) -> CFunc:
    sources, precision = caching.fingerprint(), np.float32 if is_single else np.float64

    def apply(
        space_data: types.CPointer,
        size: int,
        lane_data: types.CPointer,
        law_size: int,
        bend_data: types.CPointer,
        term_data: types.CPointer,
    ) -> None:
        sources  # noqa: B018 (in the closure, it is part of the cache's key)
        space, lanes = _divided(space_data, size), numba.carray(lane_data, (LANE_ROWS, LANES))
        matrices, products = space.matrices.view(precision), rows(space.scratch)
        given, bends = (
            rows(numba.carray(bend_data, 1)),
            space.scratch[LANES * size :].view(precision),
        )
        for node in range(size + 1):
            store_half(bends, node, _flushed(given[node]))
        for lane in range(0, LANES, 4):
            four = _sources(lanes, lane)
            one = four[3]
            if one >= 0 and four == (one, one, one, one):  # So LLVM sees that one load will do.
                _multiply(matrices, space.spans, (one, one, one, one), size, bends, lane, products)
            elif one >= 0:
                _multiply(matrices, space.spans, four, size, bends, lane, products)
        intensity, jumps = rows(lanes)[INTENSITIES], rows(numba.carray(term_data, 1))
        for square in range(size // LANES):
            by_node = transposed(products, square, space.starts, 0)
            for node in range(LANES):
                added = where(intensity > 0.0, by_node[node], 0.0)
                jumps[square * LANES + node] += intensity * added

    return caching.compiled(numba.cfunc, APPLY_SIGNATURE, apply)
