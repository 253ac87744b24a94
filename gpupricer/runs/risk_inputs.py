"""Opens the inputs of the value at risk and of the day's change."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from gpupricer.cells import show_date
from gpupricer.errors import InputError
from gpupricer.files.parts import Context
from gpupricer.files.reading import Source
from gpupricer.files.recipes import Recipe
from gpupricer.market import series
from gpupricer.market.data import MarketData
from gpupricer.market.moves import MOST_NAMED, Moves
from gpupricer.market.stages import stages_of
from gpupricer.market.tables import MarketTable
from gpupricer.notices import listed, warn
from gpupricer.runs.inputs import EVERY_FIGURE, live_underlyings
from gpupricer.runs.risk_options import VarOptions

HISTORY, EARLIER = "var.history", "explain."
"""The role of the one, and the start of those of the earlier market's files."""


def add_moves(
    market: MarketData,
    sources: dict[str, Source],
    recipes: Mapping[str, list[Recipe]],
    options: VarOptions,
    traded: Collection[str],
) -> None:
    today, listed_contracts = market.today, market.curves.listed_contracts()
    if today is None:
        raise InputError("Value at risk needs a valuation_date, by which its moves must end.")
    if HISTORY in recipes:
        # Its `as_of` is of many days, so it is held against none.
        source = sources[HISTORY] = Source(recipes[HISTORY], Context(None, traded, EVERY_FIGURE))
        table = MarketTable.read(source, None)
        table.warn_of_unplaced(~table.cells.rejected)
        rows, none = table.rows_by("underlying"), np.zeros(0, np.int64)
        table.refuse_look_alikes(rows, traded)
        each = {
            name: series.from_table(
                table, name, rows.get(name, none), today, is_futures=name in listed_contracts
            )
            for name in traded
        }
    elif "fixings" in sources:
        source = sources["fixings"]
        each = {name: series.from_fixings(market.history, name, today) for name in traded}
    else:
        raise InputError("Value at risk needs a history. Give var.history, or market.fixings.")
    if unknown := [name for name, one in each.items() if not len(one.days)]:
        # An underlying stops no others if its trades have all expired, or are all to be rejected.
        book = sources["book"]
        live = (
            live_underlyings(book, today)
            if set(traded) <= set(book.labels("underlying"))
            else traded
        )
        idle = [name for name in unknown if name not in live or not market.is_in_market_file(name)]
        each = {name: one for name, one in each.items() if name not in idle}
    where = re.sub("^The ", "the ", source.where)
    rolled = [name for name in each if name in listed_contracts and each[name].contracts is None]
    if rolled:
        warn(
            f"In {where}, the futures of {listed(rolled, MOST_NAMED)} have one price a day, so "
            "each roll counts as a move of the value at risk. Give the contracts in var.history."
        )
    contracts = {name: one.days for name, one in listed_contracts.items()}
    market.moves = Moves(each, where, today, options.window or 0, options.horizon, contracts)


def add_stages(
    market: MarketData, sources: dict[str, Source], recipes: Mapping[str, list[Recipe]], day: int
) -> None:
    if market.today is None or day >= market.today:
        raise InputError(
            f"explain.valuation_date is {show_date(day)}; it must be before a valuation_date."
        )
    named = {
        role.removeprefix(EARLIER): Source(some, Context(day, (), EVERY_FIGURE))
        for role, some in recipes.items()
        if role.startswith(EARLIER)
    }
    market.stages = stages_of(market, sources, day, named)
    sources |= {EARLIER + role: source for role, source in named.items()}
