"""The one reader. Every input goes through `Source`, whatever its format."""

import hashlib
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.book.columns import Column, Kind
from gpupricer.errors import InputError
from gpupricer.files import headers, numbers, typed
from gpupricer.files.blocks import LINE, Blocks
from gpupricer.files.delimited import read_delimited
from gpupricer.files.options import InputOptions
from gpupricer.files.parsing import is_spelt_exactly
from gpupricer.files.survey import Survey


class Source:
    """A table whose headers are matched to `columns`, and whose dialect is settled.

    It is read once here, in bounded memory where the format allows, and again by `chunks`.
    """

    def __init__(
        self, table: Any, columns: Mapping[str, Column], role: str, options: InputOptions
    ) -> None:
        self.columns = columns
        self.path = Path(table).expanduser() if isinstance(table, str | os.PathLike) else None
        self.where = str(self.path or f"The {role}")
        try:
            self._stamp = self._current_stamp()
            self._blocks = (
                _open(self.path, columns, options)
                if self.path
                else typed.read_table(table, columns, self.where)
            )
            self.names = self._blocks.names
            headers.refuse_misspellings(self.names, columns, self.where)
            survey = Survey(self._blocks, columns, options, self.where)
            self._only_block: pl.DataFrame | None = None
            for block in self._tidy_blocks():
                self._only_block = None if survey.rows else block
                survey.add(block)
        except OSError as error:
            raise InputError(
                f"Can't read the {role} {self.where}: {error.strerror or error}. Check the path."
            ) from None
        self.dialect, self.rows, self._numeric = survey.conclude(), survey.rows, survey.numeric

    def require(self, *names: str) -> None:
        if missing := [name for name in names if name not in self.names]:
            raise InputError(
                f"{self.where} has no column {', '.join(missing)}. Add "
                f"{'it' if len(missing) == 1 else 'them'}; the columns found are "
                f"{', '.join(self.names[:30])}."
            )

    def chunks(self, size: int) -> Iterator[pl.DataFrame]:
        """Exactly `size` rows at a time, but for the last. There is always one chunk."""
        waiting: list[pl.DataFrame] = []
        left = self.rows
        for block in self._tidy_blocks() if self._only_block is None else [self._only_block]:
            waiting.append(block)
            while left > size and sum(map(len, waiting)) >= size:
                rows = pl.concat(waiting)
                yield self._typed(rows[:size])
                waiting, left = [rows[size:]], left - size
        if self._current_stamp() != self._stamp:
            raise InputError(
                f"{self.where} changed while it was being read. Run again when it is complete."
            )
        yield self._typed(pl.concat(waiting))

    def whole(self) -> pl.DataFrame:
        return next(self.chunks(self.rows))

    def with_types(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A result's other columns as numbers, where the text file had nothing else in them."""
        types = {}
        for name in self._numeric.keys() - self.columns.keys():
            # The result puts its prefix on an input that has the name of one of its own columns.
            kept = f"input_{name}"
            while kept in self.names:
                kept = f"input_{kept}"
            types[kept if kept in frame.columns else name] = (
                pl.Float64 if self._numeric[name] else pl.Int64
            )
        return (
            frame.with_columns(frame[name].cast(kind) for name, kind in types.items())
            if types
            else frame
        )

    def sha256(self) -> str:
        """Of the file, or of a table's rows."""
        if self.path:
            return file_sha256(self.path)
        frame = self.whole()
        return hashlib.sha256(
            str(frame.schema).encode() + frame.hash_rows().to_numpy().tobytes()
        ).hexdigest()

    def _current_stamp(self) -> tuple[int, int] | None:
        status = self.path.stat() if self.path else None
        return status and (status.st_size, status.st_mtime_ns)

    def _tidy_blocks(self) -> Iterator[pl.DataFrame]:
        """With padding taken off, empty text as null, and without a text file's empty rows."""
        for block in self._blocks.read():
            for place, (name, dtype) in enumerate(block.schema.items()):
                column = self.columns.get(name)
                if self._blocks.all_text or (
                    column and (column.kind is Kind.TEXT or not dtype.is_numeric())
                ):
                    block = block.clone().replace_column(place, self._tidy(block[name]))
            if self._blocks.all_text:
                block = block.filter(pl.any_horizontal(pl.exclude(LINE).is_not_null()))
            yield block

    def _tidy(self, cells: pl.Series) -> pl.Series:
        column = self.columns.get(cells.name)
        if cells.dtype in (pl.Categorical, pl.Enum) or (
            column and column.kind is Kind.TEXT and cells.dtype.is_numeric()
        ):
            cells = cells.cast(pl.String).str.strip_suffix(".0" if cells.dtype.is_float() else "")
        if cells.dtype != pl.String or (column and is_spelt_exactly(cells, column)):
            return cells
        if not self._blocks.all_text and cells.name != "trade_id":
            cells = cells.str.strip_chars()
        empty = cells == ""
        return cells.set(empty.fill_null(False), None) if empty.any() else cells

    def _typed(self, frame: pl.DataFrame) -> pl.DataFrame:
        known = [name for name in self._numeric if name in self.columns]
        parsed = (numbers.parse(frame[name], self.dialect.decimal) for name in known)
        return (frame.with_columns(parsed) if known else frame).rechunk()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _open(path: Path, columns: Mapping[str, Column], options: InputOptions) -> Blocks:
    """By what the file starts with, since a name can be wrong."""
    if not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Give the path of a table.")
    with path.open("rb") as file:
        start = file.read(8)
    suffix = path.suffix.lower()
    if not start:
        raise InputError(f"{path} is empty. It needs a header row that names its columns.")
    if start.startswith(b"PAR1") or suffix == ".parquet":
        return typed.read_parquet(path, columns)
    if start.startswith(b"PK\x03\x04") or suffix == ".xlsx":
        return typed.read_excel(path, columns, options)
    if start.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(
            f"{path} is an old Excel file, or is encrypted or compressed. Save it as .xlsx or .csv."
        )
    if start.startswith(b"{") or suffix in (".jsonl", ".ndjson", ".json"):
        return typed.read_json_lines(path, columns, options)
    return read_delimited(path, columns, options)
