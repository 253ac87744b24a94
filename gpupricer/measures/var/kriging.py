"""Gaussian-process regression that chooses its own samples, for many problems at once.

The covariance of two points is the product of their features, times a bell of the distance between
their places. A pivoted Cholesky factor of it takes the most uncertain point next. So each sample is
also a test of the forecast from those before it, at the point where that is likeliest to fail.
Every figure is in tolerances.
"""

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints

NOISE = 0.15
"""The standard deviation of a sample, which is a difference of solves."""

SURE, NEGLIGIBLE = 0.25, 0.02
"""Points are sampled until no standard deviation is above the first, and not at all if none starts
above the second."""

TESTS = 4
"""So many further samples follow. Their forecasts' errors judge the fit."""

MOST_SAMPLES = 120


class Kriging:
    def __init__(self, features: Floats, places: Floats) -> None:
        """Both are (problem, coordinate, point)."""
        count, _, points = features.shape
        self.samples = np.zeros((count, points), np.bool_)
        self._steps: list[tuple[Ints, Ints, Floats, Floats, Flags]] = []
        """Each has its problems, their pivots, columns and deviations, and whether it is a test."""
        variance = (features**2).sum(axis=1)
        rows = (~(variance.max(axis=1, initial=0) <= NEGLIGIBLE**2)).nonzero()[0]
        features, places, variance = features[rows], places[rows], variance[rows]
        most = min(MOST_SAMPLES, points)
        factor, tests = np.empty((len(rows), 0, points)), np.zeros(len(rows), np.int64)
        while len(rows) and len(self._steps) < most:
            each, pivot = np.arange(len(rows)), variance.argmax(axis=1)
            largest = variance[each, pivot]
            is_test = (largest <= SURE**2) | (len(self._steps) >= most - TESTS)
            distance = ((places - places[each, :, pivot, None]) ** 2).sum(axis=1)
            prior = (features[each, None, :, pivot] @ features)[:, 0] * np.exp(-distance / 2)
            column = prior - (factor[each, None, :, pivot] @ factor)[:, 0]
            deviation = np.sqrt(largest.clip(0) + NOISE**2)
            column /= deviation[:, None]
            self._steps.append((rows, pivot, column, deviation, is_test))
            self.samples[rows, pivot] = True
            variance -= column**2
            variance[each, pivot] = -np.inf
            factor, tests = np.concatenate([factor, column[:, None]], axis=1), tests + is_test
            if (tests == TESTS).any():
                going = (rows, features, places, variance, factor, tests)
                rows, features, places, variance, factor, tests = (a[tests < TESTS] for a in going)

    def fit(self, values: Floats) -> tuple[Floats, Floats]:
        """From the values at the samples: those at all points, and each problem's worst test."""
        forecast, miss = np.zeros(values.shape), np.zeros(len(values))
        for rows, pivot, column, deviation, is_test in self._steps:
            surprise = values[rows, pivot] - forecast[rows, pivot]
            forecast[rows] += column * (surprise / deviation)[:, None]
            miss[rows] = np.maximum(miss[rows], np.abs(surprise) * is_test)
        return forecast, miss
