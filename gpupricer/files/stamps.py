"""`as_of`: the day that a table is for, which any input may give."""

from collections.abc import Callable

import numpy as np
import polars as pl

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.cells import Cells, show_date
from gpupricer.column import squash
from gpupricer.files import dates
from gpupricer.files.blocks import PRIVATE
from gpupricer.files.parsing import Dialect, as_text
from gpupricer.notes import Pooled, described

STAMP = PRIVATE + "as_of"
"""A column of day numbers, which a table with a stamp gets."""

MANY_DAYS = -(1 << 22)
"""In the place of today, for the tables of a run on several. It is no date's day number."""


def is_stamp(header: str, *, of_market: bool = False) -> bool:
    """In a book, a valuation date may be a term of the trade."""
    name = squash(header)
    return name in ("asof", "asofdate", "cob", "cobdate") or (of_market and name == "valuationdate")


def stamp_days(cells: pl.Series, dialect: Dialect, today: int, *, settled: bool) -> pl.Series:
    """Infinite where a cell is no date. Unless the order is `settled`, either may give today.

    Among MANY_DAYS, a cell that the two orders read differently is then no date.
    """
    if cells.dtype == pl.Date:
        return cells.cast(pl.Int64).cast(pl.Float64).alias(STAMP)
    texts = as_text(cells)
    usual, other = (
        dates.parse(texts, day_first, dialect.date_format)
        for day_first in (dialect.day_first, not dialect.day_first)
    )
    days = usual.fill_null(other)
    if not settled and today == MANY_DAYS:
        days = days.set((other != days).fill_null(False), None)
    elif not settled:
        days = other.zip_with((other == today).fill_null(False), days)
    is_unreadable = days.is_null() & (texts.str.strip_chars() != "").fill_null(False)
    return days.set(is_unreadable, np.inf).alias(STAMP)


def check_stamps(
    cells: Cells, frame: pl.DataFrame, today: Floats | int | None, perishable: Flags | bool
) -> Flags:
    """Reject and flag the `perishable` rows of another day. Warn of any other that is old."""
    if STAMP not in frame.columns or today is None:
        return np.zeros(cells.count, np.bool_)
    stamps = frame[STAMP].to_numpy()
    stale: Flags = np.isfinite(stamps) & (stamps != today) & perishable
    cells.warn(
        np.isinf(stamps) & ~cells.is_unreadable("as_of"),
        "as_of is not a date, so it is not held against the valuation date.",
    )

    def shown(days: Floats | int) -> Callable[[Ints], Pooled]:
        return lambda rows: described(np.broadcast_to(days, cells.count)[rows], show_date)

    day, now = shown(stamps), shown(today)
    cells.reject(stale, "as_of is {day}; it must be the valuation date, {now}.", day=day, now=now)
    # A history may stamp each row with its own date.
    cells.warn(
        ~stale & (stamps < today) & (stamps != cells["date"]),
        "as_of is {day}, which is before the valuation date, {now}. Check that the file is up to "
        "date.",
        day=day,
        now=now,
    )
    return stale
