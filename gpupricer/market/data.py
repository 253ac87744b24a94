"""One day's market, by underlying. `lookup/` finds each trade's own `Market` in it."""

from dataclasses import dataclass
from itertools import accumulate
from typing import TYPE_CHECKING

import numpy as np

from gpupricer.arrays import Flags, Ints
from gpupricer.book.columns import JUMP_COLUMNS
from gpupricer.cells import Cells
from gpupricer.market.loaders.curve_book import CurveBook
from gpupricer.market.loaders.dated_rows import CurvePoints
from gpupricer.market.loaders.fixings import Fixings
from gpupricer.market.loaders.flat import MarketFile
from gpupricer.products.calendars import Calendars

if TYPE_CHECKING:  # It loads SciPy, which a run without quotes need not wait for.
    from gpupricer.market.volatility.quote_book import QuoteBook

SIGMAS = {"sigma", "correlation_decay", "forward_sigma", "term_sigma", "contract_sigma"}
JUMPS = {"model", *JUMP_COLUMNS}
RATES = {"rate", "dividend_yield", "discount_factor", "zero_rate"}
MOVED_BY_STAGE = [*accumulate([set[str](), {"spot"}, SIGMAS, JUMPS, RATES], lambda a, b: a | b)]
"""For each stage of the day's change, from the fixings on: the columns that are today's by then."""


@dataclass(frozen=True)
class MarketData:
    today: int | None
    """The valuation date's day number."""
    fixings: Fixings
    calendars: Calendars
    curves: CurveBook
    flat: MarketFile | None = None
    quotes: "QuoteBook | None" = None
    columns: frozenset[str] = frozenset()
    """Those of the book that it may supply."""
    is_stage: bool = False
    """Whether it is one of the markets on the way from an earlier day's to today's."""

    def is_in_market_file(self, underlying: str) -> bool:
        """Or there is no such file."""
        return self.flat is None or underlying in self.flat.rows

    def is_known(self, cells: Cells) -> Flags:
        """The same, for each row's underlying."""
        return self.flat.has(cells) if self.flat else np.ones(cells.count, np.bool_)

    def is_futures(self, cells: Cells) -> Flags:
        return self.flat.is_futures(cells) if self.flat else np.zeros(cells.count, np.bool_)

    def takes_quotes(self, cells: Cells) -> Flags:
        return self.quotes.serves(cells) if self.quotes else np.zeros(cells.count, np.bool_)

    def has_other_currency(self, cells: Cells, currencies: list[str], place: Ints) -> Flags:
        """The rows whose underlying is surely in another currency than the one at their `place`."""
        if self.flat is None:
            return np.zeros(cells.count, np.bool_)
        return self.flat.compare_currencies(cells, currencies, place)[1]

    def curve_points(self) -> CurvePoints:
        return self.curves.points(self.quotes.expiries() if self.quotes else {})

    def curves_of(self, underlying: str) -> list[str]:
        """A few words on each, and on any quotes."""
        of_quotes = self.quotes.summaries.get(underlying) if self.quotes else None
        return [*filter(None, [of_quotes]), *self.curves.summaries(underlying)]


NO_DATA = MarketData(None, Fixings(None), Calendars({}), CurveBook(None, 0, ()))
