"""Errors that are bounded and not estimated: of doing no solve, of the edges, and of a mixture."""

import numpy as np

from gpupricer.arrays import Floats, sum_in_order
from gpupricer.backends.batch import BASE_CELLS
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.grid.mesh import longest_reach
from gpupricer.engines.pde.grid.placement import PlacedCalls
from gpupricer.engines.pde.problems import MixtureProblems, Problems
from gpupricer.engines.pde.reduction import Calls
from gpupricer.engines.request import LEAST_TOLERANCE
from gpupricer.models.levy.spectrum import FREQUENCIES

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


def most_time_value(calls: Calls, problems: Problems, mass: Floats) -> Floats:
    """A call is under its ceiling, and its time value is under half a standard deviation."""
    half_deviation = np.fmax(mass * problems.deviation[calls.problem] / 2, 0.0)
    headroom = calls.ceiling - np.maximum(calls.forward, 0.0)
    return np.maximum(np.minimum(headroom, half_deviation), 0.0)


def beyond_refinement(placed: PlacedCalls, tail: float) -> Floats:
    """Each call's error from edges laid out for `tail`, from rounding, and from any mixture."""
    problems, batch, problem = placed.problems, placed.batch, placed.problem
    reach = batch.width * np.sinh((BASE_CELLS - batch.centre) * batch.spacing)
    is_cut_short = reach >= longest_reach(tail)
    beyond = np.minimum(placed.calls.strike / placed.total * np.exp(-longest_reach(tail)), 1.0)
    edges = tail + beyond * is_cut_short[problem]
    is_boundless = problems.total_variance[problem] > guards.BOUNDLESS_VARIANCE
    error = placed.total * np.where(is_boundless, np.inf, edges)
    # Single precision is counted on every back end, so that all refine alike.
    rounding = np.where((batch.intensity > 0) & np.isfinite(batch.single_from), SINGLE_ROUNDING, 0)
    error += ((problems.mass + problems.floating) * rounding)[problem]
    if isinstance(problems, MixtureProblems):
        error += problems.error[problem]
    return error


def from_the_mixture(problems: MixtureProblems, placed: PlacedCalls) -> Floats:
    """What its error adds to those of each call's two derivatives. No grid takes that away."""
    error, shares = problems.error[placed.problem], problems.shares[placed.problem].T
    frequencies = FREQUENCIES[:, None] / problems.most_exposed()[placed.problem]
    radians = frequencies * placed.from_the_kink * placed.unit
    errors = error * placed.is_inside() * shares * np.exp(-radians / guards.MIXTURE_RADIANS)
    return np.column_stack([sum_in_order(errors * frequencies**order) for order in (1, 2)])


def left_for_the_grid(allowed: Floats, from_edges: Floats) -> Floats:
    return np.maximum(allowed - from_edges, from_edges / PAST_THE_EDGES)
