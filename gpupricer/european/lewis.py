"""Time values from a law's characteristic function, by the trapezoid rule on Lewis's integral.

With M the price over its forward at expiry, and p = 1/2 + iu,

    time value = exp(-|k| / 2) - integral over u > 0 of Re(exp(-iuk) E[M^p]) / (pi (u^2 + 1/4))
    log E[M^p] = years * jump exponent(p) - variance * (u^2 + 1/4) / 2

A rule of spacing h adds to the integral its own values at k + 2 pi n / h, for every whole n. Their
first terms sum in closed form, and the spacing puts their time values beyond the law's tails.
See A. Lewis, "A Simple Option Formula for General Jump-Diffusion and Other Exponential Levy
Processes" (2001).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpupricer.arrays import Complexes, Floats, Ints
from gpupricer.models.law import jump_variance, mean_jump
from gpupricer.models.levy import spectrum
from gpupricer.models.model import JumpProcess

DECAY = 30.0
"""Both the tails and the integrand are followed until they are exp(-DECAY), which is 1e-13."""

LEAST_TIME_VALUE = 1e-11
"""A smaller one is lost in that."""

MOST_NODES = 1 << 18
"""They serve a deviation of 1e-4, such as 0.2% for a day, beside jumps of any usual size."""

_TAIL_ORDERS = 0.5 * 2.0 ** np.arange(0, 10, 0.5)[:, None]
"""The distances from 1/2 of the powers that Chernoff's bound is tried at."""


@dataclass(frozen=True)
class Jumps(JumpProcess):
    @cached_property
    def _mean_move(self) -> Floats:
        return mean_jump(self.law, self.parameters) - 1

    def exponent(self, power: Complexes) -> Complexes:
        """A year's share of log E[M^power], a row each, at the powers of a `Rule`."""
        compensator = power * self._mean_move[:, None]
        each = self.law.characteristic(self.parameters, power) - 1 - compensator
        return np.asarray(self.intensity[:, None] * each)

    def real_exponent(self, power: Floats) -> Floats:
        """The same, or infinity, at real powers. Their last axis broadcasts against the rows."""
        compensator = power * self._mean_move
        with np.errstate(over="ignore"):
            each = np.minimum(self.law.moment(self.parameters, power), 1e200) - 1 - compensator
        return np.asarray(self.intensity * each)

    def equivalent_variance(self, years: Floats, variance: Floats) -> Floats:
        """The variance that alone damps the integrand as soon as this one does beside them."""
        return spectrum.equivalent_variance(self.law, self.parameters, years, variance, DECAY)

    def variance(self) -> Floats:
        return jump_variance(self.law, self.intensity, self.parameters)


def spacing(jumps: Jumps, years: Floats, variance: Floats, k: Floats) -> Floats:
    """For options up to this expiry, diffusion and size of k. It is a power of sqrt(2)."""
    power = 0.5 + np.array([_TAIL_ORDERS, -_TAIL_ORDERS])
    growth = years * jumps.real_exponent(power) + variance * power * (power - 1) / 2
    reach = ((growth + DECAY) / _TAIL_ORDERS).min(axis=1).max(axis=0)
    widest = 2 * np.pi / (reach + np.abs(k))
    return np.asarray(np.exp2(np.floor(2 * np.log2(widest)) / 2))


def node_count(step: Floats, variance: Floats) -> Ints:
    """For a diffusion of at least this variance. It is near a power of sqrt(2), and 16 or more."""
    needed = np.sqrt(2 * DECAY / np.maximum(variance, 1e-30)) / step
    rounded = np.exp2(np.ceil(2 * np.log2(needed)) / 2)
    return np.asarray(rounded.clip(16, MOST_NODES), np.int64)


class Rule:
    def __init__(self, step: float, count: int) -> None:
        self.step, self.u = step, step * np.arange(count, dtype=np.float64)
        self.power = np.asarray(0.5 + 1j * self.u, np.complex128)
        self.damping = (self.u**2 + 0.25) / 2
        """Times the variance, it is what the diffusion takes from log E[M^power]."""
        self.weights = step / (2 * np.pi * self.damping)
        self.weights[0] /= 2

    def ceiling(self, k: Floats) -> Floats:
        """The time value is this, less the weighted sum."""
        period, near = 2 * np.pi / self.step, np.abs(k)
        both = np.exp(-near / 2) + np.exp((near - period) / 2)
        return np.asarray(both / -np.expm1(-period / 2))
