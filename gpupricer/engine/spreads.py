"""How far the spot spreads, and bounds on the errors that refining a grid would never show."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Table
from gpupricer.engine.reduction import Problems

_COARSE_ORDERS = 3.0 ** np.arange(-7, 2)[:, None]
_FINE_ORDERS = 3.0 ** np.array([-0.6, -0.3, 0, 0.3, 0.6])[:, None]


@dataclass(frozen=True)
class Spreads(Table):
    """How far and how often each problem's spot moves, up to its last mass."""

    horizon: Floats
    variance: Floats
    """From the diffusion."""
    jump_variance: Floats
    """For each year. It is that of 2 sqrt(Y), which is finite under every law."""
    jump_rate: Floats
    """The larger of the intensities under the money and the share measure."""
    compensator: Floats

    @classmethod
    def of(cls, problems: Problems) -> "Spreads":
        legs, intensity = problems.legs, problems.intensity
        mean_root, mean = _moments(problems, 0.5, 1.0)
        horizon = np.zeros(len(problems))
        horizon[legs.layout.counts > 0] = legs.end[legs.layout.positions == 0]
        return cls(
            horizon=horizon,
            variance=legs.layout.sum(legs.variance),
            jump_variance=np.maximum(4 * intensity * (mean - 2 * mean_root + 1), 0.0),
            jump_rate=intensity * np.maximum(mean, 1.0),
            compensator=intensity * (mean - 1),
        )

    def total_variance(self) -> Floats:
        return self.variance + self.jump_variance * self.horizon


def _moments(problems: Problems, *powers: float) -> Floats:
    return problems.law.moment(problems.parameters, np.array(powers)[:, None])


def longest_reach(tail: float) -> float:
    """By Markov's inequality, an edge at this log strike costs a strike y at most y * tail / 20."""
    return float(np.log(20 / tail))


def reaches(
    problems: Problems, spreads: Spreads, drift: Floats, tail: float
) -> tuple[Floats, Floats]:
    """How far below and above 1, in log strike, a put and a call become worth less than `tail`.

    Chernoff's bound holds for any order of moment. A coarse search and a fine one find a good one.
    """
    columns, log_tail = np.arange(len(problems)), np.log(tail)
    jumps, shift = problems.intensity * spreads.horizon, drift * spreads.horizon

    def search(orders: Floats, call_side: bool) -> tuple[Floats, Floats]:
        """The least reach that any row of the orders gives, and that order."""
        next_order = 1 + orders
        power = next_order if call_side else -orders
        moments = np.minimum(problems.law.moment(problems.parameters, power), 1e100)
        cumulant = spreads.variance / 2 * orders * next_order + jumps * (moments - 1)
        bound = np.maximum(cumulant - shift * power, 0.0) - np.log(tail * next_order)
        # The floor keeps a very narrow law, which is all within the tolerance, on a sound grid.
        reach = np.maximum(bound, 8.0) / (orders if call_side else next_order)
        best = reach.argmin(axis=0)
        return reach[best, columns], orders[best, columns]

    coarse = np.sqrt(-2 * log_tail / spreads.total_variance()) * _COARSE_ORDERS
    fall, rise = (search(search(coarse, side)[1] * _FINE_ORDERS, side)[0] for side in (False, True))
    # A put is never worth more than its strike.
    return np.minimum(fall, -log_tail), np.minimum(rise, longest_reach(tail))


def deviation(problems: Problems, spreads: Spreads) -> Floats:
    """The standard deviation of the spot over its forward at the horizon. It may be infinite."""
    first, second = _moments(problems, 1.0, 2.0)
    squared_jump = np.clip(second - 2 * first + 1, 0.0, 1e100)
    exponent = spreads.variance + problems.intensity * spreads.horizon * squared_jump
    result: Floats = np.sqrt(np.expm1(exponent))
    return result


def ripple(problems: Problems, spreads: Spreads) -> tuple[Floats, Floats]:
    """The period in log strike, and the height, of the ripple that like-sized jumps leave in u.

    Many jumps of nearly one size put the spot on a lattice. A grid too coarse for it converges,
    smoothly, to the prices of the smoothed law.
    """
    step = 0.01
    low, middle, high = np.log(_moments(problems, 0.5 - step, 0.5, 0.5 + step))
    period = np.maximum(np.abs(high - low) / (2 * step), 1e-9)
    blur = np.maximum(low - 2 * middle + high, 0.0) / step**2
    frequency = 2 * np.pi / period
    # A jump between the first mass and the last moves the average off the lattice.
    legs, first = problems.legs, problems.legs.layout.ends - 1
    waiting = (
        np.where(legs.height[first] > 0, legs.period_length()[first], 1.0) * legs.length[first]
    )
    kept = waiting * np.exp(-blur * frequency**2 / 2)
    damping = spreads.variance * frequency**2 / 2 + problems.intensity * (spreads.horizon - kept)
    # With few jumps the ripple is only the kink itself, for which the grid is made.
    lattice = -np.expm1(-problems.intensity * kept)
    height = np.exp(-damping) * lattice**4 / frequency**2 / np.sqrt(spreads.total_variance())
    return period, height
