"""Values between the nodes of a grid, and their limit as the grid is refined."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.batch import BARYCENTRIC, BASE_CELLS, GHOSTS, STENCIL, Batch

_OFFSETS = np.arange(STENCIL) - (GHOSTS - 1)
_SHIFTED_OFFSETS, _BARYCENTRIC = _OFFSETS[:, None] - 1e-200, np.array(BARYCENTRIC)[:, None]
_MONOMIALS = np.linalg.inv(np.vander(_OFFSETS, increasing=True))
"""Takes the values on a stencil to the coefficients of the polynomial through them."""


def read(
    batch: Batch, level: int, values: Floats, problem: Ints, place: Floats, derivatives: bool
) -> Floats:
    """A row of u at these places, in cells of level 1; with `derivatives`, of u' and u'' too."""
    count = values.shape[1] + GHOSTS if derivatives else 1
    axis = (np.arange(-GHOSTS, count) / level - batch.centre[:, None]) * batch.spacing[:, None]
    nodes = batch.form.points(np, batch.width[:, None], axis)
    # A call has slope -1 left of the grid, and is worth nothing right of it.
    left = values[:, :1] + nodes[:, GHOSTS : GHOSTS + 1] - nodes[:, :GHOSTS]
    padded = np.concatenate([left, values, np.zeros((len(values), GHOSTS))], axis=1)
    position = place * level
    cell = position.astype(np.int64)
    stencil = (problem * padded.shape[1] + cell + 1) + np.arange(STENCIL)[:, None]
    offset = position - cell
    # Lagrange's formula, in the form that divides. The tiny term keeps a node from dividing by
    # zero.
    weights = _BARYCENTRIC / (offset - _SHIFTED_OFFSETS)
    value: Floats = np.einsum("ij,ij->j", weights, padded.take(stencil)) / weights.sum(axis=0)
    if not derivatives:
        return value[None]
    # The nodes are interpolated as u is, so that a straight u comes out straight.
    (u1, u2), (y1, y2) = (_derivatives(table.take(stencil), offset) for table in (padded, nodes))
    slope = u1 / y1
    return np.array([value, slope, (u2 - slope * y2) / y1**2])


def _derivatives(stencil: Floats, offset: Floats) -> list[Floats]:
    """The first two, of the polynomial through each column, at an offset from its middle."""
    polynomial = np.einsum("ij,jk->ik", _MONOMIALS, stencil)
    return [
        np.asarray(polyval(offset, polyder(polynomial, order), tensor=False)) for order in (1, 2)
    ]


def base_nodes(values: Floats) -> Floats:
    """The values at the nodes of level 1, which every level has."""
    return values[:, :: (values.shape[1] - 1) // BASE_CELLS]


def extrapolate(levels: Sequence[int], results: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Remove the second and fourth powers of the spacing; also return what the fourth came to."""
    coarse, middle, fine = results
    small, medium, large = (level**2 for level in levels)
    first = middle + (middle - coarse) * (small / (medium - small))
    second = fine + (fine - middle) * (medium / (large - medium))
    gap = (second - first) * (small / (large - small))
    return second + gap, gap
