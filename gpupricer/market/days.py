"""The rows of a run on several valuation dates, each with its own day's market."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from gpupricer.arrays import Floats, Ints, runs_of
from gpupricer.cells import Cells
from gpupricer.market.data import MarketData

Markets = Sequence[MarketData]
"""One for each valuation date, in order. They all have the same fixings and calendars."""

TODAY = "valuation day"
"""Among the cells of such a run: each row's day number. The rows are in its order."""

_Found = TypeVar("_Found")


def todays(cells: Cells, data: MarketData) -> Floats:
    """Each row's valuation date. That of a run on one is the market's, or NaN if it has none."""
    return cells.filled(TODAY, np.nan if data.today is None else data.today)


def market_numbers(cells: Cells, markets: Markets) -> Ints:
    if len(markets) == 1:
        return np.zeros(cells.count, np.int64)
    return np.searchsorted([one.today or 0 for one in markets], cells[TODAY])


def on_each_day(
    cells: Cells, markets: Markets, act: Callable[[Cells, slice, MarketData], _Found]
) -> list[_Found]:
    """`act` gets a day's rows as a table of their own. What it fills in or says comes back."""
    if len(markets) == 1 or not cells.count:
        return [act(cells, slice(0, cells.count), markets[0])]
    numbers, parts, found = market_numbers(cells, markets), [], []
    for rows in runs_of(np.arange(cells.count), numbers):
        parts.append(cells.take(rows))
        found.append(act(parts[-1], slice(rows[0], rows[-1] + 1), markets[numbers[rows[0]]]))
    cells.add(Cells.stack(parts))
    return found
