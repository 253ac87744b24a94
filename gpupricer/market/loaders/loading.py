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
from gpupricer.market.lookup.quotes import AverageReader, read_quotes
from gpupricer.memo import NO_MEMO, Memo
from gpupricer.notices import listed, warn

LEVELS = ("market", "curves", "quotes")
"""The inputs that change from day to day."""


def load_market(
    today: int | None,
    sources: Mapping[str, Source],
    known: Mapping[str, Collection[str]],
    reader: AverageReader,
    memo: Memo = NO_MEMO,
) -> MarketData:
    """`known` has the underlyings and the calendars that the book and the market file name."""
    if today is None and (dated := sources.keys() & {"curves", "quotes"}):
        raise InputError(
            f"{min(dated).title()} are dated, so they need a valuation_date, such as "
            "valuation_date=2026-03-16."
        )
    data = without_levels(today, sources, known, memo)
    tables = {role: read_table(sources[role], today) for role in LEVELS if role in sources}
    return with_levels(data, tables, known["underlying"], reader)


def without_levels(
    today: int | None,
    sources: Mapping[str, Source],
    known: Mapping[str, Collection[str]],
    memo: Memo,
) -> MarketData:
    """What serves every day up to today."""

    def table(role: str) -> MarketTable | None:
        return read_table(sources[role], today) if role in sources else None

    columns = set(sources["market"].names if "market" in sources else ())
    if "curves" in sources:
        columns |= {"rate", "sigma", *["spot"] * ("price_type" in columns)}
    past, closed = (
        (sources.get("fixings"), today),
        (sources.get("holidays"), today, [*known["calendar"]]),
    )
    return replace(
        NO_DATA,
        today=today,
        fixings=memo.recall("fixings", past, lambda: Fixings(table("fixings"))),
        calendars=memo.recall(
            "holidays", closed, lambda: read_holidays(table("holidays"), known["calendar"])
        ),
        columns=frozenset([*columns, *["sigma"] * ("quotes" in sources)]),
    )


def with_levels(
    data: MarketData,
    tables: Mapping[str, MarketTable],
    underlyings: Collection[str],
    reader: AverageReader,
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
        from gpupricer.market.volatility.smiles import build_smiles

        table, forwards, options, averages = read_quotes(quotes, data, reader)
        smiles = build_smiles(table, options, forwards, today, averages)
        data = replace(data, quotes=QuoteBook(table, options, smiles, today))
    return data


def _check_names(
    table: MarketTable, role: str, flat: MarketFile | None, known: Collection[str]
) -> None:
    in_market, names = flat.rows if flat else (), table.rows_by("underlying")
    table.refuse_look_alikes(names, in_market or (known if role == "quotes" else ()))
    if strangers := [
        name
        for name in names
        if name not in (in_market or known) and not (flat and flat.has_other_days(name))
    ]:
        warn(
            f"{table.where} has {role} of {listed(strangers, 20)}, which "
            f"{flat.where if flat else 'the book'} lacks. They play no part."
        )
