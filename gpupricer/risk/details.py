"""The figures behind a price that a desk reconciles with its own systems."""

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.book.timing import Timing
from gpupricer.engine.masses import average_legs
from gpupricer.engine.reduction import distinct_averages
from gpupricer.engine.trades import INSTANT, NONE, Trades

WEEK = 7
DETAILS = ("expected_average", "past_average", "past_fixings", "future_fixings", "discount_factor")


def details(trades: Trades, timing: Timing) -> dict[str, Floats]:
    """NaN stands for what a trade doesn't have, such as a count for a continuous average."""
    first, average = distinct_averages(trades, None)
    legs = average_legs(trades.take(first))
    to_come = legs.layout.sum(legs.point + legs.spread())[average] * trades.spot
    listed = trades.schedules.layout.lengths(trades.schedule)
    count = np.where(
        trades.schedule == NONE, np.where(trades.fixings > 0, trades.fixings, np.nan), listed
    )
    figures = (
        timing.past_part + trades.future_weight * to_come,
        timing.past_average(),
        timing.past_fixings,
        np.where(trades.future_weight > 0, count, 0.0),
        trades.discount(),
    )
    return {
        name: np.where(timing.unpaid, figure, np.nan)
        for name, figure in zip(DETAILS, figures, strict=True)
    }


def fixing_days(trades: Trades) -> Flags:
    """For each trade and each day from today to a WEEK ahead, whether it fixes then."""
    pool = trades.schedules
    day = whole_days(pool.times).astype(np.int64)
    listed = np.zeros((len(pool.layout.counts) + 1, WEEK + 1), np.bool_)
    listed[pool.layout.owners[day <= WEEK], day[day <= WEEK]] = True
    start, count = trades.average_start[:, None], trades.fixings[:, None]
    window = np.maximum(trades.average_end[:, None] - start, INSTANT)
    before = np.floor(((np.arange(WEEK + 2) - 1e-6) / DAYS_A_YEAR - start) / window * count)
    even = np.diff(before.clip(0, count)) > 0
    fixes: Flags = (listed[trades.schedule] | even) & (trades.future_weight > 0)[:, None]
    return fixes


def whole_days(years: Floats) -> Floats:
    return np.floor(years * DAYS_A_YEAR + 1e-6)
