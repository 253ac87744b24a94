"""The performance page's table of value at risk."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

import gpupricer
from benchmarks.books import LONG_WINDOWS, first_trades, on_contracts
from benchmarks.measuring import Effort, on_one_core, ours
from benchmarks.tools import duration, table
from gpupricer.arrays import Floats
from gpupricer.cli.sample_books import LISTED_MONTHS, MONTHS, SPOT, TODAY, Inputs, dated_inputs

WINDOW = 500
DAYS = np.busday_offset(np.datetime64(TODAY), np.arange(-WINDOW, 1))

SAMPLED_TRADES, CLOSE = 40, 3e-8

JOBS = (("months", MONTHS, 10_000), ("quarters, halves and years", LONG_WINDOWS, 1000))


def _walk(random: np.random.Generator, *steps: Any) -> Floats:
    """Its logarithm takes steps of these sizes, each Student's with 4 degrees of freedom."""
    shapes = ((len(DAYS), np.shape(size)[-1] if np.ndim(size) == 1 else 1) for size in steps)
    draws = (random.standard_t(4, shape) / np.sqrt(2) for shape in shapes)
    moves = sum(size * draw for size, draw in zip(steps, draws, strict=True))
    return np.asarray(np.exp(np.cumsum(moves, axis=0)))


def histories(names: pl.Series, *, by_contract: bool) -> Iterator[pl.DataFrame]:
    random = np.random.default_rng(0)
    months = np.arange(
        DAYS[0].astype("datetime64[M]"), np.datetime64(TODAY, "M") + LISTED_MONTHS + 1
    )
    expiries = months.astype("datetime64[D]") + 19
    years, each = (expiries - DAYS[:, None]).astype(float) / 365, np.ones(len(expiries))
    is_alive = years >= 0
    day, contract = (is_alive & (is_alive.cumsum(axis=1) <= LISTED_MONTHS + 1)).nonzero()
    nearness = np.exp(-years.clip(0))
    for name in names:
        if by_contract:
            forward = _walk(random, 0.012, 0.015 * nearness**1.5, 0.003 * each)[day, contract]
            sigma = _walk(random, 0.02, 0.03 * nearness, 0.01 * each)[day, contract]
            own = {"as_of": DAYS[day], "date": expiries[contract], "forward": forward}
            yield pl.DataFrame(own | {"contract_sigma": sigma, "underlying": name})
        else:
            spot, sigma = (_walk(random, size)[:, 0] for size in (0.017, 0.03))
            yield pl.DataFrame({"as_of": DAYS, "spot": spot, "sigma": sigma, "underlying": name})


def _moved(inputs: Inputs, ratios: pl.DataFrame) -> Inputs:
    """By editing the files. `ratios` is one move, by underlying and by any rank."""
    if "rank" in ratios.columns:
        ranked = inputs["curves"].with_columns(rank=pl.col("date").rank().over("underlying"))
        curves = ranked.join(ratios, on=["underlying", "rank"], suffix="_ratio")
        names = ("forward", "contract_sigma")
        moved = (pl.col(name) * pl.col(f"{name}_ratio") for name in names)
        return inputs | {"curves": curves.select("underlying", "date", *moved)}

    def scaled(role: str, column: str, by: str) -> pl.DataFrame:
        ratio = pl.col("underlying").replace_strict(ratios["underlying"], ratios[by])
        frame: pl.DataFrame = inputs[role]
        return frame.with_columns(pl.col(column) * ratio)

    edited = {"market": scaled("market", "spot", "spot"), "book": scaled("book", "sigma", "sigma")}
    return inputs | edited | {"curves": scaled("curves", "forward", "spot")}


def _ratios(history: pl.DataFrame) -> pl.DataFrame:
    """For each day but the first."""
    keys = [name for name in ("underlying", "date") if name in history.columns]
    levels = pl.selectors.float()
    ratios = history.with_columns((levels / levels.shift()).over(keys)).filter(
        pl.col("as_of") > DAYS[0]
    )
    if "date" not in keys:
        return ratios
    day = ("underlying", "as_of")
    rank = pl.col("date").rank().over(day)
    return ratios.with_columns(levels.forward_fill().over(day), rank=rank).drop("date")


def _largest_error(inputs: Inputs, history: pl.DataFrame, moves: int) -> float:
    """Each trade has a currency of its own, so that its profits are reported alone."""
    count = len(inputs["book"])
    book = inputs["book"].with_columns(quantity=1, currency=pl.int_range(count).cast(pl.String))
    inputs = inputs | {"book": book}
    found = gpupricer.value_at_risk(**inputs, var={"window": WINDOW, "history": history}).pnl
    found = found.sort(pl.col("currency").cast(pl.Int64), maintain_order=True)
    worst = found.group_by("currency").agg(pl.col("as_of").get(pl.col("pnl").abs().arg_max()))
    days, ratios = worst["as_of"].unique().sort()[:moves], _ratios(history)
    base, errors = ours(inputs, tolerance=CLOSE)["price"], []
    for day in days:
        exact = ours(_moved(inputs, ratios.filter(as_of=day)), tolerance=CLOSE)["price"] - base
        errors.append(np.abs((found.filter(as_of=day)["pnl"] - exact).to_numpy()).max())
    return float(max(errors) / SPOT)


def value_at_risk_table(effort: Effort) -> str:
    rows = []
    for name, windows, trades in JOBS:
        plain = dated_inputs(count := effort.trades(trades), windows)
        for moves, inputs in (("spot and sigma", plain), ("whole curves", on_contracts(plain))):
            each = histories(inputs["market"]["underlying"], by_contract=inputs is not plain)
            history = pl.concat(each)
            (prices,) = on_one_core(effort, inputs)
            start = time.perf_counter()
            ours(inputs, var={"window": WINDOW, "history": history})
            seconds = time.perf_counter() - start
            sample = first_trades(inputs, min(SAMPLED_TRADES, count))
            error = _largest_error(sample, history, 1 if effort.quick else 10)
            cost = f"{seconds / prices.total:.0f} prices"
            rows.append((name, f"{count:,}", moves, duration(seconds), cost, f"{error:.0e}"))
    return table(("job", "trades", "moves", "all take", "which is", "largest error, of spot"), rows)
