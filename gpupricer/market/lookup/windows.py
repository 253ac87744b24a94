"""Schedules as stretches of one run of days, and their past as sums over those stretches.

Windows on one underlying and calendar share their days, so a long past is not listed for each.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import (
    Flags,
    Floats,
    Ints,
    Ragged,
    Table,
    anywhere,
    distinct,
    distinct_numbers,
)
from gpupricer.book.columns import BOOK
from gpupricer.cells import Cells
from gpupricer.market.loaders.fixings import Fixings
from gpupricer.products.calendars import WEEKDAYS, Calendars, years_spanned
from gpupricer.products.schedules import listed_fixings

DAYS_AT_ONCE = 1 << 17
"""About 10 MB of work, however many underlyings have a long past."""


@dataclass(frozen=True)
class Past(Table):
    """A row for each schedule."""

    schedule: Ints
    fixings: Ints
    part: Floats
    """The prices times their weights."""
    missing: Floats
    first_missing: Floats
    """A day, or NaN."""
    last_odd: Floats


@dataclass(frozen=True)
class Future(Table):
    """A row for each fixing."""

    schedule: Ints
    day: Floats
    weight: Floats


def split_schedules(
    cells: Cells,
    rows: Ints,
    end: Floats,
    series: Ints,
    first_open: Floats,
    calendars: Calendars,
    fixings: Fixings,
) -> tuple[Past, Future]:
    """The schedules of these rows, in order, numbered by their places among them.

    Each has its number in the history, and the first day that is not past, beside it.
    """
    has_lists = "fixing_dates" in cells.values
    parts = [_listed(cells, rows, series, first_open, fixings)] if has_lists else []
    frequency = cells.numbers("fixing_frequency")[rows]
    names, words = [WEEKDAYS, *cells.labels.get("calendar", [])], BOOK["fixing_frequency"].words
    kinds = (cells.numbers("calendar")[rows] + 1) * len(words) + frequency
    for kind in distinct_numbers(kinds[frequency >= 0]):
        chosen = ((kinds == kind) & (frequency >= 0)).nonzero()[0]
        opens, closes = cells["average_start_date"][rows[chosen]], end[rows[chosen]]
        name, word = names[kind // len(words)], words[kind % len(words)]
        days = calendars.fixing_days(name, word, *years_spanned(opens, closes)).astype(np.float64)
        begin, stop = days.searchsorted(opens), days.searchsorted(closes, side="right")
        split = np.minimum(np.maximum(days.searchsorted(first_open[chosen]), begin), stop)
        windows = _Windows(chosen, series[chosen], begin, split, stop)
        parts += [(some.past(days, fixings), some.future(days)) for some in windows.batches()]
    if len(parts) == 1:
        return parts[0]
    past, future = Past.stack([one for one, _ in parts]), Future.stack([one for _, one in parts])
    return past.take(past.schedule.argsort()), future.take(future.schedule.argsort(kind="stable"))


def _listed(
    cells: Cells, rows: Ints, series: Ints, first_open: Floats, fixings: Fixings
) -> tuple[Past, Future]:
    chosen = cells.given("fixing_dates")[rows].nonzero()[0]
    days, weights = listed_fixings(cells, "fixing_dates", rows[chosen])
    listed = Future(chosen[days.layout.owners], days.items, weights).take(weights > 0)
    is_past = listed.day < first_open[listed.schedule]
    past = listed.take(is_past)
    begin, stop = past.schedule.searchsorted(chosen), past.schedule.searchsorted(chosen, "right")
    fixed = _Fixed(fixings, series[past.schedule], past.day, past.weight)
    return fixed.sum(chosen, begin, stop, 1), listed.take(~is_past)


@dataclass(frozen=True)
class _Windows(Table):
    """Places among the days on which one calendar and frequency fix. The past ends at `split`."""

    schedule: Ints
    series: Ints
    begin: Ints
    split: Ints
    stop: Ints

    def batches(self) -> Iterator["_Windows"]:
        """Whole underlyings at a time."""
        if len(self) * (self.split.max() - self.begin.min()) <= DAYS_AT_ONCE:
            return iter([self])
        _, place, _, layout = self._spans()
        batch = (layout.starts // DAYS_AT_ONCE)[place]
        return (self.take(batch == number) for number in distinct_numbers(batch))

    def past(self, days: Floats, fixings: Fixings) -> Past:
        if not anywhere(self.split > self.begin):
            zeros, none = np.zeros(len(self)), np.full(len(self), np.nan)
            return Past(self.schedule, 0 * self.begin, zeros, zeros, none, none)
        series, place, first, layout = self._spans()
        owner = layout.owners
        fixed = _Fixed(fixings, series[owner], days[first[owner] + layout.positions], 1.0)
        begin = (layout.starts - first)[place] + self.begin
        begin = np.where(self.split > self.begin, begin, 0)
        count = np.maximum(self.stop - self.begin, 1)
        return fixed.sum(self.schedule, begin, begin + self.split - self.begin, count)

    def future(self, days: Floats) -> Future:
        layout = Ragged(self.stop - self.split)
        owner = layout.owners
        weight = 1 / (self.stop - self.begin)[owner]
        return Future(self.schedule[owner], days[self.split[owner] + layout.positions], weight)

    def _spans(self) -> tuple[Ints, Ints, Ints, Ragged]:
        """The underlyings, each window's among them, and where their pasts begin and how long."""
        leaders, place = distinct([self.series])
        series = self.series[leaders]
        first, last = np.full(len(series), self.stop.max()), np.zeros(len(series), np.int64)
        seasoned = self.split > self.begin
        np.minimum.at(first, place[seasoned], self.begin[seasoned])
        np.maximum.at(last, place[seasoned], self.split[seasoned])
        return series, place, first, Ragged(np.maximum(last - first, 0))


class _Fixed:
    """A run of past fixings."""

    def __init__(self, fixings: Fixings, series: Ints, days: Floats, weights: Floats | float):
        self._days, self._terms = days, fixings.prices(series, days)[0] * weights
        self._odd = fixings.is_odd(series, days)

    def sum(self, schedule: Ints, begin: Ints, stop: Ints, divisor: Ints | int) -> Past:
        """Over stretches, which may overlap."""
        # Not a difference of running sums, whose rounding would depend on the other stretches.
        sums = np.add.reduceat(np.append(self._terms, 0.0), np.column_stack([begin, stop]).ravel())
        missing, first_missing, _ = self._among(np.isnan(self._terms), begin, stop)
        _, _, last_odd = self._among(self._odd, begin, stop)
        part = np.where(stop > begin, sums[::2] / divisor, 0.0)
        return Past(schedule, stop - begin, part, missing, first_missing, last_odd)

    def _among(self, flags: Flags, begin: Ints, stop: Ints) -> tuple[Floats, Floats, Floats]:
        """How many fixings of each stretch are flagged, and the days of the first and the last."""
        if not len(places := flags.nonzero()[0]):
            zeros = np.zeros(len(begin))
            return zeros, zeros + np.nan, zeros + np.nan
        first, end = places.searchsorted(begin), places.searchsorted(stop)
        days = np.append(self._days[places], np.nan)
        ends = (np.where(end > first, days[place], np.nan) for place in (first, end - 1))
        return (end - first).astype(np.float64), next(ends), next(ends)
