"""Strips, cut at the ends of calendar months, quarters or years."""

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
from gpupricer.cells import NO_LISTS, Cells, Lists
from gpupricer.products.calendars import MONTHS, Calendars, calendars_of, month_of, years_spanned
from gpupricer.products.date_checks import window_end
from gpupricer.products.periods import Periods
from gpupricer.products.schedules import listed_fixings


@dataclass(frozen=True)
class _Cuts(Table):
    """A row for each period that has a fixing, in order of time within a trade."""

    trade: Ints
    expiry: Floats
    start: Floats
    end: Floats
    """Of a window."""
    listed: Floats
    """Or else its place among some lists of dates."""


def _months_a_period(cells: Cells) -> Ints:
    """0 for a trade that is no strip."""
    months = np.zeros(cells.count, np.int64)
    for word in MONTHS:
        months[cells.is_word("settlement_frequency", word)] = MONTHS[word]
    return months


def most_periods(cells: Cells) -> Ints:
    """A bound on the rows that each trade is cut into, from cells that are not checked yet."""
    months, end = _months_a_period(cells), window_end(cells)
    first, last = (
        month_of(np.nan_to_num(days)) // months.clip(1)
        for days in (cells.filled("average_start_date", end), end)
    )
    periods = np.maximum(last - first + 1, cells.lengths("fixing_dates"))
    return np.where(months > 0, periods.clip(1), 1)


def cut_strips(cells: Cells, live: Flags, calendars: Calendars) -> Periods:
    """Each period of a `live` strip expires on its last fixing. Any other trade stays whole."""
    if "settlement_frequency" not in cells.values:
        return Periods.whole(cells)
    months = _months_a_period(cells) * live
    cells.reject(
        (months == MONTHS["monthly"]) & cells.is_word("fixing_frequency", "quarterly"),
        "settlement_frequency is monthly, but fixing_frequency is quarterly, which leaves most "
        "periods with no fixing.",
    )
    months[cells.rejected] = 0
    if not anywhere(months):
        return Periods.whole(cells)
    listed, dates, weights = _of_lists(cells, months)
    cuts = _Cuts.stack([listed, *_of_windows(cells, months, calendars)])
    cuts = cuts.take(cuts.trade.argsort(kind="stable"))
    counts = np.bincount(cuts.trade, minlength=cells.count)
    cells.reject(
        (counts > 1) & cells.given("payment_date"),
        "payment_date is {payment_date}, but settlement_frequency is {settlement_frequency}, so "
        "each period is paid by itself. Give payment_business_days in its place.",
    )
    cells.warn(
        (counts > 0) & (cells["expiry_date"] > cells["average_end_date"]),
        "expiry_date is {expiry_date}, but plays no part: each period of a strip expires on its "
        "last fixing. A later payment needs payment_business_days.",
    )
    layout = Ragged(np.maximum(counts, 1))
    periods, rows = cells.take(layout.owners), (counts > 0)[layout.owners].nonzero()[0]
    periods.put("expiry_date", rows, cuts.expiry)
    periods.put("average_start_date", rows, cuts.start)
    periods.put("average_end_date", rows, cuts.end)
    if len(listed):
        periods.put("fixing_dates", rows, cuts.listed + periods.add_lists("fixing_dates", dates))
        first = periods.add_lists("fixing_weights", weights)
        periods.put("fixing_weights", rows, cuts.listed + first)
    return Periods(cells, periods, layout)


def _of_windows(cells: Cells, months: Ints, calendars: Calendars) -> list[_Cuts]:
    starts, ends, found = cells["average_start_date"], window_end(cells), []
    frequency = cells.numbers("fixing_frequency")
    for name, using in calendars_of(cells, (months > 0) & (frequency >= 0)):
        for number in distinct_numbers(frequency[using]):
            rows = using[frequency[using] == number]
            first, last = (month_of(day[rows]) // months[rows] for day in (starts, ends))
            layout = Ragged(last - first + 1)
            trade = rows[layout.owners]
            month = (first[layout.owners] + layout.positions) * months[trade]
            start = np.maximum(_first_day(month), starts[trade])
            end = np.minimum(_first_day(month + months[trade]) - 1, ends[trade])
            years = years_spanned(start, end)
            days = calendars.fixing_days(name, BOOK["fixing_frequency"].words[number], *years)
            expiry = np.append(-np.inf, days)[days.searchsorted(end, "right")]
            found.append(_Cuts(trade, expiry, start, end, np.nan * end).take(expiry >= start))
    return found


def _first_day(month: Ints) -> Floats:
    return month.astype("datetime64[M]").astype("datetime64[D]").astype(np.float64)


def _of_lists(cells: Cells, months: Ints) -> tuple[_Cuts, Lists, Lists]:
    """With the periods' own dates and weights."""
    rows = ((months > 0) & cells.given("fixing_dates")).nonzero()[0]
    if not len(rows):
        return _Cuts(rows, *np.zeros((4, 0))), NO_LISTS, NO_LISTS
    keys = (cells.numbers("fixing_dates"), cells.numbers("fixing_weights"), months)
    first, same = distinct(key[rows] for key in keys)
    dates, weights = listed_fixings(cells, "fixing_dates", rows[first])
    kept = weights > 0
    owner, days, weights = dates.layout.owners[kept], dates.items[kept], weights[kept]
    period = month_of(days) // months[rows[first]][owner]
    opens = (np.diff(owner, prepend=-1) != 0) | (np.diff(period, prepend=0) != 0)
    lists = Ragged.from_opens(opens)
    layout, listed = Ragged.from_owners(owner[opens], len(first)).select(same)
    none = np.full(len(listed), np.nan)
    cuts = _Cuts(
        rows[layout.owners], days[lists.ends - 1][listed], none, none, listed.astype(np.float64)
    )
    return cuts, Lists(lists, days), Lists(lists, weights)
