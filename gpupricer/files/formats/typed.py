"""JSON Lines, Parquet and tables in memory, whose cells have types."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from gpupricer.column import squash
from gpupricer.errors import InputError
from gpupricer.files.blocks import LINE, Blocks, Layout, from_values, masked
from gpupricer.files.formats.encodings import find_encoding, next_line, open_text
from gpupricer.files.options import MOST_COLUMNS
from gpupricer.files.pinned import PinnedFile
from gpupricer.files.schema import headers
from gpupricer.files.schema.headers import Naming

PARQUET_ROWS = 8192


def read_table(table: Any, naming: Naming, where: str) -> Blocks:
    """A Polars, pandas or Arrow table, or a mapping of columns."""
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    elif type(table).__module__.startswith("pandas"):
        table = _from_pandas(table, naming, where)
    elif not isinstance(table, pl.DataFrame):
        if not isinstance(table, Mapping) and not hasattr(table, "__arrow_c_stream__"):
            raise InputError(
                f"{where} is a {type(table).__name__}; it must be a path, or a Polars, pandas "
                "or Arrow table."
            )
        table = pl.DataFrame(table, strict=False)
    layout = naming.layout(table.columns, where)
    frame = _numbered(table, layout.names, 1)
    return Blocks(layout, lambda: iter([frame]))


def _from_pandas(table: Any, naming: Naming, where: str) -> pl.DataFrame:
    if any(table.index.names):
        table = table.reset_index()
    layout, series = naming.layout(list(table.columns), where), []
    for place, (name, header) in enumerate(layout.headers.items()):
        values = table.iloc[:, place]
        if values.dtype == object:  # Perhaps of mixed types, which Arrow would refuse.
            cells = [
                v.tolist() if hasattr(v, "tolist") else v
                for v in values.where(values.notna(), None)
            ]
            series.append(from_values(masked(header), cells, layout.read.get(name), where))
        else:
            series.append(pl.Series(masked(header), values, nan_to_null=True))
    return pl.DataFrame(series)


def _numbered(frame: pl.DataFrame, names: list[str], first: int) -> pl.DataFrame:
    frame = frame if frame.width == len(names) else frame[:, : len(names)]
    numbered = frame.hstack([pl.Series(LINE, np.arange(first, first + len(frame)))])
    numbered.columns = [*names, LINE]
    return numbered


def read_parquet(file: PinnedFile, naming: Naming) -> Blocks:
    # Arrow's reader streams from within a row group, so that memory does not grow with the file.
    import pyarrow as pa
    import pyarrow.parquet as pq

    def batches() -> Iterator[pl.DataFrame]:
        try:
            with (
                file.open() as raw,
                pq.ParquetFile(raw, buffer_size=1 << 20, pre_buffer=False) as parquet,
            ):
                naming.layout(parquet.schema_arrow.names, str(file))  # Polars takes no duplicates.
                yield pl.DataFrame(parquet.schema_arrow.empty_table())
                yield from map(pl.DataFrame, parquet.iter_batches(PARQUET_ROWS, use_threads=False))
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{file} is not a whole Parquet file ({error}). Write it again."
            ) from None

    layout = naming.layout(next(batches()).columns, str(file))

    def read() -> Iterator[pl.DataFrame]:
        row = 1
        for frame in batches():
            yield _numbered(frame, layout.names, row)
            row += len(frame)

    return Blocks(layout, read)


def read_json_lines(file: PinnedFile, naming: Naming) -> Blocks:
    recipe = naming.recipe
    known = {squash(name): name for name in recipe.role.columns}
    records, lines, names = [], [], dict[str, None]()
    encoding = find_encoding(file, recipe.options.encoding, insist=recipe.insists_on("encoding"))
    with open_text(file, encoding) as stream:
        for number, line in enumerate(iter(lambda: next_line(stream, file), ""), 1):
            if not line.strip():
                continue
            where = f"{file}, line {number},"
            try:
                pairs = json.loads(line, object_pairs_hook=_Pairs)
            except (ValueError, RecursionError) as error:
                raise InputError(
                    f"{where} is not JSON ({error}). JSON Lines has one whole object on each line."
                ) from None
            if not isinstance(pairs, _Pairs):
                raise InputError(
                    f"{where} is not an object. JSON Lines has one object on each line."
                )
            record = {known.get(headers.header_key(key), key): value for key, value in pairs.items}
            names.update(dict.fromkeys(record))
            if len(record) < len(pairs.items) or len(names) > MOST_COLUMNS:
                keys = [key for key, _ in pairs.items]
                naming.layout(keys if len(names) <= MOST_COLUMNS else list(names), where)
            records.append(record)
            lines.append(number)
    if not names:
        raise InputError(f"{file} has no rows.")
    rows = [[record.get(name) for name in names] for record in records]
    return from_rows(rows, lines, naming.layout(list(names), str(file)), str(file), "line")


class _Pairs:
    """A JSON object with any repeated keys still in it."""

    def __init__(self, items: list[tuple[str, Any]]) -> None:
        self.items = items

    def __str__(self) -> str:
        return json.dumps(self, default=lambda pairs: dict(pairs.items), ensure_ascii=False)


def from_rows(
    rows: list[list[Any]], lines: Sequence[int], layout: Layout, where: str, place: str
) -> Blocks:
    series = [
        from_values(name, [row[i] for row in rows], layout.read.get(name), where)
        for i, name in enumerate(layout.names)
    ]
    frame = pl.DataFrame([*series, pl.Series(LINE, lines, dtype=pl.Int64)])
    # A spreadsheet's empty rows are only spacing.
    blank = pl.all_horizontal(
        pl.exclude(LINE).cast(pl.String).str.strip_chars().fill_null("") == ""
    )
    return Blocks(layout, lambda: iter([frame.filter(~blank)]), place)
