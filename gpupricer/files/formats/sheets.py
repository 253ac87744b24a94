"""The table in a workbook: which sheet it is on, and its cells as the sheet shows them."""

import re
from dataclasses import replace
from typing import Any

from gpupricer.column import Kind
from gpupricer.errors import InputError
from gpupricer.files.blocks import Blocks, Layout
from gpupricer.files.dates import EXCEL_RANGE
from gpupricer.files.formats.typed import from_rows
from gpupricer.files.formats.workbooks import Sheet, open_workbook
from gpupricer.files.options import TITLE_ROWS
from gpupricer.files.pinned import PinnedFile
from gpupricer.files.plain import UNIT_SCALES
from gpupricer.files.recipes import Mendable
from gpupricer.files.schema import roles
from gpupricer.files.schema.headers import Naming, count_known
from gpupricer.files.stamps import is_stamp
from gpupricer.notices import counted, listed, warn

_DAYS_TO_1904 = 1462
"""How much larger a day's number is in the usual date system."""

_RIVAL = 2 / 3
"""A sheet with more than this share of the best one's known headers could be meant too."""

Top = list[list[Any]]


def read_workbook(file: PinnedFile, naming: Naming) -> Blocks:
    with open_workbook(file) as workbook:
        tops = {title: workbook.top(title) for title in workbook.titles}
        named = _named_sheet(tops, naming, file)
        title = named or _likeliest_sheet(tops, naming, file)
        sheet, from_1904 = workbook.sheet(title), workbook.from_1904
    where = f"{file} (sheet {title})"
    index, layout = naming.find(sheet.rows[:TITLE_ROWS], where, "row")
    body = _body(sheet, index + 1, len(layout.names), where)
    _fill_merged(body, sheet, layout, where)
    if hidden := [str(row + 1) for row in sheet.hidden if row in body]:
        warn(
            f"{where} has {counted(len(hidden), 'hidden row')}: {listed(hidden, 10)}. Hidden rows "
            "are read like the others; leave rows out with `where` in a source file."
        )
    for place, name in enumerate(layout.names):
        column = layout.read.get(name)
        is_dated = column.kind in (Kind.DATE, Kind.DATES) if column else is_stamp(name)
        scale = naming.recipe.scale.get(column.name) if column else None
        if is_dated and from_1904:
            for cells in body.values():
                cells[place] = _from_1904(cells[place])
        elif scale and scale in UNIT_SCALES:
            for row in (row for row in body if (row, place) in sheet.percentages):
                body[row][place] = _before_scale(body[row][place], scale)
    blocks = from_rows(list(body.values()), [row + 1 for row in body], layout, where, "row")
    others = [other for other, top in tops.items() if other != title and any(map(_is_filled, top))]
    return replace(
        blocks,
        usual_decimal=None,  # Text in a workbook is in its author's own style.
        sheet=title if len(tops) > 1 else None,
        other_sheets=() if named else tuple(others),
    )


def _named_sheet(tops: dict[str, Top], naming: Naming, file: PinnedFile) -> str | None:
    """The sheet that the setting names, unless that was meant for another input."""
    wanted, titles = naming.recipe.options.sheet, list(tops)
    insisted = naming.recipe.insists_on("sheet")
    if wanted is None or len(titles) == 1:
        return None
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    title = (numbered | {title.casefold(): title for title in titles}).get(str(wanted).casefold())
    if title is None and insisted:
        raise InputError(
            f"{file} has no sheet {wanted!r}. Set the sheet to one of: {', '.join(titles)}."
        )
    if title is None:
        warn(f"{file} has no sheet {wanted!r}, so input.sheet does not apply to it.")
    return title if insisted or (title and not _is_another_input(tops[title], naming)) else None


def _likeliest_sheet(tops: dict[str, Top], naming: Naming, file: PinnedFile) -> str:
    scores = {
        title: 0 if _is_another_input(top, naming) else naming.best_score(top)
        for title, top in tops.items()
    }
    if not any(scores.values()):
        # The table of numbers is the longest sheet, whatever its headers.
        return max(tops, key=lambda title: (naming.best_score(tops[title]), len(tops[title])))
    likely = [title for title, score in scores.items() if score > _RIVAL * max(scores.values())]
    if len(likely) > 1:
        raise Mendable(
            f"{file} has several sheets that could be the {naming.recipe.role.title}: "
            f"{', '.join(likely)}. Choose one with input.sheet, or in a source file.",
            {"sheet": likely[0]},
            {"sheet": f"or {', '.join(likely[1:])}"},
        )
    return likely[0]


def _is_another_input(top: Top, naming: Naming) -> bool:
    role, score = naming.recipe.role, naming.best_score(top)
    rivals = {other.name: count_known(top, other.columns) for other in roles.ROLES.values()}
    # A result that is used as a book has a price, a delta and an implied_volatility, as quotes do.
    if count_known(top, role.columns.keys() - roles.QUOTES.columns.keys()):
        del rivals["quotes"]
    # A book may have nearly all the columns of a market file, but has more beside them.
    is_market = role is roles.BOOK and rivals["market"] >= score > 0
    return is_market or max(rivals.values()) > score


def _is_filled(cells: list[Any]) -> bool:
    return any(str(cell).strip() for cell in cells if cell is not None)


def _body(sheet: Sheet, first: int, width: int, where: str) -> dict[int, list[Any]]:
    """The filled rows under the header, by their numbers."""
    body = {}
    for row, cells in enumerate(sheet.rows[first:], first):
        if _is_filled(cells[width:]):
            raise InputError(
                f"{where}, row {row + 1}, has a cell past the last header. Give its column a "
                "name, or remove it."
            )
        if _is_filled(cells):
            body[row] = cells[:width] + [None] * (width - len(cells))
    return body


def _fill_merged(body: dict[int, list[Any]], sheet: Sheet, layout: Layout, where: str) -> None:
    """A merged cell shows its value in all its rows, but only the first has it."""
    names, filled = layout.names, dict[str, list[str]]()
    for rows, column in sheet.merged:
        if rows[0] in body and column < len(names) and body[rows[0]][column] is not None:
            for row in (row for row in rows[1 : len(sheet.rows)] if row in body):
                body[row][column] = body[rows[0]][column]
                filled.setdefault(names[column], []).append(str(row + 1))
    # One name over several rows is plain enough, but one size may be their total.
    for name, numbers in filled.items():
        if name in layout.read and layout.read[name].kind is Kind.NUMBER:
            warn(
                f"{where} has merged cells under {layout.headers[name]}. Each row takes the whole "
                f"value that it shows: row {listed(numbers, 10)}."
            )


def _from_1904(cell: Any) -> Any:
    """A bare day number in the usual system. A cell with the format of a date is right already."""
    if isinstance(cell, str):
        return re.sub(r"(?<![\d.,])\d{5}(?!\d)", lambda day: str(_from_1904(int(day[0]))), cell)
    is_day = isinstance(cell, int | float) and EXCEL_RANGE[0] <= cell <= EXCEL_RANGE[1]
    return cell + _DAYS_TO_1904 if is_day else cell


def _before_scale(cell: Any, scale: float) -> Any:
    """A cell that shows 30% holds 0.3, which the scale must leave as it is."""
    return cell / scale if isinstance(cell, int | float) else cell
