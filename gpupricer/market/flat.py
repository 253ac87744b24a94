"""The market file: a row for each underlying, which fills the cells that the book leaves empty."""

import re
from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import Flags, Ints
from gpupricer.book.cells import Cells
from gpupricer.book.columns import BOOK, MARKET_FILE
from gpupricer.book.timing import Needs
from gpupricer.engine.trades import NONE
from gpupricer.errors import suggestion
from gpupricer.market.tables import MarketTable, reject_by_underlying

_WHOLE_ROW = "as_of"
"""A fault in this column spoils all the others."""


class MarketFile:
    def __init__(self, table: MarketTable) -> None:
        self.where, self._cells = table.where, table.cells
        table.warn_of_unplaced(table.cells.given("underlying"))
        by_name = table.rows_by("underlying")
        self.rows = {name: int(rows[0]) for name, rows in by_name.items()}
        self._faults: dict[str, dict[str, str]] = {}
        """By column, and then by underlying."""
        spoilt = {name: fault.rows for name, fault in table.cells.unreadable.items()}
        spoilt[_WHOLE_ROW] = spoilt.get(_WHOLE_ROW, False) | table.stale
        for name, rows in by_name.items():
            if len(rows) > 1 or table.cells.rejected[rows[0]]:
                for column, fault in _faults_of(table, rows, spoilt).items():
                    text = f"The market data of {name} can't be used. {fault}"
                    self._faults.setdefault(column, {})[name] = text
        self._cells.unreadable = {}  # It holds closures, which would not pickle.

    def _rows_of(self, cells: Cells) -> Ints:
        names = cells.labels.get("underlying", [])
        rows = np.array([*(self.rows.get(name, NONE) for name in names), NONE])
        return rows[cells.numbers("underlying")]

    def is_futures(self, cells: Cells) -> Flags:
        return np.append(self._cells.is_word("price_type", "futures"), False)[self._rows_of(cells)]

    def fill(self, cells: Cells, needs: Needs, wanted: Mapping[str, Flags]) -> None:
        """`wanted` has, for some columns, the rows that take no curve in their place."""
        names, rows = cells.labels["underlying"], self._rows_of(cells)
        takes_rate = needs.discounting & wanted["rate"] & ~cells.given("rate")
        with cells.excusing(~needs.market & ~takes_rate):
            reject_by_underlying(cells, [*map(self._why_absent, names)], True, again=True)
        for column, faults in self._faults.items():
            with cells.excusing(~(takes_rate if column == "rate" else needs.market)):
                takes = ~cells.given(column) & wanted.get(column, True)
                reject_by_underlying(cells, [faults.get(name, "") for name in names], takes)
        if not self.rows:
            return
        self._check_currency(cells, rows, needs)
        for name in (name for name in MARKET_FILE if name in self._cells.values and name in BOOK):
            if name != "underlying" and np.all(cells.rank.get(name, 0) != 1):
                cells.fill_from(self._cells, name, rows, (rows != NONE) & wanted.get(name, True))

    def _why_absent(self, name: str) -> str:
        if name in self.rows:
            return self._faults.get(_WHOLE_ROW, {}).get(name, "")
        hint = suggestion(name, self.rows)
        return f"underlying is {name!r}, which is not in {self.where}.{hint}"

    def _check_currency(self, cells: Cells, rows: Ints, needs: Needs) -> None:
        """A strike in one currency can't be set against prices in another."""
        if "currency" not in cells.labels or "currency" not in self._cells.labels:
            return
        own = np.array([*map(_currency, cells.labels["currency"]), ""])[cells.numbers("currency")]
        labels = self._cells.labels["currency"]
        place = np.append(self._cells.numbers("currency"), NONE)[rows]
        quoted = np.array([*map(_currency, labels), ""])[place]
        differs = needs.unpaid & (own != "") & (quoted != "") & (own != quoted)
        # "Euro" may be EUR, and a trade with a spot of its own may have it in its own currency.
        certain = (np.strings.str_len(own) == 3) & (np.strings.str_len(quoted) == 3)
        certain &= ~cells.given("spot")
        text = (
            "currency is {currency}, but {file} quotes {underlying} in {quoted}, and no exchange "
            "rate is applied. Give the trade an underlying that is quoted in its own currency."
        )
        pieces = {
            "quoted": lambda some: [repr(labels[number]) for number in place[some]],
            "file": lambda some: [self.where] * len(some),
        }
        cells.reject(differs & certain, text, again=False, **pieces)
        cells.warn(differs & ~certain, text, **pieces)


def _currency(text: str) -> str:
    """Its code alone, if it starts with one, as "usd/bbl" does."""
    code = re.match(r"[A-Z]{3}\b(?=$|\s*[/(]|\s+PER\b)", text.upper())
    return code[0] if code else f"({text.upper()})"


def _faults_of(table: MarketTable, rows: Ints, spoilt: Mapping[str, Flags]) -> dict[str, str]:
    """What is wrong with each column in one underlying's rows."""
    faults = {
        column: f"{table.places.of(*rows[:5])} conflict in {column}."
        for column, values in table.cells.values.items()
        if len(np.unique(values[rows])) > 1
    }
    for column, flags in spoilt.items():
        if flags[rows].any():
            faults[column] = table.fault(rows[flags[rows]][0])
    return faults
