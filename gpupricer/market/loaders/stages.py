"""The markets on the way from an earlier day's to today's, one cause at a time."""

from collections.abc import Collection, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells
from gpupricer.files.reading import Source
from gpupricer.files.schema.roles import ROLES
from gpupricer.market.data import JUMPS, RATES, SIGMAS, MarketData
from gpupricer.market.loaders.loading import LEVELS, with_levels
from gpupricer.market.loaders.reading import mixed, parse_table, read_table
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.lookup.quotes import AverageReader
from gpupricer.notices import silence


def stages_of(
    today: MarketData,
    sources: Mapping[str, Source],
    day: int,
    named: Mapping[str, Source],
    underlyings: Collection[str],
    reader: AverageReader,
) -> list[MarketData]:
    """The market on that `day`, and then today's after each cause from the fixings on.

    An input that is not `named` for the earlier day is today's.
    """
    now = {role: parse_table(sources[role])[0] for role in LEVELS if role in sources}
    before = now | {role: parse_table(source)[0] for role, source in named.items()}
    last = replace(today, is_stage=True)
    with_tables = partial(with_levels, underlyings=underlyings, reader=reader)

    def of_earlier_day(roles: Collection[str]) -> dict[str, MarketTable]:
        return {role: mixed([(before[role], ROLES[role].columns)], ROLES[role]) for role in roles}

    def lagging_in(columns: set[str]) -> MarketData:
        tables = {}
        for role in {"market", "curves"} & before.keys():
            own = [(now[role], ROLES[role].columns.keys() - columns)] if role in now else []
            tables[role] = mixed([(before[role], columns), *own], ROLES[role])
        return with_tables(last, tables)

    with nullcontext() if named else silence():
        tables = of_earlier_day(before.keys() - named.keys())
        tables |= {role: read_table(source, day) for role, source in named.items()}
        earlier = with_tables(replace(last, today=day), tables)
    if not named:
        return [earlier, *[last] * 5]
    if "curves" in named:  # From here on, the earlier curves are read as of today.
        _hold_zero_rates(
            before["curves"].cells, day, now["curves"].cells if "curves" in now else None
        )
    with silence():
        carried = with_tables(last, of_earlier_day(before))
        prices, sigmas, jumps = map(lagging_in, (SIGMAS | JUMPS | RATES, JUMPS | RATES, RATES))
    quoted = map(_with_quotes_of, (prices, sigmas, jumps), (carried, today, today))
    return [earlier, carried, *quoted, last]


def _with_quotes_of(stage: MarketData, day: MarketData) -> MarketData:
    """Each day's quotes keep the volatilities that they have under that day's forwards."""
    return replace(stage, quotes=day.quotes and day.quotes.on_curves(stage.curves))


def _hold_zero_rates(curves: Cells, day: int, todays: Cells | None) -> None:
    """A discount factor runs from its own `day`. Unless it is today's too, it keeps its rate."""
    later = _discount_factors(todays) if todays else {}
    changed = {name: own != later.get(name) for name, own in _discount_factors(curves).items()}
    with np.errstate(all="ignore"):
        rate = -np.log(curves["discount_factor"]) / ((curves["date"] - day) / DAYS_A_YEAR)
    rows = (np.isfinite(rate) & curves.by_text("underlying", changed, False)).nonzero()[0]
    curves.put("zero_rate", rows, rate[rows])
    curves.put("discount_factor", rows, np.nan * rate[rows])


def _discount_factors(curves: Cells) -> dict[str, set[tuple[float, float]]]:
    """By underlying, with their dates."""
    found: dict[str, set[tuple[float, float]]] = {}
    rows = curves.given("discount_factor").nonzero()[0]
    for row, name in zip(rows, curves.texts("underlying", rows), strict=True):
        found.setdefault(name, set()).add((curves["date"][row], curves["discount_factor"][row]))
    return found
