"""The normal inverse Gaussian law: a Brownian motion with a drift, on an inverse Gaussian clock.

Its tail rates are alpha + beta and alpha - beta. See O. Barndorff-Nielsen, "Processes of Normal
Inverse Gaussian Type" (1998).
"""

import math
from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.cells import Cells
from gpupricer.column import Column, Search
from gpupricer.models.levy.law import TAILS, LevyLaw, Powers

_REQUIRED = "required for NIG"

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(24)
"""For the moments of one side, which are wanted to a few digits."""


def _slope(parameters: Floats, power: Powers) -> Powers:
    """The cumulant of the jumps before they are compensated, over the power."""
    delta, down, up, _ = parameters
    roots = np.sqrt(down * up) + np.sqrt((down + power) * (up - power))
    return np.asarray(delta * (power + down - up) / roots)


class Nig(LevyLaw):
    name = "nig"
    aliases = ("normalinversegaussian",)
    columns = (
        Column(
            "nig_alpha",
            "NIG: the mean of the two tails' decay rates",
            low=0,
            high=1e6,
            above=True,
            empty=_REQUIRED,
            search=Search((1.5, 500), (5, 30)),
        ),
        Column(
            "nig_beta",
            "the skew: up jumps decay at `nig_alpha - nig_beta`",
            low=-1e6,
            high=1e6,
            empty=_REQUIRED,
            search=Search((-500, 500), (-4, 0)),
        ),
        Column(
            "nig_delta",
            "the scale, for a year",
            low=0,
            high=1e6,
            above=True,
            empty=_REQUIRED,
            search=Search((1e-3, 50), (0.1, 1)),
        ),
    )

    def check(self, cells: Cells, chosen: Flags) -> None:
        alpha, beta = cells["nig_alpha"], cells["nig_beta"]
        given = "nig_alpha is {nig_alpha} and nig_beta is {nig_beta}"
        cells.reject(
            chosen & (alpha + beta <= 0),
            f"{given}, which is no NIG law: nig_alpha + nig_beta must be above 0.",
        )
        cells.reject(
            chosen & (alpha - beta <= 1),
            f"{given}, which give no finite forward: nig_alpha - nig_beta must be above 1.",
        )

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        alpha, beta, delta = (columns[column.name] for column in self.columns)
        return np.column_stack([delta, alpha + beta, alpha - beta, np.ones(count)])

    def cumulant(self, parameters: Floats, power: Powers) -> Powers:
        return power * (_slope(parameters, power) - _slope(parameters, np.ones(1)))

    def side_moments(self, parameters: Floats, order: int) -> Floats:
        """Over the angle at which the excess is the tail rate times tan^2."""
        angle = np.pi / 4 * (_POINTS + 1)
        weights = np.pi / 2 * _WEIGHTS * np.tan(angle) * np.cos(angle) ** (2 * order)
        rates = parameters[:, TAILS]
        sides = (self.mixing(parameters, rate[:, None] * np.tan(angle) ** 2) for rate in rates.T)
        sums = np.column_stack([(side * weights).sum(axis=1) for side in sides])
        return np.asarray(math.factorial(order) * sums / rates**order)

    def mixing(self, parameters: Floats, excess: Floats) -> Floats:
        delta, down, up, _ = parameters.T[:, :, None]
        return np.asarray(delta / np.pi * np.sqrt(excess * (excess + down + up)))

    def onset(self, parameters: Floats) -> Floats:
        return np.full(len(parameters), 0.5)

    def increments(self, parameters: Floats, random: np.random.Generator, years: Floats) -> Floats:
        delta, down, up, _ = parameters
        level = delta * years + 1e-100
        clock = random.wald(level / np.sqrt(down * up), level**2)
        moves = (down - up) / 2 * clock + np.sqrt(clock) * random.standard_normal(years.shape)
        return np.asarray(moves - years * _slope(parameters, np.ones(1)))
