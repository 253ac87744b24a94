"""The lanes' jump matrices times their bends."""

from functools import cache

import numba
import numpy as np
from numba import types
from numba.core.ccallback import CFunc

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.compiled import caching
from gpupricer.backends.compiled.functions import inlined, where
from gpupricer.backends.compiled.jump_matrix import divided, flushed
from gpupricer.backends.compiled.jump_operator import (
    APPLY_SIGNATURE,
    INTENSITIES,
    LANE_ROWS,
    SOURCE,
)
from gpupricer.backends.compiled.lanes import (
    BLOCK,
    LANES,
    Block,
    Entries,
    Rows,
    halves,
    rows,
    scaled_block,
    store_rounded,
    transposed,
)

_Four = tuple[int, int, int, int]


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
def applier(is_single: bool) -> CFunc:
    precision = np.float32 if is_single else np.float64

    def apply(
        space_data: types.CPointer,
        size: int,
        lane_data: types.CPointer,
        law_size: int,
        bend_data: types.CPointer,
        term_data: types.CPointer,
    ) -> None:
        space, lanes = divided(space_data, size), numba.carray(lane_data, (LANE_ROWS, LANES))
        matrices: Entries = space.matrices.view(precision)
        products = rows(space.scratch)
        given = numba.carray(bend_data, (size + 1) * LANES)
        bends: Entries = (space.scratch[LANES * size :] if is_single else given).view(precision)
        if is_single:
            for node in range(size + 1):
                store_rounded(bends, node, flushed(rows(given)[node]))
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
