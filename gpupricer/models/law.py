"""What the pricer needs to know of the factor Y by which a jump multiplies the spot."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from gpupricer.arrays import Complexes, Flags, Floats, Reals
from gpupricer.cells import Cells
from gpupricer.column import Column
from gpupricer.vectors import Coefficients, Functions, LookupTable, V


class Law(Protocol):
    """A family of jump laws. `parameters` has one row a trade, laid out as the family likes."""

    name: str
    """In the column `model`."""
    aliases: tuple[str, ...] = ()
    columns: tuple[Column, ...] = ()
    """The book's columns that hold the family's parameters."""
    has_jumps: bool = True
    is_levy: bool = False
    """Whether it has infinitely many, and so takes no `jump_intensity`: see `levy/law.py`."""
    is_exponential: bool = False
    """Whether `kernel` is `exponential.term` summed over `coefficients`, so that a back end may
    take the jump term by recurrences."""
    table: Floats = np.zeros(1)
    """Numbers that `kernel` looks up, the same for every trade."""

    @property
    def has_intensity(self) -> bool:
        return self.has_jumps and not self.is_levy

    def check(self, cells: Cells, chosen: Flags) -> None:
        """Reject the `chosen` rows that break a rule which spans columns."""
        return

    def normalised(self, columns: Mapping[str, Floats]) -> Mapping[str, Floats]:
        """The same laws, with columns that pass `check`. A calibration moves each one freely."""
        return columns

    def parameters(self, columns: Mapping[str, Floats], count: int) -> Floats:
        """By default the `columns`, in order. A list comes as a matrix, padded with zeros."""
        return np.column_stack([columns[column.name] for column in self.columns])

    def moment(self, parameters: Floats, power: Floats) -> Floats:
        """E[Y^power], or infinity. The last axis of `power` broadcasts against the trades."""

    def characteristic(self, parameters: Floats, power: Complexes) -> Complexes:
        """E[Y^power], as a row a trade, at the powers a, a + ib, a + 2ib, ... with 0 <= a <= 1."""

    def log_moments(self, parameters: Floats) -> Floats:
        """The second, third and fourth moments of log Y, as (power, trade, part).

        A law that mixes jumps of very different sizes gives each size's share as its own part.
        """

    def resonances(self, parameters: Floats) -> tuple[Floats, Floats]:
        """Frequencies w at which jumps fall nearly in step, and how nearly: E[cos(w log Y)].

        Each has a row a trade. Jumps are weighted by their roots, so the dual law has the same.
        """

    def dual(self, parameters: Floats) -> Floats:
        """The law of 1 / Y, tilted by Y / E[Y]: the jumps as seen backwards in time."""

    def sample(self, parameters: Floats, random: np.random.Generator, count: int) -> Floats:
        """Draws of log Y, for the parameters of one trade."""

    def quadrature(self, parameters: Floats, reach: float, cells: int) -> tuple[Floats, Floats]:
        """Values of log Y and their trapezoid weights, out to `reach` of the law's own scale."""

    def coefficients(self, parameters: Floats) -> Floats:
        """What `kernel` needs of each trade, worked out once."""

    @staticmethod
    def kernel(
        xp: Functions[V],
        log_strike: V,
        inverse: V,
        coefficients: Coefficients[V],
        table: LookupTable,
    ) -> V:
        """The integral of otm(k) / k^3 over k > strike, where `inverse` is 1 / strike.

        otm(k) is E[max(Y - k, 0)] for k >= 1 and E[max(k - Y, 0)] below. Differences of this
        function are the entries of the jump matrix (docs/method.md).

        It runs on NumPy arrays, on CuPy arrays and, compiled, on vector registers. So it keeps to
        what `vectors.py` declares.
        """

    @staticmethod
    def span(coefficients: Floats, least: float) -> tuple[float, float, float]:
        """For one trade: the log strikes, below and above zero, past which otm is under `least`,
        and then the scale on which the kernel is smooth on either side, or zero.

        It is compiled too. It only saves a back end work, and lets it fit the kernel.
        """
        return -np.inf, np.inf, 0.0


def mean_jump(law: Law, parameters: Floats) -> Floats:
    """E[Y] for each trade."""
    return law.moment(parameters, np.ones(1))


def jump_variance(law: Law, intensity: Floats, parameters: Floats) -> Floats:
    """For each year. It is that of 2 sqrt(Y), which is finite under every law, and is about what
    the jumps add to Black's variance at the money."""
    root, mean = law.moment(parameters, np.array([[0.5], [1.0]]))
    return variance_of_roots(intensity, root, mean)


def variance_of_roots(intensity: Reals, root: Reals, mean: Reals) -> Reals:
    """That from E[sqrt(Y)] and E[Y]."""
    variance: Reals = np.maximum(4 * intensity * (mean - 2 * root + 1), 0.0)
    return variance


def trapezoid_weights(nodes: Floats) -> Floats:
    """The weights of the trapezoid rule along each row of nodes."""
    halves = np.abs(np.diff(nodes)) / 2
    return np.pad(halves, ((0, 0), (1, 0))) + np.pad(halves, ((0, 0), (0, 1)))
