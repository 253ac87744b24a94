"""The market file: a row for each underlying, which fills the cells that the book leaves empty."""

from collections.abc import Mapping

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, anywhere
from gpupricer.book import currencies
from gpupricer.book.checking import has_levy_model
from gpupricer.book.columns import BOOK, LEVY_COLUMNS, MARKET_FILE
from gpupricer.book.spelling import Spelling
from gpupricer.cells import Cells, literal
from gpupricer.market.loaders.tables import MarketTable, reject_by_underlying
from gpupricer.market.lookup.levels import Needs

_WHOLE_ROW = "as_of"
"""A fault in this column spoils all the others."""

_FILLED = [name for name in MARKET_FILE if name in BOOK and name != "underlying"]


class MarketFile:
    def __init__(self, table: MarketTable) -> None:
        self.where, self._cells, self._other_days = table.where, table.cells, table.other_days
        table.warn_of_unplaced(table.cells.given("underlying"))
        by_name = table.rows_by("underlying")
        self.rows = {name: int(rows[0]) for name, rows in by_name.items()}
        self._spelling = Spelling(self.rows)
        self._faults: dict[str, dict[str, str]] = {}
        """By column, and then by underlying."""
        spoilt = {name: fault.rows for name, fault in table.cells.unreadable.items()}
        spoilt[_WHOLE_ROW] = spoilt.get(_WHOLE_ROW, False) | table.stale
        for name, rows in by_name.items():
            if len(rows) > 1 or table.cells.rejected[rows[0]]:
                for column, fault in _faults_of(table, rows, spoilt).items():
                    text = f"The market data of {name} can't be used. {fault}"
                    self._faults.setdefault(column, {})[name] = text
        if repeated := [rows for rows in by_name.values() if len(rows) > 1]:
            self._gather_into_first(repeated)
        self._cells.unreadable = {}  # It holds closures, which would not pickle.

    def _gather_into_first(self, groups: list[Ints]) -> None:
        """Several files may each give some of an underlying's columns."""
        for column, values in self._cells.values.items():
            self._cells.values[column] = gathered = values.copy()
            for rows in groups:
                gathered[rows[0]] = np.fmax.reduce(values[rows])

    def _rows_of(self, cells: Cells) -> Ints:
        return cells.by_text("underlying", self.rows, NONE)

    def has(self, cells: Cells) -> Flags:
        """Each row's underlying."""
        return np.asarray(self._rows_of(cells) != NONE)

    def has_other_days(self, name: str) -> bool:
        return name in self._other_days

    def futures(self) -> list[str]:
        is_futures = self._cells.is_word("price_type", "futures")
        return [name for name, row in self.rows.items() if is_futures[row]]

    def is_futures(self, cells: Cells) -> Flags:
        return np.append(self._cells.is_word("price_type", "futures"), False)[self._rows_of(cells)]

    def fill(self, cells: Cells, needs: Needs, wanted: Mapping[str, Flags]) -> None:
        """`wanted` has, for some columns, the rows that have a use for them."""
        absent = {name: self._why_absent(name) for name in cells.labels["underlying"]}
        rows = self._rows_of(cells)
        takes_rate = needs.discounting & wanted["rate"] & ~cells.given("rate")
        with cells.excusing(~needs.market & ~takes_rate):
            reject_by_underlying(cells, absent, True, again=True)
        for column, faults in self._faults.items():
            needed = takes_rate if column == "rate" else needs.of_column(column)
            with cells.excusing(~needed):
                takes = ~cells.given(column) & wanted.get(column, True)
                takes &= ~cells.given("quantity") | (column != "lot_size")
                if column in LEVY_COLUMNS:
                    of_market = np.append(has_levy_model(self._cells), False)[rows]
                    takes &= np.where(cells.given("model"), has_levy_model(cells), of_market)
                reject_by_underlying(cells, faults, takes)
        if not self.rows:
            return
        self._check_currency(cells, needs)
        has_row = rows != NONE
        for name in self._cells.present(_FILLED):
            if name not in cells.rank or not anywhere(np.equal(cells.rank[name], 1)):
                takes = has_row & wanted[name] if name in wanted else has_row
                cells.fill_from(self._cells, name, rows, takes)

    def _why_absent(self, name: str) -> str:
        if name in self.rows:
            return self._faults.get(_WHOLE_ROW, {}).get(name, "")
        if name in self._other_days:
            return self._other_days[name]
        hint = self._spelling.suggestion(name)
        return f"underlying is {name!r}, which is not in {self.where}.{hint}"

    def _currency_of(self, cells: Cells) -> Ints:
        return np.append(self._cells.numbers("currency"), NONE)[self._rows_of(cells)]

    def compare_currencies(
        self, cells: Cells, texts: list[str], place: Ints
    ) -> tuple[Flags, Flags]:
        """Whether the text at each row's `place` may differ from its underlying's, and must."""
        labels = self._cells.labels.get("currency", [])
        pairs = [
            [currencies.compare(own, quoted) for quoted in (*labels, "")] for own in (*texts, "")
        ]
        differs, surely = np.array(pairs)[place, self._currency_of(cells)].T
        # A trade with a spot of its own may have it in its own currency.
        return differs, surely & ~cells.given("spot")

    def _check_currency(self, cells: Cells, needs: Needs) -> None:
        """A strike in one currency can't be set against prices in another."""
        if "currency" not in cells.labels or "currency" not in self._cells.labels:
            return
        differs, surely = self.compare_currencies(
            cells, cells.labels["currency"], cells.numbers("currency")
        )
        text = (
            "currency is {currency}, but {underlying} is quoted in {quoted} in "
            f"{literal(self.where)}, and no exchange rate is applied. Give the trade an underlying "
            "that is quoted in its own currency."
        )

        def quoted(rows: Ints) -> list[str]:
            return self._cells.show("currency", self._rows_of(cells)[rows])

        cells.reject(needs.unpaid & surely, text, quoted=quoted)
        cells.warn(needs.unpaid & differs & ~surely, text, quoted=quoted)


def _agree(values: Floats, part: Ints) -> bool:
    """An empty cell contradicts a filled one of its own file. Another file may just lack it."""
    within = all(len(np.unique(values[part == one])) == 1 for one in np.unique(part))
    return within and len(np.unique(values[~np.isnan(values)])) <= 1


def _faults_of(table: MarketTable, rows: Ints, spoilt: Mapping[str, Flags]) -> dict[str, str]:
    """What is wrong with each column in one underlying's rows."""
    faults = {
        column: f"{table.places.of(*rows[:5])} conflict in {column}."
        for column, values in table.cells.values.items()
        if not _agree(values[rows], table.places.part[rows])
    }
    for column, flags in spoilt.items():
        if flags[rows].any():
            faults[column] = table.fault(rows[flags[rows]][0])
    return faults
