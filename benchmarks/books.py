"""The benchmarks' variations on the package's sample books."""

import numpy as np
import polars as pl

from gpupricer.cli.sample_books import (
    CONTRACT_COLUMNS,
    SMILE,
    SPOT,
    Inputs,
    dated_inputs,
    desk_book,
)

JUMP_COLUMNS = ("jump_intensity", "jump_mean", "jump_std", "p_up", "eta_up", "eta_down")

LONG_WINDOWS = (3, 6, 12)
"""In months."""

NIGHT_WINDOWS = (1,) * 7 + (3,) * 2 + (12,)
"""A desk's whole book is mostly months, with some quarters and a few years."""

SCENARIOS = pl.DataFrame(
    {
        "scenario": [f"s{number}" for number in range(10)],
        "spot_shift": [-0.2, -0.1, 0.1, 0.2, -0.15, 0.1, 0, 0, 0, 0],
        "sigma_shift": [0, 0, 0, 0, 0.1, -0.03, 0.05, 0, 0, 0],
        "rate_shift": [0, 0, 0, 0, 0, 0, 0, 0.01, -0.01, 0],
        "jump_intensity_shift": [0, 0, 0, 0, 1, 0, 0, 0, 0, 2],
    },
    strict=False,
)


def without_jumps(book: pl.DataFrame) -> pl.DataFrame:
    return book.drop(JUMP_COLUMNS).with_columns(model=pl.lit("black_scholes"))


def sweep_book(count: int) -> pl.DataFrame:
    """Trades of 12 fixings that keep their own sigmas, under one Merton law and one Kou law."""
    laws = desk_book(2).select("model", "rate", "dividend_yield", *JUMP_COLUMNS)
    trades = desk_book(count, fixings=12).select("model", "spot", "sigma", *CONTRACT_COLUMNS)
    return trades.join(laws, on="model", maintain_order="left")


def two_strikes(count: int) -> pl.DataFrame:
    """Continuous trades, with half of each strike floating."""
    return desk_book(count).with_columns(strike=pl.col("strike") / 2, floating_strike=0.5)


def months_without_jumps(count: int) -> Inputs:
    inputs = dated_inputs(count)
    return inputs | {"market": without_jumps(inputs["market"])}


def on_contracts(inputs: Inputs) -> Inputs:
    """The same trades, all on futures whose sigmas fall with the contract's date.

    Each trade has its own jump intensity in the place of its own sigma, so none shares a solve.
    """
    random, market = np.random.default_rng(0), inputs["market"]
    dates = inputs["curves"].select("date").unique().sort("date").with_row_index("rank")
    curves = market.select("underlying", "sigma").join(
        dates, how="cross", maintain_order="left_right"
    )
    level = 0.8 + 0.3 * (pl.col("rank") / -8).exp()
    book = inputs["book"].join(
        market[:, ["underlying", "jump_intensity"]], on="underlying", maintain_order="left"
    )
    intensity = pl.col("jump_intensity") * random.uniform(*SMILE, len(book))
    return inputs | {
        "book": book.drop("sigma").with_columns(intensity),
        "market": market.with_columns(price_type=pl.lit("futures"), correlation_decay=0.2),
        "curves": curves.select(
            "underlying",
            "date",
            forward=pl.Series(SPOT * random.uniform(0.97, 1.03, len(curves))),
            contract_sigma=pl.col("sigma") * level,
        ),
    }


def first_trades(inputs: Inputs, count: int) -> Inputs:
    return inputs | {"book": inputs["book"].head(count)}
