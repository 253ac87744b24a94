"""A frame's known columns as `Cells`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from gpupricer.arrays import Flags, Floats, Ragged
from gpupricer.book.columns import LATER_COLUMNS, NAME_COLUMNS, Name
from gpupricer.cells import LABELLED, Cells, Describe, Lists, abridged
from gpupricer.column import Column, Kind
from gpupricer.files import dates, numbers, stored

_NO_SUCH_TERM = r"(?i)^(-|n/?a|none)$"
"""What a blotter has for a term that a trade lacks. A spreadsheet's #N/A is an error, not that."""


@dataclass(frozen=True)
class Dialect:
    """A table's way of writing numbers and dates."""

    decimal: str = "."
    strict: bool = False
    """Whether the user named the decimal mark, so that a cell with the other one is wrong."""
    day_first: bool = True
    date_format: str | None = None


def parse_cells(frame: pl.DataFrame, columns: Mapping[str, Column], dialect: Dialect) -> Cells:
    cells = Cells(columns, len(frame))
    for series in stored.with_booked_past(frame):
        set_column(cells, series, dialect)
    return cells


def set_column(cells: Cells, series: pl.Series, dialect: Dialect) -> None:
    """If it is one that they know."""
    name = series.name
    column = cells.columns.get(name)
    if column is None or series.null_count() == len(series) or name == "trade_id":
        return
    if column.kind in (Kind.NUMBERS, Kind.DATES):
        _set_lists(cells, series, column, dialect)
    elif column.kind is Kind.TEXT:
        _set_texts(cells, series)
    else:
        if (column.has_placeholders or name in LATER_COLUMNS) and series.dtype == pl.String:
            series = _bare_terms(series)
        values = _values(series, column, dialect)
        cells.set(name, values, _given(series, values), _shown(series, column, dialect))
        if column.of_label and not series.dtype.is_numeric():
            is_label = numbers.parse(as_text(series), dialect.decimal).is_null().to_numpy()
            cells.values[LABELLED + name] = np.where(is_label, values, np.nan)


def _bare_terms(texts: pl.Series) -> pl.Series:
    """Without a blotter's placeholders, or the x of a gearing of 2x."""
    texts = texts.set(texts.str.contains(_NO_SUCH_TERM).fill_null(False), None)
    return texts.str.replace(r"(\d) ?[xX]$", "${1}") if texts.name == "gearing" else texts


def _given(series: pl.Series, values: Floats) -> Flags:
    """Most often the cells with no value are just the empty ones, and Polars need not be asked."""
    known = ~np.isnan(values)
    is_whole = known.sum() + series.null_count() == len(series)
    return known if is_whole else series.is_not_null().to_numpy()


def trimmed(series: pl.Series) -> pl.Series:
    """As text, without the spaces around it. A blank cell is null."""
    return as_text(series).str.strip_chars().replace("", None)


def as_text(series: pl.Series) -> pl.Series:
    """Cells of any type as a person would type them."""
    if series.dtype == pl.String:
        return series
    if series.dtype.is_nested() or series.dtype in (pl.Object, pl.Duration, pl.Binary):
        shown = [None if value is None else str(value) for value in series.to_list()]
        return pl.Series(series.name, shown, pl.String)
    texts = series.cast(pl.String)
    return texts.str.strip_suffix(".0") if series.dtype.is_float() else texts


def _shown(series: pl.Series, column: Column, dialect: Dialect) -> Describe:
    """Cells as a message gives them, with any setting that may be why they can't be read."""

    def show(text: str | None) -> str:
        if series.dtype.is_numeric() and text:
            return text
        shown = repr(abridged(text))
        if column.kind in (Kind.DATE, Kind.DATES) and dialect.date_format:
            return f"{shown}, read with input.date_format {dialect.date_format}"
        if column.kind is Kind.NUMBER and dialect.strict and re.search(r"\d[.,]\d", text or ""):
            return f"{shown}, read with input.decimal {dialect.decimal!r}"
        return shown

    return lambda rows: [show(text) for text in as_text(series[rows])]


def pooled(texts: pl.Series) -> tuple[pl.Series, Floats]:
    """The distinct texts, and each cell's place among them."""
    pool = texts.drop_nulls().unique(maintain_order=True)
    return pool, texts.cast(pl.Enum(pool)).to_physical().cast(pl.Float64).to_numpy()


def _set_texts(cells: Cells, series: pl.Series) -> None:
    texts, places = pooled(as_text(series))
    kind = Name if series.name in NAME_COLUMNS else str
    pool: dict[str, int] = {}
    merged = [pool.setdefault(kind(text), len(pool)) for text in texts.to_list()]
    cells.labels[series.name] = list(pool)
    place = np.nan_to_num(places, nan=-1).astype(np.int64)
    cells.values[series.name] = np.append(merged, np.nan)[place]


def is_spelt_exactly(texts: pl.Series, column: Column) -> bool:
    """Whether each text is one of the column's own words. Comparing is far quicker than tidying."""
    return sum((texts == word).sum() for word in column.words) + texts.null_count() == len(texts)


def _values(series: pl.Series, column: Column, dialect: Dialect) -> Floats:
    if column.kind is Kind.WORD:
        texts, numbers_of_words = as_text(series), np.full(len(series), np.nan)
        for word in column.words if is_spelt_exactly(texts, column) else texts.unique().to_list():
            if word and (number := column.word_number(word)) >= 0:
                numbers_of_words[(texts == word).to_numpy().astype(np.bool_)] = number
        return numbers_of_words
    if column.kind in (Kind.DATE, Kind.DATES):
        series = series if series.dtype in (pl.Date, pl.Datetime) else as_text(series)
        return dates.parse(series, dialect.day_first, dialect.date_format).to_numpy()
    if not series.dtype.is_numeric():
        texts = as_text(series)
        series = numbers.parse(texts, dialect.decimal, strict=dialect.strict)
        if column.of_label and series.null_count() > texts.null_count():
            labelled = {text: column.of_label(text) for text in texts.drop_nulls().unique()}
            series = series.fill_null(texts.replace_strict(labelled, return_dtype=pl.Float64))
    return (series if series.dtype == pl.Float64 else series.cast(pl.Float64)).to_numpy()


def _set_lists(cells: Cells, series: pl.Series, column: Column, dialect: Dialect) -> None:
    if isinstance(series.dtype, pl.List | pl.Array):
        lists = series.cast(pl.List(series.dtype.inner))
        places = np.arange(len(series), dtype=np.float64)
    else:
        texts, places = pooled(as_text(series.dt.date() if series.dtype == pl.Datetime else series))
        is_dates = column.kind is Kind.DATES
        lists = (
            texts.str.extract_all(dates.LIST_ITEM)
            if is_dates
            else numbers.split_list(texts, dialect.decimal)
        )
    counts = lists.list.len().fill_null(0)
    items = lists.filter(counts > 0).explode()
    # The items have decimal points by now.
    values = _values(items, column, Dialect(".", False, dialect.day_first, dialect.date_format))
    pool = Lists(Ragged(counts.to_numpy()), values)
    cells.set_lists(series.name, places, pool, _shown(items, column, dialect))
