"""Trades as they will stand a little later, if the spot has not moved."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Ragged
from gpupricer.market.market import Market
from gpupricer.products.products import Products
from gpupricer.products.timeline import INSTANT, Schedules


def aged(products: Products, market: Market, time: float) -> tuple[Products, Market]:
    """After a `time` of at most a day. A payment within it is still counted.

    Whatever fixes by then does so at the spot, or on futures at its contract's forward.
    """
    start, end, count = products.average_start, products.average_end, products.fixings
    window = np.maximum(end - start, INSTANT)
    passed = np.where(end <= time + INSTANT, 1.0, ((time - start) / window).clip(0, 1))
    taken = np.floor(passed * count + 1e-9).astype(np.int64)
    passed = np.where(count > 0, taken / np.maximum(count, 1), passed)

    pool = products.schedules
    later = pool.times > time + INSTANT
    left = pool.layout.sum(pool.weights * later)
    owners = pool.layout.owners[later & (pool.weights > 0)]
    later &= pool.weights > 0
    schedules = Schedules(
        Ragged.from_owners(owners, len(left)),
        pool.times[later] - time,
        pool.weights[later] / left[owners],
    )
    remaining = np.where(
        products.schedule == NONE, 1 - passed, np.append(left, 0.0)[products.schedule]
    )

    listed_today = np.append(pool.layout.sum(pool.weights * (pool.times <= INSTANT)), 0.0)
    today = np.where(products.schedule == NONE, end <= INSTANT, listed_today[products.schedule])
    every = np.arange(len(products))
    price_today, price_then = (
        market.fixing_prices(every, np.full(len(every), at)) for at in (0.0, time)
    )
    fixed = today * price_today + (1 - remaining - today) * price_then
    # A floating strike that is set today must not move on to tomorrow's contract.
    is_set_today = np.isnan(market.final_price) & (products.maturity <= INSTANT)
    market = replace(
        market,
        past_part=market.past_part + products.future_weight * fixed,
        final_price=np.where(is_set_today, price_today, market.final_price),
        elapsed=market.elapsed + time,
    )
    # An even schedule keeps its dates, so its window may now open before today.
    start = start + passed * window - time
    products = replace(
        products,
        future_weight=products.future_weight * remaining,
        maturity=np.maximum(products.maturity - time, 0.0),
        payment=np.maximum(products.payment - time, 0.0),
        average_start=np.where(count > 0, start, np.maximum(start, 0.0)),
        average_end=np.maximum(end - time, 0.0),
        fixings=count - taken,
        schedules=schedules,
    )
    return products, market
