"""The sigmas that a fit moves, held as their squares, and the variance that they give each smile.

On futures, each contract has its own. Otherwise there is one from each expiry to the next, so that
the total variance can't fall.
"""

from itertools import pairwise

import numpy as np

from gpupricer.arrays import Floats, Ragged
from gpupricer.book.columns import DAYS_A_YEAR, MODEL
from gpupricer.calibration.choices import Choices
from gpupricer.cells import show_date
from gpupricer.market.loaders.quotes import QuotedOptions
from gpupricer.notices import listed

LEAST_SHARE = 0.02
"""Of the lowest quote: the least sigma, since the transform needs more nodes the less it is."""

TINY_SIGMA = 1e-8
"""It stands for a bound of zero, at which no volatility has a slope."""


class Sigmas:
    def __init__(self, quotes: QuotedOptions, choices: Choices) -> None:
        """The quotes are in order of contract and expiry."""
        self.is_futures = not np.isnan(quotes.contract[0])
        dates = quotes.contract if self.is_futures else quotes.expiry
        keys = np.diff([dates, quotes.expiry, quotes.start], prepend=np.nan)
        self.smiles = smiles = Ragged.from_opens(np.asarray((keys != 0).any(axis=0)))
        self.years = quotes.years[smiles.starts]
        self.days = np.unique(dates)
        """Each sigma's date,"""
        layout, items = quotes.windows.layout.select(quotes.window[smiles.starts])
        time, contract = quotes.windows.times[items], quotes.windows.contracts[items]
        mass = (quotes.windows.weights * quotes.windows.forwards)[items]
        mass /= layout.sum(mass)[layout.owners]
        self.times = (self.days - quotes.today) / DAYS_A_YEAR
        """and the years to it."""
        # A fixing's covariance with the whole average is that up to the earlier of each pair.
        to_come = 1 - layout.cumsum(mass) + mass
        if self.is_futures:
            covariance = layout.cumsum(to_come * (time - layout.previous(time)))
            shares = [np.interp(contract, self.times, one) for one in np.eye(len(self.days))]
            each = [mass * covariance * share for share in shares]
        else:
            pieces = pairwise([0.0, *self.times])
            each = [
                to_come**2 * (time.clip(*ends) - layout.previous(time).clip(*ends))
                for ends in pieces
            ]
        self.spans = np.column_stack([*map(layout.sum, each)])
        """For each smile, the years that each sigma acts on it."""

        nearest = np.lexsort((np.abs(quotes.k), smiles.owners))[smiles.starts]
        self.at_the_money = quotes.volatility[nearest]
        ends = LEAST_SHARE * quotes.volatility.min(), MODEL["sigma"].high
        if "sigma" in choices.fixed:
            ends = (choices.fixed_values("sigma")[0],) * 2
        elif "sigma" in choices.bounds:
            ends = choices.bounds_of("sigma")
        self.low, self.high = np.maximum(ends, TINY_SIGMA) ** 2

    def without_jumps(self) -> Floats:
        """The squares that give each smile its volatility at the money, bounds aside."""
        return np.asarray(np.linalg.lstsq(self.spans, self.at_the_money**2 * self.years)[0])

    def quoted(self, squares: Floats) -> Floats:
        """As the curves have them: a `contract_sigma` or a `term_sigma` for each of the `days`."""
        squares = squares * (squares > TINY_SIGMA**2)
        if not self.is_futures:
            squares = np.cumsum(squares * np.diff(self.times, prepend=0.0)) / self.times
        return np.sqrt(squares)

    def of_bounds(self, squares: Floats) -> list[str]:
        what = "sigma of the contract of" if self.is_futures else "forward sigma up to"
        return [
            f"The {what} {listed(map(show_date, self.days[squares == bound]), 5)} is at its {side} "
            f"bound, {np.sqrt(bound):.3g}."
            for side, bound in (("lower", self.low), ("upper", self.high))
            if (squares == bound).any() and self.low < self.high
        ]
