"""The lanes' jump matrices times their bends."""

from functools import cache

import numba
from numba import types
from numba.core.ccallback import CFunc

from gpupricer.arrays import Floats
from gpupricer.backends.compiled import caching
from gpupricer.backends.compiled.functions import inlined, where
from gpupricer.backends.compiled.jumps.interface import (
    APPLY_SIGNATURE,
    INTENSITIES,
    LANE_ROWS,
    SOURCE,
)
from gpupricer.backends.compiled.jumps.matrix import Space, divided
from gpupricer.backends.compiled.lanes import (
    BLOCK,
    LANES,
    load_block,
    multiply_add,
    rows,
    store_block,
    transposed,
)


@inlined
def _multiply(space: Space, size: int, bends: Floats, source: int, lane: int, two: bool) -> None:
    """For this lane. If the next has the same matrix, the `two` share each load of it."""
    blocks = size // BLOCK
    for block in range(blocks):
        strip = numba.uint64(source * blocks + block)
        first, last = space.spans[numba.uint64(2 * strip)], space.spans[numba.uint64(2 * strip + 1)]
        start, at = numba.int64(strip) * (size + 2), first * LANES + lane
        entries = load_block(space.matrices, start + first)
        one, other = entries * bends[numba.uint64(at)], entries * bends[numba.uint64(at + two)]
        for column in range(first + 1, last + 1):
            entries, at = load_block(space.matrices, start + column), column * LANES + lane
            one = multiply_add(entries, bends[numba.uint64(at)], one)
            other = multiply_add(entries, bends[numba.uint64(at + two)], other)
        store_block(space.scratch, lane * blocks + block, one)
        if two:
            store_block(space.scratch, (lane + 1) * blocks + block, other)


@cache
def applier() -> CFunc:
    def apply(
        space_data: types.CPointer,
        size: int,
        lane_data: types.CPointer,
        law_size: int,
        bend_data: types.CPointer,
        term_data: types.CPointer,
    ) -> None:
        space, lanes = divided(space_data, size), numba.carray(lane_data, (LANE_ROWS, LANES))
        bends, lane = numba.carray(bend_data, (size + 1) * LANES), 0
        while lane < LANES:
            source = int(lanes[SOURCE, lane])
            if lanes[INTENSITIES, lane] > 0:
                if lane + 1 < LANES and lanes[SOURCE, lane + 1] == source:
                    _multiply(space, size, bends, source, lane, True)
                    lane += 1
                else:
                    _multiply(space, size, bends, source, lane, False)
            lane += 1
        intensity, jumps = rows(lanes)[INTENSITIES], rows(numba.carray(term_data, 1))
        for square in range(size // LANES):
            by_node = transposed(rows(space.scratch), square, space.starts, 0)
            for node in range(LANES):
                added = where(intensity > 0.0, by_node[node], 0.0)
                jumps[square * LANES + node] += intensity * added

    return caching.compiled(numba.cfunc, APPLY_SIGNATURE, apply)
