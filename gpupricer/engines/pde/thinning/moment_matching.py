"""A line through a few even knots, in the place of a staircase on the unit interval.

The staircase is a clock as a function of z, the share of the mass that has fixed. A small change
e(z) of a clock moves a price in two ways:

- by the integral of e g, for a smooth g. So the line has the staircase's first moments.
- by the integral of e^2 (1 - z)^2, through the skew. A zigzag about the line can make that up,
  and so can a share of the price under a coarse staircase about it.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gpupricer.arrays import Floats, Ragged, Table, sum_in_order

PIECES = 6
"""As many as a plain average has steps on level 1, so that they cost none more."""

COARSE_STAIRS = 2 * PIECES
"""More were no nearer to the true prices."""

KNOTS = np.linspace(0, 1, PIECES + 1)


def _hats(z: Floats) -> Floats:
    """A row for each knot."""
    return np.asarray(np.maximum(1 - PIECES * np.abs(z - KNOTS[:, None]), 0.0))


def _integrals() -> tuple[Floats, Floats]:
    """Of each knot's hat function: times the powers of 2z - 1, and times each hat and (1 - z)^2."""
    points, weights = np.polynomial.legendre.leggauss(PIECES)
    z = (KNOTS[:-1, None] + (points + 1) / (2 * PIECES)).ravel()
    hats = _hats(z)
    weighted = hats * np.tile(weights, PIECES) / (2 * PIECES)
    powers = np.vander(2 * z - 1, PIECES + 1, increasing=True)
    return weighted @ powers, (weighted * (1 - z) ** 2) @ hats.T


_MOMENTS, _SKEW = _integrals()
_FROM_MOMENTS = np.asarray(np.linalg.inv(_MOMENTS), np.float64)

ZIGZAG = _FROM_MOMENTS[-1] / _FROM_MOMENTS[-1, 0]
"""It lifts the first knot by 1, and changes no moment but the highest."""

ZIGZAG_SQUARE = float(ZIGZAG @ _SKEW @ ZIGZAG)


@dataclass(frozen=True)
class Lines(Table):
    knots: Floats
    square: Floats
    """The integral of e^2 (1 - z)^2, where e is the staircase less the line."""
    swing: Floats
    """The root mean square of the integral of e, which is how a g that is not smooth sees it."""
    flattest: Floats
    """The multiple of ZIGZAG at which the line has the least skew."""
    lacking: Floats
    """What it then lacks of the staircase's, in the units of `square`."""

    def mapped(self, origin: Floats, scale: Floats) -> "Lines":
        return Lines(
            knots=origin[:, None] + scale[:, None] * self.knots,
            square=scale**2 * self.square,
            swing=scale * self.swing,
            flattest=scale * self.flattest,
            lacking=scale**2 * self.lacking,
        )

    def matching_zigzag(self) -> Floats:
        return np.asarray(self.flattest + np.sqrt(np.maximum(self.lacking, 0.0) / ZIGZAG_SQUARE))

    def unmatched(self, zigzag: Floats) -> Floats:
        """What it lacks of the staircase's skew, with this multiple of ZIGZAG."""
        return self.lacking - ZIGZAG_SQUARE * (zigzag - self.flattest) ** 2


class Stairs:
    """Rows of stairs, each from `low` to `high` in z."""

    def __init__(self, layout: Ragged, shares: Floats) -> None:
        self.layout, self.shares = layout, shares
        high = layout.running_shares(shares)
        self.low = high - shares
        self.late = ((1 - self.low) ** 2 * (1 - self.low) - (1 - high) ** 2 * (1 - high)) / 3
        """The integral of (1 - z)^2 over each stair."""

    def fit(self, heights: Floats) -> Lines:
        layout, owner = self.layout, self.layout.owners
        first = heights[layout.starts]
        heights = heights - first[owner]
        knots = _times(self._moments(heights), _FROM_MOMENTS)
        skewed = _times(knots, _SKEW)
        flattest = -_dot(skewed, ZIGZAG) / ZIGZAG_SQUARE
        lost = self._sum(heights**2 * self.late) - _dot(skewed, knots)

        # Over a stair the line is taken as straight: e is `miss` in the middle, and has a `fall`.
        place = (self.low + self.shares / 2) * PIECES
        piece = np.fmin(np.fmax(place, 0), PIECES - 1).astype(np.int64)
        below = knots.take(owner * (PIECES + 1) + piece)
        rise = knots.take(owner * (PIECES + 1) + piece + 1) - below
        miss, fall = heights - below - rise * (place - piece), rise * PIECES * self.shares
        unit = np.maximum.reduceat(np.abs(miss), layout.starts)[owner] + 1e-300
        integral = layout.running_shares(miss * self.shares / unit) * unit
        swing = self._sum(self.shares * (integral**2 + (fall * self.shares) ** 2 / 120))
        return Lines(
            knots=knots + first[:, None],
            square=self._sum((miss**2 + fall**2 / 12) * self.late),
            swing=np.sqrt(swing),
            flattest=flattest,
            lacking=lost + ZIGZAG_SQUARE * flattest**2,
        )

    def _moments(self, heights: Floats) -> Floats:
        """Against the powers of 2z - 1. By parts, they are sums over the risers."""
        top, centred = heights[self.layout.ends - 1], 2 * self.low - 1
        terms, moments = heights - self.layout.previous(heights), []
        for power in range(1, PIECES + 2):
            terms *= centred
            moments.append((top - self._sum(terms)) / (2 * power))
        return np.column_stack(moments)

    def _sum(self, terms: Floats) -> Floats:
        return np.asarray(np.add.reduceat(terms, self.layout.starts))


def coarse_stairs(knots: Floats) -> Floats:
    """The heights of COARSE_STAIRS equal stairs whose line has these knots."""
    return _times(knots, _coarse()[0])


def coarse_skew(knots: Floats) -> Floats:
    """What that line lacks of their skew."""
    knots = knots - knots[:, :1]
    return _dot(_times(knots, _coarse()[1]), knots)


@cache
def _coarse() -> tuple[Floats, Floats]:
    """The matrices of those two. Each hat function is sampled in the middles of the stairs."""
    hats = _hats((np.arange(COARSE_STAIRS) + 0.5) / COARSE_STAIRS)
    layout = Ragged(np.full(len(KNOTS), COARSE_STAIRS))
    stairs = Stairs(layout, np.full(hats.size, 1 / COARSE_STAIRS))
    heights = np.asarray(np.linalg.solve(stairs.fit(hats.ravel()).knots, hats), np.float64)
    return heights, (heights * stairs.late[:COARSE_STAIRS]) @ heights.T - _SKEW


def _times(rows: Floats, matrix: Floats) -> Floats:
    """rows @ matrix, in an order that does not depend on how many rows there are."""
    return sum_in_order(map(np.multiply.outer, rows.T, matrix))


def _dot(rows: Floats, others: Floats) -> Floats:
    return sum_in_order((rows * others).T)
