"""Every underlying's smiles, and which trades take their sigmas from them."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints
from gpupricer.book.columns import DAYS_A_YEAR, QUOTED_STRIKES
from gpupricer.cells import Cells, show_date
from gpupricer.market.loaders.curve_book import CurveBook
from gpupricer.market.loaders.quotes import QuotedOptions
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.volatility.averages import surface_of_averages, underlying_of
from gpupricer.market.volatility.smiles import Smiles, summaries


class QuoteBook:
    def __init__(
        self, table: MarketTable, options: QuotedOptions, smiles: Smiles, today: int
    ) -> None:
        self.today, self.smiles, self.options = today, smiles, options
        cells, by_name = table.cells, table.rows_by("underlying")
        self._numbers, self._calendars = cells.places("underlying"), cells.places("calendar")
        found = self.summaries = summaries(smiles, [*self._numbers], today)
        self.faults = {
            name: f"None of the quotes of {name} can be used. {table.fault(rows[0])}"
            for name, rows in by_name.items()
            if name not in found
        }
        self.faults |= {name: why for name, why in table.other_days.items() if name not in found}
        self._is_known = dict.fromkeys(self.summaries | self.faults, True)
        self.strikes = _own_strikes(cells, options)
        """By the names of QUOTED_STRIKES. Each option has the one by which it was read."""

    def on_curves(self, curves: CurveBook) -> "QuoteBook":
        """With the same volatilities at the same strikes, beside another day's futures."""
        smiles, windows, by_name = self.smiles, self.smiles.windows, curves.contract_curves()
        listed = np.array([by_name.get(name, NONE) for name in self._numbers], np.int64)
        layout, items = windows.layout.select(smiles.window)
        curve = listed[underlying_of(smiles.surface, len(listed))][layout.owners]
        forwards = windows.forwards.copy()
        items, curve = items[curve != NONE], curve[curve != NONE]
        forwards[items] = np.exp(curves.pool.at(curve, np.nan_to_num(windows.contracts[items])))
        moved = copy(self)
        moved.smiles = replace(smiles, windows=replace(windows, forwards=forwards))
        return moved

    def expiries(self) -> dict[str, tuple[Floats, Floats]]:
        """By underlying: each smile's day, and that of its contract, or NaN."""
        own = self.options.take(self.smiles.first_quotes(np.arange(len(self.smiles))))
        mine = ((name, own.underlying == number) for name, number in self._numbers.items())
        return {name: (own.expiry[rows], own.contract[rows]) for name, rows in mine}

    def surfaces(self, cells: Cells) -> tuple[Ints, Ints]:
        """Each row's among the Europeans, and among the averages."""
        underlying = cells.by_text("underlying", self._numbers, NONE)
        calendar = cells.by_text("calendar", self._calendars, len(self._calendars))
        calendar[~cells.given("calendar")] = NONE
        return underlying, surface_of_averages(underlying, calendar, len(self._numbers))

    def serves(self, cells: Cells) -> Flags:
        """The options with no sigma of their own, on an underlying that the file has."""
        has_quotes: Flags = cells.by_text("underlying", self._is_known, False)
        return has_quotes & ~cells.given("sigma") & ~cells.is_word("option_type", "swap")

    def date(self, years: float | Floats) -> str:
        return show_date(self.today + float(np.rint(years * DAYS_A_YEAR)))


def _own_strikes(cells: Cells, options: QuotedOptions) -> Mapping[str, Floats]:
    moneyness = np.where(cells.given("strike"), np.nan, cells["moneyness"])
    return dict(zip(QUOTED_STRIKES, (cells["strike"], moneyness, options.delta), strict=True))
