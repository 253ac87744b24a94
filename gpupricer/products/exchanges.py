"""The exchanges' calendars of the `holidays` package, with its known faults mended."""

from datetime import date
from functools import cache

import numpy as np

from gpupricer.arrays import Ints

_TABULATED = {
    "XSHG": "Day off",
    "XSHE": "Day off",
    "XIDX": "Joint Holiday",
    "XNSE": "Diwali",
    "XBOM": "Diwali",
}
"""The package takes these holidays from a table, and leaves them out in silence past its end. China
and Indonesia announce the days that complete their festivals each year, and India's are lunar."""

_WEEKENDS_CLOSED_FROM = {"XTAI": 2019}
"""The package opens it on Taiwan's make-up Saturdays, on which it stopped trading in that year."""


@cache
def exchanges() -> frozenset[str]:
    """Their codes and their other names."""
    import holidays

    return frozenset(holidays.list_supported_financial())


@cache
def code_of(exchange: str) -> str:
    import holidays

    return str(holidays.financial_holidays(exchange).market)


@cache
def years_of(exchange: str) -> tuple[int, int]:
    """The first and the last for which the package has any holidays."""
    import holidays

    calendar = holidays.financial_holidays(exchange)
    return calendar.start_year, calendar.end_year


@cache
def last_complete_year(exchange: str) -> int:
    """It is looked up, so that a later version of the package brings its later years."""
    import holidays

    first, last = years_of(exchange)
    if (holiday := _TABULATED.get(code_of(exchange))) is None:
        return last
    calendar = holidays.financial_holidays(exchange, years=range(first, last + 1), language="en_US")
    return max(calendar.get_named(holiday)).year


@cache
def open_days(exchange: str, year: int) -> Ints:
    """With no exchange, the weekdays."""
    days = np.arange(f"{year:04}", f"{year + 1:04}", dtype="datetime64[D]")
    is_open = np.is_busday(days)
    if exchange:
        import holidays

        calendar = holidays.financial_holidays(exchange, years=[year, year + 1])
        is_working = np.array([calendar.is_working_day(day) for day in days.astype(date)])
        closes_weekends = year >= _WEEKENDS_CLOSED_FROM.get(code_of(exchange), np.inf)
        is_open = is_open & is_working if closes_weekends else is_working
    return days[is_open].astype(np.int64)
