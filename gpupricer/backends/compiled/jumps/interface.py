"""How the march reaches P - xi: through two C functions, so that it names no law.

Both work on all the lanes, and in `space`, which is theirs to lay out. `build` takes the nodes.
`apply` takes the bends of u, and adds the intensity times the integral over them to the jump term.
"""

from collections.abc import Callable
from typing import NamedTuple

from numba import types

LANE_ROWS = 6
BUILD, IS_NEW, OFFSET, LEAST, SOURCE, INTENSITIES = range(LANE_ROWS)
"""The rows of `lanes`: whether to build a lane's operator again, whether it has a new problem until
`build` says otherwise, its x - y, its least entry that matters, the first lane with the same
operator, and its intensity, or zero once it has finished."""

KEPT = 1040
"""Doubles for each lane, in which `build` may keep what serves all the levels of a problem."""

_DOUBLES = types.CPointer(types.float64)
_SHARED = (_DOUBLES, types.int64, _DOUBLES, types.int64)
"""space, size, lanes, law_size."""

BUILD_SIGNATURE = types.void(*_SHARED, _DOUBLES, _DOUBLES, _DOUBLES, _DOUBLES)
"""And then each lane's coefficients as a row, the law's table, the nodes, and what is KEPT."""

APPLY_SIGNATURE = types.void(*_SHARED, _DOUBLES, _DOUBLES)
"""And then the bends, and the jump term."""


class JumpOperator(NamedTuple):
    build: int
    apply: int
    """The addresses of the two."""
    space: Callable[[int, int, int], int]
    """In doubles, for so many nodes, lanes in use, and coefficients of the law."""


NO_JUMPS = JumpOperator(0, 0, lambda size, lanes, law_size: 0)
