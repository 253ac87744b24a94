"""Business days, from the `holidays` package and from the user's own file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cache

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.book.columns import Name
from gpupricer.cells import show_date
from gpupricer.errors import InputError
from gpupricer.market.spelling import Spelling
from gpupricer.market.tables import MarketTable
from gpupricer.notices import listed, warn

_EPOCH = date(1970, 1, 1)
WEEKDAYS = ""
"""The name of the calendar that has no holidays."""


class CalendarError(Exception):
    """Completes the sentence "calendar is X, "."""


def year_of(days: Floats | Ints) -> Ints:
    years = np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[Y]")
    return years.astype(np.int64) + _EPOCH.year


@dataclass(frozen=True)
class _Listed:
    """The days that the user's file gives for one calendar."""

    closed: Ints
    reopened: Ints


class Calendars:
    def __init__(self, lists: Mapping[str, _Listed]) -> None:
        self._listed = {Name(name).key: days for name, days in lists.items()}
        self._spelling = Spelling(self._listed)

    @classmethod
    def from_table(cls, table: MarketTable | None, used: Collection[str]) -> "Calendars":
        if table is None:
            return cls({})
        table.stop_at_any_fault()
        cells, by_name = table.cells, table.rows_by("calendar")
        table.refuse_look_alikes(by_name, ())
        if strangers := [name for name in by_name if name not in used]:
            warn(
                f"{table.where} has days of {listed(strangers, 20)}, which no trade has as its "
                "calendar. They play no part."
            )
        # An exchange's own list may have opening hours under this header.
        table.warn_of(
            cells.is_unreadable("open").nonzero()[0],
            "open is neither true nor false, so the day is taken as closed.",
        )
        days, is_open = cells["date"].astype(np.int64), cells.is_word("open", "true")
        lists = {}
        for name, rows in by_name.items():
            own = _Listed(*(np.unique(days[rows][is_open[rows] == flag]) for flag in (False, True)))
            if len(both := np.intersect1d(own.closed, own.reopened)):
                raise InputError(
                    f"{table.where} has {name} both open and closed on {show_date(both[0])}. "
                    "Remove one of the rows."
                )
            lists[name] = own
        return cls(lists)

    def years(self, name: str) -> tuple[int, int]:
        """The first and the last year for which the calendar may be used."""
        name = Name(name).key
        if name == WEEKDAYS or self._is_own(name):
            return date.min.year + 1, date.max.year - 1
        if name not in _exchanges():
            raise CalendarError(
                "which is unknown; it must be an exchange such as XNYS or XLON, or have its "
                f"holidays listed in market.holidays.{self._spelling.suggestion(name)}"
            )
        return _exchange(name)[1:]

    def _is_own(self, key: str) -> bool:
        return key in self._listed and key not in _exchanges()

    def listed_years(self, name: str) -> tuple[int, int] | None:
        """For a calendar that is only a list of holidays, the first and the last year in it."""
        name = Name(name).key
        if not self._is_own(name) or not len(self._listed[name].closed):
            return None
        years = year_of(self._listed[name].closed)
        return int(years[0]), int(years[-1])

    def opens_without_settlement(self, name: str) -> bool:
        """Whether it is CME's, and the user has not said which holiday sessions don't fix."""
        name = Name(name).key
        return name in _exchanges() and name not in self._listed and _exchange(name)[0] == "XCME"

    def business_days(self, name: str, first_year: int, last_year: int) -> Ints:
        name = Name(name).key
        exchange = name if name != WEEKDAYS and name in _exchanges() else WEEKDAYS
        days = np.concatenate(
            [_open_days(exchange, year) for year in range(first_year, last_year + 1)]
        )
        if own := self._listed.get(name):
            years = year_of(own.reopened)
            days = np.setdiff1d(days, own.closed, assume_unique=True)
            days = np.union1d(days, own.reopened[(first_year <= years) & (years <= last_year)])
        return days

    def is_open(self, name: str, days: Floats | Ints) -> Flags:
        years = year_of(days)
        return np.isin(days, self.business_days(name, int(years.min()), int(years.max())))

    def fixing_days(self, name: str, frequency: str, first_year: int, last_year: int) -> Ints:
        """Every day of these years on which this frequency fixes."""
        # A week can run into the next year, and its last business day with it.
        days = self.business_days(name, first_year, last_year + 1)
        return days if frequency == "daily" else last_of_each_period(days, frequency)

    def differs_from_weekdays(self, name: str, frequency: str, start: Floats, end: Floats) -> Flags:
        """For each window, whether the calendar changes its fixings. An unknown one does not."""
        try:
            first, last = self.years(name)
        except CalendarError:
            return np.zeros(len(start), np.bool_)
        years = np.clip([year_of(start).min(), year_of(end).max()], first, last - 1).tolist()
        own, plain = (self.fixing_days(one, frequency, *years) for one in (name, WEEKDAYS))
        differing = np.setxor1d(own, plain)
        differs: Flags = differing.searchsorted(end, "right") > differing.searchsorted(start)
        return differs


def last_of_each_period(days: Ints, frequency: str) -> Ints:
    """Of each week or month but the last, which may be incomplete."""
    if frequency == "monthly":
        period = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    else:  # Day 0 was a Thursday. A week starts on Sunday, which some exchanges open on.
        period = (days + 4) // 7
    last: Ints = days[:-1][period[1:] != period[:-1]]
    return last


@cache
def _exchanges() -> frozenset[str]:
    import holidays

    return frozenset(holidays.list_supported_financial())


@cache
def _exchange(name: str) -> tuple[str, int, int]:
    """Its code, whatever alias it was named by, and the first and the last year that are known."""
    import holidays

    calendar = holidays.financial_holidays(name)
    return str(calendar.market), calendar.start_year, calendar.end_year


@cache
def _open_days(exchange: str, year: int) -> Ints:
    days = np.arange(f"{year:04}", f"{year + 1:04}", dtype="datetime64[D]").astype(np.int64)
    if exchange == WEEKDAYS:
        return days[np.is_busday(days.astype("datetime64[D]"))]
    import holidays

    calendar = holidays.financial_holidays(exchange, years=[year, year + 1])
    return days[[calendar.is_working_day(_EPOCH + timedelta(day)) for day in days.tolist()]]
