"""A result as an Excel workbook, with real dates and numbers, formatted for reading."""

import io
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from gpupricer.book.columns import BOOK
from gpupricer.column import Kind
from gpupricer.errors import InputError
from gpupricer.files.blocks import unmasked

EXCEL_ROWS, EXCEL_CELL = 1_048_575, 32_767

_DATE = "yyyy-mm-dd"
_FIRST_DATE = "1900-03-01"
"""Excel miscounts the days before this one."""

_FORMATS = {
    r"value|pnl_.*|position_.*|explain_.*|value_at_risk|expected_shortfall": "#,##0.00",
    r"price|expected_average|past_average|discount_factor": "#,##0.000000",
    r"(parallel_)?delta|(quote_)?vega|rho|dividend_rho|theta|d_.*": "#,##0.000000",
    r"gamma": "0.00000000",
    r"error_estimate": "0.0E+00",
    r"implied_volatility": "0.00%",
}
"""For the result's columns. A format rounds only what is shown."""

_WIDTHS = (12, 50)
"""The least and the most, in characters."""

_WIDEST_NUMBER = 15


def write_workbook(sheets: Mapping[str, Iterator[pl.DataFrame]], file: BinaryIO) -> None:
    """The frames have no nested cells, and their dates and numbers in the plain dialect."""
    import xlsxwriter

    options = {
        "constant_memory": True,
        # The rows wait beside the draft, on a disk that the user chose, and are removed with it.
        "tmpdir": str(Path(file.name).parent),
        "strings_to_formulas": False,
        "strings_to_urls": False,
        "nan_inf_to_errors": True,
        "remove_timezone": True,
    }
    outlet = _Outlet(file)
    workbook = xlsxwriter.Workbook(outlet, options)
    # With a fixed date, the same result is the same bytes.
    workbook.set_properties({"created": datetime(2000, 1, 1)})
    try:
        for name, frames in sheets.items():
            _fill(workbook, workbook.add_worksheet(name), frames)
        workbook.close()
    except xlsxwriter.exceptions.FileCreateError as error:
        raise error.args[0] from None
    finally:
        outlet.file = io.BytesIO()
        for sheet in workbook.worksheets():
            for waiting in (sheet.row_data_fh, sheet.fh):
                with suppress(OSError):
                    waiting.close()


class _Outlet:
    """Stands for a file. After a failure the writer leaves its archive open, to be closed whenever
    it is collected, and by then this has been turned elsewhere."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self.file, name)


def _fill(workbook: Any, sheet: Any, frames: Iterator[pl.DataFrame]) -> None:
    # Left to itself, the writer takes {=...} for a formula whatever the options say.
    sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell) if cell[2] else 0)
    row = 0
    for index, frame in enumerate(frames):
        _require_short_cells(frame)
        if row + len(frame) > EXCEL_ROWS:
            raise InputError(
                f"Excel holds {EXCEL_ROWS:,} rows, and the sheet {sheet.name} has more."
            )
        if not index:
            _lay_out(workbook, sheet, frame)
        for cells in zip(*map(_values, frame), strict=True):
            sheet.write_row(row := row + 1, 0, cells)
    sheet.autofilter(0, 0, row, frame.width - 1)


def _lay_out(workbook: Any, sheet: Any, frame: pl.DataFrame) -> None:
    """The header, and each column's width and format, which its cells inherit."""
    first_result = frame.columns.index("price") if "price" in frame.columns else 0
    for place, cells in enumerate(frame):
        number_format = _number_format(cells, is_result=place >= first_result)
        longest: Any = cells.str.len_chars().max() if cells.dtype == pl.String else 0
        is_temporal = cells.dtype.is_temporal()
        shown = len(number_format) if is_temporal else _WIDEST_NUMBER * bool(number_format)
        # A header leaves room for its filter's button.
        width = max(_WIDTHS[0], len(cells.name) + 4, (longest or 0) + 2, shown + 2)
        style = workbook.add_format({"num_format": number_format}) if number_format else None
        sheet.set_column(place, place, min(width, _WIDTHS[1]), style)
        is_text = cells.dtype == pl.String and _kind(cells) not in _PARSERS
        alignment = {} if is_text else {"align": "right", "indent": 2}
        sheet.write(
            0, place, unmasked(cells.name), workbook.add_format({"bold": True, **alignment})
        )
    sheet.freeze_panes(1, 0)


def _number_format(cells: pl.Series, *, is_result: bool) -> str:
    if cells.dtype == pl.Date or _kind(cells) is Kind.DATE:
        return _DATE
    if cells.dtype.is_temporal():
        return "hh:mm:ss" if cells.dtype == pl.Time else f"{_DATE} hh:mm:ss"
    formats = (one for pattern, one in _FORMATS.items() if re.fullmatch(pattern, cells.name, re.S))
    return next(formats, "") if is_result else ""


def _kind(cells: pl.Series) -> Kind | None:
    return BOOK[cells.name].kind if cells.name in BOOK else None


def _values(cells: pl.Series) -> list[Any]:
    """One bad cell keeps a column as text, but need not keep the others from their type."""
    values, kind = cells.to_list(), _kind(cells)
    if cells.dtype != pl.String or kind not in _PARSERS:
        return values
    return [text if (value := _PARSERS[kind](text or "")) is None else value for text in values]


def _as_date(text: str) -> date | None:
    try:
        return date.fromisoformat(text) if len(text) == 10 and text >= _FIRST_DATE else None
    except ValueError:
        return None


def _as_number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?", text) else None


_PARSERS: dict[Kind | None, Callable[[str], Any]] = {Kind.DATE: _as_date, Kind.NUMBER: _as_number}


def _require_short_cells(frame: pl.DataFrame) -> None:
    for cells in frame:
        if cells.dtype == pl.String and (cells.str.len_chars() > EXCEL_CELL).any():
            raise InputError(
                f"Excel holds {EXCEL_CELL:,} characters in a cell, and {cells.name} has more. "
                "Write .csv or .parquet."
            )
