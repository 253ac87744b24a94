"""Merton's law: log Y is normal. The parameters are its mean and standard deviation."""

from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Complexes, Floats
from gpupricer.column import Column
from gpupricer.models.law import Law, trapezoid_weights
from gpupricer.vectors import Coefficients, Functions, LookupTable, V

_REQUIRED = "required for Merton"


class Merton(Law):
    name = "merton"
    columns: tuple[Column, ...] = (
        Column("jump_mean", "mean of the log jump", low=-10, high=10, empty=_REQUIRED),
        Column("jump_std", "standard deviation of the log jump", low=0, high=10, empty=_REQUIRED),
    )

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        return np.column_stack([columns["jump_mean"], columns["jump_std"]])

    def moment(self, parameters: Floats, power: Floats) -> Floats:
        mean, std = parameters.T.copy()
        moments: Floats = np.exp(power * (mean + std**2 / 2 * power))
        return moments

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
        mean, std = parameters.T
        scale = np.maximum(std, 1e-12) / np.sqrt(2)
        forward, backward = np.exp(std**2 / 2 + mean), np.exp(std**2 / 2 - mean)
        return np.column_stack([mean, 0.5 / scale, scale, forward, backward])

    @staticmethod
    def kernel(
        xp: Functions[V],
        log_strike: V,
        inverse: V,
        coefficients: Coefficients[V],
        table: LookupTable,
    ) -> V:
        # The integral over the far side of the strike k is E[(Y / k - 1)^2 / (2 Y)] there: three
        # normal tails. Scaled by erfcx, they share one exponential.
        scale, forward, backward = coefficients[2], coefficients[3], coefficients[4]
        above = log_strike >= 0.0
        side = xp.where(above, 1.0, -1.0)
        middle = side * (log_strike - coefficients[0]) * coefficients[1]
        first, last = middle - side * scale, middle + side * scale
        bell = 0.5 * inverse * xp.exp(-middle * middle)
        first_tail = bell * xp.erfcx(xp.abs(first))
        middle_tail = bell * xp.erfcx(xp.abs(middle))
        last_tail = bell * xp.erfcx(xp.abs(last))
        far = (
            0.5 * xp.where(first >= 0.0, first_tail, forward * inverse * inverse - first_tail)
            - xp.where(middle >= 0.0, middle_tail, inverse - middle_tail)
            + 0.5 * xp.where(last >= 0.0, last_tail, backward - last_tail)
        )
        return xp.where(above, far, 0.5 * (forward + backward) - 1.0 - far)


class BlackScholes(Merton):
    """Merton's law with jumps of no size. The book gives them no intensity either."""

    name = "black_scholes"
    aliases = ("bs", "bsm", "blackscholesmerton")
    columns = ()
    has_jumps = False

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        return np.zeros((count, 2))
