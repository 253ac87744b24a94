"""Richardson's extrapolation over the levels, and the estimate of what it leaves."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engine.error_control import guards

NEAR = np.array([-2, 2, -1, 1, 0])
VALUE = len(NEAR)
"""A reading has u at these nodes of level 1 around its place, and then at the place itself."""


def extrapolate(levels: Sequence[int], readings: Sequence[Floats]) -> tuple[Floats, Floats]:
    """Remove the second and fourth powers of the spacing; also return what the fourth came to."""
    coarse, middle, fine = readings
    small, medium, large = (level**2 for level in levels)
    first = middle + (middle - coarse) * (small / (medium - small))
    second = fine + (fine - middle) * (medium / (large - medium))
    correction = (second - first) * (small / (large - small))
    return second + correction, correction


def first_estimate(changes: Floats, corrections: Floats) -> tuple[Floats, Floats]:
    """The error on the first pass, and the size of the change."""
    change = _largest(changes, guards.FIRST_NEIGHBOURS)
    correction = _largest(corrections, guards.FIRST_NEIGHBOURS)
    from_correction = guards.FIRST_CORRECTION_SAFETY * correction
    return np.maximum(from_correction, guards.FIRST_CHANGE_WEIGHT * change), change


def later_estimate(
    levels: Sequence[int], changes: Floats, corrections: Floats, last_change: Floats
) -> tuple[Floats, Floats]:
    """The error on a later pass, and the size of the change."""
    weight = guards.CLOSE_CHANGE_WEIGHT if levels[-1] == levels[-2] + 1 else 1.0
    change = weight * _largest(changes, guards.NEIGHBOURS)
    correction = _largest(corrections, guards.NEIGHBOURS)
    if_converged = np.maximum(guards.CHANGE_SAFETY * change, last_change / guards.CONVERGENCE_RATIO)
    from_correction = np.minimum(guards.CORRECTION_SAFETY * correction, if_converged)
    return np.maximum(change, from_correction), change


def least_after(levels: Sequence[int], last_estimate: Floats) -> Floats:
    """What is left of the estimate on the pass before, if the error is erratic."""
    least: Floats = last_estimate * (levels[-2] / levels[-1]) ** guards.TWO_STRIKES_FASTEST_ORDER
    return least


def difference_estimate(corrections: Floats) -> Floats:
    return _largest(corrections, guards.FIRST_NEIGHBOURS)


def _largest(terms: Floats, neighbours: int) -> Floats:
    """Over the place itself, its nearest node, and this many more on either side."""
    largest: Floats = np.abs(terms[max(VALUE - 1 - 2 * neighbours, 0) : VALUE + 1]).max(axis=0)
    return largest
