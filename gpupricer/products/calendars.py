"""Business days, from the `holidays` package and from the user's own file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import reduce

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, distinct_numbers, is_among
from gpupricer.book.columns import Name
from gpupricer.book.spelling import Spelling
from gpupricer.cells import Cells
from gpupricer.products.exchanges import code_of, exchanges, last_complete_year, open_days, years_of

_EPOCH = date(1970, 1, 1)
WEEKDAYS = ""
"""The name of the calendar that has no holidays."""

MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}

_FEWEST_BUSINESS_DAYS = 100
"""In a year, with a wide margin."""


class CalendarError(Exception):
    """Completes the sentence "calendar is X, "."""


def year_of(days: Floats | Ints) -> Ints:
    years = np.where(days == days, days, 0).astype("datetime64[D]").astype("datetime64[Y]")
    return years.astype(np.int64) + _EPOCH.year


def years_spanned(starts: Floats | Ints, ends: Floats | Ints) -> tuple[int, int]:
    """Those of the earliest start, and of the latest end."""
    first, last = year_of(np.array([starts.min(), ends.max()])).tolist()
    return first, last


def new_years_day(year: int) -> int:
    return (date(year, 1, 1) - _EPOCH).days


def month_of(days: Floats | Ints) -> Ints:
    """From January 1970."""
    return days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def calendars_of(cells: Cells, concerned: Flags) -> Iterator[tuple[str, Ints]]:
    """Each calendar that the concerned rows have, with those rows."""
    names, place = [*cells.labels.get("calendar", []), WEEKDAYS], cells.numbers("calendar")
    for number in distinct_numbers(place[concerned]):
        yield names[number], (concerned & (place == number)).nonzero()[0]


def joined_names(name: str) -> list[str]:
    return [Name(part).key for part in name.split("+")]


@dataclass(frozen=True)
class ListedDays:
    """The days that the user's file gives for one calendar."""

    closed: Ints
    reopened: Ints


