"""Densities and lattices of jumps, from formulas that share nothing with the package."""

import numpy as np
from scipy.special import ndtr
from scipy.stats import poisson


def lattice(sizes, jumps):
    """The factors by which compensated jumps move the spot, and their chances."""
    counts = np.meshgrid(*(np.arange(int(2 * expected) + 30) for expected in jumps))
    logarithm = np.tensordot(sizes, counts, 1) - np.expm1(sizes) @ jumps
    chances = np.prod(list(map(poisson.pmf, counts, jumps)), axis=0)
    return np.exp(logarithm).ravel(), chances.ravel()


def calls(strikes, factors, chances, deviation):
    """Black's formula, mixed over the lattice."""
    strikes = strikes[..., None]
    upper = np.log(factors / np.maximum(strikes, 1e-300)) / deviation + deviation / 2
    return (factors * ndtr(upper) - strikes * ndtr(upper - deviation)) @ chances


def kou_density(x):
    return (x >= 0) * 0.6 * 25 * np.exp(-25 * x) + (x < 0) * 0.4 * 25 * np.exp(25 * x)
