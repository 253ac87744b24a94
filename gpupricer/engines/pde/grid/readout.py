"""Values between the nodes of a grid."""

import numpy as np
from numpy.polynomial.polynomial import polyder

from gpupricer.arrays import Floats, Ints, sum_in_order
from gpupricer.backends.batch import BARYCENTRIC, BASE_CELLS, GHOSTS, STENCIL, Batch

_OFFSETS = np.arange(STENCIL)[:, None] - (GHOSTS - 1)
_SHIFTED_OFFSETS, _BARYCENTRIC = _OFFSETS - 1e-200, np.array(BARYCENTRIC)[:, None]
_MONOMIALS = np.linalg.inv(np.vander(_OFFSETS[:, 0], increasing=True))
_DERIVATIVES = np.stack(
    [np.pad(polyder(_MONOMIALS, order), ((0, order), (0, 0))) for order in (1, 2)], axis=2
)
"""By power of the offset, point of the stencil and order: its weight in that derivative."""


def read(
    batch: Batch, level: int, values: Floats, problem: Ints, place: Floats, derived: Ints | None
) -> list[Floats]:
    """u at these places, in cells of level 1. If any are `derived`, then u' and u'' at those."""

    def points(problem: Ints, nodes: Ints | int) -> Floats:
        axis = (nodes / level - batch.centre[problem]) * batch.spacing[problem]
        return np.asarray(batch.form.points(np, batch.width[problem], axis))

    position, last = place * level, BASE_CELLS * level
    cell = position.astype(np.int64)
    stencil = values.take((problem * (last + 1) + cell) + _OFFSETS, mode="clip")
    if len(edge := ((cell < GHOSTS - 1) | (cell > last - GHOSTS)).nonzero()[0]):
        # A call has slope -1 left of the grid, and is worth nothing from its right edge on.
        owner, nodes = problem[edge], cell[edge] + _OFFSETS
        rise = points(owner, 0) - points(owner, np.minimum(nodes, 0))
        stencil[:, edge] = values[owner, nodes.clip(0, last)] + rise
    offset = position - cell
    # Lagrange's formula, in the form that divides. The tiny shift keeps a node from dividing by
    # zero.
    weights = _BARYCENTRIC / (offset - _SHIFTED_OFFSETS)
    value = sum_in_order(weights * stencil) / sum_in_order(weights)
    if derived is None:
        return [value]
    # The nodes are interpolated as u is, so that a straight u comes out straight.
    powers = np.vander(offset[derived], STENCIL, increasing=True).T
    weights = sum_in_order(_DERIVATIVES[:, :, :, None] * powers[:, None, None])
    u1, u2 = sum_in_order(weights * stencil[:, None, derived])
    y1, y2 = sum_in_order(weights * points(problem[derived], cell[derived] + _OFFSETS)[:, None])
    slope, curvature = np.zeros((2, len(place)))
    slope[derived], curvature[derived] = u1 / y1, (u2 - u1 / y1 * y2) / y1**2
    return [value, slope, curvature]
