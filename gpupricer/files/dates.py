"""Dates in the usual spellings, as days since 1970. Only a file's few distinct ones are parsed."""

import re
from datetime import date, datetime
from functools import lru_cache

import polars as pl

from gpupricer.errors import InputError

_EPOCH = date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = date(1899, 12, 30).toordinal() - _EPOCH
EXCEL_RANGE = (20_000, 110_000)
"""1954 to 2201: outside this a number is more likely a mistake than a date."""

_MONTHS = "january february march april may june july august september october november december"

_TIME = re.compile(
    r"[T ]\s*\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([AP]M)?\s*([A-Z]{1,4}|[-+]\d\d:?\d\d)?$", re.I
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", re.I)
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_MONTH, _YEAR = r"(?P<month>[a-z]{3,9})\.?", r"(?P<year>\d{4}|\d\d)"
_NAMED = [
    re.compile(pattern, re.I)
    for pattern in (
        rf"{_DAY}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
        rf"{_MONTH}[-/ ]*{_DAY}[-/, ]+{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_MONTH}[-/ ]{_DAY}",
    )
]

LIST_ITEM = r"\d\d?\s[A-Za-z]{3,9}\.?\s\d{4}|[A-Za-z]{3,9}\.?\s\d\d?,?\s\d{4}|[^\s,;|\[\]]+"
"""One date of a list. Only a date with a month's name and a whole year may have spaces in it."""


def _day(year: str, month: str | int, day: str) -> int | None:
    whole_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 80 else 1900)
    try:
        return date(whole_year, int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def in_format(text: str, date_format: str) -> int | None:
    try:
        return datetime.strptime(text, date_format).toordinal() - _EPOCH
    except ValueError:
        return None


@lru_cache(maxsize=64)
def certain(name: str, text: str, date_format: str | None = None) -> int:
    """The day of a date that stands alone, with no others to show its order."""
    days = {day for day in readings(text, date_format) if day is not None}
    if len(days) != 1:
        fault = "which is ambiguous" if days else "which is not a date"
        raise InputError(f"{name} is {text!r}, {fault}. Write it like 2026-03-16.")
    return days.pop()


def readings(text: str, date_format: str | None = None) -> tuple[int | None, int | None]:
    """The day that a text means if days come before months, and if they come after."""
    if date_format and (day := in_format(text, date_format)) is not None:
        return day, day
    text = _WEEKDAY.sub("", _TIME.sub("", text)).strip()
    if match := _YEAR_LAST.fullmatch(text):
        first, mark, second, year = match.groups()
        if date_format:  # Another mark than the format's still follows its order.
            order = re.findall("%[dmyY]", date_format)
            day_first = order[:2] == ["%d", "%m"]
            if not day_first and order[:2] != ["%m", "%d"]:
                return None, None
            return (_day(year, *((second, first) if day_first else (first, second))),) * 2
        by_day, by_month = _day(year, second, first), _day(year, first, second)
        # Nobody who puts the month first writes dots.
        return (by_day, by_day) if mark == "." else (by_day, by_month)
    return (_unambiguous(text),) * 2


def _unambiguous(text: str) -> int | None:
    if match := _YEAR_FIRST.fullmatch(text.removesuffix(".0")):
        return _day(*filter(None, match.groups()))
    if re.fullmatch(r"\d{5,6}([.,]\d+)?", text):
        serial = int(re.split("[.,]", text)[0])
        return serial + _EXCEL_EPOCH if EXCEL_RANGE[0] <= serial <= EXCEL_RANGE[1] else None
    for match in filter(None, (pattern.fullmatch(text) for pattern in _NAMED)):
        for number, name in enumerate(_MONTHS.split(), 1):
            if name.startswith(match["month"].lower()):
                return _day(match["year"], number, match["day"])
    return None


def parse(cells: pl.Series, day_first: bool, date_format: str | None) -> pl.Series:
    """Day numbers as floats, null where a cell is not a date."""
    if cells.dtype in (pl.Date, pl.Datetime):
        return cells.dt.date().cast(pl.Int64).cast(pl.Float64)
    cells = cells.cast(pl.String)
    texts = cells.drop_nulls().unique()
    days = {text: readings(text, date_format)[not day_first] for text in texts}
    return cells.replace_strict(days, default=None, return_dtype=pl.Float64)
