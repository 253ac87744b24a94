"""Trades as they will stand a little later, if the spot has not moved."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Ragged
from gpupricer.engine.trades import INSTANT, NONE, Schedules, Trades


def aged(trades: Trades, time: float) -> Trades:
    """Whatever fixes within `time` fixes at the spot, and a payment within it is still counted."""
    start, end, count = trades.average_start, trades.average_end, trades.fixings
    window = np.maximum(end - start, INSTANT)
    passed = np.where(end <= time + INSTANT, 1.0, ((time - start) / window).clip(0, 1))
    taken = np.floor(passed * count + 1e-9).astype(np.int64)
    passed = np.where(count > 0, taken / np.maximum(count, 1), passed)

    pool = trades.schedules
    later = pool.times > time + INSTANT
    left = pool.layout.sum(pool.weights * later)
    owners = pool.layout.owners[later & (pool.weights > 0)]
    later &= pool.weights > 0
    schedules = Schedules(
        Ragged.from_owners(owners, len(left)),
        pool.times[later] - time,
        pool.weights[later] / left[owners],
    )
    remaining = np.where(trades.schedule == NONE, 1 - passed, np.append(left, 0.0)[trades.schedule])

    # An even schedule keeps its dates, so its window may now open before today.
    start = start + passed * window - time
    return replace(
        trades,
        strike=trades.strike - trades.future_weight * (1 - remaining) * trades.spot,
        future_weight=trades.future_weight * remaining,
        maturity=np.maximum(trades.maturity - time, 0.0),
        payment=np.maximum(trades.payment - time, 0.0),
        average_start=np.where(count > 0, start, np.maximum(start, 0.0)),
        average_end=np.maximum(end - time, 0.0),
        fixings=count - taken,
        schedules=schedules,
        elapsed=trades.elapsed + time,
    )
