"""From the market's tables to one day's `MarketData`."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from gpupricer.errors import InputError
from gpupricer.files.reading import Source
from gpupricer.market.data import NO_DATA, MarketData
from gpupricer.market.loaders.curve_book import CurveBook
from gpupricer.market.loaders.fixings import Fixings
from gpupricer.market.loaders.flat import MarketFile
from gpupricer.market.loaders.holidays import read_holidays
from gpupricer.market.loaders.reading import read_table
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.lookup.quoted_forwards import find_forwards
from gpupricer.notices import listed, warn

LEVELS = ("market", "curves", "quotes")
"""The inputs that change from day to day."""


def load_market(
    today: int | None, sources: Mapping[str, Source], known: Mapping[str, Collection[str]]
) -> MarketData:
    """`known` has the underlyings and the calendars that the book and the market file name."""
    if today is None and (dated := sources.keys() & {"curves", "quotes"}):
        raise InputError(
            f"{min(dated).title()} are dated, so they need a valuation_date, such as "
            "valuation_date=2026-03-16."
        )
    roles = [role for role in ("fixings", "holidays", *LEVELS) if role in sources]
    tables = {role: read_table(sources[role], today) for role in roles}
    columns = set(sources["market"].names if "market" in roles else ())
    if "curves" in roles:
        columns |= {"rate", "sigma", *["spot"] * ("price_type" in columns)}
    data = replace(
        NO_DATA,
        today=today,
        fixings=Fixings(tables.get("fixings")),
        calendars=read_holidays(tables.get("holidays"), known["calendar"]),
        columns=frozenset([*columns, *["sigma"] * ("quotes" in roles)]),
    )
    return with_levels(data, tables, known["underlying"])


def with_levels(
    data: MarketData, tables: Mapping[str, MarketTable], underlyings: Collection[str]
) -> MarketData:
    """With these of the LEVELS in the place of all its own. It uses the tables up."""
    market, curves, quotes = map(tables.get, LEVELS)
    flat, today = MarketFile(market) if market else None, data.today or 0
    book = CurveBook(curves, today, flat.futures() if flat else ())
    data = replace(data, flat=flat, curves=book, quotes=None)
    for role in ("curves", "quotes"):
        if role in tables:
            _check_names(tables[role], role, flat, underlyings)
    if quotes:
        from gpupricer.market.volatility.quote_book import QuoteBook

        data = replace(data, quotes=QuoteBook(quotes, find_forwards(quotes, data), today))
    return data


def _check_names(
    table: MarketTable, role: str, flat: MarketFile | None, known: Collection[str]
) -> None:
    in_market, names = flat.rows if flat else (), table.rows_by("underlying")
    table.refuse_look_alikes(names, in_market or (known if role == "quotes" else ()))
    if strangers := [name for name in names if name not in (in_market or known)]:
        warn(
            f"{table.where} has {role} of {listed(strangers, 20)}, which "
            f"{flat.where if flat else 'the book'} lacks. They play no part."
        )
