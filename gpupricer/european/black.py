"""Black's formula, and its inverses."""

import numpy as np
from scipy.special import ndtr, ndtri

from gpupricer.arrays import Floats, Ints
from gpupricer.european.roots import rising_roots

LEAST_DEVIATION, MOST_DEVIATION = 1e-8, 50.0
"""A basis point for a second, and 500% for a century."""

_ROOT_TWO_PI = np.sqrt(2 * np.pi)


def time_value(k: Floats, deviation: Floats) -> Floats:
    half, out = np.abs(k) / 2, np.abs(k) / deviation
    asset = np.exp(-half) * ndtr(deviation / 2 - out)
    return np.asarray(asset - np.exp(half) * ndtr(-deviation / 2 - out))


def vega(k: Floats, deviation: Floats) -> Floats:
    """The slope of the time value in the deviation."""
    return np.asarray(np.exp(-((k / deviation) ** 2) / 2 - deviation**2 / 8) / _ROOT_TWO_PI)


def implied_deviation(k: Floats, value: Floats, guess: Floats | None = None) -> Floats:
    """Of a time value between 0 and exp(-|k| / 2).

    The logarithm of the time value is concave, so Newton's method rises safely from a lower bound.
    """

    def miss(rows: Ints, deviation: Floats) -> tuple[Floats, Floats]:
        found = time_value(k[rows], deviation)
        return np.log(found / value[rows]), vega(k[rows], deviation) / found

    low = np.maximum(value * _ROOT_TWO_PI, np.abs(k) / np.sqrt(-2 * np.log(value)))
    return rising_roots(miss, low if guess is None else guess, low, np.full(len(k), MOST_DEVIATION))


def k_of_delta(delta: Floats, deviation: Floats) -> Floats:
    """`delta` is to the forward, undiscounted, and negative for a put."""
    return np.asarray(deviation * (deviation / 2 - np.sign(delta) * ndtri(np.abs(delta))))


def deviation_at_delta(delta: Floats, price: Floats) -> Floats:
    """Of the option with this delta and this price, undiscounted and over the forward."""
    side = np.sign(delta)
    d1 = side * ndtri(np.abs(delta))

    def miss(rows: Ints, deviation: Floats) -> tuple[Floats, Floats]:
        strike, d2 = np.exp(k_of_delta(delta[rows], deviation)), d1[rows] - deviation
        exercised = side[rows] * ndtr(side[rows] * d2)
        density = np.exp(-(d2**2) / 2) / _ROOT_TWO_PI
        return delta[rows] - strike * exercised - price[rows], strike * (density + d2 * exercised)

    low, high = (np.full(len(delta), end) for end in (LEAST_DEVIATION, MOST_DEVIATION))
    return rising_roots(miss, price / np.abs(delta), low, high)
