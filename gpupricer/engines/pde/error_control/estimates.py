"""Richardson's extrapolation over the levels, and the estimate of what it leaves."""

from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.ceilings import LEVELS
from gpupricer.engines.pde.error_control.readings import VALUE
from gpupricer.loops import Matrix, fmax, fmin, maximum, minimum

Three = tuple[Matrix, Matrix, Matrix]
"""The readings of neighbouring levels, from the coarsest."""

Weights = tuple[float, float, float]


def weights_up_to(top: int) -> Weights:
    """For the three levels that end with this place in LEVELS."""
    small, medium, large = LEVELS[top - 2] ** 2, LEVELS[top - 1] ** 2, LEVELS[top] ** 2
    return small / (medium - small), medium / (large - medium), small / (large - small)


def extrapolate(weights: Weights, table: Three, row: int, column: int) -> tuple[float, float]:
    """Remove the second and fourth powers of the spacing; also return what the fourth came to."""
    coarse, middle, fine = table[0][row, column], table[1][row, column], table[2][row, column]
    first = middle + (middle - coarse) * weights[0]
    second = fine + (fine - middle) * weights[1]
    correction = (second - first) * weights[2]
    return second + correction, correction


def sampled(order: int, neighbours: int) -> range:
    """The columns over which a term is taken at its largest.

    For u they are the place itself, its nearest node, and this many more on either side.
    """
    return range(VALUE + order if order else max(VALUE - 1 - 2 * neighbours, 0), VALUE + order + 1)


def first_estimate(change: float, correction: float, order: int) -> float:
    from_correction = guards.FIRST_CORRECTION_SAFETY * correction
    estimate = maximum(from_correction, guards.FIRST_CHANGE_WEIGHT * change)
    return estimate * guards.FIRST_CURVATURE_SAFETY if order == 2 else estimate


def later_estimate(change: float, correction: float, last_change: float) -> float:
    from_correction = guards.CORRECTION_SAFETY * correction
    return maximum(change, minimum(from_correction, _if_converged(change, last_change)))


def least_after(top: int, last_estimate: float) -> float:
    """What is left of the estimate on the pass before, if the error is erratic."""
    fall: float = (LEVELS[top - 1] / LEVELS[top]) ** guards.TWO_STRIKES_FASTEST_ORDER
    return last_estimate * fall


def difference_estimate(around: float, here: float, change: float, last_change: float) -> float:
    """From the corrections around the place and at it, and the changes at it.

    Those are NaN until there have been enough passes. Once there are two, they vouch for the
    place, though a node nearby may be on the kink.
    """
    vouched = maximum(guards.CORRECTION_SAFETY * here, _if_converged(change, last_change))
    return fmax(fmin(around, vouched), guards.FIRST_CHANGE_WEIGHT * change)


def _if_converged(change: float, last_change: float) -> float:
    return maximum(guards.CHANGE_SAFETY * change, last_change / guards.CONVERGENCE_RATIO)
