"""The errors in volatility as a function of the jumps alone, with the best sigmas beside them.

The sigmas can make up for most of any change in the jumps, so a search over both would creep along
a narrow and curved valley. But the errors are nearly linear in the sigmas' squares, so those are
solved for at each trial. This is variable projection, with Kaufman's Jacobian.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from gpupricer.arrays import Floats
from gpupricer.calibration.sigmas import LEAST_SHARE, Sigmas
from gpupricer.calibration.space import Space
from gpupricer.calibration.surface import Surface
from gpupricer.market.loaders.quotes import QuotedOptions

STEP = 1e-7
"""Of a coordinate, for the slope of the law's exponent. All else is differentiated exactly."""


class Accuracy(NamedTuple):
    slack: float
    """A correction of the sigmas is taken on trust once its second-order effect, its square over
    the volatility, is this share of the errors that are left."""
    least_share: float
    """Of the lowest quote. Under this sigma the volatilities are extrapolated, since the nodes of
    the transform grow as it falls."""


ROUGH, CLOSE, SETTLED = Accuracy(1e-2, 0.3), Accuracy(1e-5, 0.1), Accuracy(1e-12, LEAST_SHARE)

TRUST, MOST_CORRECTIONS = 10.0, 20
"""A variance moves by at most this factor in a correction. Near zero it hardly moves the quotes,
and full steps would swing between its bounds."""


class Trial(NamedTuple):
    coordinates: Floats
    squares: Floats
    residuals: Floats
    """Weighted, so that their norm is the root mean square."""
    jacobian: Floats


class Profile:
    def __init__(
        self, quotes: QuotedOptions, weights: Floats, space: Space, sigmas: Sigmas
    ) -> None:
        self._quotes, self._space, self._sigmas = quotes, space, sigmas
        self.roots = np.sqrt(weights / weights.sum())
        self.surface = Surface(sigmas.smiles, sigmas.years, quotes.k, quotes.volatility)
        self._spans = sigmas.spans[sigmas.smiles.owners] * self.roots[:, None]
        self._totals = sigmas.without_jumps()
        """The last trial's squares, with the variance of its jumps. The next starts from them."""

    def at(self, coordinates: Floats, accuracy: Accuracy = SETTLED) -> Trial:
        sigmas, quoted = self._sigmas, self._quotes.volatility
        near, steps = self._space.neighbours(coordinates, STEP)
        jumps = self._space.jumps(near)
        of_jumps = jumps.variance()[0]
        squares = (self._totals - of_jumps).clip(sigmas.low, sigmas.high)
        least = sigmas.years * (accuracy.least_share * quoted.min()) ** 2
        # A Levy law damps the transform by itself, and often needs no sigma beside it.
        lowest = sigmas.years * (LEAST_SHARE * quoted.min()) ** 2
        least = np.maximum(
            least - jumps.take(slice(1)).equivalent_variance(sigmas.years, 0 * least), lowest
        )
        tried = sigmas.years * sigmas.at_the_money**2
        for _ in range(MOST_CORRECTIONS):
            # The model is linearised at the `tried` variances, which follow the squares' own.
            variance = sigmas.spans @ squares
            wanted = np.maximum(variance, least)
            tried = wanted.clip(tried / TRUST, tried * TRUST)
            found = self.surface.volatilities(jumps, tried)
            model = found.values + found.by_variance * (variance - tried)[sigmas.smiles.owners]
            slopes, errors = found.by_variance[:, None] * self._spans, self.roots * (model - quoted)
            better = self._best_squares(slopes, slopes @ squares - errors)
            correction, squares = slopes @ (better - squares), better
            residuals = errors + correction
            allowed = accuracy.slack * np.linalg.norm(residuals) * quoted.min()
            if correction @ correction <= allowed and (tried == wanted).all():
                break
        is_free = (sigmas.low < squares) & (squares < sigmas.high)
        self._totals = np.where(is_free, squares + of_jumps, self._totals)
        jacobian, free = self.roots[:, None] * found.by_laws / steps, slopes[:, is_free]
        return Trial(coordinates, squares, residuals, jacobian - free @ _solved(free, jacobian))

    def _best_squares(self, slopes: Floats, target: Floats) -> Floats:
        low, high = self._sigmas.low, self._sigmas.high
        best = _solved(slopes, target)
        # No contract's sigma acts on another's quotes, so each may be held to its bounds alone.
        if (
            not self._sigmas.is_futures
            and low < high
            and not low <= best.min() <= best.max() <= high
        ):
            found = lsq_linear(slopes, target, (low, high), method="bvls")
            best = np.select([found.active_mask < 0, found.active_mask > 0], [low, high], found.x)
        return np.asarray(best.clip(low, high))


def _solved(matrix: Floats, right: Floats) -> Floats:
    """Least squares. The few columns are far from parallel, so the normal equations serve."""
    gram = matrix.T @ matrix
    return np.asarray(
        np.linalg.solve(gram + np.diag(1e-15 * gram.diagonal() + 1e-300), matrix.T @ right)
    )
