"""Seeded books of desk trades, no two of which share a solve."""

from collections.abc import Sequence
from datetime import date
from typing import Any

import holidays
import numpy as np
import polars as pl

CONTRACT_COLUMNS = ("option_type", "strike", "maturity", "fixings")
TODAY = date(2026, 3, 16)
SPOT = 100.0
UNDERLYINGS = 20
CALENDAR = "XNYS"

LISTED_MONTHS = 24
"""A dated trade ends with one of this many calendar months, of which today's is the first."""

MONTHS = (1,)
"""Lengths of windows in months, each of which is drawn equally often."""

SMILE = (0.95, 1.15)
"""The range of a trade's sigma over its underlying's."""

Inputs = dict[str, Any]
"""Arguments of `price_book`."""


def desk_book(count: int, fixings: int = 0, seed: int = 0) -> pl.DataFrame:
    """Fixed strikes, half Merton and half Kou, in a desk's ranges."""
    random = np.random.default_rng(seed)

    def even(low: float, high: float) -> Any:
        return random.uniform(low, high, count)

    def even_in_log(low: float, high: float) -> Any:
        return np.exp(even(np.log(low), np.log(high)))

    merton = np.arange(count) % 2 == 0
    maturity, sigma = even_in_log(0.1, 3), even(0.1, 0.6)
    columns = {
        "model": np.where(merton, "merton", "kou"),
        "option_type": random.choice(["call", "put"], count),
        "spot": np.full(count, SPOT),
        "strike": SPOT * np.exp(even(-1.5, 1.5) * sigma * np.sqrt(maturity / 3)),
        "maturity": maturity,
        "rate": even(-0.01, 0.1),
        "dividend_yield": even(0, 0.05),
        "sigma": sigma,
        "jump_intensity": even_in_log(0.1, 5),
        "jump_mean": np.where(merton, even(-0.2, 0.05), np.nan),
        "jump_std": np.where(merton, even(0.05, 0.3), np.nan),
        "p_up": np.where(merton, np.nan, even(0.2, 0.7)),
        "eta_up": np.where(merton, np.nan, even_in_log(8, 50)),
        "eta_down": np.where(merton, np.nan, even_in_log(5, 50)),
        "fixings": np.full(count, fixings),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def dated_inputs(count: int, windows: Sequence[int] = MONTHS) -> Inputs:
    """Daily averages over whole calendar months, some of which have begun to fix."""
    random = np.random.default_rng(0)
    market = _dated_market()
    is_futures = pl.col("price_type") == "futures"
    this_month = np.datetime64(TODAY, "M")
    last_month = this_month + random.integers(LISTED_MONTHS, size=count)
    first_month = last_month - random.choice(windows, count) + 1
    book = market[random.integers(UNDERLYINGS, size=count)].select(
        "underlying",
        sigma=pl.col("sigma") * random.uniform(*SMILE, count),
        quantity=random.choice([-1000, 1000], count) * random.integers(1, 50, count),
        option_type=pl.Series(random.choice(["call", "put"], count)),
        strike=SPOT * random.uniform(0.8, 1.2, count),
        average_start_date=_first_day(first_month),
        expiry_date=_first_day(last_month + 1) - 1,
        fixing_frequency=pl.lit("daily"),
        calendar=pl.lit(CALENDAR),
    )
    past = _business_days_since(_first_day(this_month - max(windows) + 1).item())
    # A contract expires on each month's 20th, and the last month's end needs the one after it.
    expiries = _first_day(this_month + np.arange(LISTED_MONTHS + 1)) + 19
    fixings = _on_each_day(market, past)
    curves = _on_each_day(market.filter(is_futures), expiries)
    return {
        "book": book,
        "valuation_date": TODAY,
        "market": market,
        "fixings": fixings.with_columns(price=SPOT * random.uniform(0.9, 1.1, len(fixings))),
        "curves": curves.with_columns(forward=SPOT * random.uniform(0.97, 1.03, len(curves))),
    }


def _dated_market() -> pl.DataFrame:
    """Half spot and half futures, with both laws in each half."""
    number = pl.int_range(UNDERLYINGS)
    is_spot = number < UNDERLYINGS // 2
    models = desk_book(UNDERLYINGS).drop(CONTRACT_COLUMNS)
    return models.with_columns(
        underlying=pl.format("U{}", number),
        price_type=pl.when(is_spot).then(pl.lit("spot")).otherwise(pl.lit("futures")),
    )


def _first_day(month: Any) -> Any:
    return month.astype("datetime64[D]")


def _business_days_since(first: date) -> Any:
    closed = holidays.financial_holidays(CALENDAR, years=range(first.year, TODAY.year + 1))
    days = np.arange(np.datetime64(first), np.datetime64(TODAY) + 1)
    return days[np.is_busday(days, holidays=list(closed))]


def _on_each_day(market: pl.DataFrame, days: Any) -> pl.DataFrame:
    dates = pl.DataFrame({"date": days})
    return market.select("underlying").join(dates, how="cross", maintain_order="left_right")
