"""Monotone cubic interpolation of many rows at once.

The slopes are those of F. N. Fritsch and J. Butland, "A Method for Constructing Local Monotone
Piecewise Cubic Interpolants" (1984), and the result is SciPy's `PchipInterpolator`. That takes a
millisecond a row, which for a desk's smiles is a quarter of a night's run.
"""

import numpy as np

from gpupricer.arrays import Floats, Ragged


def monotone_cubics(layout: Ragged, x: Floats, y: Floats) -> Floats:
    """For each knot, the coefficients in the distance from it, the highest first."""
    is_last = layout.positions == layout.counts[layout.owners] - 1
    width = np.where(is_last, 1.0, np.roll(x, -1) - x)
    secant = np.where(is_last, 0.0, (np.roll(y, -1) - y) / width)
    slope = _slopes(layout, width, secant)
    bend = (slope + np.roll(slope, -1) - 2 * secant) / width
    higher = np.column_stack([bend / width, (secant - slope) / width - bend, slope])
    return np.column_stack([higher * ~is_last[:, None], y])


def _slopes(layout: Ragged, width: Floats, secant: Floats) -> Floats:
    """A weighted harmonic mean of the secants on each side, or zero at a turn."""
    width_before, before = layout.previous(width), layout.previous(secant)
    left, right = 2 * width + width_before, width + 2 * width_before
    product, slope = before * secant, np.zeros(len(secant))
    np.divide((left + right) * product, left * secant + right * before, slope, where=product > 0)

    lines = layout.starts[layout.counts == 2]
    slope[lines] = slope[lines + 1] = secant[lines]
    first, last = layout.starts[layout.counts > 2], layout.ends[layout.counts > 2] - 1
    for knot, near, far in ((first, first, first + 1), (last, last - 1, last - 2)):
        # That of the parabola through the three knots at the end, held to what is monotone.
        turn = (secant[near] - secant[far]) * width[near] / (width[near] + width[far])
        limit = 3 * secant[near]
        slope[knot] = (secant[near] + turn).clip(np.minimum(limit, 0), np.maximum(limit, 0))
    return slope
