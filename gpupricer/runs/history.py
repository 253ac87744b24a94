"""A run on several valuation dates: a market for each, and the book's rows again under each."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from gpupricer.cells import show_date
from gpupricer.errors import InputError
from gpupricer.files.parts import Context
from gpupricer.files.reading import Source, in_chunks
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.loading import LEVELS, with_levels, without_levels
from gpupricer.market.loaders.reading import TableByDay, read_table
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.lookup.quotes import AverageReader
from gpupricer.runs.execution.job import DAY, with_ids
from gpupricer.runs.inputs import EVERY_FIGURE
from gpupricer.runs.request import Request


def load_history(
    request: Request,
    sources: dict[str, Source],
    known: Mapping[str, Collection[str]],
    reader: AverageReader,
) -> list[MarketData]:
    """A file that is of one of the days alone is added to the `sources`."""
    _refuse_what_is_of_one_day(request, sources)
    roles = [role for role in LEVELS if role in sources]
    whole = {role: TableByDay(sources[role]) for role in roles if not request.recipes_by_day(role)}
    days = request.days or sorted({day for table in whole.values() for day in table.days()})
    if not days:
        raise InputError(
            "valuation_dates=all takes the days of as_of in the market file, the curves and the "
            "quotes, but they have none. Add that column, or list the days."
        )

    def tables(role: str) -> Iterator[MarketTable]:
        if role in whole:
            yield from map(whole[role].on, days)
        for day, recipes in request.recipes_by_day(role).items():
            source = Source(recipes, Context(day, known["underlying"], EVERY_FIGURE))
            sources[f"{role} {show_date(day)}"] = source
            yield read_table(source, day)

    lasting, each = without_levels(days[-1], sources, known, request.memo), [*map(tables, roles)]
    return [
        with_levels(
            replace(lasting, today=day),
            dict(zip(roles, own, strict=True)),
            known["underlying"],
            reader,
        )
        for day, *own in zip(days, *each, strict=True)
    ]


def _refuse_what_is_of_one_day(request: Request, sources: Mapping[str, Source]) -> None:
    for role in (role for role in sources if role not in LEVELS):
        if request.recipes_by_day(role):
            raise InputError(
                f"The source file of the {sources[role].role.title} names the valuation date, but "
                "one table serves all the valuation_dates. Name that."
            )
    scenarios = sources.get("scenarios")
    if scenarios and "date" in scenarios.filled_columns() and sources.keys() & {"curves", "quotes"}:
        raise InputError(
            f"{scenarios.where} has dates, which move the points of one day's curves. Leave them "
            "out, or leave out valuation_dates."
        )


def chunks_by_day(book: Source, days: Sequence[int], size: int) -> Iterator[pl.DataFrame]:
    """As `Source.chunks`, of all its rows on each day in turn, with their ids and their DAY."""

    def frames() -> Iterator[pl.DataFrame]:
        # A short book is repeated for many days at a time, and a long one is read for each.
        at_once = max(size // max(book.rows, 1), 1)
        for first in range(0, len(days), at_once):
            some = np.array(days[first : first + at_once])
            for number, rows in enumerate(book.chunks(size)):
                repeated = with_ids(rows, number * size)[np.tile(np.arange(len(rows)), len(some))]
                yield repeated.with_columns(pl.Series(DAY, some.repeat(len(rows))))

    return in_chunks(frames(), book.rows * len(days), size)
