"""Merton's law: log Y is normal. The parameters are its mean and standard deviation."""

import math
from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Complexes, Floats, anywhere
from gpupricer.column import Column, Search
from gpupricer.models.law import Law, trapezoid_weights
from gpupricer.vectors import Coefficients, Functions, LookupTable, V

_REQUIRED = "required for Merton"

_POWERS, _KNEE, _FARTHEST = 12, 3.0, 6.0
"""A tail's factor at x is a polynomial in t = _KNEE / (_KNEE + x), with this many powers from the
first on. It is fitted as far as this x, where the bell is 2e-16."""

_WIDEST_JOINED, _TERMS = 0.5, 11
"""Up to this std / sqrt(2) the three tails are one, whose factor is so many terms of a series."""

_TAIL_FACTOR = 0.02
"""Five deviations out or more, otm is under this times the bell."""

_POWER_SCALE = 0.5
"""In the log strike: that of the strike's square, which the kernel has beside the bell."""


def _taylor_series() -> Floats:
    """Row k is the polynomial for the (2k)th Taylor coefficient of f(x) = exp(x^2) erfc(x) / 2.

    So (f(x - d) + f(x + d)) / 2 is the sum of the rows times d^2k. They come from the integral
    f(x) = int exp(-v^2 - 2 x v) dv / sqrt(pi), over v > 0.
    """
    points, weights = np.polynomial.legendre.leggauss(96)
    v, weights = 4.5 * (points + 1), 4.5 * weights / np.sqrt(np.pi)

    # Each is matched at Chebyshev's points.
    lowest = _KNEE / (_KNEE + _FARTHEST)
    t = lowest + (1 - lowest) * (np.polynomial.chebyshev.chebpts1(_POWERS) + 1) / 2
    integrand = weights * np.exp(-v * (v + 2 * (_KNEE / t - _KNEE)[:, None]))
    factors = [(2 * v) ** order / math.factorial(order) for order in range(0, 2 * _TERMS, 2)]
    over_t = integrand @ np.transpose(factors) / t[:, None]
    return np.asarray(np.linalg.solve(np.vander(t, increasing=True), over_t).T, np.float64)


_TAYLOR = _taylor_series()


