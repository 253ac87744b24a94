"""Each underlying's history as arrays by day, from `var.history` or from the fixings."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.errors import InputError
from gpupricer.market.history import History
from gpupricer.market.tables import MarketTable
from gpupricer.notices import warn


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
    contracts: Floats = field(default_factory=lambda: np.zeros(0))
    """Their days, if the prices are by contract. The sigmas may still be one column."""


def from_fixings(history: History, name: str, today: int) -> Series:
    days = history.listed_days(name, today).astype(np.float64)
    prices, _ = history.prices(history.numbers([name])[:1], days)
    faults = _faults(days, prices, np.isnan(prices))
    return Series(
        days, faults, np.where(prices > 0, prices, np.nan)[:, None], np.nan * days[:, None]
    )


def _faults(days: Floats, prices: Floats, is_unreadable: Flags) -> dict[float, str]:
    """The arrays are by row of the file."""
    low = prices <= 0
    return dict.fromkeys(days[is_unreadable].tolist(), "an unreadable or conflicting price") | {
        day: f"the price {price:g}"
        for day, price in zip(days[low].tolist(), prices[low], strict=True)
    }


def from_table(
    table: MarketTable, name: str, rows: Ints, today: int, futures: Collection[str]
) -> Series:
    """Futures take their contracts' figures where the table has any, and else the spot's."""
    cells = table.cells
    rows = rows[cells["as_of"][rows] <= today]

    def filled(column: str) -> Ints:
        found = rows[(cells.given(column) | cells.is_unreadable(column))[rows]]
        if column in ("spot", "sigma"):
            return found
        return found[~(cells["date"][found] < cells["as_of"][found])]  # It has expired.

    by_contract = name in futures and len(filled("forward")) > 0
    priced = filled("forward" if by_contract else "spot")
    if not len(priced) and len(filled("forward")):
        raise InputError(
            f"{table.where} has only forwards of {name}, whose price_type in the market file is "
            "not futures. Give its spot."
        )
    days = np.unique(cells["as_of"][priced])
    undated = priced[np.isnan(cells["date"][priced]) & by_contract]
    priced = np.setdiff1d(priced, undated)
    contracts = np.unique(cells["date"][priced]) if by_contract else np.zeros(0)

    def matrix(column: str, some: Ints, by_date: bool) -> tuple[Floats, Flags]:
        """Also the rows that are unreadable, or at odds with another."""
        dates = contracts if by_date else np.zeros(1)
        some = some[
            np.isin(cells["as_of"][some], days)
            & (np.isin(cells["date"][some], dates) | (not by_date))
        ]
        place = (
            days.searchsorted(cells["as_of"][some]),
            dates.searchsorted(cells["date"][some]) * by_date,
        )
        values = np.full((len(days), len(dates)), np.nan)
        values[place] = cells[column][some]
        is_wrong = values[place] != cells[column][some]
        values[place[0][is_wrong], place[1][is_wrong]] = np.nan
        return np.where(values > 0, values, np.nan), is_wrong

    column = "forward" if by_contract else "spot"
    prices, is_wrong = matrix(column, priced, by_contract)
    has_own = by_contract and len(filled("contract_sigma")) > 0
    sigma = "contract_sigma" if has_own else "sigma"
    faults = _holes(days, prices) | _faults(cells["as_of"][priced], cells[column][priced], is_wrong)
    faults |= dict.fromkeys(cells["as_of"][undated].tolist(), "a forward with no readable date")
    sigmas, is_wrong = matrix(sigma, filled(sigma), has_own)
    if is_wrong.any():
        warn(
            f"In {table.where}, {name} has a {sigma} that is unreadable, or at odds with another "
            "of its day. Such a one is taken as missing."
        )
    if not by_contract and (len(filled("forward")) or len(filled("contract_sigma"))):
        warn(f"In {table.where}, {name} is moved by its spot, so its contracts play no part.")
    return Series(days, faults, prices, sigmas, contracts)


def _holes(days: Floats, prices: Floats) -> dict[float, str]:
    """The days that lack a contract which is listed before and after, and so misrank later ones."""
    known = ~np.isnan(prices)

    def any_from(flags: Flags, axis: int) -> Flags:
        return np.flip(np.logical_or.accumulate(np.flip(flags, axis), axis), axis)

    is_hole = ~known & np.logical_or.accumulate(known) & any_from(known, 0) & any_from(known, 1)
    faults = dict.fromkeys(days[~known.any(axis=1)].tolist(), "no price")
    return faults | dict.fromkeys(days[is_hole.any(axis=1)].tolist(), "a contract missing")
