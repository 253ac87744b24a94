"""Our columns rewritten in the plain dialect, so that files of different dialects can be joined."""

import re
from collections.abc import Mapping

import polars as pl

from gpupricer.cells import show_date
from gpupricer.column import Column, Kind
from gpupricer.files import dates, numbers
from gpupricer.files.parsing import Dialect, as_text

PERCENT, BASIS_POINT = 0.01, 0.0001
UNIT_SCALES = (PERCENT, BASIS_POINT)
"""A cell that shows its own % sign needs neither."""


def in_plain_dialect(
    frame: pl.DataFrame,
    columns: Mapping[str, Column],
    dialect: Dialect,
    scale: Mapping[str, float] | None = None,
) -> pl.DataFrame:
    """With decimal points and ISO dates. A cell that could not be read still can't."""
    plain = []
    for cells in (cells for cells in frame if cells.name in columns):
        kind, factor = columns[cells.name].kind, (scale or {}).get(cells.name, 1.0)
        if kind is Kind.NUMBER and cells.dtype.is_numeric():
            plain.append(_scaled(cells, factor))
        elif cells.dtype != pl.String:
            continue
        elif kind is Kind.NUMBER:
            plain.append(_numbers(cells, dialect, factor))
        elif kind is Kind.NUMBERS:
            plain.append(numbers.split_list(cells, dialect.decimal).list.join(" "))
        elif kind in (Kind.DATE, Kind.DATES):
            plain.append(_dates(cells, dialect, is_list=kind is Kind.DATES))
    return frame.with_columns(plain)


def _scaled(values: pl.Series, factor: float) -> pl.Series:
    """Rounded as a spreadsheet would, so that 4.1 hundredths is 0.041."""
    return values if factor == 1 else (values.cast(pl.Float64) * factor).round_sig_figs(15)


def _numbers(cells: pl.Series, dialect: Dialect, factor: float) -> pl.Series:
    values = numbers.parse(cells, dialect.decimal, strict=dialect.strict)
    has_sign = cells.str.contains("[%\uff05]").fill_null(False) & (factor in UNIT_SCALES)
    texts = as_text(values.zip_with(has_sign, _scaled(values, factor)))
    if dialect.strict:
        other_mark = numbers.parse(cells, ".").is_not_null()
        cells = (cells + f" (the decimal is {dialect.decimal!r})").zip_with(other_mark, cells)
    return texts.fill_null(cells).alias(cells.name)


def _dates(cells: pl.Series, dialect: Dialect, *, is_list: bool) -> pl.Series:
    def plain(text: str) -> str:
        day = dates.readings(text, dialect.date_format)[not dialect.day_first]
        if day is not None:
            return show_date(day)
        other_order = dates.readings(text) != (None, None)
        return f"{text}(date_format={dialect.date_format})" if other_order else text

    ours = {
        text: " ".join(map(plain, re.findall(dates.LIST_ITEM, text))) if is_list else plain(text)
        for text in cells.drop_nulls().unique()
    }
    return cells.replace_strict(ours, default=None, return_dtype=pl.String)
