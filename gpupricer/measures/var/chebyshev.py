"""Interpolation on a product of Chebyshev's points, for many tables at once.

Every product is taken table by table, so that no bit depends on the others.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from gpupricer.arrays import Floats, Table

SLOWEST_DECAY = 0.6
"""Of the coefficients, in the sum of those left out. Slower ones are mostly the solver's noise."""


@dataclass(frozen=True)
class Span(Table):
    middle: Floats
    half: Floats

    @classmethod
    def around(cls, values: Floats) -> "Span":
        """Each row's values, and zero."""
        low, high = values.min(axis=1, initial=0.0), values.max(axis=1, initial=0.0)
        return cls((high + low) / 2, (high - low) / 2)

    def nodes(self, count: int) -> Floats:
        return np.asarray(self.middle[:, None] + self.half[:, None] * _points(count))

    def polynomials(self, values: Floats, count: int) -> Floats:
        """As (row, degree, value)."""
        place = (values - self.middle[:, None]) / np.maximum(self.half, 1e-300)[:, None]
        return np.ascontiguousarray(chebvander(place, count - 1).swapaxes(1, 2))


def _points(count: int) -> Floats:
    return np.asarray(chebpts2(count)) if count > 1 else np.zeros(1)


@cache
def _to_coefficients(count: int) -> Floats:
    return np.asarray(np.linalg.inv(chebvander(_points(count), count - 1)))


def interpolate(tables: Floats, down: Span, across: Span, y: Floats, x: Floats) -> Floats:
    """`tables` is (row, node of y, node of x). The others have a row of points for each."""
    _, tall, wide = tables.shape
    coefficients = _to_coefficients(tall) @ tables @ _to_coefficients(wide).T
    along_x = coefficients @ across.polynomials(x, wide)
    return np.asarray((along_x * down.polynomials(y, tall)).sum(axis=1))


def truncation(tables: Floats) -> Floats:
    """The estimated error of interpolating along the last axis, at its worst in each table."""
    if (count := tables.shape[2]) == 1:
        return np.zeros(len(tables))
    sizes = np.abs(tables @ _to_coefficients(count).T).max(axis=1)
    # They are taken in pairs, since every other one vanishes for an even function.
    last, before = sizes[:, -2:].sum(axis=1), sizes[:, -4:-2].sum(axis=1)
    decay = np.sqrt(last / np.maximum(before, last + 1e-300))
    following = decay * np.maximum(sizes[:, -1], decay * sizes[:, -2])
    return np.asarray(2 * following / (1 - np.minimum(decay, SLOWEST_DECAY)))
