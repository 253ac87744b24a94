"""A Levy density that is, on each side of zero, an integral of exponentials:

    density(x) = integral over t > 0 of mixing(t) exp(-(tail rate + t) |x|)

The parameters are a scale, the tail rates of the down and of the up jumps, and the index: near
zero the density goes as 1 / |x|^(1 + index).
"""

import math
from typing import NoReturn, TypeVar

import numpy as np

from gpupricer.arrays import Complexes, Flags, Floats
from gpupricer.models.law import Law

Powers = TypeVar("Powers", Floats, Complexes)

DOWN, UP, INDEX = 1, 2, 3
"""Places in the parameters."""

SINGULARITIES = np.array([0.0, 0.0, 1.0, 2.0])
"""Each parameter's value at which the law ends."""

TAILS = [DOWN, UP]
POLES = SINGULARITIES[TAILS]
"""A law has a finite forward if those rates are above these."""

gamma = np.vectorize(math.gamma, otypes=[np.float64])


def raised(base: Floats, exponent: Floats) -> Floats:
    """NumPy's power takes a short cut for a lone exponent of 1/2, which changes the last bit."""
    return np.asarray(np.exp(exponent * np.log(base)))


class LevyLaw(Law):
    """Its trades have an intensity of 1, and its moments are 1 plus a year's cumulants. So
    `intensity * (moment - 1)` is the cumulant under every law. The jumps are compensated."""

    is_levy = True

    def cumulant(self, parameters: Floats, power: Powers) -> Powers:
        """The log of E[M^power] after a year, for a real part between the two tail rates.

        The parameters are along the first axis, and the rest of them broadcasts with `power`.
        """
        raise NotImplementedError

    def side_moments(self, parameters: Floats, order: int) -> Floats:
        """The integrals of |x|^order, from 2 up, over the down and the up jumps: a column each."""
        raise NotImplementedError

    def mixing(self, parameters: Floats, excess: Floats) -> Floats:
        """At a row of rates for each trade, which are counted from the tail rates."""
        raise NotImplementedError

    def onset(self, parameters: Floats) -> Floats:
        """The power of the excess with which `mixing` starts."""
        raise NotImplementedError

    def is_sampled_exactly(self, parameters: Floats) -> Flags:
        return np.full(len(parameters), True)

    def increments(self, parameters: Floats, random: np.random.Generator, years: Floats) -> Floats:
        """For one trade that is: draws of log M over stretches of these lengths."""
        raise NotImplementedError

    def moment(self, parameters: Floats, power: Floats) -> Floats:
        is_finite = (-parameters[:, DOWN] < power) & (power < parameters[:, UP])
        cumulant = self.cumulant(parameters.T, np.where(is_finite, power, 0.0))
        return np.where(is_finite, 1 + cumulant, np.inf)

    def characteristic(self, parameters: Floats, power: Complexes) -> Complexes:
        return 1 + self.cumulant(parameters.T[:, :, None], power)

    def log_moments(self, parameters: Floats) -> Floats:
        """A part for each side."""
        second, third, fourth = (self.side_moments(parameters, order) for order in (2, 3, 4))
        return np.array([second, third * [-1, 1], fourth])

    def dual(self, parameters: Floats) -> Floats:
        scale, down, up, index = parameters.T
        return np.column_stack([scale, up - 1, down + 1, index])

    @staticmethod
    def _of_single_jumps(*arguments: object, **keywords: object) -> NoReturn:
        raise TypeError("A Levy law has no single jump. Its mixture has: see mixture.py.")

    resonances = sample = quadrature = coefficients = kernel = _of_single_jumps
