"""Laws whose log jump is a mixture of exponentials on each side: Kou's has one term a side.

The parameters are four blocks of equal length: the weights and the rates of the up terms, then
those of the down terms.
"""

from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Complexes, Flags, Floats
from gpupricer.cells import Cells
from gpupricer.column import Column, Kind, Search
from gpupricer.models.law import Law, mean_jump, trapezoid_weights
from gpupricer.vectors import Coefficients, Functions, LookupTable, V

MOST_TERMS = 100
"""On each side of a hyperexponential law."""

_REQUIRED = "required for Kou"

_CHANCE = Search((0, 1), (0.1, 0.9))
_UP_RATE, _DOWN_RATE = Search((2.1, 500), (5, 50)), Search((0.5, 500), (3, 40))
"""Up to an up rate of 2 the price has no finite variance. Past 500, jumps pass for diffusion."""

_SIDES = np.array([[1.0], [-1.0]])


def _blocks(parameters: Floats) -> Floats:
    """The four blocks, each as (term, trade, 1)."""
    return parameters.T.reshape(4, parameters.shape[1] // 4, len(parameters), 1)


def _joined(*blocks: Floats) -> Floats:
    return np.concatenate(blocks)[:, :, 0].T.copy()


def term(
    xp: Functions[V],
    log_strike: V,
    up: V | float,
    up_power: V | float,
    down: V | float,
    down_power: V | float,
) -> V:
    """One up and one down term's share of the kernel: a power of the strike on each side of 1."""
    above = log_strike >= 0.0
    decay = xp.exp(xp.where(above, up_power, down_power) * log_strike)
    return xp.where(above, up * decay, up + down * (1.0 - decay))


class ExponentialMixture(Law):
    """All but how the parameters are given."""

    is_exponential = True

    def moment(self, parameters: Floats, power: Floats) -> Floats:
        total = np.zeros(1)
        for up, up_rate, down, down_rate in _blocks(parameters)[..., 0].swapaxes(0, 1).copy():
            # Past a pole the quotient is vast, which serves as infinity, unless its weight is 0.
            total = total + up * up_rate / np.maximum(up_rate - power, 1e-200)
            total += down * down_rate / np.maximum(down_rate + power, 1e-200)
        return np.where(total > 1e100, np.inf, total)

    def characteristic(self, parameters: Floats, power: Complexes) -> Complexes:
        up, up_rate, down, down_rate = _blocks(parameters)
        terms = up * up_rate / (up_rate - power) + down * down_rate / (down_rate + power)
        transform: Complexes = terms.sum(axis=0)
        return transform

    def log_moments(self, parameters: Floats) -> Floats:
        count, terms = len(parameters), parameters.shape[1] // 4
        weights, rates = parameters.reshape(count, 2, 2, terms).transpose(2, 0, 1, 3)
        size = (_SIDES / rates).reshape(count, 2 * terms)
        second = 2 * weights.reshape(count, 2 * terms) * size**2
        return np.array([second, 3 * size * second, 12 * size**2 * second])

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
    def kernel(
        xp: Functions[V],
        log_strike: V,
        inverse: V,
        coefficients: Coefficients[V],
        table: LookupTable,
    ) -> V:
        total = 0.0 * log_strike
        terms = len(coefficients) // 4
        for first in range(terms):
            up, up_power, down, down_power = (coefficients[first + terms * i] for i in range(4))
            total = total + term(xp, log_strike, up, up_power, down, down_power)
        return total


class Kou(ExponentialMixture):
    name = "kou"
    columns = (
        Column("p_up", "chance that a jump is up", low=0, high=1, empty=_REQUIRED, search=_CHANCE),
        Column(
            "eta_up",
            "decay rate of up jumps",
            low=1,
            high=1e9,
            above=True,
            empty=_REQUIRED,
            search=_UP_RATE,
        ),
        Column(
            "eta_down",
            "decay rate of down jumps",
            low=0,
            high=1e9,
            above=True,
            empty=_REQUIRED,
            search=_DOWN_RATE,
        ),
    )

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        p_up = columns["p_up"]
        return np.column_stack([p_up, columns["eta_up"], 1 - p_up, columns["eta_down"]])


def _weights(name: str, meaning: str) -> Column:
    return Column(name, meaning, Kind.NUMBERS, low=0, high=1, empty="no terms", search=_CHANCE)


def _rates(name: str, pole: float, search: Search) -> Column:
    return Column(
        name,
        "their decay rates",
        Kind.NUMBERS,
        pole,
        1e9,
        above=True,
        empty="no terms",
        search=search,
    )


class Hyperexponential(ExponentialMixture):
    name = "hyperexponential"
    columns = (
        _weights("up_weights", "hyperexponential: chance of each up term"),
        _rates("up_rates", pole=1, search=_UP_RATE),
        _weights("down_weights", "chance of each down term; both sides sum to 1"),
        _rates("down_rates", pole=0, search=_DOWN_RATE),
    )

    def check(self, cells: Cells, chosen: Flags) -> None:
        total = np.zeros(cells.count)
        for weights, rates in (("up_weights", "up_rates"), ("down_weights", "down_rates")):
            count = cells.lengths(rates)
            cells.reject(
                chosen & ((cells.lengths(weights) != count) | (count > MOST_TERMS)),
                f"{weights} is {{{weights}}} and {rates} is {{{rates}}}; they must have one item "
                f"each for every term, of at most {MOST_TERMS}.",
            )
            rows = (chosen & ~cells.rejected).nonzero()[0]
            terms = cells.items(weights, rows)
            total[rows] += terms.layout.sum(terms.items)
        cells.reject(
            chosen & (np.abs(total - 1) > 1e-6),
            "up_weights is {up_weights} and down_weights is {down_weights}; together they "
            "must sum to 1.",
        )

    def normalised(self, columns: Mapping[str, Floats]) -> Mapping[str, Floats]:
        sides = {name: columns[name] for name in ("up_weights", "down_weights")}
        total = np.hstack([*sides.values()]).sum(axis=1, keepdims=True)
        return {**columns, **{name: weights / total for name, weights in sides.items()}}

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        blocks = [columns[column.name] for column in self.columns]
        terms = max(1, *(block.shape[1] for block in blocks))
        up, up_rate, down, down_rate = (
            np.pad(block, ((0, 0), (0, terms - block.shape[1]))) for block in blocks
        )
        total = up.sum(axis=1, keepdims=True) + down.sum(axis=1, keepdims=True)
        up_rate, down_rate = np.where(up > 0, up_rate, 2.0), np.where(down > 0, down_rate, 2.0)
        return np.hstack([up / total, up_rate, down / total, down_rate])
