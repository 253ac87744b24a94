"""Richardson's extrapolation over the levels, and the estimate of what it leaves."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engines.pde.error_control import guards

NEAR = np.array([-2, 2, -1, 1, 0])
VALUE = len(NEAR)
"""A reading has u at these nodes of level 1 around its place, and then at the place itself. Any
u' and u'' there follow. An estimate has a row for each of the last one or three."""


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
    estimate = np.maximum(from_correction, guards.FIRST_CHANGE_WEIGHT * change)
    estimate[2:] *= guards.FIRST_CURVATURE_SAFETY
    return estimate, change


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
    return np.asarray(last_estimate * (levels[-2] / levels[-1]) ** guards.TWO_STRIKES_FASTEST_ORDER)


def difference_estimate(corrections: Floats, change: Floats, last_change: Floats) -> Floats:
    """The changes are those at the place itself, and are NaN until there have been enough passes.

    Once there are two, they vouch for the place, though a node nearby may be on the kink.
    """
    around = _largest(corrections, guards.FIRST_NEIGHBOURS)[0]
    if_converged = np.maximum(guards.CHANGE_SAFETY * change, last_change / guards.CONVERGENCE_RATIO)
    here = np.maximum(guards.CORRECTION_SAFETY * np.abs(corrections[VALUE]), if_converged)
    return np.asarray(np.fmax(np.fmin(around, here), guards.FIRST_CHANGE_WEIGHT * change))


def _largest(terms: Floats, neighbours: int) -> Floats:
    """For u, over the place itself, its nearest node, and this many more on either side."""
    sizes: Floats = np.abs(terms[max(VALUE - 1 - 2 * neighbours, 0) :])
    around = len(sizes) - (len(terms) - VALUE)
    sizes[around] = sizes[: around + 1].max(axis=0)
    return sizes[around:]
