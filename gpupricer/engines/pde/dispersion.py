"""How far the spot spreads, and so how far a grid must reach."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Table
from gpupricer.engines.pde.reduction import Problems
from gpupricer.models.law import jump_variance

_COARSE_ORDERS = 3.0 ** np.arange(-7, 2)[:, None, None]
_FINE_ORDERS = 3.0 ** np.array([-0.6, -0.3, 0, 0.3, 0.6])[:, None, None]
_CALL_SIDE = np.array([[0.0], [1.0]])
"""The search for a reach has the axes (order, put or call, problem)."""


CUT_MARGIN = 20
"""A grid that is cut short costs a strike at the money this many times less than its other edge."""

LEAST_DECAY = 8.0
"""In the exponent of a tail. It keeps a law that is all within the tolerance on a sound grid."""


@dataclass(frozen=True)
class Dispersion(Table):
    """How far and how often each problem's spot moves, up to its last mass."""

    horizon: Floats
    variance: Floats
    """From the diffusion."""
    jump_variance: Floats
    total_variance: Floats
    deviation: Floats
    """The standard deviation of the spot over its forward. It may be infinite."""
    jump_rate: Floats
    """The larger of the intensities under the money and the share measure."""
    compensator: Floats

    @classmethod
    def of(cls, problems: Problems) -> "Dispersion":
        segments, intensity = problems.segments, problems.intensity
        mean, square = problems.law.moment(problems.parameters, np.array([[1.0], [2.0]]))
        horizon = np.zeros(len(problems))
        horizon[segments.layout.counts > 0] = segments.end[segments.layout.positions == 0]
        variance = segments.layout.sum(segments.variance)
        from_jumps = jump_variance(problems.law, intensity, problems.parameters)
        squared_jump = np.minimum(np.maximum(square - 2 * mean + 1, 0.0), 1e100)
        return cls(
            horizon=horizon,
            variance=variance,
            jump_variance=from_jumps,
            total_variance=variance + from_jumps * horizon,
            deviation=np.sqrt(np.expm1(variance + intensity * horizon * squared_jump)),
            jump_rate=intensity * np.maximum(mean, 1.0),
            compensator=intensity * (mean - 1),
        )


def longest_reach(tail: float) -> float:
    """By Markov's inequality, an edge at this log strike costs y * tail / CUT_MARGIN at most."""
    return float(np.log(CUT_MARGIN / tail))


def reaches(
    problems: Problems, dispersion: Dispersion, drift: Floats, tail: float
) -> tuple[Floats, Floats]:
    """How far below and above 1, in log strike, a put and a call become worth less than `tail`.

    Chernoff's bound holds for any order of moment. A coarse search and a fine one find a good one.
    """
    jumps, shift = problems.intensity * dispersion.horizon, drift * dispersion.horizon
    log_tail, sides, columns = np.log(tail), np.arange(2)[:, None], np.arange(len(problems))
    order = np.sqrt(-2 * log_tail / dispersion.total_variance) + 0 * _CALL_SIDE
    for factors in (_COARSE_ORDERS, _FINE_ORDERS):
        orders = order * factors
        next_orders, power = 1 + orders, _CALL_SIDE + (2 * _CALL_SIDE - 1) * orders
        moments = np.minimum(problems.law.moment(problems.parameters, power), 1e100)
        cumulant = dispersion.variance / 2 * orders * next_orders + jumps * (moments - 1)
        bound = np.maximum(cumulant - shift * power, 0.0) - np.log(tail * next_orders)
        reach = np.maximum(bound, LEAST_DECAY) / (orders + (1 - _CALL_SIDE))
        best = reach.argmin(axis=0), sides, columns
        order = orders[best]
    fall, rise = reach[best]
    # A put is never worth more than its strike.
    return np.minimum(fall, -log_tail), np.minimum(rise, longest_reach(tail))
