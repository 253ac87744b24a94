"""Values between the nodes of a grid."""

import numpy as np
from numpy.polynomial.polynomial import polyder

from gpupricer.arrays import Floats
from gpupricer.backends.batch import BARYCENTRIC, BASE_CELLS, GHOSTS, LAGRANGE_SCALE, STENCIL, Plan
from gpupricer.engines.pde.grid.placement import point_of

_WEIGHTS = np.array(BARYCENTRIC)

_MONOMIALS = np.linalg.inv(np.vander(np.arange(STENCIL) - (GHOSTS - 1), increasing=True))
_FIRST, _SECOND = (np.pad(polyder(_MONOMIALS, order), ((0, order), (0, 0))) for order in (1, 2))
"""By power of the offset and point of the stencil: its weight in that derivative."""


def value_at(values: Floats, plan: Plan, level: int, cell: float) -> float:
    """u at this place, in cells of level 1, from its `values` at the nodes of a level."""
    below = int(cell * level)
    offset = cell * level - below
    is_inner = GHOSTS - 1 <= below <= BASE_CELLS * level - GHOSTS
    # Lagrange's formula with the products built up as we go, which needs no division.
    total, product = 0.0, LAGRANGE_SCALE
    for point in range(STENCIL):
        step = point + 1 - GHOSTS
        value = values[below + step] if is_inner else _at_node(values, plan, level, below + step)
        total = total * (offset - step) + _WEIGHTS[point] * value * product
        product *= offset - step
    return total


def derivatives_at(values: Floats, plan: Plan, level: int, cell: float) -> tuple[float, float]:
    """u' and u''. The nodes are interpolated as u is, so that a straight u comes out straight."""
    below = int(cell * level)
    offset = cell * level - below
    u1 = u2 = y1 = y2 = 0.0
    for point in range(STENCIL):
        first = second = 0.0
        for power in range(STENCIL - 2, -1, -1):
            first = first * offset + _FIRST[power, point]
            second = second * offset + _SECOND[power, point]
        node = below + point + 1 - GHOSTS
        u, y = _at_node(values, plan, level, node), point_of(plan, node / level)
        u1, u2, y1, y2 = u1 + first * u, u2 + second * u, y1 + first * y, y2 + second * y
    return u1 / y1, (u2 - u1 / y1 * y2) / y1**2


def _at_node(values: Floats, plan: Plan, level: int, node: int) -> float:
    """A call has slope -1 left of the grid, and is worth nothing from its right edge on."""
    value: float = values[min(max(node, 0), BASE_CELLS * level)]
    return value + (point_of(plan, 0.0) - point_of(plan, node / level)) if node < 0 else value
