"""The formats whose cells have types: Excel, JSON Lines, Parquet, and tables in memory."""

import itertools
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gpupricer.book.columns import Column, squash
from gpupricer.errors import InputError
from gpupricer.files import headers
from gpupricer.files.blocks import LINE, Blocks, from_values
from gpupricer.files.delimited import find_encoding, next_line, open_text
from gpupricer.files.options import MOST_COLUMNS, TITLE_ROWS, InputOptions

PARQUET_ROWS = 8192


def read_table(table: Any, columns: Mapping[str, Column], where: str) -> Blocks:
    """A Polars, pandas or Arrow table, or a mapping of columns."""
    if isinstance(table, pl.LazyFrame):
        table = table.collect()
    elif type(table).__module__.startswith("pandas"):
        table = _from_pandas(table, columns, where)
    elif not isinstance(table, pl.DataFrame):
        if not isinstance(table, Mapping) and not hasattr(table, "__arrow_c_stream__"):
            raise InputError(
                f"{where} is a {type(table).__name__}; it must be a path, or a Polars, pandas "
                "or Arrow table."
            )
        table = pl.DataFrame(table, strict=False)
    names = headers.name_columns([name or " " for name in table.columns], columns, where)
    frame = _numbered(table if table.width == len(names) else table[:, : len(names)], names, 1)
    return Blocks(names, lambda: iter([frame]))


def _from_pandas(table: Any, columns: Mapping[str, Column], where: str) -> pl.DataFrame:
    if any(table.index.names):
        table = table.reset_index()
    series = []
    for place, name in enumerate(headers.name_columns(list(table.columns), columns, where)):
        values = table.iloc[:, place]
        if values.dtype == object:  # Perhaps of mixed types, which Arrow would refuse.
            cells = [
                v.tolist() if hasattr(v, "tolist") else v
                for v in values.where(values.notna(), None)
            ]
            series.append(from_values(name, cells, columns.get(name), where))
        else:
            series.append(pl.Series(name, values, nan_to_null=True))
    return pl.DataFrame(series)


def _numbered(frame: pl.DataFrame, names: list[str], first: int) -> pl.DataFrame:
    numbered = frame.hstack([pl.Series(LINE, np.arange(first, first + len(frame)))])
    numbered.columns = [*names, LINE]
    return numbered


def read_parquet(path: Path, columns: Mapping[str, Column]) -> Blocks:
    # Arrow's reader streams from within a row group, so that memory does not grow with the file.
    import pyarrow as pa
    import pyarrow.parquet as pq

    def batches() -> Iterator[pl.DataFrame]:
        try:
            with (
                path.open("rb") as raw,
                pq.ParquetFile(raw, buffer_size=1 << 20, pre_buffer=False) as file,
            ):
                headers.name_columns(file.schema_arrow.names, columns, str(path))
                yield pl.DataFrame(file.schema_arrow.empty_table())
                yield from map(pl.DataFrame, file.iter_batches(PARQUET_ROWS, use_threads=False))
        except (pa.ArrowException, OSError) as error:
            raise InputError(
                f"{path} is not a whole Parquet file ({error}). Write it again."
            ) from None

    names = headers.name_columns(next(batches()).columns, columns, str(path))

    def read() -> Iterator[pl.DataFrame]:
        row = 1
        for frame in batches():
            yield _numbered(frame, names, row)
            row += len(frame)

    return Blocks(names, read)


def read_json_lines(path: Path, columns: Mapping[str, Column], options: InputOptions) -> Blocks:
    known = {squash(name): name for name in columns}
    records, lines, names = [], [], dict[str, None]()
    with open_text(path, find_encoding(path, options)) as stream:
        for number, line in enumerate(iter(lambda: next_line(stream, path), ""), 1):
            if not line.strip():
                continue
            where = f"{path}, line {number},"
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
                headers.name_columns(
                    [key for key, _ in pairs.items] if len(names) <= MOST_COLUMNS else list(names),
                    columns,
                    where,
                )
            records.append(record)
            lines.append(number)
    if not names:
        raise InputError(f"{path} has no rows.")
    rows = [[record.get(name) for name in names] for record in records]
    return _from_rows(rows, lines, list(names), columns, str(path), "line")


