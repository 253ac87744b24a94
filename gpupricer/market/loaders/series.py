"""Each underlying's history as arrays by day, from `var.history` or from the fixings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged
from gpupricer.cells import Cells, show_date
from gpupricer.errors import InputError
from gpupricer.market.loaders.fixings import Fixings
from gpupricer.market.loaders.listings import doubts
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.notices import warn

_OF_UNDERLYING, _OF_CONTRACT = ("spot", "sigma"), ("forward", "contract_sigma")

_A_MONTH = 31
"""Days. A lone expiry shows no cycle, and its contract is taken to be the nearest for so long."""

_NEVER = 1e7
"""A day number that is later than any date."""


@dataclass(frozen=True)
class Figures:
    """One column's positive figures, in order of day and then of contract.

    They are not a matrix, since a market with daily prompts has as many contracts as days.
    """

    day: Floats
    contract: Floats
    """Its day, or 0 for a figure that is of no contract."""
    value: Floats

    @cached_property
    def _keys(self) -> Floats:
        return self.day + 1j * self.contract

    def at(self, day: Floats, contract: Floats) -> Floats:
        """NaN where there is none."""
        keys = day + 1j * contract
        place = self._keys.searchsorted(keys)
        is_there = np.append(self._keys, np.nan)[place] == keys
        return np.where(is_there, np.append(self.value, np.nan)[place], np.nan)

    def on(self, days: Floats) -> tuple[Ragged, Ints]:
        """A row for each of these days, and the places of its figures."""
        first = self.day.searchsorted(days)
        layout = Ragged(self.day.searchsorted(days, "right") - first)
        return layout, first[layout.owners] + layout.positions

    def first_days(self, contracts: Floats) -> Floats:
        """On which each of these has a figure, or infinity."""
        known, first = np.unique(self.contract, return_index=True)
        days = np.append(self.day[first], np.inf)[known.searchsorted(contracts)]
        return np.where(np.isin(contracts, known), days, np.inf)


@dataclass(frozen=True)
class Series:
    days: Floats
    faults: dict[float, str]
    """Why some of the days can't be used."""
    prices: Figures
    sigmas: Figures
    has_contracts: bool = False
    """Whether the prices are by contract."""
    has_contract_sigmas: bool = False
    knows_rolls: bool = False
    """Whether a contract can be followed from one day to the next."""

    def sound_days(self) -> Floats:
        return np.setdiff1d(self.days, list(self.faults))


def from_fixings(fixings: Fixings, name: str, today: int) -> Series:
    whole_days, prices = fixings.history(name, today)
    days = whole_days.astype(np.float64)
    sound, none = days[prices > 0], np.zeros(0)
    figures = Figures(sound, 0 * sound, prices[prices > 0])
    return Series(days, _faults(days, prices, np.isnan(prices)), figures, Figures(none, none, none))


def _faults(days: Floats, prices: Floats, is_unreadable: Flags) -> dict[float, str]:
    """The arrays are by row of the file."""
    faults = dict.fromkeys(days[is_unreadable].tolist(), "an unreadable or conflicting price")
    too_low = zip(days[prices <= 0].tolist(), prices[prices <= 0], strict=True)
    return faults | {day: f"the price {price:g}" for day, price in too_low}


