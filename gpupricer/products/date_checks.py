"""The rules that a dated trade's own dates must keep, and the day on which it pays."""

import numpy as np

from gpupricer.arrays import Flags, Floats, anywhere
from gpupricer.book.checking import require
from gpupricer.book.columns import DAYS_A_YEAR, LONGEST_MATURITY, YEAR_FRACTION_COLUMNS
from gpupricer.cells import Cells, literal, show_date
from gpupricer.products.calendars import CalendarError, Calendars, calendars_of, new_years_day
from gpupricer.products.schedules import check_weights

_WINDOW = ("average_start_date", "average_end_date", "fixing_frequency")
LONGEST_DAYS = LONGEST_MATURITY * DAYS_A_YEAR

_LONGEST_CLOSURE = 14
"""Days. With two more for each business day, it outlasts a lag on any calendar."""


def window_end(cells: Cells) -> Floats:
    return cells.filled("average_end_date", cells["expiry_date"])


def payment_day(cells: Cells, today: Floats, calendars: Calendars) -> Floats:
    """Of a strip, its last payment is no later."""
    return cells.filled("payment_date", _after_lag(cells, today, calendars))


def _after_lag(cells: Cells, today: Floats, calendars: Calendars) -> Floats:
    """Under an unknown calendar it is late enough that no unpaid trade passes for paid."""
    lag, expiry = cells["payment_business_days"], cells["expiry_date"]
    days = expiry.copy()
    if "payment_business_days" not in cells.values:
        return days
    for name, rows in calendars_of(cells, (lag > 0) & (np.abs(expiry - today) <= LONGEST_DAYS)):
        if calendars.knows(name):
            days[rows] = calendars.advance(name, expiry[rows], lag[rows])
        else:
            days[rows] += 2 * lag[rows] + _LONGEST_CLOSURE
    return days


def check_lag(cells: Cells, today: Floats, calendars: Calendars) -> None:
    """For trades of one period."""
    if anywhere(both := cells.given("payment_date") & (cells["payment_business_days"] > 0)):
        due = _after_lag(cells, today, calendars)
        cells.reject(
            both & (due != cells["payment_date"]) & (np.fmax(due, cells["payment_date"]) >= today),
            "payment_date is {payment_date}, but payment_business_days is "
            "{payment_business_days}, which gives {due}. Give one of them.",
            due=lambda rows: [*map(show_date, due[rows])],
        )


def check_dates(cells: Cells, today: Floats, calendars: Calendars) -> Flags:
    """Flag the dated trades that are sound and not yet paid."""
    dated, end = cells.given("expiry_date"), window_end(cells)
    payment = payment_day(cells, today, calendars)
    _check(cells, dated, payment, end, today)
    unpaid = dated & (payment >= today)
    check_calendars(cells, unpaid, calendars, "payment_business_days", payment)
    return unpaid & ~cells.rejected


def _check(cells: Cells, dated: Flags, payment: Floats, end: Floats, today: Floats) -> None:
    expiry, listed = cells["expiry_date"], cells.given("fixing_dates")
    for name in cells.present(YEAR_FRACTION_COLUMNS):
        cells.reject(
            dated & cells.given(name),
            f"{name} is {{{name}}}, but expiry_date is {{expiry_date}}; a dated trade takes its "
            f"times and its past from dates. Leave {name} empty.",
        )
    cells.reject(
        payment < expiry,
        "payment_date is {payment_date}; it must not be before expiry_date ({expiry_date}).",
    )
    cells.reject(
        end > expiry,
        "average_end_date is {average_end_date}; it must not be after expiry_date ({expiry_date}).",
    )
    cells.reject(
        (payment - today > LONGEST_DAYS) | (today - cells["average_start_date"] > LONGEST_DAYS),
        "average_start_date is {average_start_date}, expiry_date {expiry_date} and payment_date "
        "{payment_date}; "
        f"each must be within {LONGEST_MATURITY:g} years of the valuation date.",
    )
    for name in _WINDOW:
        cells.reject(
            listed & cells.given(name),
            f"{name} is {{{name}}}, but there are fixing_dates; give a window or the dates.",
        )
    for name in ("average_start_date", "fixing_frequency"):
        require(cells, name, dated & ~listed, "without fixing_dates ")
    cells.reject(
        cells["average_start_date"] > end,
        "average_start_date is {average_start_date}; it must not be after average_end_date "
        "({average_end_date}) or expiry_date ({expiry_date}).",
    )
    check_weights(cells, dated, "fixing_dates")
    if anywhere(listed):
        pool = cells.lists["fixing_dates"]
        latest = np.full(len(pool.layout.counts) + 1, -np.inf)
        np.fmax.at(latest, pool.layout.owners, pool.items)
        last = latest[cells.numbers("fixing_dates")]
        cells.reject(
            last > expiry,
            "fixing_dates has {last}; none may be after expiry_date ({expiry_date}).",
            last=lambda rows: [*map(show_date, last[rows])],
        )


def check_calendars(
    cells: Cells, concerned: Flags, calendars: Calendars, lag: str, until: Floats
) -> None:
    """`lag` is a column that counts business days, `until` the day beside each row."""
    opens, closes = cells["average_start_date"], window_end(cells)
    has_window = cells.given("average_start_date")
    skips_holidays = has_window & ~cells.is_word("fixing_frequency", "calendar_daily")
    for number, name in enumerate(cells.labels.get("calendar", [])):
        using = concerned & (cells["calendar"] == number)
        try:
            first, last = calendars.known_years(name)
        except CalendarError as error:
            cells.reject(using, "calendar is {calendar}, " + literal(str(error)))
            continue
        known = f"calendar is {{calendar}}, whose holidays are known from {first} to {last} only"
        begin, end = new_years_day(first), new_years_day(last + 1)
        cells.reject(
            using & skips_holidays & ((opens < begin) | (closes >= end)),
            f"{known}. Give fixing_dates, or list the holidays in market.holidays.",
        )
        cells.warn(
            using & ~cells.rejected & (cells[lag] > 0) & (until >= end),
            f"{known}, so {lag} may count some that come later as business days. List them in "
            "market.holidays.",
        )