class Merton(Law):
    name = "merton"
    columns: tuple[Column, ...] = (
        Column(
            "jump_mean",
            "mean of the log jump",
            low=-10,
            high=10,
            empty=_REQUIRED,
            search=Search((-2, 1), (-0.4, 0.1)),
        ),
        Column(
            "jump_std",
            "standard deviation of the log jump",
            low=0,
            high=10,
            empty=_REQUIRED,
            search=Search((0.001, 2), (0.03, 0.4)),
        ),
    )

    def moment(self, parameters: Floats, power: Floats) -> Floats:
        mean, std = parameters.T.copy()
        return np.asarray(np.exp(power * (mean + std**2 / 2 * power)))

    def characteristic(self, parameters: Floats, power: Complexes) -> Complexes:
        mean, std = parameters[:, :1], parameters[:, 1:]
        transform: Complexes = np.exp(power * (mean + std**2 / 2 * power))
        return transform

    def log_moments(self, parameters: Floats) -> Floats:
        mean, variance = parameters[:, :1], parameters[:, 1:] ** 2
        square = mean * mean
        fourth = square * (square + 6 * variance) + 3 * variance**2
        return np.array([square + variance, mean * (square + 3 * variance), fourth])

    def resonances(self, parameters: Floats) -> tuple[Floats, Floats]:
        mean, std = parameters[:, :1], parameters[:, 1:]
        frequency = 2 * np.pi / np.maximum(np.abs(mean + std**2 / 2), 1e-9)
        return frequency, np.exp(-((std * frequency) ** 2) / 2)

    def dual(self, parameters: Floats) -> Floats:
        mean, std = parameters.T
        return np.column_stack([-mean - std**2, std])

    def sample(self, parameters: Floats, random: np.random.Generator, count: int) -> Floats:
        return random.normal(parameters[0], parameters[1], count)

    def quadrature(self, parameters: Floats, reach: float, cells: int) -> tuple[Floats, Floats]:
        normal = np.tile(np.linspace(-reach, reach, cells + 1), (len(parameters), 1))
        density = np.exp(-(normal**2) / 2) / np.sqrt(2 * np.pi)
        return parameters[:, :1] + parameters[:, 1:] * normal, density * trapezoid_weights(normal)

    def coefficients(self, parameters: Floats) -> Floats:
        """The mean, two factors, and then one normal tail, or three if any jumps are wide."""
        mean, std = parameters.T
        scale = np.maximum(std, 1e-12) / np.sqrt(2)
        forward, backward = np.exp(std**2 / 2 + mean) / 2, np.exp(std**2 / 2 - mean) / 2
        is_wide = scale > _WIDEST_JOINED
        has_wide, square = anywhere(is_wide), np.minimum(scale, _WIDEST_JOINED) ** 2
        columns = np.zeros((3 + (4 + _POWERS) * (1 + 2 * has_wide), len(parameters)))
        columns[:3] = mean, 0.5 / scale, forward + backward - 1
        tails = columns[3:].reshape(1 + 2 * has_wide, 4 + _POWERS, len(parameters))
        tails[0, 1], tails[0, 2], tails[0, 3] = forward * ~is_wide, -1.0, backward * ~is_wide
        joined = tails[0, 4:]
        for term in _TAYLOR[:0:-1, :, None]:
            joined += term
            joined *= square
        if has_wide:
            joined[:, is_wide] = -_TAYLOR[0, :, None]
            tails[1:, 0], tails[1:, 4:] = (-scale, scale), is_wide * _TAYLOR[0, :, None] / 2
            tails[1, 1], tails[2, 3] = forward * is_wide, backward * is_wide
        return columns.T.copy()

    @staticmethod
    def kernel(
        xp: Functions[V],
        log_strike: V,
        inverse: V,
        coefficients: Coefficients[V],
        table: LookupTable,
    ) -> V:
        # The integral over the far side of the strike k is E[(Y / k - 1)^2 / (2 Y)] there: three
        # normal tails, each one bell times a smooth factor.
        above = log_strike >= 0.0
        distance = (log_strike - coefficients[0]) * coefficients[1]
        bell = inverse * xp.exp(-distance * distance)
        far = 0.0 * bell
        for first in range(3, len(coefficients), 4 + _POWERS):
            shifted = distance + coefficients[first]
            t = _KNEE / (_KNEE + xp.abs(shifted))
            # Estrin's scheme, since Horner's would keep a processor waiting.
            square = factor = t * t
            fourth = square * square
            for power in range(_POWERS - 4, -1, -4):
                at = first + 4 + power
                high = coefficients[at + 3] * t + coefficients[at + 2]
                cubic = high * square + (coefficients[at + 1] * t + coefficients[at])
                factor = factor * fourth + cubic if power < _POWERS - 4 else cubic
            tail = bell * t * factor
            whole = (coefficients[first + 1] * inverse + coefficients[first + 2]) * inverse
            whole = whole + coefficients[first + 3]
            far = far + xp.where(xp.where(above, shifted, -shifted) >= 0.0, tail, whole - tail)
        return xp.where(above, far, coefficients[2] - far)

    @staticmethod
    def span(coefficients: Floats, least: float) -> tuple[float, float, float]:
        mean, std = coefficients[0], 0.5**0.5 / coefficients[1]
        reach = std * (np.sqrt(-2 * np.log(least / _TAIL_FACTOR)) + std)
        return min(mean - reach, -std), max(mean + reach, std), min(std, _POWER_SCALE)


class BlackScholes(Merton):
    """Merton's law with jumps of no size. The book gives them no intensity either."""

    name = "black_scholes"
    aliases = ("bs", "bsm", "blackscholesmerton")
    columns = ()
    has_jumps = False

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        return np.zeros((count, 2))

    def moment(self, parameters: Floats, power: Floats) -> Floats:
        return np.ones((*power.shape[:-1], len(parameters)))

    def log_moments(self, parameters: Floats) -> Floats:
        return np.zeros((3, len(parameters), 0))

    def resonances(self, parameters: Floats) -> tuple[Floats, Floats]:
        return np.zeros((len(parameters), 0)), np.zeros((len(parameters), 0))

    def coefficients(self, parameters: Floats) -> Floats:
        """No kernel reads them."""
        return parameters
