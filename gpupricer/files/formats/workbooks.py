"""Excel's two formats behind one interface, with all that a sheet shows beside its values.

The quicker readers that build on calamine give an error cell as an empty one, or know nothing of
hidden rows and the 1904 date system. Each of those can make a price wrong in silence.
"""

import io
import itertools
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any, Protocol
from xml.etree.ElementTree import iterparse

from gpupricer.errors import InputError
from gpupricer.files.options import TITLE_ROWS
from gpupricer.files.pinned import PinnedFile
from gpupricer.files.recipes import Mendable

OLD_FORMAT = b"\xd0\xcf\x11\xe0"
"""How an .xls file starts. So does an .xlsx file with a password."""


@dataclass
class Sheet:
    """Rows and columns count from 0."""

    rows: list[list[Any]] = field(default_factory=list)
    merged: list[tuple[range, int]] = field(default_factory=list)
    """The rows and the first column of each merged cell."""
    hidden: list[int] = field(default_factory=list)
    percentages: set[tuple[int, int]] = field(default_factory=set)
    """The cells that show a fraction as a percentage."""

    def add(self, value: Any, number_format: str) -> None:
        """Add a cell to the last row."""
        row = self.rows[-1]
        if "%" in number_format:
            self.percentages.add((len(self.rows) - 1, len(row)))
        # A format such as 0000 is how a spreadsheet keeps an identifier's leading zeros.
        padded = isinstance(value, int) and len(number_format) > 1 and not number_format.strip("0")
        row.append(str(value).zfill(len(number_format)) if padded else value)


class Workbook(Protocol):
    titles: list[str]
    from_1904: bool
    """Whether its day numbers count from 1904, as old Macs' did."""

    def top(self, title: str) -> list[list[Any]]: ...

    def sheet(self, title: str) -> Sheet: ...


@contextmanager
def open_workbook(file: PinnedFile) -> Iterator[Workbook]:
    with file.open() as raw, warnings.catch_warnings(action="ignore"):
        is_old = raw.read(len(OLD_FORMAT)) == OLD_FORMAT
        raw.seek(0)
        try:
            if is_old:
                yield _OldWorkbook(raw.read())
            else:
                from openpyxl import load_workbook

                with closing(load_workbook(raw, read_only=True, data_only=True)) as book:
                    yield _NewWorkbook(book)
        except (InputError, Mendable):
            raise
        except Exception as error:  # A damaged workbook can fail in any layer, from zip to XML.
            raise InputError(
                f"{file} is not a whole Excel workbook, or has a password ({error}). Save it "
                "again as .xlsx."
            ) from None


class _NewWorkbook:
    def __init__(self, book: Any) -> None:
        self._book = book
        self.titles: list[str] = [sheet.title for sheet in book.worksheets]
        self.from_1904: bool = book.epoch.year == 1904
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some programs record a wrong size, which would cut rows off.

    def top(self, title: str) -> list[list[Any]]:
        rows = self._book[title].iter_rows(values_only=True)
        return [list(row) for row in itertools.islice(rows, TITLE_ROWS)]

    def sheet(self, title: str) -> Sheet:
        sheet = Sheet()
        for row in self._book[title].iter_rows():
            sheet.rows.append([])
            for cell in row:
                is_number = isinstance(cell.value, int | float)
                sheet.add(cell.value, cell.number_format if is_number else "")
        with self._book[title]._get_source() as xml:
            _add_markup(sheet, xml)
        return sheet


def _add_markup(sheet: Sheet, xml: Any) -> None:
    """What openpyxl's streaming reader passes over in a sheet's XML."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    row = -1
    for _, element in iterparse(xml):
        namespace, _, tag = element.tag.rpartition("}")
        if tag == "mergeCell":
            left, top, _, bottom = range_boundaries(element.get("ref"))
            sheet.merged.append((range(top - 1, bottom), left - 1))
        if tag != "row":
            continue
        row = int(float(element.get("r", row + 2))) - 1
        if element.get("hidden") in ("1", "true"):
            sheet.hidden.append(row)
        for place, cell in enumerate(element):
            # A formula that was never calculated must not pass for an empty cell.
            formula = cell.find(f"{namespace}}}f")
            is_text = cell.get("t", "n") != "n"
            if formula is not None and not is_text and not cell.findtext(f"{namespace}}}v"):
                column = coordinate_to_tuple(cell.get("r"))[1] - 1 if cell.get("r") else place
                sheet.rows[row][column] = f"={formula.text or ''}"
        element.clear()


class _OldWorkbook:
    def __init__(self, content: bytes) -> None:
        import xlrd

        self._book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, logfile=io.StringIO()
        )
        self.titles: list[str] = self._book.sheet_names()
        self.from_1904 = bool(self._book.datemode)

    def top(self, title: str) -> list[list[Any]]:
        rows = itertools.islice(self._book.sheet_by_name(title).get_rows(), TITLE_ROWS)
        return [list(map(self._value, row)) for row in rows]

    def sheet(self, title: str) -> Sheet:
        book, found = self._book, self._book.sheet_by_name(title)
        sheet = Sheet(
            merged=[(range(top, end), left) for top, end, left, _ in found.merged_cells],
            hidden=sorted(row for row, info in found.rowinfo_map.items() if info.hidden),
        )
        for row in found.get_rows():
            sheet.rows.append([])
            for cell in row:
                style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
                sheet.add(self._value(cell), (style and style.format_str) or "")
        return sheet

    def _value(self, cell: Any) -> Any:
        """As openpyxl would give it."""
        import xlrd

        match cell.ctype:
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code.get(cell.value, "#N/A")
            case xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(cell.value, self._book.datemode)
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
            case xlrd.XL_CELL_NUMBER if cell.value.is_integer():
                return int(cell.value)
        return None if cell.value == "" else cell.value