class _Pairs:
    """A JSON object with any repeated keys still in it."""

    def __init__(self, items: list[tuple[str, Any]]) -> None:
        self.items = items

    def __str__(self) -> str:
        return json.dumps(self, default=lambda pairs: dict(pairs.items), ensure_ascii=False)


def read_excel(path: Path, columns: Mapping[str, Column], options: InputOptions) -> Blocks:
    from openpyxl import load_workbook

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as one,
            path.open("rb") as two,
        ):
            # One view has the cells' saved values, and the other their formulas.
            values, formulas = load_workbook(one, True, data_only=True), load_workbook(two, True)
            with closing(values), closing(formulas):
                title = _choose_sheet(values, columns, options.sheet, path)
                rows = list(_cells(values[title], formulas[title]))
    except InputError:
        raise
    except Exception as error:  # A damaged workbook can fail in any layer, from zip to XML.
        raise InputError(
            f"{path} is not a whole Excel workbook ({error}). Save it again as .xlsx."
        ) from None
    where = f"{path}, sheet {title}"
    index = headers.find_header(rows[:TITLE_ROWS], columns)
    if index is None:
        raise headers.no_header(f"{where},", columns)
    names = headers.name_columns(rows[index], columns, f"{where}, row {index + 1},")
    for number, row in enumerate(rows[index + 1 :], index + 2):
        if any(str(cell).strip() for cell in row[len(names) :] if cell is not None):
            raise InputError(
                f"{where}, row {number}, has a cell past the last header. Give its column a "
                "name, or remove it."
            )
    body = [row[: len(names)] + [None] * (len(names) - len(row)) for row in rows[index + 1 :]]
    blocks = _from_rows(body, range(index + 2, len(rows) + 1), names, columns, where, "row")
    return replace(blocks, usual_decimal=None)  # Text in a workbook is in its author's own style.


def _cells(values: Any, formulas: Any) -> Iterator[list[Any]]:
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.
    for row, sources in zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True):
        yield [_cell(cell, source) for cell, source in zip(row, sources, strict=True)]


def _cell(cell: Any, source: Any) -> Any:
    # A formula that was never calculated must not pass for an empty cell.
    if cell.value is None and source is not None and cell.data_type == "n":
        return str(source)
    # A format such as 0000 is how a spreadsheet keeps an identifier's leading zeros.
    if (
        isinstance(cell.value, int)
        and len(cell.number_format) > 1
        and not cell.number_format.strip("0")
    ):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value


def _choose_sheet(
    workbook: Any, columns: Mapping[str, Column], wanted: str | None, path: Path
) -> str:
    titles: list[str] = [sheet.title for sheet in workbook.worksheets]
    if wanted is not None:
        numbered = {str(number): title for number, title in enumerate(titles, 1)}
        chosen = (numbered | {title.casefold(): title for title in titles}).get(
            str(wanted).casefold()
        )
        if chosen is None and len(titles) > 1:
            raise InputError(
                f"{path} has no sheet {wanted!r}. Set input.sheet to one of: {', '.join(titles)}."
            )
        return chosen or titles[0]
    scores = []
    for title in titles:
        workbook[title].reset_dimensions()
        top = itertools.islice(workbook[title].iter_rows(values_only=True), TITLE_ROWS)
        scores.append(max(headers.count_known(top, columns), default=0))
    likely = [
        title
        for title, score in zip(titles, scores, strict=True)
        if score and 3 * score > 2 * max(scores)
    ]
    if len(likely) > 1:
        raise InputError(
            f"{path} has several sheets that could be meant: {', '.join(likely)}. Choose one "
            "with input.sheet."
        )
    return (likely or titles)[0]


def _from_rows(
    rows: list[list[Any]],
    lines: Sequence[int],
    names: list[str],
    columns: Mapping[str, Column],
    where: str,
    place: str,
) -> Blocks:
    series = [
        from_values(name, [row[i] for row in rows], columns.get(name), where)
        for i, name in enumerate(names)
    ]
    frame = pl.DataFrame([*series, pl.Series(LINE, lines, dtype=pl.Int64)])
    # A spreadsheet's empty rows are only spacing.
    blank = pl.all_horizontal(
        pl.exclude(LINE).cast(pl.String).str.strip_chars().fill_null("") == ""
    )
    return Blocks(names, lambda: iter([frame.filter(~blank)]), place)
