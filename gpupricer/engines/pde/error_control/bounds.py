"""Errors that are bounded and not estimated: of doing no solve, of the edges, and of a mixture."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import BASE_CELLS, Plan
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.grid.placement import Place
from gpupricer.engines.pde.grid.reaches import longest_reach
from gpupricer.engines.pde.problems import Problem
from gpupricer.engines.pde.reduction import Call
from gpupricer.engines.request import LEAST_TOLERANCE
from gpupricer.loops import exp, fmax, maximum, minimum, sinh
from gpupricer.models.levy.spectrum import FREQUENCIES

EDGE_SHARE = 0.03
"""The share of the tolerance that is left to the edges of the grid."""

MIXTURE_SHARE = 0.25
"""And to a mixture that stands for a Levy law. One more term divides its error by about 3."""

PAST_THE_EDGES = 10.0
"""Where the edges alone exceed the tolerance, refining stops this far below their error."""

NEGLIGIBLE = LEAST_TOLERANCE
"""A time value under this share of the masses needs no solve."""


def most_time_value(call: Call, problem: Problem) -> float:
    """A call is under its ceiling, and its time value is under half a standard deviation."""
    half_deviation = fmax((problem.mass + problem.floating) * problem.deviation / 2, 0.0)
    ceiling = call.forward + maximum(call.strike, 0.0) + problem.floating
    return maximum(minimum(ceiling - maximum(call.forward, 0.0), half_deviation), 0.0)


def beyond_refinement(problem: Problem, plan: Plan, tail: float) -> float:
    """The error from edges laid out for `tail`, and from any mixture."""
    if problem.total_variance > guards.BOUNDLESS_VARIANCE:
        return np.inf
    return plan.total * tail + problem.mixture_error


def cost_of_a_cut(plan: Plan, tail: float) -> float:
    """For each unit of strike, up to the whole mass: what a grid that is cut short adds to that."""
    reach = plan.width * sinh((BASE_CELLS - plan.centre) * plan.spacing)
    return exp(-longest_reach(tail)) if reach >= longest_reach(tail) else 0.0


def from_the_mixture(problem: Problem, shares: Floats, place: Place) -> tuple[float, float]:
    """What its error adds to those of a call's two derivatives. No grid takes that away."""
    slope = curvature = 0.0
    for number, share in enumerate(shares):
        frequency = FREQUENCIES[number] / maximum(problem.mass, problem.floating)
        radians = frequency * place.from_the_kink * place.unit
        error = problem.mixture_error * share * exp(-radians / guards.MIXTURE_RADIANS)
        slope, curvature = slope + error * frequency, curvature + error * frequency**2
    return slope, curvature


def left_for_the_grid(allowed: float, bounded: float) -> float:
    return maximum(allowed - bounded, bounded / PAST_THE_EDGES)
