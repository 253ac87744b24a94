"""Signs that a dated trade has the wrong calendar, or a date that its calendar closes."""

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, anywhere, distinct, is_among
from gpupricer.book.checking import has_floating_strike
from gpupricer.book.columns import BOOK
from gpupricer.cells import Cells, show_date
from gpupricer.market.loaders.fixings import Fixings
from gpupricer.notes import Pooled, described
from gpupricer.products.calendars import (
    Calendars,
    calendars_of,
    last_of_each_period,
    year_of,
    years_spanned,
)


def warn_of_closed_days(
    cells: Cells, sound: Flags, end: Floats, today: Floats, calendars: Calendars, fixings: Fixings
) -> None:
    """For the `sound` rows, whose windows run to `end`."""
    has_window, floating = cells.given("average_start_date"), has_floating_strike(cells)
    fixes_when_closed = cells.is_word("fixing_frequency", "calendar_daily")
    for name, rows in calendars_of(cells, sound & ~fixes_when_closed):
        using = cells.spread(rows)
        _warn_of_closed_expiry(cells, using & floating, name, calendars)
        using &= has_window
        if calendars.opens_without_settlement(name):
            cells.warn(
                using,
                "calendar is {calendar}, which is open on several US holidays when no settlement "
                "price is published. If those days do not fix, add them with market.holidays, or "
                "use XNYS.",
            )
        if years := calendars.listed_years(name):
            _warn_of_short_list(cells, using, end, *years)
        seasoned = using & (cells["average_start_date"] <= today)
        if anywhere(seasoned):
            _warn_of_skipped(cells, seasoned, np.minimum(end, today), name, calendars, fixings)


def _warn_of_closed_expiry(cells: Cells, floating: Flags, name: str, calendars: Calendars) -> None:
    if anywhere(floating):
        closed = floating.copy()
        closed[floating] = ~calendars.is_open(name, cells["expiry_date"][floating])
        cells.warn(
            closed,
            "expiry_date is {expiry_date}, which is not a business day, but the payoff needs that "
            "day's price. If it expires on the business day before or after, give that date.",
        )


def _warn_of_short_list(cells: Cells, using: Flags, end: Floats, first: int, last: int) -> None:
    opens, closes = year_of(cells["average_start_date"]), year_of(end)
    unlisted = np.where(closes > last, np.maximum(opens, last + 1), opens)
    cells.warn(
        using & ((opens < first) | (closes > last)),
        "calendar is {calendar}, which has no holidays listed in {year}, so every weekday of "
        "that year is a business day. Add them to market.holidays.",
        year=lambda rows: unlisted[rows].tolist(),
    )


def _warn_of_skipped(
    cells: Cells, seasoned: Flags, end: Floats, name: str, calendars: Calendars, fixings: Fixings
) -> None:
    """A price in the fixings file, on a day that would have fixed if the calendar were open."""
    rows, start = seasoned.nonzero()[0], cells["average_start_date"]
    first_year, last_year = years_spanned(start[rows], end[rows])
    business_days = calendars.business_days(name, first_year, last_year + 1)
    underlying, frequency = cells.numbers("underlying"), cells.numbers("fixing_frequency")
    count, first_day = np.zeros(cells.count, np.int64), np.zeros(cells.count)
    leaders, kind = distinct([underlying[rows], frequency[rows]])
    for number, leader in enumerate(rows[leaders]):
        if underlying[leader] < 0:
            continue
        alike = rows[kind == number]
        supplied, _ = fixings.sound_history(cells.labels["underlying"][underlying[leader]])
        word = BOOK["fixing_frequency"].words[frequency[leader]]
        skipped = _skipped(supplied[supplied >= start[alike].min()], business_days, word)
        if not len(skipped):
            continue
        begin = skipped.searchsorted(start[alike])
        count[alike] = skipped.searchsorted(end[alike], side="right") - begin
        first_day[alike] = np.append(skipped, 0)[begin]
    cells.warn(
        count > 0,
        "The fixings file has a price of {underlying} on {day}{others}, which {calendar} skips. "
        "If that day did fix, use another calendar, or reopen it in market.holidays.",
        day=lambda some: described(first_day[some], show_date),
        others=lambda some: described(count[some], lambda n: f" and {n - 1} more" * (n > 1)),
        calendar=lambda some: Pooled([f"the calendar {name or 'of weekdays'}"], 0 * some),
    )


def _skipped(supplied: Ints, business_days: Ints, frequency: str) -> Ints:
    closed = supplied[~is_among(supplied, business_days)]
    if frequency == "daily":
        return closed
    # A series that is filled in over weekends says nothing about the end of a week or a month.
    closed = closed[np.is_busday(closed.astype("datetime64[D]"))]
    return np.intersect1d(closed, last_of_each_period(np.union1d(business_days, closed), frequency))
