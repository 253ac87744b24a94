"""Dated trades: their schedules from calendars, their past from history, and the rest in years."""

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, anywhere, distinct, distinct_rows
from gpupricer.book.checking import has_floating_strike
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells, show_date
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.fixings import Fixings
from gpupricer.market.lookup.closed_days import warn_of_closed_days
from gpupricer.market.lookup.windows import Future, Past, split_schedules
from gpupricer.market.market import PastPrices
from gpupricer.notes import Pooled, described
from gpupricer.products.date_checks import check_lag, payment_day, window_end
from gpupricer.products.periods import Periods
from gpupricer.products.products import Products
from gpupricer.products.timeline import Schedules


def with_dates(
    periods: Periods,
    products: Products,
    prices: PastPrices,
    data: MarketData,
    today: Floats,
    due_from: Floats,
) -> tuple[Products, Flags]:
    """With the times of the rows that have an `expiry_date`. It fills in their past `prices`.

    It also flags the rows that fix today, at a price that is not yet known.
    """
    cells, calendars, fixings = periods.cells, data.calendars, data.fixings
    dated, expiry = cells.given("expiry_date"), cells["expiry_date"]
    payment, end = payment_day(cells, today, calendars), window_end(cells)
    check_lag(cells, today, calendars)
    paid = dated & (payment < due_from)
    if anywhere(paid):
        periods.trades.note(
            (paid & ~cells.rejected)[periods.layout.ends - 1],
            "Paid on {day}, so worth nothing.",
            day=lambda rows: described(payment[periods.layout.ends[rows] - 1], show_date),
        )
    products.unpaid[paid], products.future_weight[dated] = False, 0.0
    years = np.maximum(np.array([expiry[dated], payment[dated]]) - today[dated], 0.0) / DAYS_A_YEAR
    products.maturity[dated], products.payment[dated] = years
    products.average_end[dated] = years[0]
    products.average_start[dated] = 0.0
    sound = dated & ~paid & ~cells.rejected
    rows = sound.nonzero()[0]
    if not len(rows):
        return products, sound
    warn_of_closed_days(cells, sound, end, today, calendars, fixings)
    first, schedule = _distinct_schedules(cells, rows, end, today)
    leaders = rows[first]
    series = fixings.numbers(cells)[leaders]
    _, is_published = fixings.prices(series, today[leaders])
    first_open = today[leaders] + is_published
    past, future = split_schedules(cells, leaders, end, series, first_open, calendars, fixings)
    of_row = cells.spread(rows, schedule, -1)
    products.past_fixings[rows] = past.fixings[schedule]
    prices.past_part[rows] = past.part[schedule]
    _check_past(cells, of_row, past, fixings)
    products, unpublished = _take_future(cells, products, of_row, past, future, today[leaders])
    return products, unpublished | _fix_final_price(cells, prices, rows, today, fixings)


def warn_of_unpublished(cells: Cells, concerned: Flags, data: MarketData) -> None:
    if not anywhere(concerned):
        return
    futures = data.is_futures(cells)
    cells.warn(
        concerned & ~cells.rejected,
        "Today's fixing{of}, {day}, is not in the fixings file, and was taken at {level}.",
        of=lambda some: [f" of {name}" * bool(name) for name in cells.texts("underlying", some)],
        day=lambda some: Pooled([show_date(data.today or 0)], 0 * some),
        level=lambda some: Pooled(["the spot", "its contract's forward"], 1 * futures[some]),
    )


def _distinct_schedules(cells: Cells, rows: Ints, end: Floats, today: Floats) -> tuple[Ints, Ints]:
    """A window that has no past is the same on every underlying."""
    underlying = np.where(cells["average_start_date"] > today, -1, cells.numbers("underlying"))
    keys = ("calendar", "fixing_dates", "fixing_weights", "average_start_date", "fixing_frequency")
    terms = (cells.filled(key, -1)[rows] for key in cells.present(keys))
    return distinct([today[rows], end[rows], underlying[rows], *terms])


def _check_past(cells: Cells, schedule: Ints, past: Past, fixings: Fixings) -> None:
    """`schedule` has each row's, or -1 for a row that is not concerned."""
    first_missing, odd_day = (
        np.append(days, np.nan)[schedule] for days in (past.first_missing, past.last_odd)
    )
    _reject_missing(cells, first_missing, past.missing[schedule], fixings)

    def odd_prices(some: Ints) -> list[str]:
        prices, _ = fixings.prices(fixings.numbers(cells)[some], odd_day[some])
        return [f"{price:.12g}" for price in prices]

    cells.warn(
        ~np.isnan(odd_day) & ~cells.rejected,
        "The fixing of {underlying} on {day} is {price}, and is in the average. If it stands for "
        "a missing price, or is in other units than its neighbours, correct it.",
        day=lambda some: [*map(show_date, odd_day[some])],
        price=odd_prices,
    )


def _take_future(
    cells: Cells, products: Products, schedule: Ints, past: Past, future: Future, today: Floats
) -> tuple[Products, Flags]:
    """As for `_check_past`, with each schedule's `today`. It flags the rows that fix then."""
    concerned, layout = schedule >= 0, Ragged.from_owners(future.schedule, len(past))
    cells.reject(
        concerned & (past.fixings + layout.counts == 0)[schedule],
        "average_start_date is {average_start_date}, and the window from it has no "
        "{fixing_frequency} fixing.",
    )
    rows, weight = concerned.nonzero()[0], layout.sum(future.weight)
    products.future_weight[rows] = weight[schedule[rows]]
    # Schedules that were booked differently share their solves if the same is left of them.
    days = future.day - today[future.schedule]
    times, weights = days / DAYS_A_YEAR, future.weight / weight[future.schedule]
    first, same = distinct_rows(layout, times, weights)
    kept, items = layout.select(first)
    added = Schedules(kept, times[items], weights[items])
    unpublished = concerned & layout.any(days == 0)[schedule]
    return products.with_schedules(rows, same[schedule[rows]], added), unpublished


def _fix_final_price(
    cells: Cells, prices: PastPrices, rows: Ints, today: Floats, fixings: Fixings
) -> Flags:
    """Set floating strikes from history, and flag the rows that expire today without a price."""
    expiry = cells["expiry_date"]
    floating = has_floating_strike(cells)
    if not len(rows := rows[(floating & (expiry <= today))[rows]]):
        return np.zeros(cells.count, np.bool_)
    prices.final_price[rows], in_file = fixings.prices(fixings.numbers(cells)[rows], expiry[rows])
    needed = cells.spread(rows, in_file | (expiry[rows] < today[rows]))
    missing = np.where(needed & np.isnan(prices.final_price), expiry, np.nan)
    _reject_missing(cells, missing, np.ones(cells.count), fixings)
    return np.asarray(cells.spread(rows) & ~needed)


def _reject_missing(cells: Cells, day: Floats, count: Floats, fixings: Fixings) -> None:
    def explain(rows: Ints) -> list[str]:
        return [
            fixings.explain(name, day[row])
            + (f" In all, {count[row]:.0f} fixings are lacking." if count[row] > 1 else "")
            for name, row in zip(cells.texts("underlying", rows), rows, strict=True)
        ]

    cells.reject(~np.isnan(day), "{why}", why=explain)
