"""Business days, from the `holidays` package and from the user's own file."""

import logging
from collections.abc import Mapping
from datetime import date, timedelta
from functools import cache

import numpy as np

from gpupricer.arrays import Ints
from gpupricer.book.columns import Name
from gpupricer.errors import suggestion

logger = logging.getLogger("gpupricer")

_EPOCH = date(1970, 1, 1)
WEEKDAYS = ""
"""The name of the calendar that has no holidays."""


class CalendarError(Exception):
    """Completes the sentence "calendar is X, "."""


class Calendars:
    def __init__(self, extra: Mapping[str, Ints]) -> None:
        self._extra = {Name(name).key(): days for name, days in extra.items()}

    def years(self, name: str) -> tuple[int, int]:
        """The first and the last year for which the calendar is known."""
        name = Name(name).key()
        if name == WEEKDAYS or (name in self._extra and name not in _exchanges()):
            return date.min.year + 1, date.max.year - 1
        if name not in _exchanges():
            raise CalendarError(
                "which is unknown; it must be an exchange such as XNYS or XLON, or be defined in "
                f"market.holidays.{suggestion(name, [*_exchanges(), *self._extra])}"
            )
        return _known_years(name, name in self._extra)

    def fixing_days(self, name: str, frequency: str, first_year: int, last_year: int) -> Ints:
        """Every day of these years on which this frequency fixes."""
        name = Name(name).key()
        # A week can run into the next year, and its last business day with it.
        exchange = name if name in _exchanges() else WEEKDAYS
        days = np.concatenate(
            [_open_days(exchange, year) for year in range(first_year, last_year + 2)]
        )
        days = np.setdiff1d(days, self._extra.get(name, []), assume_unique=True)
        if frequency == "daily":
            return days
        if frequency == "monthly":
            period = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
        else:  # Day 0 was a Thursday. A week starts on Sunday, which some exchanges open on.
            period = (days + 4) // 7
        last_of_period: Ints = days[:-1][period[1:] != period[:-1]]
        return last_of_period


@cache
def _exchanges() -> frozenset[str]:
    import holidays

    return frozenset(holidays.list_supported_financial())


@cache
def _known_years(exchange: str, extended: bool) -> tuple[int, int]:
    import holidays

    calendar = holidays.financial_holidays(exchange)
    if calendar.market == "XCME" and not extended:
        logger.warning(
            "The calendar %s is open on several US holidays when no settlement price is published. "
            "If those days do not fix, add them with market.holidays, or use XNYS.",
            exchange,
        )
    return calendar.start_year, calendar.end_year


@cache
def _open_days(exchange: str, year: int) -> Ints:
    days = np.arange(f"{year:04}", f"{year + 1:04}", dtype="datetime64[D]").astype(np.int64)
    if exchange == WEEKDAYS:
        return days[np.is_busday(days.astype("datetime64[D]"))]
    import holidays

    calendar = holidays.financial_holidays(exchange, years=[year, year + 1])
    return days[[calendar.is_working_day(_EPOCH + timedelta(day)) for day in days.tolist()]]
