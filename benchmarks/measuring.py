"""The time and the error of gpupricer on one book."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl

import gpupricer
from benchmarks.tools import best_seconds, on_each_core
from gpupricer.arrays import Floats
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.backends.selection import load
from gpupricer.cli.sample_books import SPOT, Inputs

REFERENCE_TOLERANCE = 1e-8
"""A hundredth of the default, so the reference's own error hardly shows."""

CHECKED = 200
"""The most trades of a book whose error is measured, since the reference is slow."""

REPEATS, BUDGET = 10, 3.0
"""The most rounds of a timing, and the seconds after which none starts. Short runs are the noisy
ones, and a slow machine still finishes the page in some five minutes."""

QUICK_DIVISOR = 100
"""A quick run's books are this many times smaller."""


@dataclass(frozen=True)
class Effort:
    """A quick run goes through every measurement once, on books too small to mean anything."""

    quick: bool

    def trades(self, count: int) -> int:
        return max(count // QUICK_DIVISOR, 1) if self.quick else count

    def best(self, *tasks: Callable[[], object], repeats: int = REPEATS) -> list[float]:
        return best_seconds(*tasks, repeats=1 if self.quick else repeats, budget=BUDGET)


@dataclass(frozen=True)
class Timing:
    """Seconds for a whole book on one core."""

    total: float
    outside_the_march: float


def ours(inputs: Inputs, **options: Any) -> pl.DataFrame:
    """The result is on the host when this returns, so a GPU is synchronised."""
    arguments: Inputs = {"backend": "numba", "threads": 1, **inputs, **options}
    result = gpupricer.price_book(**arguments)
    if len(rejected := result.filter(status="rejected")):
        raise RuntimeError(f"A trade of the benchmark is rejected: {rejected['message'][0]}")
    return result


def reference(inputs: Inputs) -> pl.DataFrame:
    return ours(inputs, tolerance=REFERENCE_TOLERANCE, greeks=False, threads=None)


def unit_prices(result: pl.DataFrame) -> Floats:
    """A row for each trade: its price, and then its price under each scenario."""
    profits = [name for name in result.columns if name.startswith("pnl_")]
    moved = [pl.col(name) / pl.col("quantity") + pl.col("price") for name in profits]
    return result.select("price", *moved).to_numpy()


def largest_error(prices: Any, exact: pl.DataFrame) -> float:
    """Over the spot, for the first trades, which both have."""
    count = min(len(prices), len(exact))
    found = np.reshape(prices[:count], (count, -1))
    return float(np.abs(found - unit_prices(exact)[:count]).max() / SPOT)


def on_one_core(effort: Effort, *books: Inputs) -> list[Timing]:
    """The best times on the faster of two cores. The books take turns."""
    runs: list[list[Timing]] = [[] for _ in books]
    tasks = []
    for inputs, timings in zip(books, runs, strict=True):
        tasks += on_each_core(partial(_record, inputs, timings))
    effort.best(*tasks)
    return [_best(timings) for timings in runs]


def on_one_core_and_two(effort: Effort, inputs: Inputs) -> tuple[Timing, float]:
    """The best times on one core, and the speed of two cores over that. They take turns."""
    timings: list[Timing] = []
    alone = on_each_core(partial(_record, inputs, timings))
    *_, both = effort.best(*alone, partial(ours, inputs, threads=2))
    best = _best(timings)
    return best, best.total / both


def has_gpu() -> bool:
    try:
        load("cupy")
    except gpupricer.BackendError:
        return False
    return True


def _record(inputs: Inputs, timings: list[Timing]) -> None:
    march = NumbaBackend.march
    marches: list[float] = []

    def timed_march(*arguments: Any, **keywords: Any) -> Any:
        start = time.perf_counter()
        result = march(*arguments, **keywords)
        marches.append(time.perf_counter() - start)
        return result

    with patch.object(NumbaBackend, "march", timed_march):
        (total,) = best_seconds(partial(ours, inputs))
    timings.append(Timing(total, total - sum(marches)))


def _best(timings: list[Timing]) -> Timing:
    return Timing(
        total=min(timing.total for timing in timings),
        outside_the_march=min(timing.outside_the_march for timing in timings),
    )
