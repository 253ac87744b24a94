"""How far below and above 1, in the log strike, a put and a call become worth less than a tail.

Chernoff's bound holds for any order of moment. A coarse search and a fine one find a good one.
"""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.batch import Plan
from gpupricer.engines.pde.problems import Problem, Problems
from gpupricer.loops import Compiler, Cube, Matrix, Records, log, maximum, minimum

CUT_MARGIN = 20
"""A grid that is cut short costs a strike at the money this many times less than its other edge."""

LEAST_DECAY = 8.0
"""In the exponent of a tail. It keeps a law that is all within the tolerance on a sound grid."""

_COARSE_FACTORS: Floats = 3.0 ** np.arange(1.0, -8, -1)
_FINE_FACTORS = 3.0 ** np.array([0.6, 0.3, 0, -0.3, -0.6])
_SIGN = np.array([[-1.0], [1.0]])
"""The search has the axes (order, put or call, problem), and goes from the highest order down."""

_VAST = 1e100
"""It stands for an infinite moment."""


def longest_reach(tail: float) -> float:
    """By Markov's inequality, an edge at this log strike costs y * tail / CUT_MARGIN at most."""
    return log(CUT_MARGIN / tail)


def reaches(problems: Problems, plans: Records[Plan], tail: float, compiled: Compiler) -> Matrix:
    """A row for the puts, and one for the calls."""
    best, found = np.empty((2, 2, len(plans)))
    best[:] = np.sqrt(-2 * np.log(tail) / problems.rows["total_variance"])
    for factors in (_COARSE_FACTORS, _FINE_FACTORS):
        powers = best * (_SIGN * factors[:, None, None])
        powers[:, 1] += 1
        moments = problems.law.moment(problems.parameters, powers)
        compiled(_search)(problems.rows, plans, tail, factors, moments, best, found)
    return found


def _search(
    problems: Records[Problem],
    plans: Records[Plan],
    tail: float,
    factors: Floats,
    moments: Cube,
    best: Matrix,
    found: Matrix,
) -> None:
    """The `best` of its multiples, and its reach. Among finite moments that has one trough."""
    # A put is never worth more than its strike.
    longest = -log(tail), longest_reach(tail)
    for row, problem in enumerate(problems):
        jumps, shift = problem.intensity * problem.horizon, plans[row].drift * problem.horizon
        for side in range(2):
            least, was_finite, start = np.inf, False, best[side, row]
            for place, factor in enumerate(factors):
                order, moment = start * factor, minimum(moments[place, side, row], _VAST)
                power = 1 + order if side else -order
                cumulant = problem.variance / 2 * order * (1 + order) + jumps * (moment - 1)
                bound = maximum(cumulant - shift * power, 0.0) - log(tail * (1 + order))
                reach = maximum(bound, LEAST_DECAY) / (order + 1 - side)
                if reach <= least or place == 0:
                    least, best[side, row], was_finite = reach, order, moment < _VAST
                elif was_finite:
                    break
            found[side, row] = minimum(least, longest[side])
