"""Quotes of options on averages. They need the solver, which a run hands in through a protocol."""

from collections.abc import Callable, Collection
from typing import NamedTuple, Protocol

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged
from gpupricer.book.columns import Name
from gpupricer.cells import Cells
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.models.model import JumpProcess


class Options(NamedTuple):
    """On averages, each with k = log(effective strike / forward)."""

    quote: Ints
    """The row of any quote that is on its average."""
    k: Floats
    volatility: Floats
    jumps: JumpProcess


class Averages(Protocol):
    """Those that a table's quotes are on. Premiums are undiscounted, and over the forward."""

    def volatilities(
        self,
        quote: Ints,
        k: Callable[[Ints, Floats], Floats],
        premium: Floats,
        side: Floats,
        guess: Floats,
    ) -> Floats:
        """The sigmas without jumps that give these premiums. `k` may depend on them."""

    def diffusions(self, options: Options, near: tuple[Options, Floats] | None) -> Floats:
        """The sigmas that, beside their jumps, give them the premiums of their volatilities.

        They are smooth in any slight change from options that are `near`, with their sigmas.
        """

    def under_curve(self, options: Options, times: Floats, sigmas: Floats) -> Floats:
        """Their volatilities, near those given, under the jumps and one underlying's sigmas.

        Those are of contracts, and linear between them, or else term sigmas.
        """


def is_on_average(quotes: Cells) -> Flags:
    return np.asarray(quotes["average_start_date"] < quotes["expiry_date"])


def on_each_calendar(
    table: MarketTable, calendars_of: Callable[[str], Collection[str]]
) -> MarketTable:
    """Each quote on an average once for each `calendar` of its underlying's trades."""
    pool: dict[str, int] = {}
    by_name = [
        [pool.setdefault(Name(one), len(pool)) if one else np.nan for one in calendars_of(name)]
        for name in table.cells.labels.get("underlying", ())
    ]
    lists = [*(own or [np.nan] for own in by_name), [np.nan]]
    number = np.where(is_on_average(table.cells), table.cells.numbers("underlying"), -1)
    layout, items = Ragged(np.array([*map(len, lists)])).select(number)
    table = table.repeated(layout.owners)
    table.cells.labels["calendar"] = [*pool]
    table.cells.values["calendar"] = np.concatenate(lists, dtype=np.float64)[items]
    return table


def surface_of_averages(underlying: Ints, calendar: Ints, underlyings: int) -> Ints:
    """An underlying's Europeans have its own number. Its averages have one for each calendar."""
    return underlying + underlyings * (calendar + 2)


def underlying_of(surface: Ints, underlyings: int) -> Ints:
    return surface % max(underlyings, 1)
