"""A few exponential terms and a slight diffusion, which stand for a Levy law.

Gauss's rule on the law's integral over the rates gives the terms, and the diffusion takes the
variance that they leave. docs/levy.md has the derivation, and that of the bound on the error.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gpupricer.arrays import Complexes, Floats, Ints, Table, distinct, exprel, sum_in_order
from gpupricer.models.levy.law import DOWN, INDEX, POLES, TAILS, UP, LevyLaw, gamma, raised
from gpupricer.models.levy.spectrum import DIFFUSION, FREQUENCIES, OCTAVE, Spectrum

TERMS = (2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48)
"""On each side. A year of a usual law takes 4 to 10 at the default tolerance."""

KNEE_A_TERM, KNEE_POWER, KNEE_DEPTH, KNEE_RANGE = 0.26, 0.25, 3.0, 30.0
"""The best knee goes as the terms, the slower tail's rate, and this power of the cutoff at this
depth over that rate, up to this ratio. On 900 random laws that is within about 15% of it."""

LONE_RATES = (5.0, 12.0, 30.0, 75.0)
"""Times that cutoff. Where the tails decay faster still, one term of such a rate is tried first."""

NEAREST_POLE = 0.01
"""A knee that followed a heavier tail would leave too few terms for the small jumps."""

MOST_SMOOTHING = 1.0
"""Of the log spot's variance. Past it, an average follows its early prices and gets no smoother."""

_Sides = tuple[Floats, Floats, Floats, Floats]
"""The first fields of a `Mixture`."""


