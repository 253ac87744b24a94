"""Trades as they will stand a little later, if the spot has not moved."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints, Ragged
from gpupricer.pricing_inputs.inputs import Trades
from gpupricer.products.timeline import INSTANT, Schedules


def aged(trades: Trades, time: float) -> Trades:
    """After a `time` of at most a day. A payment within it is still counted.

    Whatever fixes by then does so at the spot, or on futures at its contract's forward.
    """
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

    listed_today = np.append(pool.layout.sum(pool.weights * (pool.times <= INSTANT)), 0.0)
    today = np.where(trades.schedule == NONE, end <= INSTANT, listed_today[trades.schedule])
    every = np.arange(len(trades))
    price_today, price_then = (
        fixing_prices(trades, every, np.full(len(every), at)) for at in (0.0, time)
    )
    fixed = today * price_today + (1 - remaining - today) * price_then
    # A floating strike that is set today must not move on to tomorrow's contract.
    set_today = trades.floating_strike * (trades.maturity <= INSTANT)

    # An even schedule keeps its dates, so its window may now open before today.
    start = start + passed * window - time
    return replace(
        trades,
        strike=trades.strike - trades.future_weight * fixed + set_today * price_today,
        floating_strike=trades.floating_strike - set_today,
        future_weight=trades.future_weight * remaining,
        maturity=np.maximum(trades.maturity - time, 0.0),
        payment=np.maximum(trades.payment - time, 0.0),
        average_start=np.where(count > 0, start, np.maximum(start, 0.0)),
        average_end=np.maximum(end - time, 0.0),
        fixings=count - taken,
        schedules=schedules,
        elapsed=trades.elapsed + time,
    )


def fixing_prices(trades: Trades, rows: Ints, time: Floats) -> Floats:
    """What these trades fix at, each at its own time, if the market holds still."""
    price, on_futures = trades.spot[rows], trades.is_futures()[rows]
    price[on_futures] *= np.exp(trades.log_growth(rows[on_futures], time[on_futures]))
    return price
