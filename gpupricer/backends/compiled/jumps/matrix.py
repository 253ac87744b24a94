"""The jump term of any law, as a matrix on the bends of u for each lane.

It is stored in blocks of BLOCK rows, column after column, with the span of those that matter.
A block has room for a column more than there are, since it is built from values at the faces.
`matrix_building.py` and `matrix_product.py` are the operator's two functions.
"""

from typing import NamedTuple

import numba
import numpy as np
from numba import types

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.compiled.functions import inlined
from gpupricer.backends.compiled.lanes import BLOCK, LANES, Starts

_SCRATCH_ROWS = 4 + BLOCK // 2
"""As long as the grid: for the faces and a block's places in a fit, or for each lane's products."""

_HEAD = 8
"""Doubles for the `starts`: a whole cache line."""


class Space(NamedTuple):
    starts: Starts
    """Of each lane's products."""
    spans: Ints
    """By lane and block: the first and the last column."""
    scratch: Floats
    matrices: Floats


@inlined
def space_needed(size: int, lanes: int, law_size: int) -> int:
    return _matrices_at(size) + lanes * size * (size + 2)


@inlined
def _matrices_at(size: int) -> int:
    return _HEAD + size + _SCRATCH_ROWS * (size + BLOCK)


@inlined
def divided(space_data: types.CPointer, size: int) -> Space:
    space = numba.carray(space_data, space_needed(size, LANES, 0))
    return Space(
        starts=space[:_HEAD].view(np.int32),
        spans=space[_HEAD : _HEAD + size].view(np.int64),
        scratch=space[_HEAD + size :],
        matrices=space[_matrices_at(size) :],
    )
