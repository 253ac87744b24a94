"""What each format's reader gives: named columns, a block of rows at a time."""

import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any

import polars as pl

from gpupricer.column import Column, Kind
from gpupricer.errors import InputError
from gpupricer.files.options import LONGEST_CELL
from gpupricer.notices import encodable

PRIVATE = "\x1f"
"""Starts the names of the columns that we add for our own use. No real header has it."""

LINE = PRIVATE + "line"
"""The line or row of the file."""

INPUT = "input_"
"""Starts the name of an input that is kept beside a column of ours."""

_PATTERN = re.compile(r"\*|\^.*\$", re.DOTALL)
"""Polars takes a name like this for a choice of columns, even in the methods of one series."""


@dataclass(frozen=True)
class Layout:
    """What each column of a table is for."""

    headers: dict[str, str]
    """As typed, under the name that we give to the column, in the table's order."""
    read: Mapping[str, Column]
    """The columns whose cells are parsed."""
    copies: Mapping[str, str]
    """Our columns that share a header with another one, and its name."""
    wide: Mapping[tuple[str, int], str]
    """The columns of a wide table, as in `Recipe.wide`."""
    where: Mapping[str, tuple[str, ...]]
    silenced: frozenset[str]
    """The columns that the user has listed as unused."""

    @property
    def names(self) -> list[str]:
        return list(self.headers)

    @property
    def unread(self) -> list[str]:
        """The columns that are not parsed, and that the user has not listed as unused."""
        return [
            name for name in self.headers if name not in self.read and name not in self.silenced
        ]

    @property
    def unknown(self) -> list[str]:
        """Those of them that do not choose rows either."""
        return [name for name in self.unread if name not in self.where]


@dataclass(frozen=True)
class Blocks:
    layout: Layout
    read: Callable[[], Iterator[pl.DataFrame]]
    """Starts from the top each time, and gives at least one block."""
    place: str = "row"
    """What LINE counts."""
    all_text: bool = False
    """Whether the format has no types of its own."""
    usual_decimal: str | None = "."
    """The mark that the format implies, if it does."""
    sheet: str | None = None
    """Of a workbook that has several."""
    other_sheets: tuple[str, ...] = ()
    """Those that were passed over without the user's saying so."""


def as_input(name: str, taken: Container[str]) -> str:
    """The name under which a column is kept when one of ours needs its own."""
    name = INPUT + name
    return as_input(name, taken) if name in taken else name


def masked(header: str) -> str:
    """A name that Polars takes as it is. No header ends in a space, so it is no other's."""
    return f"{header} " if _PATTERN.fullmatch(header) else header


def unmasked(name: str) -> str:
    return name[:-1] if masked(name[:-1]) == name else name


def with_headers(frame: pl.DataFrame) -> pl.DataFrame:
    """With its columns named as the user had them. Polars can then do little but store it."""
    frame, names = frame.clone(), frame.columns
    frame.columns = [unmasked(name) if name.endswith(" ") else name for name in names]
    return frame


def with_series(frame: pl.DataFrame, series: Iterable[pl.Series]) -> pl.DataFrame:
    """As `with_columns`, and `without` as `drop`. Those plan a query, which is far slower."""
    frame, names = frame.clone(), frame.columns
    for one in series:
        if one.name in names:
            frame.replace_column(names.index(one.name), one)
        else:
            frame.hstack([one], in_place=True)
    return frame


def without(frame: pl.DataFrame, names: Iterable[str]) -> pl.DataFrame:
    frame = frame.clone()
    for name in names:
        frame.drop_in_place(name)
    return frame


def from_values(name: str, values: Sequence[Any], column: Column | None, where: str) -> pl.Series:
    """Python's values as a series: of their own type if they have just one, and else of text."""
    kinds = {type(value) for value in values} - {type(None)}
    if not (column and column.kind is Kind.TEXT):
        if kinds == {bool} or (
            kinds and kinds <= {int, float} and all(abs(v or 0) < 2**53 for v in values)
        ):
            return pl.Series(name, values, dtype=pl.Float64 if float in kinds else None)
        if kinds == {datetime} and not any(value and value.time() != time() for value in values):
            return pl.Series(name, values).dt.date()
    is_number = column is not None and column.kind in (Kind.NUMBER, Kind.NUMBERS)
    texts = [_text(value, is_number) for value in values]
    if max(map(len, filter(None, texts)), default=0) > LONGEST_CELL:
        raise InputError(
            f"{where} has a cell of {name} with more than the limit of {LONGEST_CELL:,} characters."
        )
    return pl.Series(name, texts, dtype=pl.String)


def _text(value: Any, is_number: bool) -> str | None:
    if value is None or isinstance(value, str):
        return value and encodable(value)
    if isinstance(value, list | tuple):
        return " ".join(str(_text(item, is_number=False)) for item in value)
    if isinstance(value, date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    # An exponent shows that the point is a decimal one, whatever the text cells beside it use.
    text = str(value)
    return f"{text}e0" if is_number and "." in text and "e" not in text else text
