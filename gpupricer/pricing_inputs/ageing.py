"""Trades as they will stand a little later, if the spot has not moved."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints, Ragged
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.timeline import INSTANT, Schedules


def aged(inputs: PricingInputs, time: float) -> PricingInputs:
    """After a `time` of at most a day. A payment within it is still counted.

    Whatever fixes by then does so at the spot, or on futures at its contract's forward.
    """
    start, end, count = inputs.average_start, inputs.average_end, inputs.fixings
    window = np.maximum(end - start, INSTANT)
    passed = np.where(end <= time + INSTANT, 1.0, ((time - start) / window).clip(0, 1))
    taken = np.floor(passed * count + 1e-9).astype(np.int64)
    passed = np.where(count > 0, taken / np.maximum(count, 1), passed)

    pool = inputs.schedules
    later = pool.times > time + INSTANT
    left = pool.layout.sum(pool.weights * later)
    owners = pool.layout.owners[later & (pool.weights > 0)]
    later &= pool.weights > 0
    schedules = Schedules(
        Ragged.from_owners(owners, len(left)),
        pool.times[later] - time,
        pool.weights[later] / left[owners],
    )
    remaining = np.where(inputs.schedule == NONE, 1 - passed, np.append(left, 0.0)[inputs.schedule])

    listed_today = np.append(pool.layout.sum(pool.weights * (pool.times <= INSTANT)), 0.0)
    today = np.where(inputs.schedule == NONE, end <= INSTANT, listed_today[inputs.schedule])
    every = np.arange(len(inputs))
    price_today, price_then = (
        fixing_prices(inputs, every, np.full(len(every), at)) for at in (0.0, time)
    )
    fixed = today * price_today + (1 - remaining - today) * price_then
    # A floating strike that is set today must not move on to tomorrow's contract.
    set_today = inputs.floating_strike * (inputs.maturity <= INSTANT)

    # An even schedule keeps its dates, so its window may now open before today.
    start = start + passed * window - time
    return replace(
        inputs,
        strike=inputs.strike - inputs.future_weight * fixed + set_today * price_today,
        floating_strike=inputs.floating_strike - set_today,
        future_weight=inputs.future_weight * remaining,
        maturity=np.maximum(inputs.maturity - time, 0.0),
        payment=np.maximum(inputs.payment - time, 0.0),
        average_start=np.where(count > 0, start, np.maximum(start, 0.0)),
        average_end=np.maximum(end - time, 0.0),
        fixings=count - taken,
        schedules=schedules,
        elapsed=inputs.elapsed + time,
    )


def fixing_prices(inputs: PricingInputs, rows: Ints, time: Floats) -> Floats:
    """What these trades fix at, each at its own time, if the market holds still."""
    price, on_futures = inputs.spot[rows], inputs.is_futures()[rows]
    price[on_futures] *= np.exp(inputs.log_growth(rows[on_futures], time[on_futures]))
    return price
