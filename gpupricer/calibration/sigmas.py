"""The sigmas that a fit moves, held as their squares, and the variance that they give each smile.

On futures, each contract has its own. Otherwise there is one from each expiry to the next, so that
the total variance can't fall.
"""

import numpy as np

from gpupricer.arrays import Floats, Ragged
from gpupricer.book.columns import MODEL
from gpupricer.calibration.choices import Choices
from gpupricer.cells import show_date
from gpupricer.market.loaders.quotes import Europeans
from gpupricer.notices import listed

LEAST_SHARE = 0.02
"""Of the lowest quote: the least sigma, since the transform needs more nodes the less it is."""

TINY_SIGMA = 1e-8
"""It stands for a bound of zero, at which no volatility has a slope."""


class Sigmas:
    def __init__(self, quotes: Europeans, choices: Choices) -> None:
        """The quotes are in order of contract and expiry."""
        self.is_futures = not np.isnan(quotes.contract[0])
        dates = quotes.contract if self.is_futures else quotes.expiry
        opens = (np.diff(dates, prepend=np.nan) != 0) | (np.diff(quotes.expiry, prepend=0) != 0)
        self.smiles = smiles = Ragged.from_opens(opens)
        self.years = quotes.years[smiles.starts]
        self.days, self._first, owner = np.unique(
            dates[smiles.starts], return_index=True, return_inverse=True
        )
        """Each sigma's date, and its first smile."""
        if self.is_futures:
            self.spans = self.years[:, None] * (owner[:, None] == np.arange(len(self.days)))
        else:
            self.spans = np.tri(len(self.years)) * np.diff(self.years, prepend=0.0)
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
        return np.asarray(np.sqrt(self.spans @ squares / self.years)[self._first])

    def of_bounds(self, squares: Floats) -> list[str]:
        what = "sigma of the contract of" if self.is_futures else "forward sigma up to"
        return [
            f"The {what} {listed(map(show_date, self.days[squares == bound]), 5)} is at its {side} "
            f"bound, {np.sqrt(bound):.3g}."
            for side, bound in (("lower", self.low), ("upper", self.high))
            if (squares == bound).any() and self.low < self.high
        ]
