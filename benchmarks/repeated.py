"""The performance page's table of one trade that is priced again and again."""

from collections.abc import Callable
from datetime import date
from functools import partial

import numpy as np
import polars as pl

import gpupricer
from benchmarks.measuring import Effort
from benchmarks.tools import duration, table
from gpupricer.cli.sample_books import CALENDAR, SPOT, Inputs, dated_inputs, desk_book

CALLS = 200
"""The most that are timed, of which the best is taken."""

DAYS = 250

ONE_CORE: Inputs = {"backend": "numba", "threads": 1}


def repeated_table(effort: Effort) -> str:
    dated, history = dated_inputs(1) | ONE_CORE, _history(effort.trades(DAYS))
    days = f"{len(history['market'])} days of a twelve-month strip on futures, with Greeks"
    calls: dict[str, Callable[[], object]] = {
        "`price`, for a continuous average": partial(
            gpupricer.price, **desk_book(1).row(0, named=True), **ONE_CORE
        ),
        "`price_book`, for a dated month": partial(gpupricer.price_book, **dated, sigma=0.3),
        "`Pricer.price`, for that month": partial(gpupricer.Pricer(**dated).price, sigma=0.3),
        days: partial(gpupricer.price_book, **history, **ONE_CORE),
    }
    rows = [(name, duration(*effort.best(call, repeats=CALLS))) for name, call in calls.items()]
    return table(("one call", "takes"), rows)


def _history(count: int) -> Inputs:
    """From a month before the strip begins, under Merton's jumps."""
    random = np.random.default_rng(0)
    days = np.busday_offset([date(2025, 3, 3)], np.arange(count))
    prices = SPOT * np.exp(random.normal(0, 0.015, count).cumsum())
    fixings = pl.DataFrame({"underlying": "U", "date": days, "price": prices})
    law = {"jump_intensity": 1.0, "jump_mean": -0.05, "jump_std": 0.1}
    market = fixings.select("underlying", as_of="date", spot="price", rate=0.04, **law)
    expiries = pl.date_range(date(2025, 3, 20), date(2026, 9, 20), "1mo", eager=True)
    curves = market.select("underlying", "as_of", forward="spot").join(
        expiries.to_frame("date"), how="cross"
    )
    strip = {
        "underlying": "U",
        "option_type": "call",
        "strike": SPOT,
        "average_start_date": date(2025, 4, 1),
        "expiry_date": date(2026, 3, 31),
        "fixing_frequency": "daily",
        "settlement_frequency": "monthly",
        "calendar": CALENDAR,
    }
    return {
        "book": pl.DataFrame([strip]),
        "valuation_dates": "all",
        "market": market.with_columns(
            model=pl.lit("merton"),
            sigma=random.uniform(0.28, 0.35, count),
            price_type=pl.lit("futures"),
        ),
        "curves": curves.filter(pl.col("date") >= pl.col("as_of")),
        "fixings": fixings,
        "greeks": True,
    }
