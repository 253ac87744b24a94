"""The performance page's tables of gpupricer alone, on trades whose times are given in years."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl

from benchmarks.books import sweep_book
from benchmarks.comparison import AVERAGES, TRADES
from benchmarks.measuring import Effort, on_one_core, on_one_core_and_two
from benchmarks.tools import duration, run_python, table
from gpupricer.cli.sample_books import desk_book

LARGE_BOOK = 10_000
"""Shows how much of a smaller book's time is a call's fixed cost."""

SMALL_BOOK = 1000
"""For what is slow: Greeks, and a process on NumPy."""

SOLVES, STRIKES = 100, 1000
"""So many strikes share each solve that the strikes take most of the time."""

SWEPT_POINTS = (1000, 100_000)
"""The first is mostly the command's start, and the second mostly pricing."""

MATURITIES = 10
"""A sweep is this many maturities, times as many sigmas as make up its points."""

Rows = Iterator[tuple[str, str]]


def books_table(effort: Effort) -> str:
    usual, large = effort.trades(TRADES), effort.trades(LARGE_BOOK)
    books = [
        *((average, desk_book(usual, fixings)) for average, fixings in AVERAGES.items()),
        ("continuous", desk_book(large)),
        ("12 fixings, a sweep under two laws", sweep_book(large)),
    ]
    rows = []
    for name, book in books:
        one_core, gain = on_one_core_and_two(effort, {"book": book})
        total, outside = one_core.total / len(book), one_core.outside_the_march / len(book)
        rows.append((f"{len(book):,}", name, duration(total), duration(outside), f"{gain:.2f}"))
    header = (
        "trades",
        "average",
        "a trade on one core",
        "of which outside the march",
        "two cores over one",
    )
    return table(header, rows)


def other_figures(effort: Effort) -> str:
    with tempfile.TemporaryDirectory() as folder:
        rows = [*_calls(effort, folder), *_processes(effort), *_commands(effort, folder)]
    return table(("what", "takes"), rows)


def _calls(effort: Effort, folder: str) -> Rows:
    solves = desk_book(effort.trades(SOLVES))
    strikes = pl.DataFrame({"strike": np.linspace(80, 120, STRIKES)})
    ladders = solves.drop("strike").join(strikes, how="cross")
    shared, alone = on_one_core(effort, {"book": ladders}, {"book": solves})
    further = (shared.total - alone.total) / (len(ladders) - len(solves))
    yield "a further strike on a shared solve", duration(further)

    book = desk_book(effort.trades(SMALL_BOOK), AVERAGES["12 fixings"])
    plain, greeks = on_one_core(effort, {"book": book}, {"book": book, "greeks": True})
    yield "a price with all its Greeks, 12 fixings", f"{greeks.total / plain.total:.1f} prices"
    usual, loose = on_one_core(effort, {"book": book}, {"book": book, "tolerance": 1e-3})
    yield "a price at a tolerance of 1e-3, 12 fixings", f"{loose.total / usual.total:.2f} prices"

    path = Path(folder, "book.csv")
    book.write_csv(path)
    in_memory, from_file = on_one_core(effort, {"book": book}, {"book": path})
    reading = from_file.outside_the_march - in_memory.outside_the_march
    yield f"reading a row of a CSV file of {len(book):,}", duration(reading / len(book))


def _processes(effort: Effort) -> Rows:
    count = effort.trades(SMALL_BOOK)
    for backend in ("numba", "numpy"):
        program = (
            "import gpupricer; from benchmarks.books import desk_book;"
            f"gpupricer.price_book(desk_book({count}), backend='{backend}', threads=1)"
        )
        elapsed, peak = run_python("-c", program)
        yield (
            f"a whole process that prices {count:,} continuous trades on one core, `{backend}`",
            f"{duration(elapsed)}, {peak:.0f} MiB",
        )


def _commands(effort: Effort, folder: str) -> Rows:
    def command(*arguments: str) -> str:
        run = partial(run_python, "-m", "gpupricer", *arguments, folder=folder)
        times: list[float] = []
        effort.best(lambda: times.append(run()[0]))
        return duration(min(times))

    yield "a warm `gpupricer` command for one trade", command()
    for points in map(effort.trades, SWEPT_POINTS):
        sweep = command("-m", *_sweep(points), "output=sweep.csv")
        yield f"a sweep of {points:,} points, none sharing a solve, two cores", sweep
    with patch.dict("os.environ", NUMBA_CACHE_DIR=folder):
        elapsed, _ = run_python("-m", "gpupricer", "backend=numba")
    yield "the first command, which compiles", duration(elapsed)


def _sweep(points: int) -> tuple[str, str]:
    sigmas = _range("model.sigma", 0.1, 0.6, points // MATURITIES)
    return sigmas, _range("contract.maturity", 0.1, 1.1, MATURITIES)


def _range(key: str, start: float, stop: float, count: int) -> str:
    """It stops half a step early, so that rounding adds no point."""
    step = (stop - start) / count
    return f"{key}=range({start},{stop - step / 2},{step})"
