"""Errors that are bounded and not estimated: of doing no solve at all, and of the grid's edges."""

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, Batch
from gpupricer.engines.pde.dispersion import Dispersion, longest_reach
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.reduction import Calls
from gpupricer.engines.request import LEAST_TOLERANCE

EDGE_SHARE = 0.03
"""The share of the tolerance that is left to the edges of the grid."""

MIXTURE_SHARE = 0.25
"""And to a mixture that stands for a Levy law. One more term divides its error by about 3."""

PAST_THE_EDGES = 10.0
"""Where the edges alone exceed the tolerance, refining stops this far below their error."""

NEGLIGIBLE = LEAST_TOLERANCE
"""A time value under this share of the masses needs no solve."""


SINGLE_ROUNDING = 2e-8
"""Of the masses, from a jump matrix in single precision. It is allowed if the edges take more."""


def most_time_value(calls: Calls, dispersion: Dispersion, mass: Floats) -> Floats:
    """A call is under its ceiling, and its time value is under half a standard deviation."""
    half_deviation = np.fmax(mass * dispersion.deviation[calls.problem] / 2, 0.0)
    headroom = calls.ceiling - np.maximum(calls.forward, 0.0)
    return np.maximum(np.minimum(headroom, half_deviation), 0.0)


def edge_error(
    batch: Batch, dispersion: Dispersion, problem: Ints, moneyness: Floats, tail: float
) -> Floats:
    """Relative to the total mass, for strikes of this share of it, on grids laid out for `tail`."""
    reach = batch.width * np.sinh((BASE_CELLS - batch.centre) * batch.spacing)
    is_cut_short = reach >= longest_reach(tail)
    beyond = np.minimum(moneyness * np.exp(-longest_reach(tail)), 1.0)
    error = tail + guards.CUT_TAIL_SAFETY * beyond * is_cut_short[problem]
    return np.where(dispersion.total_variance[problem] > guards.BOUNDLESS_VARIANCE, np.inf, error)


def rounding_error(batch: Batch) -> Floats:
    """Relative to the masses. It is counted on every back end, so that all refine alike."""
    return np.where((batch.intensity > 0) & np.isfinite(batch.single_from), SINGLE_ROUNDING, 0.0)


def left_for_the_grid(allowed: Floats, from_edges: Floats) -> Floats:
    return np.maximum(allowed - from_edges, from_edges / PAST_THE_EDGES)
