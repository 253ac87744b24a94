"""Past fixings, by underlying and day."""

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, is_among
from gpupricer.book.units import OTHER_UNITS
from gpupricer.cells import Cells, show_date
from gpupricer.market.loaders.tables import MarketTable

_DAYS = 1 << 23
"""More than there are between any two dates, so that a name and a day make one key."""

_GAPS = (0, -99, -99.9, -99.99, -999, -999.99, -9999, -99999)
"""Numbers that vendors put for a missing price."""

_NEIGHBOURS = 5
"""A fixing is held against the median of this many, so that two bad ones can't hide each other."""


class Fixings:
    def __init__(self, table: MarketTable | None) -> None:
        self._where = table.where if table else None
        self._names: dict[str, int] = {}
        self._keys, self._prices = np.zeros(0, np.int64), np.zeros(0)
        self._faults: dict[int, str] = {}
        self._odd_keys = self._keys
        if table:
            self._load(table)

    def _load(self, table: MarketTable) -> None:
        cells = table.cells
        self._names = cells.places("underlying")
        placed = cells.given("underlying") & cells.given("date")
        table.warn_of_unplaced(placed)
        # An empty price is no fixing. One that can't be read is a fault of the trades that need it.
        rows = (placed & (cells.given("price") | cells.rejected)).nonzero()[0]
        keys = cells.numbers("underlying")[rows] * _DAYS + cells["date"][rows].astype(np.int64)
        self._keys, first, same = np.unique(keys, return_index=True, return_inverse=True)
        prices = cells["price"][rows]
        self._prices = prices[first]
        for index in (prices != self._prices[same]).nonzero()[0].tolist():
            row, twin = int(rows[index]), int(rows[first[same[index]]])
            self._faults.setdefault(
                int(keys[index]),
                table.fault(row)
                if cells.rejected[row]
                else f"{table.places.of(twin, row)} have conflicting prices.",
            )
            self._prices[same[index]] = np.nan
        self._odd_keys = self._keys[_is_odd((self._keys + _DAYS // 2) // _DAYS, self._prices)]

    def is_odd(self, numbers: Ints, days: Floats) -> Flags:
        """Whether each fixing looks like a mark for a gap, or is far from those around it."""
        return is_among(numbers * _DAYS + days.astype(np.int64), self._odd_keys)

    def numbers(self, cells: Cells) -> Ints:
        """This file's for each row's underlying, or -1."""
        return cells.by_text("underlying", self._names, -1)

    def prices(self, numbers: Ints, days: Floats) -> tuple[Floats, Flags]:
        """The fixings, NaN where there is no sound one, and whether the file has a row for each."""
        keys = numbers * _DAYS + days.astype(np.int64)
        if not len(self._keys):
            return np.full(len(keys), np.nan), np.zeros(len(keys), np.bool_)
        place = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        listed = self._keys[place] == keys
        return np.where(listed, self._prices[place], np.nan), listed

    def history(self, name: str, last: float = _DAYS // 2) -> tuple[Ints, Floats]:
        """The days up to the last on which it has a price, and those, or NaN if not sound."""
        origin = self._names.get(name, -2) * _DAYS
        span = slice(*self._keys.searchsorted([origin - _DAYS // 2, origin + last + 1]))
        return self._keys[span] - origin, self._prices[span]

    def sound_history(self, name: str, last: float = _DAYS // 2) -> tuple[Ints, Floats]:
        days, prices = self.history(name, last)
        return days[~np.isnan(prices)], prices[~np.isnan(prices)]

    def explain(self, name: str, day: float) -> str:
        """Why `prices` has nothing for this day."""
        if not name:
            return f"underlying is empty, so the fixing of {show_date(day)} can't be looked up."
        need = f"The fixing of {name} on {show_date(day)}"
        if self._where is None:
            return f"{need} is needed, and there is no fixings file. Give one with market.fixings."
        fault = self._faults.get(self._names.get(name, -1) * _DAYS + int(day))
        return (
            f"{need} can't be used. {fault}" if fault else f"{need} is missing from {self._where}."
        )


def _is_odd(series: Ints, prices: Floats) -> Flags:
    """The prices are in order of their series, and then of their days."""
    first, end = series.searchsorted(series), series.searchsorted(series, "right")
    start = np.minimum(np.arange(len(series)) - _NEIGHBOURS // 2, end - _NEIGHBOURS).clip(first)
    window = np.minimum(start[:, None] + np.arange(_NEIGHBOURS), end[:, None] - 1)
    sizes = np.abs(prices)
    usual = np.sort(sizes[window], axis=1)[:, _NEIGHBOURS // 2]
    far = (sizes > OTHER_UNITS * usual) | (OTHER_UNITS * sizes < usual)
    return np.asarray(far | np.isin(prices, _GAPS))
