"""Laws whose log jump is a mixture of exponentials on each side: Kou's has one term a side.

The parameters are four blocks of equal length: the weights and the rates of the up terms, then
those of the down terms.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.models.law import NO_TABLE, mean_jump, trapezoid_weights


def _blocks(parameters: Floats) -> Floats:
    """The four blocks, each as (term, trade, 1)."""
    return parameters.T.reshape(4, parameters.shape[1] // 4, len(parameters), 1)


def _joined(*blocks: Floats) -> Floats:
    return np.concatenate(blocks)[:, :, 0].T.copy()


@dataclass(frozen=True)
class Hyperexponential:
    columns: tuple[str, ...] = ("up_weights", "up_rates", "down_weights", "down_rates")
    table = NO_TABLE

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        terms = max(1, *(columns[name].shape[1] for name in self.columns))
        up, up_rate, down, down_rate = (
            np.pad(columns[name], ((0, 0), (0, terms - columns[name].shape[1])))
            for name in self.columns
        )
        total = up.sum(axis=1, keepdims=True) + down.sum(axis=1, keepdims=True)
        up_rate, down_rate = np.where(up > 0, up_rate, 2.0), np.where(down > 0, down_rate, 2.0)
        return np.hstack([up / total, up_rate, down / total, down_rate])

    def moment(self, parameters: Floats, power: Floats) -> Floats:
        total = np.zeros(1)
        for up, up_rate, down, down_rate in _blocks(parameters)[..., 0].swapaxes(0, 1).copy():
            # Past a pole the quotient is vast, which serves as infinity, unless its weight is 0.
            total = total + up * up_rate / np.maximum(up_rate - power, 1e-200)
            total += down * down_rate / np.maximum(down_rate + power, 1e-200)
        return np.where(total > 1e100, np.inf, total)

    def resonances(self, parameters: Floats) -> tuple[Floats, Floats]:
        """None, since the density only falls away from zero."""
        return np.zeros((len(parameters), 0)), np.zeros((len(parameters), 0))

    def dual(self, parameters: Floats) -> Floats:
        up, up_rate, down, down_rate = _blocks(parameters)
        mean = mean_jump(self, parameters)[:, None]
        return _joined(
            down * down_rate / (down_rate + 1) / mean,
            down_rate + 1,
            up * up_rate / (up_rate - 1) / mean,
            up_rate - 1,
        )

    def sample(self, parameters: Floats, random: np.random.Generator, count: int) -> Floats:
        up, up_rate, down, down_rate = parameters.reshape(4, -1)
        term = random.choice(2 * len(up), count, p=np.concatenate([up, down]))
        rates: Floats = np.concatenate([up_rate, -down_rate])[term]
        return random.standard_exponential(count) / rates

    def quadrature(self, parameters: Floats, reach: float, cells: int) -> tuple[Floats, Floats]:
        up, up_rate, down, down_rate = _blocks(parameters)
        nodes, weights = [], []
        # The density has a cusp at zero, so each side has a grid of its own, finest there.
        for sign, weight, rate in ((-1, down, down_rate), (1, up, up_rate)):
            slowest = np.where(weight > 0, rate, rate.max(axis=0)).min(axis=0)
            sizes = reach / slowest * np.linspace(0, 1, cells // 2 + 1) ** 2
            nodes.append(sign * sizes)
            density = (weight * rate * np.exp(-rate * sizes)).sum(axis=0)
            weights.append(density * trapezoid_weights(sizes))
        return np.hstack(nodes), np.hstack(weights)

    def coefficients(self, parameters: Floats) -> Floats:
        up, up_rate, down, down_rate = _blocks(parameters)
        # At a down rate of 1 the integral is a logarithm, which the power next to it matches.
        power = np.where(np.abs(down_rate - 1) < 1e-7, 1e-7, down_rate - 1)
        return _joined(up / (up_rate**2 - 1), -up_rate - 1, down / (down_rate + 1) / power, power)

    @staticmethod
    def kernel(xp: Any, log_strike: Any, inverse: Any, coefficients: Any, table: Any) -> Any:
        terms = len(coefficients) // 4
        above = log_strike >= 0.0
        total = 0.0 * log_strike
        for term in range(terms):
            up, down = coefficients[term], coefficients[2 * terms + term]
            power = xp.where(above, coefficients[terms + term], coefficients[3 * terms + term])
            decay = xp.exp(power * log_strike)
            total = total + xp.where(above, up * decay, up + down * (1.0 - decay))
        return total


@dataclass(frozen=True)
class Kou(Hyperexponential):
    columns: tuple[str, ...] = ("p_up", "eta_up", "eta_down")

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        p_up, eta_up, eta_down = (columns[name] for name in self.columns)
        return np.column_stack([p_up, eta_up, 1 - p_up, eta_down])
