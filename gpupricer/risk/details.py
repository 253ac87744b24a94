"""The figures behind a price that a desk reconciles with its own systems."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.book.timing import Timing
from gpupricer.engine.masses import average_legs
from gpupricer.engine.reduction import distinct_averages
from gpupricer.engine.trades import NONE, Trades

DETAILS = ("expected_average", "past_average", "past_fixings", "future_fixings", "discount_factor")


def details(trades: Trades, timing: Timing) -> dict[str, Floats]:
    """NaN stands for what a trade doesn't have, such as a count for a continuous average."""
    first, average = distinct_averages(trades, None)
    legs = average_legs(trades.take(first))
    to_come = legs.layout.sum(legs.point + legs.spread())[average] * trades.spot
    past_weight = 1 - trades.future_weight
    listed = np.append(trades.schedules.layout.counts, 0)[trades.schedule]
    count = np.where(
        trades.schedule == NONE, np.where(trades.fixings > 0, trades.fixings, np.nan), listed
    )
    figures = (
        timing.past_part + trades.future_weight * to_come,
        timing.past_part / np.where(timing.past_part > 0, past_weight, np.nan),
        timing.past_fixings,
        np.where(trades.future_weight > 0, count, 0.0),
        trades.discount(),
    )
    return {
        name: np.where(timing.unpaid, figure, np.nan)
        for name, figure in zip(DETAILS, figures, strict=True)
    }


def next_fixing(trades: Trades) -> Floats:
    """Years to each trade's next fixing; NaN if it has none left, or a continuous average."""
    pool = trades.schedules
    listed = np.append(pool.times, np.nan)[
        np.append(pool.layout.starts, len(pool.times))[trades.schedule]
    ]
    window = trades.average_end - trades.average_start
    even = trades.average_start + window / np.where(trades.fixings > 0, trades.fixings, np.nan)
    return np.where(
        trades.future_weight > 0, np.where(trades.schedule == NONE, even, listed), np.nan
    )
