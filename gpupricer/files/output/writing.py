"""Results in each format, streamed."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO

import polars as pl

from gpupricer.errors import InputError
from gpupricer.files.blocks import unmasked, with_headers
from gpupricer.files.output.spreadsheet import EXCEL_ROWS, write_workbook
from gpupricer.files.parsing import as_text

_FORMULA = r"^'*[-=+@\t\r]"
_NUMBER = r"^[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?%?$"

Sheets = Mapping[str, Iterable[pl.DataFrame]]


def check_format(path: Path, rows: int, key: str = "output") -> None:
    if path.suffix.lower() not in _WRITERS:
        raise InputError(
            f"{key}={path} has no known format. End it in one of {', '.join(_WRITERS)}."
        )
    if has_sheets(path) and rows > EXCEL_ROWS:
        raise InputError(
            f"Excel holds {EXCEL_ROWS:,} rows, and {key}={path} has {rows:,}. Write .csv or "
            ".parquet."
        )


def is_text_format(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv")


def has_sheets(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".xlsx"


def write_frames(
    frames: Iterable[pl.DataFrame], file: BinaryIO, path: Path, sheets: Sheets | None = None
) -> None:
    """Write frames of one schema, at least one, to the draft of this path, in its format.

    A workbook may have further `sheets`, which are read only once those frames are spent.
    """
    if sheets:
        _excel(iter(frames), file, sheets)
    else:
        _WRITERS[path.suffix.lower()](iter(frames), file)


def flattened(frame: pl.DataFrame) -> pl.DataFrame:
    """With lists as space-separated text, as in a book, and other nested cells as text too."""
    awkward = (pl.Object, pl.Duration, pl.Binary, pl.Categorical, pl.Enum)
    return frame.with_columns(
        _as_flat_text(cells) for cells in frame if cells.dtype.is_nested() or cells.dtype in awkward
    )


def _as_flat_text(cells: pl.Series) -> pl.Series:
    if isinstance(cells.dtype, pl.List | pl.Array) and not cells.dtype.inner.is_nested():
        items = cells.cast(pl.List(pl.String)).list.eval(pl.element().fill_null("null"))
        return items.list.join(" ")
    return as_text(cells)


def without_objects(frame: pl.DataFrame) -> pl.DataFrame:
    """With Python's objects as text, since no file can hold them."""
    return frame.with_columns(flattened(pl.DataFrame([c for c in frame if c.dtype == pl.Object])))


def _guarded(texts: pl.Series) -> pl.Series:
    """With an apostrophe before whatever a spreadsheet would run as a formula."""
    risky = texts.str.contains(_FORMULA) & ~texts.str.contains(_NUMBER)
    return ("'" + texts).zip_with(risky, texts).alias(texts.name) if risky.any() else texts


def _delimited(frames: Iterator[pl.DataFrame], file: BinaryIO, separator: str) -> None:
    for index, frame in enumerate(map(flattened, frames)):
        texts = (_guarded(cells).replace("", None) for cells in frame if cells.dtype == pl.String)
        guarded = frame.with_columns(texts)
        guarded.columns = _guarded(pl.Series([*map(unmasked, frame.columns)])).to_list()
        file.write(guarded.write_csv(separator=separator, include_header=not index).encode())


def _json_lines(frames: Iterator[pl.DataFrame], file: BinaryIO) -> None:
    for frame in frames:
        file.write(with_headers(frame).write_ndjson().encode())


def _parquet(frames: Iterator[pl.DataFrame], file: BinaryIO) -> None:
    import pyarrow.parquet as pq

    tables = (with_headers(frame).to_arrow() for frame in frames)
    first = next(tables)
    # A dictionary of doubles takes as long as all the rest, and mostly makes the file larger.
    pooled = [column.name for column in first.schema if column.type != "double"]
    with pq.ParquetWriter(file, first.schema, compression="zstd", use_dictionary=pooled) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)


def _excel(frames: Iterator[pl.DataFrame], file: BinaryIO, others: Sheets | None = None) -> None:
    sheets = {"prices": frames, **(others or {})}
    write_workbook({name: map(flattened, own) for name, own in sheets.items()}, file)


_WRITERS: dict[str, Callable[[Iterator[pl.DataFrame], BinaryIO], None]] = {
    ".csv": partial(_delimited, separator=","),
    ".tsv": partial(_delimited, separator="\t"),
    ".parquet": _parquet,
    ".xlsx": _excel,
    ".jsonl": _json_lines,
    ".ndjson": _json_lines,
}