def from_table(
    table: MarketTable, name: str, rows: Ints, today: int, expiries: Floats, *, is_futures: bool
) -> Series:
    """Futures take their contracts' figures where the table has any, and else the spot's.

    Its past `expiries`, if there are any, say which contract each nearby one was.
    """
    cells, as_of = table.cells.copy(), table.cells["as_of"]
    rows = rows[as_of[rows] <= today]
    nearby = rows[cells.given("nearby")[rows] & ~cells.given("date")[rows]]
    cells.put("date", nearby, _expiries_of(as_of[nearby], cells["nearby"][nearby], expiries))
    days = np.unique(as_of[rows])
    spots, sigmas, forwards, own_sigmas = (
        _filled(cells, one, rows) for one in (*_OF_UNDERLYING, *_OF_CONTRACT)
    )
    has_contracts = is_futures and len(forwards) > 0
    if has_contracts:
        is_dated = cells.given("date")[forwards]
        prices, faults = _figures(cells, "forward", forwards[is_dated])
        faults = _holes(days, prices) | faults
        faults |= dict.fromkeys(as_of[forwards[~is_dated]].tolist(), "a forward with no date")
        unlisted = nearby[np.isnan(cells["date"][nearby])]
        faults |= dict.fromkeys(as_of[unlisted].tolist(), "no contract in var.expiries")
    elif len(forwards) and not len(spots):
        raise InputError(
            f"{table.where} has only forwards of {name}, whose price_type in the market file is "
            "not futures. Give its spot."
        )
    else:
        prices, faults = _figures(cells, "spot", spots)
        if len(forwards) or len(own_sigmas):
            warn(f"In {table.where}, {name} is moved by its spot, so its contracts play no part.")

    has_contract_sigmas = has_contracts and len(own_sigmas) > 0
    if has_contract_sigmas:
        is_listed = np.isin(cells["date"][own_sigmas], cells["date"][forwards])
        levels, unusable = _figures(cells, "contract_sigma", own_sigmas[is_listed])
    else:
        levels, unusable = _figures(cells, "sigma", sigmas)
    if unusable:
        warn(
            f"In {table.where}, {name} has a sigma on {show_date(min(unusable))} that is not "
            "positive, or unreadable, or at odds with another. Any such is taken as missing."
        )
    faults = dict.fromkeys(np.setdiff1d(days, prices.day).tolist(), "no price") | faults
    knows_rolls = has_contracts and (len(expiries) > 0 or not len(nearby))
    return Series(days, faults, prices, levels, has_contracts, has_contract_sigmas, knows_rolls)


def _expiries_of(days: Floats, nearby: Floats, expiries: Floats) -> Floats:
    """NaN where the list does not reach. With no list, each nearby is taken as one contract."""
    if not len(expiries):
        return _NEVER + nearby
    first, (_, since, _) = (
        expiries.searchsorted(days),
        doubts(tuple(expiries), ("",) * len(expiries)),
    )
    since = since if len(expiries) > 1 else expiries[0] - _A_MONTH
    is_covered = (days >= since) & (first < len(expiries))
    # Only their order counts, so those past the end of the list need no true dates.
    place = first + nearby.astype(np.int64) - 1
    found = np.where(place < len(expiries), expiries.take(place, mode="clip"), _NEVER + place)
    return np.where(is_covered, found, np.nan)


def _filled(cells: Cells, column: str, rows: Ints) -> Ints:
    """Those that have the column, but for a contract's after it has expired."""
    rows = rows[cells.given(column)[rows] | cells.is_unreadable(column)[rows]]
    has_expired = cells["date"][rows] < cells["as_of"][rows]
    return rows if column in _OF_UNDERLYING else rows[~has_expired]


def _figures(cells: Cells, column: str, rows: Ints) -> tuple[Figures, dict[float, str]]:
    """Those of these rows, and the faults among them."""
    day, figure = cells["as_of"][rows], cells[column][rows]
    contract = cells["date"][rows] if column in _OF_CONTRACT else np.zeros(len(rows))
    _, first, same = np.unique(day + 1j * contract, return_index=True, return_inverse=True)
    is_wrong = figure != figure[first][same]
    kept = first[(figure[first] > 0) & (np.bincount(same, is_wrong) == 0)]
    return Figures(day[kept], contract[kept], figure[kept]), _faults(day, figure, is_wrong)


def _holes(days: Floats, prices: Figures) -> dict[float, str]:
    """The days that lack a live contract before others, which they would then misrank."""
    contracts, same = np.unique(prices.contract, return_inverse=True)
    opens, closes = prices.first_days(contracts), np.full(len(contracts), -np.inf)
    np.maximum.at(closes, same, prices.day)
    # One that a vendor drops just before it expires is not missed.
    closes[contracts > days[-1]] = np.inf
    layout, holes = prices.on(days)[0], {}
    for day, count, end in zip(days.tolist(), layout.counts, layout.ends, strict=True):
        live = slice(contracts.searchsorted(day), same[end - 1] + 1 if count else 0)
        if np.count_nonzero((opens[live] <= day) & (day <= closes[live])) > count:
            holes[day] = "a contract missing"
    return holes