class Calendars:
    def __init__(self, lists: Mapping[str, ListedDays]) -> None:
        self._listed = {Name(name).key: days for name, days in lists.items()}
        self._spelling = Spelling(self._listed)
        self._known_parts: dict[str, list[str]] = {}
        self._known_days: dict[tuple[str, int, int], Ints] = {}

    def _parts(self, name: str) -> list[str]:
        """The calendars that a name joins. A list of the user's own may have a plus in its name."""
        if name not in self._known_parts:
            key, parts = Name(name).key, joined_names(name)
            self._known_parts[name] = parts if all(parts) and key not in self._listed else [key]
        return self._known_parts[name]

    def years(self, name: str) -> tuple[int, int]:
        """The first and the last year for which the calendar has holidays, if not all."""
        parts, spans = self._parts(name), [(date.min.year + 1, date.max.year - 1)]
        for part in filter(None, parts):
            if part in exchanges():
                spans.append(years_of(part))
            elif part not in self._listed:
                which = "which" if len(parts) == 1 else f"of which {part}"
                raise CalendarError(
                    f"{which} is unknown; it must be an exchange such as XNYS or XLON, or have its "
                    "holidays listed in market.holidays, a file with the columns calendar and "
                    f"date.{self._spelling.suggestion(part)}"
                )
        return max(first for first, _ in spans), min(last for _, last in spans)

    def known_years(self, name: str) -> tuple[int, int]:
        """Those that have all their holidays. The user's lists may supply the package's lack."""
        (first, last), parts = self.years(name), self._parts(name)
        known = min([last, *(last_complete_year(p) for p in parts if p and p in exchanges())])
        lists = (self._listed[part].closed for part in parts if part in self._listed)
        supplied = {year for days in lists for year in year_of(days).tolist()}
        while known < last and known + 1 in supplied:
            known += 1
        return first, known

    def knows(self, name: str) -> bool:
        return all(not p or p in self._listed or p in exchanges() for p in self._parts(name))

    def listed_years(self, name: str) -> tuple[int, int] | None:
        """Where a calendar rests on lists of holidays alone, the years that they all span."""
        own = (part for part in self._parts(name) if part in self._listed)
        lists = [self._listed[part].closed for part in own if part not in exchanges()]
        spans = [year_of(days[[0, -1]]).tolist() for days in lists if len(days)]
        return (max(span[0] for span in spans), min(span[1] for span in spans)) if spans else None

    def opens_without_settlement(self, name: str) -> bool:
        """Whether it is CME's, and the user has not said which holiday sessions don't fix."""
        parts = self._parts(name)
        codes = {code_of(part) for part in parts if part and part in exchanges()}
        is_amended = any(part in self._listed for part in parts)
        return "XCME" in codes and "XNYS" not in codes and not is_amended

    def business_days(self, name: str, first_year: int, last_year: int) -> Ints:
        """Those of a joined calendar are open on all its parts."""
        if (key := (name, first_year, last_year)) not in self._known_days:
            each = (self._days_of_one(part, first_year, last_year) for part in self._parts(name))
            self._known_days[key] = reduce(np.intersect1d, each)
            self._known_days[key].flags.writeable = False
        return self._known_days[key]

    def _days_of_one(self, key: str, first_year: int, last_year: int) -> Ints:
        exchange = key if key != WEEKDAYS and key in exchanges() else WEEKDAYS
        years = range(first_year, last_year + 1)
        days: Ints = np.concatenate([open_days(exchange, year) for year in years])
        if own := self._listed.get(key):
            year = year_of(own.reopened)
            days = np.setdiff1d(days, own.closed, assume_unique=True)
            days = np.union1d(days, own.reopened[(first_year <= year) & (year <= last_year)])
        return days

    def advance(self, name: str, days: Floats, counts: Floats) -> Floats:
        """So many business days after each day, or before it if negative. No count may be 0."""
        first, last = years_spanned(days, days)
        margin = 1 + int(np.abs(counts).max()) // _FEWEST_BUSINESS_DAYS
        business = self.business_days(name, first - margin, last + margin)
        last_passed = business.searchsorted(days, "right") - 1
        place = np.where(counts > 0, last_passed, business.searchsorted(days)) + counts
        return business.take(place.astype(np.int64), mode="clip").astype(np.float64)

    def is_open(self, name: str, days: Floats | Ints) -> Flags:
        return is_among(days, self.business_days(name, *years_spanned(days, days)))

    def is_closed_everywhere(self, name: str, days: Floats) -> Flags:
        """On every part of a joined calendar."""
        return ~reduce(np.logical_or, (self.is_open(part, days) for part in self._parts(name)))

    def fixing_days(self, name: str, frequency: str, first_year: int, last_year: int) -> Ints:
        """Every day of these years on which this frequency fixes."""
        if frequency == "calendar_daily":
            first, end = f"{first_year:04}", f"{last_year + 1:04}"
            return np.arange(first, end, dtype="datetime64[D]").astype(np.int64)
        # A week can run into the next year, and its last business day with it.
        days = self.business_days(name, first_year, last_year + 1)
        return days if frequency == "daily" else last_of_each_period(days, frequency)

    def differs_from_weekdays(self, name: str, frequency: str, start: Floats, end: Floats) -> Flags:
        """For each window, whether the calendar changes its fixings. An unknown one does not."""
        if not self.knows(name):
            return np.zeros(len(start), np.bool_)
        first, last = self.years(name)
        years = np.clip([year_of(start).min(), year_of(end).max()], first, last - 1).tolist()
        own, plain = (self.fixing_days(one, frequency, *years) for one in (name, WEEKDAYS))
        differing = np.setxor1d(own, plain)
        return np.asarray(differing.searchsorted(end, "right") > differing.searchsorted(start))


def last_of_each_period(days: Ints, frequency: str) -> Ints:
    """Of each week, month or quarter but the last, which may be incomplete."""
    # Day 0 was a Thursday. A week starts on Sunday, which some exchanges open on.
    period = month_of(days) // MONTHS[frequency] if frequency in MONTHS else (days + 4) // 7
    return np.asarray(days[:-1][period[1:] != period[:-1]])
