"""Opens the inputs of the value at risk and of the day's change."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from gpupricer.cells import show_date
from gpupricer.errors import InputError
from gpupricer.files.parts import Context
from gpupricer.files.reading import Source
from gpupricer.files.recipes import Recipe
from gpupricer.market.data import MarketData
from gpupricer.market.loaders import series
from gpupricer.market.loaders.reading import read_table
from gpupricer.market.loaders.stages import stages_of
from gpupricer.market.shifts.historical_returns import HistoricalReturns
from gpupricer.runs.inputs import EVERY_FIGURE
from gpupricer.runs.risk_options import VarOptions

HISTORY, EARLIER = "var.history", "explain."
"""The role of the one, and the start of those of the earlier market's files."""


def open_returns(
    market: MarketData,
    sources: dict[str, Source],
    recipes: Mapping[str, list[Recipe]],
    options: VarOptions,
    traded: Collection[str],
) -> HistoricalReturns:
    """Any file of its own is added to the `sources`."""
    today, contracts = market.today, market.curves.contract_days()
    if today is None:
        raise InputError("Value at risk needs a valuation_date, by which its moves must end.")
    if HISTORY in recipes:
        # Its `as_of` is of many days, so it is held against none.
        source = sources[HISTORY] = Source(recipes[HISTORY], Context(None, traded, EVERY_FIGURE))
        table = read_table(source, None)
        table.warn_of_unplaced(~table.cells.rejected)
        rows, none = table.rows_by("underlying"), np.zeros(0, np.int64)
        table.refuse_look_alikes(rows, traded)
        # Nothing is known against the contracts of an underlying that the market file lacks.
        futures = {n for n in traded if n in contracts or not market.is_in_market_file(n)}
        each = {
            name: series.from_table(
                table, name, rows.get(name, none), today, is_futures=name in futures
            )
            for name in traded
        }
    elif "fixings" in sources:
        source = sources["fixings"]
        each = {name: series.from_fixings(market.fixings, name, today) for name in traded}
    else:
        raise InputError("Value at risk needs a history. Give var.history, or market.fixings.")
    where = re.sub("^The ", "the ", source.where)
    return HistoricalReturns(each, where, today, options.window or 0, options.horizon, contracts)


def open_stages(
    market: MarketData,
    sources: dict[str, Source],
    recipes: Mapping[str, list[Recipe]],
    day: int,
    underlyings: Collection[str],
) -> list[MarketData]:
    """The earlier day's files are added to the `sources`."""
    if market.today is None or day >= market.today:
        raise InputError(
            f"explain.valuation_date is {show_date(day)}; it must be before a valuation_date."
        )
    named = {
        role.removeprefix(EARLIER): Source(some, Context(day, (), EVERY_FIGURE))
        for role, some in recipes.items()
        if role.startswith(EARLIER)
    }
    sources |= {EARLIER + role: source for role, source in named.items()}
    return stages_of(market, sources, day, named, underlyings)
