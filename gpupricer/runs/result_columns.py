"""A chunk's sheet of results, as the columns of a table."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np
import polars as pl

from gpupricer.arrays import Floats, Ints, anywhere
from gpupricer.book.columns import LEVY_COLUMNS
from gpupricer.book.sizes import signed_quantity
from gpupricer.cells import Cells
from gpupricer.column import Column, Kind
from gpupricer.files.parsing import pooled
from gpupricer.measures import MEASURES
from gpupricer.measures.measure import Output
from gpupricer.measures.results import STATUSES, Results
from gpupricer.notes import Pooled

VALUATION_DATE = "valuation_date"
"""The first column, in a run on several."""

_FEW_ROWS = 200
"""For so few, a list is quicker than any query."""

RESERVED = {
    *("price", "error_estimate", "status", "message", "value"),
    *(name for measure in MEASURES for name in measure.reserved),
}


def price_columns(results: Results, *, has_value: bool) -> Iterator[pl.Series]:
    cells, price = results.cells, results["price"]
    yield numbers("price", price)
    yield numbers("error_estimate", results["error_estimate"])
    yield gathered("status", Pooled(STATUSES, results.status()))
    yield gathered("message", cells.all_messages())
    if has_value:
        yield numbers("value", price * signed_quantity(cells))


def measure_columns(
    results: Results, outputs: Iterable[Output], given: Collection[str]
) -> Iterator[pl.Series]:
    """That of a rare parameter is left out unless the inputs have `given` its column."""
    for output in outputs:
        parameter = output.parameter
        if parameter and _is_rare(parameter) and not (output.is_named or parameter.name in given):
            continue
        values = results[output.name]
        if parameter and parameter.kind is Kind.NUMBERS:
            yield _lists(output.name, values, results.cells.lengths(parameter.name))
        elif output.is_count:
            yield numbers(output.name, values).cast(pl.Int64)
        elif output.is_for_position:
            yield numbers(output.name, values * signed_quantity(results.cells))
        else:
            yield numbers(output.name, values)


def _is_rare(parameter: Column) -> bool:
    return parameter.kind is Kind.NUMBERS or parameter.name in LEVY_COLUMNS


def numbers(name: str, values: Floats) -> pl.Series:
    # Adding zero turns the -0.0 of a worthless short position into 0.0.
    return pl.Series(name, values + 0.0, nan_to_null=anywhere(np.isnan(values)))


def dates(name: str, days: Floats) -> pl.Series:
    return numbers(name, np.where(np.isfinite(days), days, np.nan)).cast(pl.Int32).cast(pl.Date)


def gathered(name: str, texts: Pooled) -> pl.Series:
    pool, places = texts
    if len(places) <= _FEW_ROWS:
        return pl.Series(name, texts.each(), pl.String)
    return pl.Series(name, pool, pl.String).gather(places)


def pool_of(column: pl.Series) -> Pooled:
    """The inverse of `gathered`."""
    if len(column) <= _FEW_ROWS:
        return Pooled.of(column.to_list())
    pool, places = pooled(column)
    return Pooled([*pool.to_list(), None], np.nan_to_num(places, nan=len(pool)).astype(np.int64))


def texts(name: str, cells: Cells) -> pl.Series:
    """A column of texts or words, as the cells have it."""
    labels = cells.labels.get(name, cells.columns[name].words)
    return gathered(name, Pooled([None, *map(str, labels)], cells.numbers(name) + 1))


def by_row(items: pl.Series, rows: Ints, count: int) -> pl.Series:
    """For each of so many rows, a list of its items, or null."""
    lists = pl.DataFrame([pl.Series("row", rows), items]).group_by("row").agg(items.name)
    every = pl.DataFrame({"row": np.arange(count)})
    return every.join(lists, on="row", how="left", maintain_order="left")[items.name]


def _lists(name: str, matrix: Floats, lengths: Ints) -> pl.Series:
    if matrix.ndim == 1:  # No row has any.
        return pl.Series(name, [None] * len(matrix), pl.List(pl.Float64))
    lists = pl.lit(pl.Series(matrix)).arr.to_list().list.head(pl.lit(pl.Series(lengths)))
    known = pl.Series(np.isfinite(matrix[:, 0]))
    return pl.select(pl.when(known).then(lists).alias(name)).to_series()
