"""A first pass over a table, which settles from the whole of it what one cell leaves open."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from gpupricer.book.columns import Column, Kind, squash
from gpupricer.errors import InputError
from gpupricer.files import dates, headers, numbers
from gpupricer.files.blocks import LINE, Blocks
from gpupricer.files.options import InputOptions

logger = logging.getLogger("gpupricer")

_PLAIN_NUMBER = r"^-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][-+]\d+)?$"
"""What a column that we don't know must hold throughout, to be given back as numbers."""


@dataclass(frozen=True)
class Dialect:
    decimal: str = "."
    strict: bool = False
    """Whether the user named the decimal mark, so that a cell with the other one is wrong."""
    day_first: bool = True
    date_format: str | None = None


class Survey:
    def __init__(
        self, blocks: Blocks, columns: Mapping[str, Column], options: InputOptions, where: str
    ) -> None:
        self._columns, self._options, self._where, self._place = (
            columns,
            options,
            where,
            blocks.place,
        )
        self._usual_decimal = blocks.usual_decimal
        self.rows = 0
        self.numeric = dict.fromkeys(blocks.names if blocks.all_text else (), False)
        """The columns of text that hold only numbers, and whether any of those has a fraction."""
        self._filled: set[str] = set()
        self._points = self._commas = 0
        self._first: dict[str, str] = {}
        """For each kind of evidence, where it was first seen."""
        self._ids: list[pl.Series] = []

    def add(self, block: pl.DataFrame) -> None:
        self.rows += len(block)
        for cells in block:
            column = self._columns.get(cells.name)
            if headers.changes_payoff(cells.name, self._columns):
                self._refuse_unpriced(cells, block)
            if cells.name == "trade_id":
                self._ids.append(cells.drop_nulls().hash())
            if cells.dtype == pl.String and column and len(cells):
                if column.kind is Kind.NUMBER:
                    self._see_numbers(cells, block)
                elif column.kind is Kind.NUMBERS:
                    self._see("list", cells, cells.str.contains(r"\d,\d"), block)
                    self._points += int(cells.str.contains(r"\d\.\d").sum())
                elif column.kind in (Kind.DATE, Kind.DATES):
                    self._see_dates(cells, column, block)
            if cells.name in self.numeric:
                self._see_type(cells, column)

    def _see(self, kind: str, cells: pl.Series, shown: pl.Series, block: pl.DataFrame) -> None:
        if kind not in self._first and shown.any():
            row = int(shown.arg_true()[0])
            self._first[kind] = (
                f"{self._place} {block[LINE][row]} has {cells.name} {cells[row][:40]!r}"
            )

    def _see_numbers(self, cells: pl.Series, block: pl.DataFrame) -> None:
        points, commas, either = numbers.evidence(cells)
        self._points, self._commas = self._points + points, self._commas + commas
        if either.any():
            self._see("number", cells, either, block)
            self._see("grouped", cells, either & cells.str.contains(",", literal=True), block)

    def _see_dates(self, cells: pl.Series, column: Column, block: pl.DataFrame) -> None:
        texts = cells.drop_nulls().unique()
        if column.kind is Kind.DATES:
            texts = texts.str.extract_all(dates.LIST_ITEM).explode().drop_nulls().unique()
        for text in texts.sort():
            by_day, by_month = dates.readings(text, self._options.date_format)
            kind = "day first" if by_month is None else "month first" if by_day is None else "date"
            if by_day != by_month and kind not in self._first:
                self._see(kind, cells, cells.str.contains(text, literal=True), block)

    def _see_type(self, cells: pl.Series, column: Column | None) -> None:
        if column is None:
            fits = cells.str.contains(_PLAIN_NUMBER).all()
        else:
            fits = column.kind is Kind.NUMBER and (
                numbers.parse(
                    cells, self._options.decimal or ".", strict=bool(self._options.decimal)
                ).null_count()
                == cells.null_count()
            )
        if column or cells.null_count() < len(cells):
            self._filled.add(cells.name)
        if fits:
            self.numeric[cells.name] |= column is not None or cells.str.contains("[.eE]").any()
        else:
            del self.numeric[cells.name]

    def _refuse_unpriced(self, cells: pl.Series, block: pl.DataFrame) -> None:
        texts = cells.cast(pl.String, strict=False)
        changed = [
            text for text in texts.drop_nulls().unique() if squash(text) not in headers.HARMLESS
        ]
        self._see("unpriced", texts, texts.is_in(changed), block)
        if changed:
            raise InputError(
                f"{self._where}, {self._first['unpriced']}, which changes the payoff in a way "
                "that is not priced: only European options on arithmetic averages are. Remove "
                "those trades, or rename the column."
            )

    def conclude(self) -> Dialect:
        self.numeric = {name: kind for name, kind in self.numeric.items() if name in self._filled}
        if self._ids:
            hashes = np.sort(pl.concat(self._ids).to_numpy())
            self._ids.clear()
            if repeats := int((hashes[1:] == hashes[:-1]).sum()):
                logger.warning(
                    "%s has repeated ids: %d rows repeat an earlier trade_id. All are priced.",
                    self._where,
                    repeats,
                )
        options = self._options
        return Dialect(
            options.decimal or self._decimal(),
            bool(options.decimal),
            self._day_first(),
            options.date_format,
        )

    def _decimal(self) -> str:
        points, commas, first = self._points, self._commas, self._first
        if points and commas:
            logger.warning(
                "%s mixes decimal points (%d cells) and decimal commas (%d).",
                self._where,
                points,
                commas,
            )
        # A stray cell in the other style does not make a whole file ambiguous.
        if max(points, commas) > 4 * min(points, commas):
            return "." if points > commas else ","
        doubt = first.get("grouped") or first.get("list")
        if commas or not self._usual_decimal:
            doubt = doubt or first.get("number")
        if doubt:
            raise InputError(
                f"{self._where}, {doubt}, which is ambiguous, and the other cells do not settle "
                "the decimal mark. Set input.decimal=point or input.decimal=comma."
            )
        return "."

    def _day_first(self) -> bool:
        first = self._first
        remedy = "Set input.date_format=%d/%m/%Y or =%m/%d/%Y, or write dates as 2026-03-16."
        if "day first" in first and "month first" in first:
            raise InputError(
                f"{self._where} has dates in two orders: {first['day first']}, and "
                f"{first['month first']}. {remedy}"
            )
        if "date" in first and "day first" not in first and "month first" not in first:
            raise InputError(
                f"{self._where}, {first['date']}, which is ambiguous: no date shows whether days "
                f"or months come first. {remedy}"
            )
        return "month first" not in first
