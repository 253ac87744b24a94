"""The one reader. Every input is a `Source`, whatever its formats and however many its files."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from gpupricer.cells import Places
from gpupricer.column import Kind
from gpupricer.files.blocks import INPUT, LINE, PRIVATE, as_input
from gpupricer.files.output.writing import flattened, without_objects
from gpupricer.files.parsing import Dialect
from gpupricer.files.parts import Context, Part
from gpupricer.files.pinned import PinnedFile
from gpupricer.files.recipes import Recipe
from gpupricer.notices import printable, warn

PART = PRIVATE + "part"
"""Which of several parts a row is from."""


def in_chunks(frames: Iterable[pl.DataFrame], rows: int, size: int) -> Iterator[pl.DataFrame]:
    """So many `rows` in all, exactly `size` at a time but for the last. There is always one."""
    waiting: list[pl.DataFrame] = []
    for frame in frames:
        waiting.append(frame)
        while rows > size and sum(map(len, waiting)) >= size:
            joined = pl.concat(waiting)
            yield joined[:size].rechunk()
            waiting, rows = [joined[size:]], rows - size
    yield pl.concat(waiting).rechunk()


class Source:
    """An input as one table, with our names on its columns and one dialect."""

    def __init__(self, recipes: Sequence[Recipe], context: Context) -> None:
        self.parts = [Part(recipe, context, number) for number, recipe in enumerate(recipes)]
        first, source_file = self.parts[0], recipes[0].source_file
        self.role, self._source_file = recipes[0].role, source_file
        path = source_file.path if source_file else first.path
        self.title = printable(path.name) if path else first.where
        self.where = first.where if len(recipes) == 1 else str(source_file)
        self.dialect = Dialect() if source_file else first.dialect
        self.rows = sum(part.rows for part in self.parts)
        self.names = list(dict.fromkeys(name for part in self.parts for name in part.names))
        self.unread_columns = {
            name: one for part in self.parts for name, one in part.unread_columns.items()
        }
        self._warn_of_repeated_ids()

    def _warn_of_repeated_ids(self) -> None:
        blocks = [hashes for part in self.parts for hashes in part.id_hashes]
        hashes = np.sort(pl.concat(blocks).to_numpy()) if blocks else np.zeros(0)
        if repeats := int((hashes[1:] == hashes[:-1]).sum()):
            warn(
                f"{self.where} has repeated ids: rows that repeat an earlier trade_id, "
                f"{repeats:,} in all, are priced too."
            )
        for part in self.parts:
            part.id_hashes.clear()  # Memory must not grow with the book.

    def complete_columns(self) -> set[str]:
        """Those with a value in every row."""
        return set.intersection(*(part.complete for part in self.parts)) & self.role.columns.keys()

    def filled_columns(self) -> set[str]:
        """Those of ours that have any value."""
        return {name for part in self.parts for name in part.found.filled}

    def typed_headers(self, names: Collection[str]) -> dict[str, str]:
        """Those of these columns that were found by a header of another spelling."""
        return {
            name: header
            for part in reversed(self.parts)
            for name, header in part.blocks.layout.headers.items()
            if name in names and name not in part.recipe.columns and header not in self.names
        }

    def labels(self, column: str) -> list[str]:
        """The underlyings or the calendars."""
        return [name for part in self.parts for name in part.labels[column]]

    def chunks(self, size: int) -> Iterator[pl.DataFrame]:
        frames = self.parts[0].frames() if len(self.parts) == 1 else self._joined()
        return in_chunks(frames, self.rows, size)

    def whole(self) -> pl.DataFrame:
        return next(self.chunks(self.rows))

    def _joined(self) -> Iterator[pl.DataFrame]:
        """The parts' frames in one schema, in which a column whose types differ is text."""
        types: dict[str, set[pl.DataType]] = {}
        for part in self.parts:
            for name, dtype in part.schema().items():
                types.setdefault(name, set()).add(dtype)
        schema = {name: self._common_type(name, found) for name, found in types.items()}
        for number, part in enumerate(self.parts):
            for frame in part.frames():
                as_text = [name for name in frame.columns if schema[name] == pl.String]
                frame = frame.with_columns(flattened(frame[:, as_text])) if as_text else frame
                absent = (pl.lit(None).alias(name) for name in schema if name not in frame.columns)
                frame = frame.with_columns(*absent, pl.lit(number).alias(PART))
                yield frame[:, [*schema, PART]].cast(pl.Schema(schema))

    def _common_type(self, name: str, found: set[pl.DataType]) -> pl.DataType:
        found = found - {pl.Null()} or found
        if len(found) == 1:
            return found.pop()
        is_ours = name in self.role.columns and self.role.columns[name].kind is Kind.NUMBER
        is_numeric = all(dtype.is_numeric() for dtype in found)
        return pl.Float64() if is_ours and is_numeric else pl.String()

    def places(self, frame: pl.DataFrame) -> Places:
        lines = frame[LINE].to_numpy()
        part = frame[PART].to_numpy() if PART in frame.columns else 0 * lines
        return Places([(part.where, part.blocks.place) for part in self.parts], part, lines)

    def with_types(self, frame: pl.DataFrame) -> pl.DataFrame:
        """A result's other columns as numbers, where the text files had nothing else in them."""
        typed = []
        numeric = {name for part in self.parts for name in part.numeric} - self.role.columns.keys()
        for name in numeric:
            having = [part for part in self.parts if name in part.filled]
            if not all(name in part.numeric for part in having):
                continue
            # The result puts its prefix on an input that has the name of one of its own columns.
            kept = as_input(name, self.names)
            is_renamed = kept in frame.columns and not name.startswith(INPUT)
            kind = pl.Float64 if any(part.numeric[name] for part in having) else pl.Int64
            typed.append(frame[kept if is_renamed else name].cast(kind))
        return frame.with_columns(typed) if typed else frame

    def files(self) -> list[PinnedFile]:
        files = (self._source_file, *(part.file for part in self.parts))
        return [file for file in files if file]

    def describe(self) -> dict[str, Any]:
        """For the audit record. The hash is of the bytes that were read, or of a table's rows."""
        tables = [part.file.describe(part.rows) for part in self.parts if part.file]
        if self._source_file:
            return self._source_file.describe(self.rows) | {"sources": tables}
        if tables:
            return tables[0]
        frame = without_objects(self.whole())
        content = str(frame.schema).encode() + frame.hash_rows().to_numpy().tobytes()
        return {"path": None, "sha256": hashlib.sha256(content).hexdigest(), "rows": self.rows}