def _gauss_jacobi(low: Floats, high: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights on 0 to 1 under z^low (1 - z)^high, a row each, by Golub and Welsch."""
    first, pair = distinct([low, high])
    a, b, k = low[first, None], high[first, None], np.arange(count)
    s = 2 * k + a + b
    matrix = np.zeros((len(first), count, count))
    matrix[:, k, k] = (1 + (a**2 - b**2) / (s * (s + 2))) / 2
    k, s = k[1:], s[:, 1:]
    matrix[:, k, k - 1] = np.sqrt(k * (k + a) * (k + b) * (k + a + b) / (s**2 - 1)) / s
    nodes, vectors = np.linalg.eigh(matrix)
    weights = vectors[:, 0] ** 2 * gamma(a + 1) * gamma(b + 1) / gamma(a + b + 2)
    return nodes[pair], weights[pair]


def _by_quadrature(terms: int, law: LevyLaw, parameters: Floats, knee: Floats) -> _Sides:
    low, high = law.onset(parameters), 2 - parameters[:, INDEX]
    z, weights = _gauss_jacobi(low, high, terms)
    excess = knee * z / (1 - z)
    weights *= knee / (raised(z, low[:, None]) * raised(1 - z, high[:, None] + 2))
    weights *= law.mixing(parameters, excess)
    up, down = parameters[:, [UP]] + excess, parameters[:, [DOWN]] + excess
    return weights / up, up, weights / down, down


def _by_moments(law: LevyLaw, parameters: Floats, rate: Floats) -> _Sides:
    """For a law that is all but normal: far fewer and longer jumps, with its skew and kurtosis."""
    _, third, fourth = law.log_moments(parameters).sum(axis=2, keepdims=True)
    gap = third * rate**3 / 6
    both = np.maximum(fourth * rate**4 / 24, np.abs(gap))
    return (both + gap) / 2, rate, (both - gap) / 2, rate


@dataclass(frozen=True)
class Mixture(Table):
    """A row a trade, and a column a term."""

    up: Floats
    """Jumps a year."""
    up_rate: Floats
    down: Floats
    down_rate: Floats
    variance: Floats
    """Of its diffusion, a year."""

    @classmethod
    def of(cls, law: LevyLaw, parameters: Floats, terms: int, knee: Floats) -> "Mixture":
        """About half of the terms have rates within the `knee` of the tails'. One has that rate."""
        find = _by_moments if terms == 1 else partial(_by_quadrature, terms)
        mixture = cls(*find(law, parameters, knee[:, None]), np.zeros(len(parameters)))
        exact = law.cumulant(parameters.T, np.array([0.5]))
        lacking = mixture.cumulant(np.zeros(1))[:, 0].real - exact
        mixture.variance[:] = np.maximum(8 * lacking, 0.0)
        return mixture

    def cumulant(self, frequencies: Floats) -> Complexes:
        """Of one year, compensated, as a row at the powers 1/2 + i * frequency.

        Each term is a weight over a pole less the power. Real numbers divide much the quicker.
        """
        squares = frequencies**2
        real, imaginary = self.variance[:, None] / 2 + 0 * squares, 0 * squares
        counts, rates = np.hstack([self.up, self.down]), np.hstack([self.up_rate, -self.down_rate])
        for count, rate in zip(counts.T[:, :, None], rates.T[:, :, None], strict=True):
            share = count / (rate - 1) / ((rate - 0.5) ** 2 + squares)
            real, imaginary = real + share * (rate - 0.5), imaginary + share
        return np.asarray(-(squares + 0.25) * (real + 1j * frequencies * imaginary))

    def errors(self, spectrum: Spectrum) -> Floats:
        """The terms of Lewis's integral, as a row: the gap between the laws at each frequency.

        Their sum bounds the error of a European option over its forward, for each year of the law.
        """
        own = Spectrum(spectrum.years, spectrum.variance, self.cumulant(FREQUENCIES))
        exact, mixed = spectrum.damping(), own.damping()
        left = np.exp(-np.minimum(exact, mixed)) * exprel(-np.abs(exact - mixed))
        gaps = np.abs(own.cumulant - spectrum.cumulant) * left
        return np.asarray(gaps * (OCTAVE * FREQUENCIES / (-2 * np.pi * DIFFUSION)))

    def increments(self, random: np.random.Generator, years: Floats) -> Floats:
        """Draws of log M over stretches of these lengths, for one trade."""
        variance = self.variance[0] * years
        moves = np.sqrt(variance) * random.standard_normal(years.shape) - variance / 2
        counts, rates = np.append(self.up, self.down), np.append(self.up_rate, -self.down_rate)
        for count, rate in zip(counts, rates, strict=True):
            moves += random.standard_gamma(random.poisson(count * years)) / rate
            moves -= count * years / (rate - 1)
        return np.asarray(moves)


@dataclass(frozen=True)
class Sizes(Table):
    terms: Ints
    knee: Floats
    error: Floats
    """The sum of `Mixture.errors`."""
    shares: Floats
    """Of that, by frequency."""


def smallest(law: LevyLaw, parameters: Floats, spectrum: Spectrum, allowed: Floats) -> Sizes:
    """The fewest terms that keep each law's error within what is `allowed`, or else the most."""
    spectrum = spectrum.cut_short(MOST_SMOOTHING)
    nearest = np.maximum((parameters[:, TAILS] - POLES).min(axis=1), NEAREST_POLE)
    slower = np.sqrt(nearest * (nearest + 1))
    cutoff = spectrum.cutoff(KNEE_DEPTH)
    unit = KNEE_A_TERM * slower * np.minimum(cutoff / slower, KNEE_RANGE) ** KNEE_POWER
    count, shares = len(unit), np.zeros((len(unit), len(FREQUENCIES)))
    sizes = Sizes(np.zeros(count, np.int64), np.zeros(count), np.full(count, np.inf), shares)
    tries = [(1, factor * cutoff, factor * cutoff < nearest) for factor in LONE_RATES]
    tries += [(terms, terms * unit, np.full(len(unit), True)) for terms in TERMS]
    for terms, knee, is_fit in tries:
        if len(rows := (is_fit & ~(sizes.error <= allowed)).nonzero()[0]):
            mixture = Mixture.of(law, parameters[rows], terms, knee[rows])
            errors = mixture.errors(spectrum.take(rows))
            error = sum_in_order(errors.T)
            shares[rows] = errors / (error[:, None] + 1e-300)
            sizes.terms[rows], sizes.knee[rows], sizes.error[rows] = terms, knee[rows], error
    return sizes


def error_change(law: LevyLaw, moved: Floats, spectrum: Spectrum, sizes: Sizes) -> Floats:
    """From the laws for which these like sizes were chosen, to those of the `moved` parameters.

    An error that is small because it changes sign there can still spoil a slope.
    """
    spectrum = Spectrum.of(law, moved, spectrum.years, spectrum.variance).cut_short(MOST_SMOOTHING)
    errors = Mixture.of(law, moved, sizes.terms[0], sizes.knee).errors(spectrum)
    return sum_in_order(np.abs(errors - sizes.error[:, None] * sizes.shares).T)
