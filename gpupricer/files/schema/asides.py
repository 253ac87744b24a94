"""Columns that a table may have had before we read them. Each is read through a copy of its own."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import polars as pl

from gpupricer.column import Column, Kind, squash
from gpupricer.files import dates, numbers
from gpupricer.files.blocks import PRIVATE
from gpupricer.files.parsing import Dialect, as_text, trimmed
from gpupricer.files.plain import in_plain_dialect
from gpupricer.files.schema.headers import header_key
from gpupricer.files.schema.survey import Survey

ASIDE = PRIVATE + "aside "
"""Starts the name of such a copy, which is text in the plain dialect."""


def asides_among(names: Iterable[str], columns: Mapping[str, Column]) -> dict[str, Column]:
    """By their names in the table. Of two spellings, the exact one is read, or else the first."""
    found: dict[str, Column] = {}
    for column in columns.values():
        alike = [name for name in names if header_key(name) == squash(column.name)]
        found |= dict.fromkeys([column.name] if column.name in alike else alike[:1], column)
    return found


class Aside:
    """Its own cells settle how it is written, or else the table's do."""

    def __init__(self, name: str, column: Column) -> None:
        self.name, self.column = name, column
        self._day_first: set[bool] = set()
        self._decimals: set[str] = set()

    def add(self, cells: pl.Series) -> None:
        if cells.dtype != pl.String:
            return
        if self.column.kind is Kind.NUMBER:
            points, commas, _ = numbers.evidence(cells)
            self._decimals |= {*"." * bool(points), *"," * bool(commas)}
            return
        for by_day, by_month in map(dates.readings, cells.drop_nulls().unique()):
            if (by_day is None) != (by_month is None):
                self._day_first.add(by_month is None)

    def settle(self, survey: Survey, dialect: Dialect) -> None:
        """It then has the dialects that it may be in."""
        if self.column.kind is Kind.NUMBER:
            marks = {dialect.decimal} if dialect.strict else self._decimals or survey.decimals()
            self._dialects = [replace(dialect, decimal=mark) for mark in marks or ".,"]
            self._is_usual = not marks and survey.has_usual_decimal()
        else:
            orders = self._day_first or [dialect.day_first] * survey.shows_order() or (True, False)
            self._dialects = [replace(dialect, day_first=order) for order in orders]
            self._is_usual = False

    def copy(self, cells: pl.Series, scale: Mapping[str, float]) -> pl.Series:
        """A cell that they read differently can't be read."""
        name = self.column.name
        first, *others = (
            as_text(in_plain_dialect(cells.to_frame(name), {name: self.column}, one, scale)[name])
            for one in self._dialects
        )
        for other in others:
            texts = as_text(cells)
            is_sure = (first == other) | (~texts.str.contains(",", literal=True) & self._is_usual)
            first = first.zip_with(is_sure.fill_null(True), texts + " (which is ambiguous)")
        if self.column.kind is Kind.NUMBER:  # Nothing says what a percentage would be of.
            is_share = as_text(cells).str.contains("[%\uff05]").fill_null(False)
            first = (as_text(cells) + " (a percentage)").zip_with(is_share, first)
        return trimmed(first).alias(ASIDE + name)
