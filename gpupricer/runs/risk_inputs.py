"""Opens the inputs of the value at risk and of the day's change."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.cells import show_date
from gpupricer.errors import InputError
from gpupricer.files.parts import Context
from gpupricer.files.reading import Source
from gpupricer.files.recipes import Recipe
from gpupricer.market.data import MarketData
from gpupricer.market.loaders import series
from gpupricer.market.loaders.listings import doubts
from gpupricer.market.loaders.loading import LEVELS
from gpupricer.market.loaders.reading import read_table
from gpupricer.market.loaders.series import Series
from gpupricer.market.loaders.stages import stages_of
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.lookup.quotes import AverageReader
from gpupricer.market.shifts.historical_returns import HistoricalReturns, Window
from gpupricer.market.shifts.return_checks import MOST_NAMED
from gpupricer.notices import listed, warn
from gpupricer.runs.inputs import EVERY_FIGURE
from gpupricer.runs.risk_options import VarOptions

HISTORY, EXPIRIES, EARLIER = "var.history", "var.expiries", "explain."
"""The roles of the first two, and the start of those of the earlier day's files."""
EARLIER_BOOK = EARLIER + "book"


def open_returns(
    market: MarketData,
    sources: dict[str, Source],
    recipes: Mapping[str, list[Recipe]],
    options: VarOptions,
    end: int | None,
    traded: Collection[str],
) -> HistoricalReturns:
    """Any files of its own are added to the `sources`."""
    today, contracts, proxies = market.today, market.curves.contract_days(), options.proxies()
    if today is None:
        raise InputError("Value at risk needs a valuation_date, by which its moves must end.")
    if (end := today if end is None else end) > today:
        raise InputError(f"var.end is {show_date(end)}; it must not be after the valuation date.")
    if idle := [name for name in proxies if name not in traded]:
        warn(f"var.proxy gives moves to {listed(idle)}, which no trade has as its underlying.")
    wanted = dict.fromkeys(proxies.get(name, name) for name in traded)
    if HISTORY in recipes:
        own = _from_history(market, sources, recipes, wanted, end)
    elif "fixings" in sources:
        own = {name: series.from_fixings(market.fixings, name, end) for name in wanted}
    else:
        raise InputError("Value at risk needs a history. Give var.history, or market.fixings.")
    where = re.sub("^The ", "the ", sources[HISTORY if HISTORY in recipes else "fixings"].where)
    for name in (name for name in traded if name in proxies and not len(own[proxies[name]].days)):
        raise InputError(
            f"var.proxy gives {name} the moves of {proxies[name]}, but {where} has no history of "
            f"{proxies[name]} up to {show_date(end)}."
        )
    each = {name: own[proxies.get(name, name)] for name in traded}
    window = Window(options.window or 0, options.horizon, end, options.missing)
    returns = HistoricalReturns(each, where, today, window, contracts)
    used = {proxies.get(name, name) for name in traded if name not in returns.too_short}
    _warn_of_rolls({name: one for name, one in own.items() if name in used}, contracts, where)
    return returns


def _from_history(
    market: MarketData,
    sources: dict[str, Source],
    recipes: Mapping[str, list[Recipe]],
    wanted: Collection[str],
    end: int,
) -> dict[str, Series]:
    def table_of(role: str) -> MarketTable:
        # Its `as_of` is of many days, so it is held against none.
        sources[role] = Source(recipes[role], Context(None, wanted, EVERY_FIGURE))
        table = read_table(sources[role], None)
        table.refuse_look_alikes(table.rows_by("underlying"), wanted)
        return table

    table, contracts = table_of(HISTORY), market.curves.contract_days()
    table.warn_of_unplaced(~table.cells.rejected)
    rows, none = table.rows_by("underlying"), np.zeros(0, np.int64)
    expiries = _expiries(table_of(EXPIRIES)) if EXPIRIES in recipes else {}
    return {
        name: series.from_table(
            table,
            name,
            rows.get(name, none),
            end,
            expiries.get(name, np.zeros(0)),
            # Nothing is known against the contracts of an underlying that the market file lacks.
            is_futures=name in contracts or not market.is_in_market_file(name),
        )
        for name in wanted
    }


def _expiries(table: MarketTable) -> dict[str, Floats]:
    table.stop_at_any_fault()
    found = {
        n: np.unique(table.cells["date"][rows]) for n, rows in table.rows_by("underlying").items()
    }
    for name, days in found.items():
        if after_gaps := doubts(tuple(days), ("",) * len(days))[0]:
            warn(
                f"{table.where} seems to lack an expiry of {name} before each of "
                f"{listed(map(show_date, after_gaps), MOST_NAMED)}. A roll there counts as a move."
            )
    return found


def _warn_of_rolls(used: Mapping[str, Series], futures: Collection[str], where: str) -> None:
    rolled = [name for name, one in used.items() if not one.knows_rolls]
    if alone := [name for name in rolled if name in futures and not used[name].has_contracts]:
        warn(
            f"In {where}, the futures of {listed(alone, MOST_NAMED)} have one price a day, so "
            "each roll counts as a move of the value at risk. Give the contracts in var.history."
        )
    if nearby := [name for name in rolled if used[name].has_contracts]:
        warn(
            f"In {where}, the nearby contracts of {listed(nearby, MOST_NAMED)} have no expiries, "
            "so each roll counts as a move of the value at risk. Give those in var.expiries."
        )


def open_stages(
    market: MarketData,
    sources: dict[str, Source],
    recipes: Mapping[str, list[Recipe]],
    day: int,
    underlyings: Collection[str],
    reader: AverageReader,
) -> list[MarketData]:
    """The earlier day's files are added to the `sources`."""
    if market.today is None or day >= market.today:
        raise InputError(
            f"explain.valuation_date is {show_date(day)}; it must be before a valuation_date."
        )
    named = {
        role.removeprefix(EARLIER): Source(some, Context(day, (), EVERY_FIGURE))
        for role, some in recipes.items()
        if role.removeprefix(EARLIER) in LEVELS
    }
    sources |= {EARLIER + role: source for role, source in named.items()}
    return stages_of(market, sources, day, named, underlyings, reader)
