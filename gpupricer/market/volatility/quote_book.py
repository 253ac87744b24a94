"""Every underlying's smiles, and which trades take their sigmas from them."""

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells, show_date
from gpupricer.market.loaders.quotes import read_europeans
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.volatility.forwards import Forwards
from gpupricer.market.volatility.smiles import build_smiles, summaries


class QuoteBook:
    def __init__(self, table: MarketTable, forwards: Forwards, today: int) -> None:
        self.today = today
        quotes = read_europeans(table, today, forwards)
        self.smiles = build_smiles(table, quotes, forwards, today)
        by_name = table.rows_by("underlying")
        self.numbers = {name: number for number, name in enumerate(by_name)}
        found = self.summaries = summaries(self.smiles, list(by_name), today)
        self.faults = {
            name: f"None of the quotes of {name} can be used. {table.fault(rows[0])}"
            for name, rows in by_name.items()
            if name not in found
        }
        self.faults |= {name: why for name, why in table.other_days.items() if name not in found}
        self._is_known = dict.fromkeys(self.summaries | self.faults, True)

    def expiries(self) -> dict[str, Floats]:
        """Their days, by underlying."""
        smiles = self.smiles
        days = self.today + np.rint(smiles.years * DAYS_A_YEAR)
        return {name: days[smiles.underlying == number] for name, number in self.numbers.items()}

    def serves(self, cells: Cells) -> Flags:
        """The options with no sigma of their own, on an underlying that the file has."""
        has_quotes: Flags = cells.by_text("underlying", self._is_known, False)
        return has_quotes & ~cells.given("sigma") & ~cells.is_word("option_type", "swap")

    def date(self, years: float | Floats) -> str:
        return show_date(self.today + float(np.rint(years * DAYS_A_YEAR)))
