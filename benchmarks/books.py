"""Seeded books of desk trades, no two of which share a solve."""

from datetime import date, timedelta
from typing import Any

import numpy as np
import polars as pl

JUMP_COLUMNS = ("jump_intensity", "jump_mean", "jump_std", "p_up", "eta_up", "eta_down")
TODAY = date(2026, 3, 16)


def desk_book(count: int, fixings: int = 0, seed: int = 0) -> pl.DataFrame:
    """Fixed strikes, half Merton and half Kou, in the ranges of tests/data/desk.csv."""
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
        "spot": np.full(count, 100.0),
        "strike": 100 * np.exp(even(-1.5, 1.5) * sigma * np.sqrt(maturity / 3)),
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


def without_jumps(book: pl.DataFrame) -> pl.DataFrame:
    return book.drop(JUMP_COLUMNS).with_columns(model=pl.lit("black_scholes"))


def nightly_inputs(count: int, underlyings: int = 20) -> dict[str, Any]:
    """Arguments of `price_book` for a night's run, with curves on half of the underlyings.

    Windows last a month to a year and end within two; a tenth of the strikes float.
    """
    random = np.random.default_rng(0)
    names = [f"U{number}" for number in range(underlyings)]
    market = desk_book(underlyings).drop("option_type", "strike", "maturity", "fixings")
    expiry = random.integers(5, 730, count)
    start = expiry - random.choice([30, 91, 182, 365], count)
    floating = random.random(count) < 0.1
    days = [TODAY - timedelta(back) for back in range(400)]
    knots = np.arange(1, 9) * 95
    return {
        "book": pl.DataFrame(
            {
                "underlying": random.choice(names, count),
                "quantity": random.integers(-50, 50, count) * 100,
                "option_type": random.choice(["call", "put"], count),
                "strike": np.where(floating, 0, random.uniform(80, 120, count)),
                "floating_strike": floating * 1.0,
                "expiry_date": np.datetime64(TODAY) + expiry,
                "average_start_date": np.datetime64(TODAY) + start,
                "fixing_frequency": random.choice(["daily", "daily", "weekly", "monthly"], count),
                "calendar": np.full(count, "XNYS"),
            }
        ).with_columns(
            # A month's window may have no month's end in it.
            fixing_frequency=pl.when(pl.Series(expiry - start < 40))
            .then(pl.lit("daily"))
            .otherwise("fixing_frequency")
        ),
        "valuation_date": TODAY,
        "market": market.with_columns(underlying=pl.Series(names), currency=pl.lit("USD")),
        "fixings": pl.DataFrame(
            [(name, day, random.uniform(90, 110)) for name in names for day in days],
            ["underlying", "date", "price"],
            orient="row",
        ),
        "curves": pl.DataFrame(
            [
                (
                    name,
                    TODAY + timedelta(int(knot)),
                    100 - knot / 100,
                    np.exp(-knot / 9000),
                    0.4 - knot / 5000,
                )
                for name in names[::2]
                for knot in knots
            ],
            ["underlying", "date", "forward", "discount_factor", "forward_sigma"],
            orient="row",
        ),
        "scenarios": pl.DataFrame(
            {
                "scenario": [f"s{number}" for number in range(10)],
                "spot_shift": [-0.2, -0.1, 0.1, 0.2, -0.15, 0.1, 0, 0, 0, 0],
                "sigma_shift": [0, 0, 0, 0, 0.1, -0.03, 0.05, 0, 0, 0],
                "rate_shift": [0, 0, 0, 0, 0, 0, 0, 0.01, -0.01, 0],
                "jump_intensity_shift": [0, 0, 0, 0, 1, 0, 0, 0, 0, 2],
            },
            strict=False,
        ),
    }
