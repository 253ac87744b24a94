"""A smooth law's kernel as a polynomial on each of some even pieces, fitted once for a problem.

It costs half of what Merton's own does. Above a strike of 1 the kernel is fitted times the
square of the strike, so that no entry of a matrix magnifies the error.
"""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import STENCIL
from gpupricer.backends.compiled.functions import inlined, maximum, minimum
from gpupricer.backends.compiled.jumps.interface import KEPT
from gpupricer.backends.compiled.lanes import (
    BLOCK,
    LANES,
    Rows,
    Starts,
    floor,
    load_block,
    rows,
    splat,
    stencils,
    store_whole,
)
from gpupricer.vectors import Vector

MOST_PIECES = (KEPT - BLOCK) // STENCIL
"""With more, the fit would cost about what it saves."""

PIECE = 9.0
"""A piece is this times the law's scale, times the eighth root of the error that is negligible."""

_PER_LOG, _BELOW, _COUNT = range(3)
"""A fit begins with the pieces in a unit of log strike, the count of those below 0, and of all."""

_POINTS = (np.polynomial.chebyshev.chebpts1(STENCIL) + 1) / 2
_OF_A_BLOCK = np.append(_POINTS, _POINTS + 1)
_POWERS = np.ascontiguousarray(np.linalg.inv(np.vander(_POINTS - 0.5, increasing=True)).T)
"""By point: its weight in each power of the offset from the middle of the piece."""


@inlined
def cut_into_pieces(fit: Floats, low: float, high: float, scale: float, least: float) -> int:
    """For a `Law.span`. It returns the blocks to sample, or 0 if there would be too many."""
    per_log = 1 / (PIECE * scale * least**0.125)
    below, above = np.ceil(-low * per_log), np.ceil(high * per_log)
    count = 2 * np.ceil((below + above) / 2)
    fit[_PER_LOG], fit[_BELOW] = per_log, below
    fit[_COUNT] = count if 0 < count <= MOST_PIECES else 0
    return int(fit[_COUNT]) * STENCIL // BLOCK


@inlined
def sampled_strikes(fit: Floats, block: int) -> Vector:
    """Their logarithms. The samples go in the blocks of the fit from its second on."""
    logarithms: Vector = (load_block(_OF_A_BLOCK, 0) + (2 * block - fit[_BELOW])) / fit[_PER_LOG]
    return logarithms


@inlined
def turn_into_powers(fit: Floats) -> None:
    """Each piece's samples."""
    weights, parts = rows(_POWERS), STENCIL // LANES
    for piece in range(int(fit[_COUNT])):
        own = fit[BLOCK + piece * STENCIL :]
        low = high = splat(0.0)
        for point in range(1, STENCIL):  # From the first sample, since the weights are large.
            low += weights[point * parts] * (own[point] - own[0])
            high += weights[point * parts + parts - 1] * (own[point] - own[0])
        first = own[0]
        rows(own)[0], rows(own)[parts - 1] = low, high
        own[0] += first


@inlined
def is_fitted(fit: Floats) -> bool:
    return bool(fit[_COUNT])


@inlined
def evaluate(fit: Floats, values: Rows, count: int, starts: Starts) -> None:
    """In the place of so many vectors of log strikes. Two loops keep the processor busier."""
    per_log, below, last = fit[_PER_LOG], fit[_BELOW], fit[_COUNT] - 1e-9
    for at in range(count):
        position = minimum(maximum(values[at] * per_log + below, 0.0), last)
        store_whole(starts, at, floor(position) * STENCIL)
        values[at] = position - floor(position) - 0.5
    pieces = rows(fit[BLOCK:])
    for at in range(count):
        c, x = stencils(pieces, 0, starts, at), values[at]
        square = x * x
        low = (c[3] * x + c[2]) * square + (c[1] * x + c[0])
        high = (c[7] * x + c[6]) * square + (c[5] * x + c[4])
        values[at] = high * (square * square) + low
