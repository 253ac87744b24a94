"""The forward, the discount factor and the contract of each quoted European option."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, distinct
from gpupricer.book.checking import groups
from gpupricer.book.columns import BOOK, DAYS_A_YEAR, FUTURES, LONGEST_MATURITY
from gpupricer.book.units import OTHER_UNITS
from gpupricer.cells import Cells, show_date
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.term_structure import TermStructure
from gpupricer.products.timing import Needs, Timing, year_fraction_timing

Join = Callable[[Cells, Timing, Needs], TermStructure]


class Listed(NamedTuple):
    """A futures underlying's contracts, up to any `fault` in its curve."""

    days: Floats
    forwards: Floats
    fault: str
    unusable: Mapping[float, str]
    """By their days, the faults of those whose forwards may not be read."""


@dataclass(frozen=True)
class Forwards:
    """NaN where the market's files do not give them. A book may still have its own."""

    forward: Floats
    discount: Floats
    contract: Floats
    """Its day number, on futures."""
    is_misplaced: Flags
    """Whether it is on futures, and no contract fits."""
    faults: dict[int, str]

    def why(self, rows: Ints) -> list[str]:
        return [self.faults.get(row, "") for row in rows.tolist()]


def find_forwards(
    table: MarketTable, today: int, join: Join, listed: Mapping[str, Listed], is_known: Flags
) -> Forwards:
    """Each is that of a swap with one fixing, at the expiry, so it is what a trade would take.

    `is_known` flags the quotes whose underlying the market file does not lack.
    """
    swaps = _as_swaps(table.cells, today)
    timing, every = year_fraction_timing(swaps), np.full(swaps.count, True)
    needs = Needs.of(timing, ~every, every, swaps.rejected)
    forward, discount, contract = np.full((3, swaps.count), np.nan)
    for group in groups(swaps, timing, join(swaps, timing, needs), needs, None):
        trades = group.trades
        growth = trades.log_growth(np.arange(len(trades)), trades.maturity)
        forward[group.rows], discount[group.rows] = trades.spot * np.exp(growth), trades.discount()

    faults, is_futures = dict(swaps.messages), ~every
    for name, rows in table.rows_by("underlying").items():
        if name in listed:
            is_futures[rows] = True
            contract[rows], forward[rows] = _contracts(table.cells, rows, listed[name], faults)
    table.warn_of(
        (table.cells.given("contract_date") & ~is_futures & is_known).nonzero()[0],
        "contract_date plays no part, since the underlying's price_type is not futures.",
    )
    # A real chain has a few strikes that far out, but never most of an expiry's.
    is_far = np.abs(np.log(table.cells["strike"] / forward)) > np.log(OTHER_UNITS)
    _, expiry = distinct([table.cells["underlying"], table.cells["expiry_date"]])
    table.warn_of(
        (is_far & (2 * np.bincount(expiry, is_far) >= np.bincount(expiry))[expiry]).nonzero()[0],
        "The strike is far from the forward. Check that they are in the same units.",
    )
    return Forwards(forward, discount, contract, is_futures & np.isnan(contract), faults)


def _as_swaps(quotes: Cells, today: int) -> Cells:
    swaps, ones = Cells(BOOK, quotes.count), np.ones(quotes.count)
    years = (quotes.filled("expiry_date", today) - today) / DAYS_A_YEAR
    swaps.labels["underlying"] = list(quotes.labels.get("underlying", []))
    swaps.rejected = quotes.rejected | (years <= 0)
    swaps.values = dict.fromkeys(FUTURES, 0 * ones) | {
        "underlying": quotes["underlying"],
        "option_type": BOOK["option_type"].word_number("swap") * ones,
        "maturity": years.clip(0, LONGEST_MATURITY),
        "fixings": ones,
    }
    return swaps


def _contracts(
    cells: Cells, rows: Ints, listed: Listed, faults: dict[int, str]
) -> tuple[Floats, Floats]:
    """The day and the forward of each row's contract. Where there is none, `faults` says why."""
    days, forwards, fault, unusable = listed
    expiry, named = cells["expiry_date"][rows], cells["contract_date"][rows]
    place = days.searchsorted(np.fmax(expiry, named))
    day, forward = (np.append(column, np.nan)[place] for column in (days, forwards))
    too_late = fault or "It expires after the last contract in market.curves. Add the later ones."
    faults |= dict.fromkeys(rows[np.isnan(day)].tolist(), too_late)
    is_wrong = ~np.isnan(named) & (day != named)
    for row, wanted, ends in zip(rows[is_wrong], named[is_wrong], expiry[is_wrong], strict=True):
        why = "is before expiry_date" if wanted < ends else "has no forward in market.curves"
        faults[row] = f"contract_date is {show_date(wanted)}, which {why}."
    is_unusable = np.isin(day, [*unusable]) & ~is_wrong
    faults |= {
        row: unusable[at] for row, at in zip(rows[is_unusable], day[is_unusable], strict=True)
    }
    is_wrong |= is_unusable
    return np.where(is_wrong, np.nan, day), np.where(is_wrong, np.nan, forward)
