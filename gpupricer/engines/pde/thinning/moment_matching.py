"""A line through a few even knots, in the place of a staircase on the unit interval.

The staircase is a clock as a function of z, the share of the mass that has fixed. A small change
e(z) of a clock moves a price in two ways:

- by the integral of e g, for a smooth g. So the line has the staircase's first moments.
- by the integral of e^2 (1 - z)^2, through the skew. A zigzag about the line can make that up,
  and so can a share of the price under a coarse staircase about it.
"""

from typing import Annotated

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.loops import Matrix, Record, maximum, sqrt

PIECES = 6
"""As many as a plain average has steps on level 1, so that they cost none more."""

COARSE_STAIRS = 2 * PIECES
"""More were no nearer to the true prices."""

KNOTS = np.linspace(0, 1, PIECES + 1)

AtKnots = Annotated[Floats, PIECES + 1]
"""As a field of a record."""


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


def _coarse() -> tuple[Floats, Floats]:
    """From a line's knots: to COARSE_STAIRS equal stairs that have that line, and to what it lacks
    of their skew. The stairs are sums of the hat functions, sampled in their middles."""
    edges, powers = np.linspace(0, 1, COARSE_STAIRS + 1), np.arange(1, PIECES + 2)
    hats = _hats((edges[1:] + edges[:-1]) / 2)
    moments = np.diff((2 * edges[:, None] - 1) ** powers / (2 * powers), axis=0)
    heights = np.asarray(np.linalg.solve(hats @ moments @ _FROM_MOMENTS, hats), np.float64)
    return heights, (heights * np.diff((edges - 1) ** 3) / 3) @ heights.T - _SKEW


_COARSE_HEIGHTS, _COARSE_SKEW = _coarse()


class Line(Record):
    moments: AtKnots
    """The staircase's, against the powers of 2z - 1, and from its first height."""
    knots: AtKnots
    square: float
    """The integral of e^2 (1 - z)^2, where e is the staircase less the line."""
    swing: float
    """The root mean square of the integral of e, which is how a g that is not smooth sees it."""
    flattest: float
    """The multiple of ZIGZAG at which the line has the least skew."""
    lacking: float
    """What it then lacks of the staircase's, in the units of `square`."""


def fit(shares: Floats, heights: Floats, line: Line) -> None:
    """To stairs of these widths, which sum to one. The line must be all zeros."""
    moments, knots, first, low = line.moments, line.knots, heights[0], 0.0
    # By parts, the moments are sums over the risers.
    for stair in range(1, len(shares)):
        low += shares[stair - 1]
        term = heights[stair] - heights[stair - 1]
        for power in range(PIECES + 1):
            term *= 2 * low - 1
            moments[power] += term
    for power in range(PIECES + 1):
        moments[power] = (heights[-1] - first - moments[power]) / (2 * power + 2)
        for knot in range(PIECES + 1):
            knots[knot] += moments[power] * _FROM_MOMENTS[power, knot]

    low = skew = square = swing = integral = 0.0
    for stair, share in enumerate(shares):
        height, high = heights[stair] - first, low + share
        late = ((1 - low) ** 3 - (1 - high) ** 3) / 3  # The integral of (1 - z)^2.
        # Over a stair the line is taken as straight: e is `miss` in the middle, and has a `fall`.
        place = (low + share / 2) * PIECES
        piece = int(min(place, PIECES - 1)) if place > 0 else 0
        rise = knots[piece + 1] - knots[piece]
        miss, fall = height - knots[piece] - rise * (place - piece), rise * PIECES * share
        integral += miss * share
        skew += height**2 * late
        square += (miss**2 + fall**2 / 12) * late
        swing += share * (integral**2 + (fall * share) ** 2 / 120)
        low = high
    line.square, line.swing = square, sqrt(swing)
    line.flattest = -_product(knots, _SKEW, ZIGZAG, 0.0) / ZIGZAG_SQUARE
    line.lacking = skew - _product(knots, _SKEW, knots, 0.0) + ZIGZAG_SQUARE * line.flattest**2
    for knot in range(PIECES + 1):
        knots[knot] += first


def stretch(line: Line, origin: float, scale: float) -> None:
    """As if the heights had been scaled, and then moved."""
    for knot in range(PIECES + 1):
        line.knots[knot] = origin + scale * line.knots[knot]
    line.square, line.lacking = scale**2 * line.square, scale**2 * line.lacking
    line.swing, line.flattest = scale * line.swing, scale * line.flattest


def matching_zigzag(line: Line) -> float:
    return line.flattest + sqrt(maximum(line.lacking, 0.0) / ZIGZAG_SQUARE)


def unmatched(line: Line, zigzag: float) -> float:
    """What it lacks of the staircase's skew, with this multiple of ZIGZAG."""
    return line.lacking - ZIGZAG_SQUARE * (zigzag - line.flattest) ** 2


def coarse_stair(knots: Floats, stair: int) -> float:
    """The height of one of COARSE_STAIRS equal stairs whose line has these knots."""
    height = 0.0
    for knot in range(PIECES + 1):
        height += knots[knot] * _COARSE_HEIGHTS[knot, stair]
    return height


def coarse_skew(knots: Floats) -> float:
    """What that line lacks of their skew."""
    return _product(knots, _COARSE_SKEW, knots, knots[0])


def _product(left: Floats, matrix: Matrix, right: Floats, origin: float) -> float:
    """left @ matrix @ right, with both vectors counted from the origin."""
    total = 0.0
    for row in range(PIECES + 1):
        for column in range(PIECES + 1):
            total += (left[row] - origin) * matrix[row, column] * (right[column] - origin)
    return total
