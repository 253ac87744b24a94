"""Each underlying's history as arrays by day, from `var.history` or from the fixings."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.cells import Cells, show_date
from gpupricer.errors import InputError
from gpupricer.market.history import History
from gpupricer.market.tables import MarketTable
from gpupricer.notices import warn

_FIGURES = ("spot", "sigma", "forward", "contract_sigma")


@dataclass(frozen=True)
class Series:
    """The matrices have a row for each day, and a column for each contract, or one for the spot.

    A cell is NaN where the history has no positive figure.
    """

    days: Floats
    faults: dict[float, str]
    """Why some of the days can't be used."""
    prices: Floats
    sigmas: Floats
    contracts: Floats | None = None
    """Their days, if the prices are by contract."""


def from_fixings(history: History, name: str, today: int) -> Series:
    days = history.listed_days(name, today).astype(np.float64)
    prices, _ = history.prices(history.numbers([name])[:1], days)
    positive = np.where(prices > 0, prices, np.nan)[:, None]
    return Series(days, _faults(days, prices, np.isnan(prices)), positive, np.nan * positive)


def _faults(days: Floats, prices: Floats, is_unreadable: Flags) -> dict[float, str]:
    """The arrays are by row of the file."""
    faults = dict.fromkeys(days[is_unreadable].tolist(), "an unreadable or conflicting price")
    too_low = zip(days[prices <= 0].tolist(), prices[prices <= 0], strict=True)
    return faults | {day: f"the price {price:g}" for day, price in too_low}


def from_table(
    table: MarketTable, name: str, rows: Ints, today: int, *, is_futures: bool
) -> Series:
    """Futures take their contracts' figures where the table has any, and else the spot's."""
    cells, as_of = table.cells, table.cells["as_of"]
    rows = rows[as_of[rows] <= today]
    days = np.unique(as_of[rows])
    spots, sigmas, forwards, own_sigmas = (_filled(cells, one, rows) for one in _FIGURES)
    if is_futures and len(forwards):
        is_dated = cells.given("date")[forwards]
        contracts = np.unique(cells["date"][forwards[is_dated]])
        prices, faults = _grid(cells, "forward", forwards, days, contracts)
        faults = _holes(days, contracts, prices) | faults
        faults |= dict.fromkeys(as_of[forwards[~is_dated]].tolist(), "a forward with no date")
    elif len(forwards) and not len(spots):
        raise InputError(
            f"{table.where} has only forwards of {name}, whose price_type in the market file is "
            "not futures. Give its spot."
        )
    else:
        contracts = None
        prices, faults = _grid(cells, "spot", spots, days, None)
        if len(forwards) or len(own_sigmas):
            warn(f"In {table.where}, {name} is moved by its spot, so its contracts play no part.")

    if contracts is not None and len(own_sigmas):
        levels, unusable = _grid(cells, "contract_sigma", own_sigmas, days, contracts)
    else:
        levels, unusable = _grid(cells, "sigma", sigmas, days, None)
    if unusable:
        warn(
            f"In {table.where}, {name} has a sigma on {show_date(min(unusable))} that is not "
            "positive, or unreadable, or at odds with another. Any such is taken as missing."
        )
    faults = dict.fromkeys(days[np.isnan(prices).all(axis=1)].tolist(), "no price") | faults
    return Series(days, faults, prices, levels, contracts)


def _filled(cells: Cells, column: str, rows: Ints) -> Ints:
    """Those that have the column, but for a contract's after it has expired."""
    rows = rows[cells.given(column)[rows] | cells.is_unreadable(column)[rows]]
    has_expired = cells["date"][rows] < cells["as_of"][rows]
    return rows if column in ("spot", "sigma") else rows[~has_expired]


def _grid(
    cells: Cells, column: str, rows: Ints, days: Floats, contracts: Floats | None
) -> tuple[Floats, dict[float, str]]:
    """These rows' figures by day and by any contract, and the faults among them."""
    dates = np.zeros(1) if contracts is None else contracts
    day, date = cells["as_of"][rows], 0.0 * rows if contracts is None else cells["date"][rows]
    is_placed = np.isin(day, days) & np.isin(date, dates)
    day, date, figure = day[is_placed], date[is_placed], cells[column][rows[is_placed]]
    place, grid = (
        (days.searchsorted(day), dates.searchsorted(date)),
        np.zeros((len(days), len(dates))),
    )
    grid[place] = figure
    is_wrong = grid[place] != figure
    grid[place[0][is_wrong], place[1][is_wrong]] = 0.0
    return np.where(grid > 0, grid, np.nan), _faults(day, figure, is_wrong)


def _holes(days: Floats, contracts: Floats, prices: Floats) -> dict[float, str]:
    """The days that lack a live contract before others, which they would then misrank."""
    known = ~np.isnan(prices)

    def any_from(flags: Flags, axis: int) -> Flags:
        return np.flip(np.logical_or.accumulate(np.flip(flags, axis), axis), axis)

    # One that a vendor drops just before it expires is not missed.
    goes_on = any_from(known, 0) | (contracts > days[-1])
    is_hole = ~known & np.logical_or.accumulate(known) & goes_on & any_from(known, 1)
    return dict.fromkeys(days[is_hole.any(axis=1)].tolist(), "a contract missing")
