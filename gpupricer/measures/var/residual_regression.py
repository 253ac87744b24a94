"""A move of whole curves, as a parallel move and a small twist.

The parallel move gives the average the same mean and variance. What the twist then adds to the
price is nearly linear in a few higher moments, with factors that vary smoothly with the parallel
move. So it is learned from a few of the moves, solved in full, by Gaussian-process regression.
"""

from collections.abc import Callable

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.european.lewis import Jumps
from gpupricer.measures.var.curve_moves import CurveMoves
from gpupricer.measures.var.kriging import Kriging
from gpupricer.measures.var.moments import Integrals, Moments

LEAST_DIFFUSION = 0.05
"""Of the jumps' variance. A smaller diffusion can't stand in for a change of theirs."""

VEGA, SKEW, OTHERS = 0.2, 0.08, 0.03
"""For a lognormal of deviation d, the price moves by at most VEGA / d with the variance, and by
half SKEW / d^2 with the third moment. The other integrals stand for the higher moments. Sizes that
are too small end the sampling early. Long averages are the first to suffer."""

UNLIKE_DIFFUSION = 0.5
"""The share of the jumps' variance whose effect a diffusion's may fail to match."""

SPOT_REACH, SIGMA_REACH = 1.5, 1.0
"""The factors vary over so many deviations of the spot's move, and this logarithm of sigma's."""

WIDENING, TRIES = 5.0, 3
"""Where the solves belie the sizes above, they are taken so much larger, and more are solved."""

MOST_MISS = 0.5
"""Of the tolerance, by which the last of the solved moves may differ from their forecasts."""

CELLS_AT_ONCE = 1 << 16
"""Contracts times moves. The work on them then stays in the cache."""


class ResidualRegression:
    def __init__(self, curves: CurveMoves) -> None:
        inputs, layout = curves.inputs, curves.contracts.layout
        self._curves, self._cells = curves, Integrals.of(inputs, curves.contracts)
        self._jump_variance = Jumps(inputs.intensity, inputs.parameters, inputs.law).variance()
        third = inputs.law.log_moments(inputs.parameters)[1]
        self._jump_skew = inputs.intensity * np.abs(third).sum(axis=1)
        # These serve a trade on one contract. With a floating strike across several, none does.
        self.x = curves.prices[curves.price_rows[layout.starts]]
        self.y = curves.sigmas[curves.sigma_rows[layout.starts]]
        self._is_unlike = (layout.counts > 1) & (inputs.floating_strike != 0)
        self.x[self._is_unlike] = self.y[self._is_unlike] = 0.0
        self._features = np.zeros((len(inputs), 5, self.x.shape[1]))
        """In units of the price, each times a guess at its factor."""
        self._deviation = np.ones(len(inputs))
        for count in np.unique(layout.counts[layout.counts > 1]):
            rows = ((layout.counts == count) & ~self._is_unlike).nonzero()[0]
            at_once = max(CELLS_AT_ONCE // (count * self.x.shape[1]), 1)
            for first in range(0, len(rows), at_once):
                some = rows[first : first + at_once]
                self._split(some, layout.starts[some, None] + np.arange(count))

    def _split(self, rows: Ints, items: Ints) -> None:
        curves, ones = self._curves, np.ones((*items.shape, 1))
        prices = curves.prices[curves.price_rows[items]]
        sigmas = curves.sigmas[curves.sigma_rows[items]]
        moved = Moments.of(curves.contracts, self._cells, items, np.exp(prices), np.exp(sigmas))
        today = Moments.of(curves.contracts, self._cells, items, ones, ones)
        self.x[rows] = np.log(moved.mass / today.mass)
        if curves.inputs.are_swaps:
            return

        jumps = self._jump_variance[rows, None]
        diffusion, exposure = today.variance.sum(axis=1), today.squares.sum(axis=1)
        of_jumps = jumps * (moved.squares.sum(axis=1) - exposure)
        stands_in = diffusion > LEAST_DIFFUSION * jumps * exposure
        matched = moved.variance.sum(axis=1)
        matched = np.maximum(matched + of_jumps * stands_in, matched / 2)
        ratio = np.where(diffusion > 0, matched / diffusion, 1.0)
        self.y[rows] = np.log(ratio) / 2

        spent = moved.variance + jumps[:, None] * moved.squares
        parallel = today.variance * ratio[:, None] + jumps[:, None] * today.squares
        total = diffusion + jumps * exposure + 1e-100
        deviation = np.sqrt(total)

        def change(of: Callable[[Moments, Floats], Floats]) -> Floats:
            return np.asarray((of(moved, spent) - of(today, parallel)).sum(axis=1))

        by_skew = SKEW / total
        features = (
            VEGA / deviation * of_jumps * np.where(stands_in, UNLIKE_DIFFUSION, 1.0),
            by_skew * 6 * (moved.skew(spent) - today.skew(parallel)),
            by_skew * self._jump_skew[rows, None] * change(lambda at, _: at.share * at.squares),
            OTHERS * change(lambda at, used: at.share * used),
            OTHERS * change(lambda at, used: at.share**3 * used),
        )
        inputs = curves.inputs.take(rows)
        unit = (inputs.spot * inputs.future_weight * inputs.discount)[:, None] * today.mass
        self._features[rows] = np.stack(features, axis=1) * unit[:, None]
        self._deviation[rows] = np.sqrt(np.maximum(diffusion, LEAST_DIFFUSION * total))[:, 0]

    def corrected(
        self, parallel: Floats, solve: Callable[[Flags], Floats], allowed: Floats
    ) -> Floats:
        """The profits, from those under the parallel moves. `solve` gives any flagged ones."""
        solved, twist = np.full((2, *parallel.shape), np.nan)

        def require(wanted: Flags) -> None:
            wanted = wanted & np.isnan(solved)
            solved[wanted] = solve(wanted)

        places = np.stack(
            [self.x / (SPOT_REACH * self._deviation[:, None]), self.y / SIGMA_REACH], 1
        )
        rows = (~self._is_unlike & ~np.isnan(parallel[:, 0])).nonzero()[0]
        for attempt in range(TRIES):
            unit = allowed[rows, None]
            features = self._features[rows] * (WIDENING**attempt / unit[:, None])
            kriging, wanted = Kriging(features, places[rows]), np.zeros(parallel.shape, np.bool_)
            wanted[rows] = kriging.samples
            require(wanted)
            forecast, miss = kriging.fit((solved[rows] - parallel[rows]) / unit)
            is_good = miss <= MOST_MISS
            twist[rows[is_good]] = (forecast * unit)[is_good]
            rows = rows[~is_good]
        require(np.isnan(twist))
        return np.asarray(np.where(np.isnan(solved), parallel + twist, solved))
