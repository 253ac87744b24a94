"""The schedules that a book gives in years, and the checks of any that it lists."""

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, distinct, distinct_rows
from gpupricer.book.checking import require
from gpupricer.book.columns import DATE_COLUMNS
from gpupricer.cells import Cells, Lists
from gpupricer.products.timeline import Schedules, Timeline

_SLACK = 1e-9
"""In years: a time this far past its limit is the limit, with the rounding of a spreadsheet."""

_IDLE_AT_ZERO = ("payment_business_days", "settlement_frequency")
"""No lag, and the word `once`, ask nothing of an undated trade."""


def year_fraction_timeline(cells: Cells) -> Timeline:
    """Check the columns of time. Rows with an `expiry_date` are left to be filled in."""
    maturity, undated = cells["maturity"], ~cells.given("expiry_date")
    for name in DATE_COLUMNS:
        if name in cells.values and name != "calendar":
            cells.reject(
                undated & cells.given(name) & ~((cells[name] == 0) & (name in _IDLE_AT_ZERO)),
                f"expiry_date is empty, but {name} is {{{name}}}; a dated trade needs "
                "an expiry_date.",
            )
    require(cells, "maturity", undated, "without an expiry_date ")
    start, end = cells.filled("average_start", 0), cells.filled("average_end", maturity)
    cells.reject(
        end > maturity + _SLACK,
        "average_end is {average_end}; it must not be after maturity ({maturity}).",
    )
    cells.reject(
        start > end + _SLACK,
        "average_start is {average_start}; it must not be after average_end ({average_end}) or "
        "maturity ({maturity}).",
    )
    if "past_weight" in cells.values or "past_average" in cells.values:
        for name, other in (("past_weight", "past_average"), ("past_average", "past_weight")):
            cells.reject(
                cells.given(name) & ~cells.given(other),
                f"{other} is empty, but {name} is {{{name}}}; give both or neither.",
            )
        cells.reject(
            (cells["past_weight"] > 0) & (cells["past_average"] == 0),
            "past_average is 0, but past_weight is {past_weight}; a zero more often stands for "
            "a missing average than for a real one. If it is real, give a tiny number.",
        )
    end = np.minimum(end, maturity)
    timeline = Timeline(
        maturity=maturity.copy(),
        average_start=np.minimum(start, end),
        average_end=end,
        fixings=(cells.filled("fixings", 0) * ~cells.given("fixing_times")).astype(np.int64),
        schedule=np.full(cells.count, NONE),
    )
    if "fixing_times" in cells.values or "fixing_weights" in cells.values:
        return _with_explicit_times(cells, undated, timeline)
    return timeline


def check_weights(cells: Cells, concerned: Flags, schedule: str) -> None:
    """Check `fixing_weights` against the list column that they weigh."""
    weighted = concerned & cells.given("fixing_weights")
    cells.reject(
        weighted & (cells.lengths("fixing_weights") != cells.lengths(schedule)),
        f"fixing_weights is {{fixing_weights}} and {schedule} is {{{schedule}}}; "
        "there must be one weight for each fixing listed.",
    )
    if weighted.any():
        pool = cells.lists["fixing_weights"]
        positive = np.append(pool.layout.any(pool.items > 0), True)[cells.numbers("fixing_weights")]
        cells.reject(
            weighted & ~positive, "fixing_weights is {fixing_weights}; their sum must be above 0."
        )


def listed_fixings(cells: Cells, name: str, rows: Ints) -> tuple[Lists, Floats]:
    """These rows' lists in rising order, and the weights beside them, normalised."""
    lists = cells.items(name, rows)
    layout = lists.layout
    weights = np.ones(len(lists.items))
    is_weighted = cells.given("fixing_weights")[rows][layout.owners]
    weights[is_weighted] = cells.items("fixing_weights", rows).items
    weights /= layout.sum(weights)[layout.owners]
    order = (layout.owners + 1j * lists.items).argsort(kind="stable")
    return Lists(layout, lists.items[order]), weights[order]


def _with_explicit_times(cells: Cells, undated: Flags, timeline: Timeline) -> Timeline:
    check_weights(cells, undated, "fixing_times")
    count = cells.filled("fixings", 0)
    cells.reject(
        cells.given("fixing_times") & (count != 0) & (count != cells.lengths("fixing_times")),
        "fixings is {fixings}, but fixing_times is {fixing_times}; give one schedule or the other.",
    )
    rows = (cells.given("fixing_times") & ~cells.rejected).nonzero()[0]
    if not len(rows):
        return timeline
    keys = [cells.numbers("fixing_times")[rows], cells.numbers("fixing_weights")[rows]]
    first, listed = distinct(keys)
    times, weights = listed_fixings(cells, "fixing_times", rows[first])
    opens, closes = (times.items[at][listed] for at in (times.layout.starts, times.layout.ends - 1))
    is_early = opens < timeline.average_start[rows] - _SLACK
    cells.reject(
        cells.spread(rows, is_early | (closes > timeline.average_end[rows] + _SLACK)),
        "fixing_times is {fixing_times}; none may be after maturity ({maturity}), or outside "
        "average_start ({average_start}) to average_end ({average_end}).",
    )
    # A last fixing that rounding has put just past maturity takes maturity with it.
    timeline.maturity[rows] = np.maximum(timeline.maturity[rows], closes)
    leaders, same = distinct_rows(times.layout, times.items, weights)
    layout, items = times.layout.select(leaders)
    return timeline.with_schedules(
        rows, same[listed], Schedules(layout, times.items[items], weights[items])
    )
