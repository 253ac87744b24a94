"""The performance page's tables of runs from quotes, and of calibration."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

import gpupricer
from benchmarks.books import LONG_WINDOWS, NIGHT_WINDOWS, SCENARIOS, first_trades
from benchmarks.history import WINDOW, histories
from benchmarks.measuring import Effort, on_one_core, ours
from benchmarks.tools import best_seconds, duration, table
from gpupricer.arrays import Floats, Ragged
from gpupricer.book.columns import JUMP_COLUMNS
from gpupricer.calibration.surface import Surface
from gpupricer.cli.sample_books import (
    CONTRACT_COLUMNS,
    LISTED_MONTHS,
    MONTHS,
    TODAY,
    Inputs,
    dated_inputs,
    desk_book,
)
from gpupricer.european.lewis import Jumps
from gpupricer.models import MODELS

DEVIATIONS = np.linspace(-2, 2, 17)
"""The quotes' distances from the forward."""

TILT = -0.01
"""Of sigma, for each of those. No two strikes then have one diffusion."""

NOISE = 0.002
"""In volatility: about a market's, beside a model."""

FITTED_MONTHS, UNDERLYINGS = 12, 100

SIDE_FILES = ("buckets", "quote_risk")

VAR_SHARE = 10
"""Value at risk is timed on one trade in so many."""


def quotes_of(market: pl.DataFrame, months: int, tilt: float = 0.0) -> pl.DataFrame:
    """Under each underlying's own model, expiring on the 19th of each month from this one."""
    expiries = (np.datetime64(TODAY, "M") + np.arange(months)).astype("datetime64[D]") + 18
    years = (expiries - np.datetime64(TODAY)).astype(float).repeat(len(DEVIATIONS)) / 365
    distance, smiles = np.tile(DEVIATIONS, months), []
    for row in market.to_dicts():
        k = distance * row["sigma"] * np.sqrt(years)
        volatility = _volatilities(row, years, k, row["sigma"] * (1 + tilt * distance))
        smile = {"expiry_date": expiries.repeat(len(DEVIATIONS)), "moneyness": np.exp(k)}
        smile |= {"underlying": row["underlying"], "implied_volatility": volatility}
        smiles.append(pl.DataFrame(smile))
    return pl.concat(smiles)


def _volatilities(row: Inputs, years: Floats, k: Floats, sigma: Floats) -> Floats:
    law = MODELS[row["model"]]
    columns = {column.name: np.array([row[column.name]]) for column in law.columns}
    jumps = Jumps(np.array([row["jump_intensity"]]), law.parameters(columns, 1), law)
    surface = Surface(Ragged(np.ones(len(k))), years, k, sigma)
    return surface.volatilities(jumps, sigma**2 * years).values


def pricing_table(effort: Effort) -> str:
    night = dated_inputs(effort.trades(1000), NIGHT_WINDOWS)
    jobs = {
        "a night": night | {"greeks": True, "scenarios": SCENARIOS},
        "months, prices alone": dated_inputs(effort.trades(8000)),
    }
    rows = []
    for name, own in jobs.items():
        shared = own | {"book": own["book"].drop("sigma")}
        quoted = shared | {"quotes": quotes_of(own["market"], LISTED_MONTHS + 1, TILT)}
        count = len(own["book"])
        times = [one.total for one in on_one_core(effort, quoted, own, shared)]
        ratios = (f"{times[0] / other:.2f}" for other in times[1:])
        rows.append((name, f"{count:,}", duration(times[0] / count), *ratios))
    header = ("job", "trades", "a trade from quotes", "over a sigma for each trade")
    return table((*header, "over one for each underlying"), rows)


def risk_table(effort: Effort) -> str:
    """Each measure's cost over the same book's plain prices from quotes."""
    columns = []
    for windows, trades in ((MONTHS, 4000), (LONG_WINDOWS, 1000)):
        own = dated_inputs(effort.trades(trades), windows)
        quotes = quotes_of(own["market"], LISTED_MONTHS + 1, TILT)
        quoted = own | {"book": own["book"].drop("sigma"), "quotes": quotes}
        with tempfile.TemporaryDirectory() as folder:
            buckets, quote_risk = ({key: Path(folder) / f"{key}.parquet"} for key in SIDE_FILES)
            jobs: dict[str, Inputs] = {
                "all Greeks": {"greeks": True},
                "all Greeks, under `sticky=delta`": {"greeks": True, "sticky": "delta"},
                "`buckets`": buckets,
                "`buckets` and `quote_risk`": buckets | quote_risk,
            }
            plain, *others = on_one_core(effort, quoted, *(quoted | job for job in jobs.values()))
        costs = [f"{one.total / plain.total:.1f} prices" for one in others]
        sample = first_trades(quoted, max(len(own["book"]) // VAR_SHARE, 1))
        (alone,) = on_one_core(effort, sample)
        var = {
            "window": WINDOW,
            "history": pl.concat(histories(own["market"]["underlying"], by_contract=False)),
        }
        for sticky in ("strike", "delta"):
            (seconds,) = best_seconds(partial(ours, sample, var=var, sticky=sticky))
            costs.append(f"{seconds / alone.total:.0f} prices")
        columns.append(costs)
    names = [*jobs, *(f"value at risk, under `sticky={rule}`" for rule in ("strike", "delta"))]
    return table(
        ("a price with", "months", "quarters, halves and years"),
        [*zip(names, *columns, strict=True)],
    )


def calibration_table(effort: Effort) -> str:
    market = desk_book(effort.trades(UNDERLYINGS)).drop(CONTRACT_COLUMNS)
    market = market.with_columns(underlying=pl.format("U{}", pl.int_range(pl.len())))
    exact = quotes_of(market, FITTED_MONTHS)
    noise = np.random.default_rng(0).normal(0, NOISE, len(exact))
    noisy = exact.with_columns(pl.col("implied_volatility") + noise)
    rows = []
    for name, quotes in (("exact", exact), ("with noise", noisy)):
        start = time.perf_counter()
        summary = gpupricer.calibrate(quotes, valuation_date=TODAY, market=market).summary
        seconds = time.perf_counter() - start
        names = [name for name in JUMP_COLUMNS if name in summary.columns]
        misses = [(summary[name] / market[name] - 1).abs() for name in names]
        recovered = (pl.select(pl.max_horizontal(misses)).to_series() < 0.01).sum()
        worst = 100 * summary["error"].to_numpy().max()
        rows.append((name, len(market), duration(seconds), f"{worst:.2g}", recovered))
    header = (
        "quotes",
        "underlyings",
        "all take",
        "worst error, in points",
        "all parameters within 1%",
    )
    return table(header, rows)
