"""The jump term of any law, as a matrix on the bends of u for each lane.

It is stored in blocks of BLOCK rows, column after column, with the span of those that matter.
Entries are worked out in double precision. Reading them bounds a step, so they may be kept in
single. `matrix_building.py` and `matrix_product.py` are the operator's two functions.
"""

from typing import NamedTuple

import numba
import numpy as np
from numba import types

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.compiled.functions import inlined, where
from gpupricer.backends.compiled.lanes import BLOCK, LANES, Starts, absolute
from gpupricer.vectors import Vector

_SCRATCH_ROWS = 2 * LANES
"""As long as the grid. `apply` needs the most: each lane's bends, and its products."""

_TINY = 1e-17
"""Entries and bends under this are taken as zero, since a product of two must not be a denormal
single, on which a processor is a hundred times slower."""


class Space(NamedTuple):
    starts: Starts
    """Of each lane's products."""
    spans: Ints
    """By lane and block: the first and the last column."""
    scratch: Floats
    matrices: Floats


def space_needed(is_single: bool, size: int, lanes: int, law_size: int) -> int:
    return _matrices_at(size) + lanes * size * (size + 1) // (1 + is_single)


@inlined
def _matrices_at(size: int) -> int:
    return LANES + size + _SCRATCH_ROWS * (size + BLOCK)


@inlined
def divided(space_data: types.CPointer, size: int) -> Space:
    space = numba.carray(space_data, _matrices_at(size) + LANES)
    return Space(
        starts=space[:LANES].view(np.int32),
        spans=space[LANES : LANES + size].view(np.int64),
        scratch=space[LANES + size :],
        matrices=space[_matrices_at(size) :],
    )


@inlined
def flushed(x: Vector) -> Vector:
    return where(absolute(x) < _TINY, 0.0, x)
