"""A first pass over a table, which settles from the whole of it what one cell leaves open."""

from collections.abc import Collection

import numpy as np
import polars as pl

from gpupricer.book.columns import NAME_COLUMNS, Name
from gpupricer.book.sizes import LOT_COLUMNS
from gpupricer.column import Column, Kind, squash
from gpupricer.errors import InputError
from gpupricer.files import dates, numbers
from gpupricer.files.blocks import LINE, Blocks
from gpupricer.files.options import InputOptions
from gpupricer.files.parsing import Dialect, as_text
from gpupricer.files.recipes import Mendable
from gpupricer.files.schema import roles
from gpupricer.files.schema.unread_columns import UNPRICED, ColumnScanner, Unpriced, UnreadColumn
from gpupricer.notices import warn

_PLAIN_NUMBER = r"^-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][-+]\d+)?$"
"""What a column that we don't know must hold throughout, to be given back as numbers."""

_SAMPLE = 20
"""Cells of an unknown column that are kept, to guess from."""

_OF_LOTS = "lots: "
"""Marks the evidence of a book's lots and their sizes."""

_DAY_FIRST, _MONTH_FIRST = "%d/%m/%Y", "%m/%d/%Y"


class Survey:
    def __init__(
        self,
        blocks: Blocks,
        role: roles.Role,
        options: InputOptions,
        where: str,
        idle: Collection[str],
        today: int | None,
    ) -> None:
        """The `idle` columns are no evidence, and pass through as they are."""
        self._idle = idle
        # A scenario's past date moves no point, whichever way it is read.
        self._labels_before = today if role is roles.SCENARIOS and today else -np.inf
        self._columns, self.options, self._where = role.columns, options, where
        self._place, self._usual_decimal = blocks.place, blocks.usual_decimal
        self._all_text, layout = blocks.all_text, blocks.layout
        self.rows = 0
        self.numeric: dict[str, bool] = {}
        """The columns of text that hold only numbers, and whether any of those has a fraction."""
        self.filled: set[str] = set()
        self.gapped: set[str] = set()
        """The columns with any filled cell, and those with any empty one."""
        self.samples: dict[str, list[str]] = {name: [] for name in layout.unknown}
        self.labels: dict[str, dict[str, None]] = {name: {} for name in NAME_COLUMNS}
        """The underlyings and the calendars, each once and in order."""
        # Choosing rows by a column does not make the book heed what it says.
        judged = layout.unread if role is roles.BOOK else []
        self._scanners = {name: ColumnScanner(name, layout.headers[name]) for name in judged}
        self._unpriced = {
            name: kind
            for kind in UNPRICED.get(role.name, ())
            for name in layout.unread
            if kind.is_header(squash(name))
        }
        self._points = self._commas = 0
        self._first: dict[str, str] = {}
        """For each kind of evidence, where it was first seen."""
        self._ambiguous_days: set[tuple[int, int]] = set()
        self.id_hashes: list[pl.Series] = []

    def add(self, block: pl.DataFrame) -> None:
        if self._all_text and not self.rows:
            self.numeric = {name: False for name in block.columns if name != LINE}
        self.rows += len(block)
        for cells in block:
            column = None if cells.name in self._idle else self._columns.get(cells.name)
            if cells.null_count() < len(cells):
                self.filled.add(cells.name)
            if cells.has_nulls():
                self.gapped.add(cells.name)
            if column is None:
                self._see_unknown(cells, block)
            if cells.name in self.labels and column:
                names = as_text(cells).drop_nulls().unique(maintain_order=True)
                self.labels[cells.name] |= dict.fromkeys(map(Name, names))
            if cells.name == "trade_id":
                self.id_hashes.append(cells.drop_nulls().hash())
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

    def _see_unknown(self, cells: pl.Series, block: pl.DataFrame) -> None:
        sample = self.samples.get(cells.name)
        if sample is not None and len(sample) < _SAMPLE:
            texts = as_text(cells.drop_nulls().head(_SAMPLE - len(sample))).drop_nulls()
            sample += filter(None, (text[:100].strip() for text in texts))
        if cells.name in self._unpriced:
            self._refuse_unpriced(cells, block, self._unpriced[cells.name])
        if cells.name in self._scanners:
            self._scanners[cells.name].add(cells)

    def unread_columns(self) -> list[UnreadColumn]:
        return [unread for one in self._scanners.values() for unread in one.unread_columns()]

    def _see_numbers(self, cells: pl.Series, block: pl.DataFrame) -> None:
        points, commas, either = numbers.evidence(cells)
        self._points, self._commas = self._points + points, self._commas + commas
        if either.any():
            of = _OF_LOTS * (cells.name in LOT_COLUMNS and "quantity" in self._columns)
            self._see(of + "number", cells, either, block)
            self._see(of + "grouped", cells, either & cells.str.contains(",", literal=True), block)

    def _see_dates(self, cells: pl.Series, column: Column, block: pl.DataFrame) -> None:
        texts = cells.drop_nulls().unique()
        if column.kind is Kind.DATES:
            texts = texts.str.extract_all(dates.LIST_ITEM).explode().drop_nulls().unique()
        for text in texts.sort():
            kind = self._evidence_of_date(text)
            if kind and kind not in self._first:
                self._see(kind, cells, cells.str.contains(text, literal=True), block)

    def _evidence_of_date(self, text: str) -> str | None:
        by_day, by_month = dates.readings(text)
        ambiguous = by_day is not None and by_month is not None and by_day != by_month
        if date_format := self.options.date_format:
            day = dates.readings(text, date_format)[0]
            if by_day == by_month == day or (ambiguous and day is not None):
                return None
            fits = day is not None and day in (by_day, by_month, dates.in_format(text, date_format))
            return "format" if fits else "other format"
        if by_day is None or by_month is None:
            return None if by_day == by_month else "month first" if by_day is None else "day first"
        if ambiguous and max(by_day, by_month) < self._labels_before:
            return None
        if ambiguous:
            self._ambiguous_days.add((by_day, by_month))
        return "date" if ambiguous else None

    def _see_type(self, cells: pl.Series, column: Column | None) -> None:
        if column is None:
            fits = cells.str.contains(_PLAIN_NUMBER).all()
        else:
            fits = column.kind is Kind.NUMBER and (
                numbers.parse(
                    cells, self.options.decimal or ".", strict=bool(self.options.decimal)
                ).null_count()
                == cells.null_count()
            )
        if fits:
            self.numeric[cells.name] |= column is not None or cells.str.contains("[.eE]").any()
        else:
            del self.numeric[cells.name]

    def _refuse_unpriced(self, cells: pl.Series, block: pl.DataFrame, kind: Unpriced) -> None:
        texts = as_text(cells).fill_null("")
        changed = [text for text in texts.unique() if not kind.is_harmless(text)]
        self._see("unpriced", texts, texts.is_in(changed), block)
        if changed:
            others = sorted(set(texts) - set(changed))
            raise Mendable(
                f"{self._at('unpriced')}, which {kind.fault}, or list the column as `unused` if it "
                "means something else.",
                {"where": {cells.name: others}} if others else {},
                {"where": "only these rows are priced"},
            )

    def _at(self, evidence: str) -> str:
        return f"{self._where}, {self._first[evidence]}"

    def against_settings(self) -> dict[str, str]:
        """The settings that some cells contradict and none bears out, and the first such cell."""
        against = {}
        if "other format" in self._first and "format" not in self._first:
            against["date_format"] = self._first["other format"]
        marks = {".": self._points, ",": self._commas}
        if self.options.decimal and not marks.pop(self.options.decimal) and any(marks.values()):
            against["decimal"] = f"numbers have the decimal mark {next(iter(marks))!r}"
        return against

    def shows_order(self) -> bool:
        """Whether any date shows that days come before months, or after."""
        return bool(self._first.keys() & {"day first", "month first"})

    def decimals(self) -> set[str]:
        """The marks that any number shows."""
        return {*"." * bool(self._points), *"," * bool(self._commas)}

    def has_usual_decimal(self) -> bool:
        return bool(self._usual_decimal)

    def conclude(self) -> Dialect:
        typed = self.filled | self._columns.keys()
        self.numeric = {name: kind for name, kind in self.numeric.items() if name in typed}
        options = self.options
        return Dialect(
            options.decimal or self._decimal(),
            bool(options.decimal),
            self._day_first(),
            options.date_format,
        )

    def _decimal(self) -> str:
        points, commas, first = self._points, self._commas, self._first
        if "quantity" not in self.filled - self.gapped:  # Or else no lots are read.
            for kind in (kind for kind in ("grouped", "number") if _OF_LOTS + kind in first):
                first.setdefault(kind, first[_OF_LOTS + kind])
        if points and commas:
            warn(f"{self._where} mixes decimal points ({points} cells) and commas ({commas}).")
        # A stray cell in the other style does not make a whole file ambiguous.
        if max(points, commas) > 4 * min(points, commas):
            return "." if points > commas else ","
        ambiguities = ["grouped", "list", *["number"] * bool(commas or not self._usual_decimal)]
        # A text file most often has another separator because its numbers have commas.
        continental = self._all_text and not self._usual_decimal and "grouped" in first
        likelier, other = ("comma", "point") if continental else ("point", "comma")
        for kind in (kind for kind in ambiguities if kind in first):
            raise Mendable(
                f"{self._at(kind)}, which is ambiguous, and the other cells do not settle the "
                "decimal mark. Set input.decimal=point or input.decimal=comma.",
                {"decimal": likelier},
                {"decimal": f"or {other}: the file does not show which"},
            )
        return "."

    def _day_first(self) -> bool:
        first = self._first
        remedy = f"Set input.date_format={_DAY_FIRST} or input.date_format={_MONTH_FIRST}."
        if "day first" in first and "month first" in first:
            raise InputError(
                f"{self._where} has dates in two orders: {first['day first']}, and "
                f"{first['month first']}. {remedy}"
            )
        if "date" in first and "day first" not in first and "month first" not in first:
            # The order that puts the dates closer together is the likelier.
            by_day, by_month = np.ptp(np.array(list(self._ambiguous_days)), axis=0)
            likelier, other = (_DAY_FIRST, _MONTH_FIRST)[:: 1 if by_day <= by_month else -1]
            raise Mendable(
                f"{self._at('date')}, which is ambiguous: no date shows whether days or months "
                f"come first. {remedy}",
                {"date_format": likelier},
                {"date_format": f"or '{other}': the file does not show which"},
            )
        return "month first" not in first
