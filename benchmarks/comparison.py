"""The performance page's table and plot of even fixings, beside other pricers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import polars as pl
from matplotlib.figure import Figure

from benchmarks import peers
from benchmarks.books import without_jumps
from benchmarks.measuring import CHECKED, Effort, has_gpu, largest_error, ours, reference
from benchmarks.tools import duration, table
from gpupricer.cli.sample_books import desk_book

AVERAGES = {"continuous": 0, "12 fixings": 12, "52 fixings": 52, "252 fixings": 252}

TRADES = 2000
"""Enough to hide the fixed cost of a call of `price_book`."""

NUMPY_TRADES = 250
"""Fewer, as NumPy is some ten times slower."""

GPU_TRADES = 50_000
"""More, since a GPU needs a large batch to hide its launches."""

METHOD_TRADES = 5
"""For the reference methods, which take a good part of a second a trade."""

REPEATS = 3
"""Runs of a compiled back end, each of which is about a second or less."""

Pricer = Callable[[pl.DataFrame], Any]


@dataclass(frozen=True)
class Case:
    pricer: str
    price: Pricer
    jumps: bool
    trades: int
    repeats: int = 1
    """More than one for the pricers whose whole run is short."""


@dataclass(frozen=True)
class Entry:
    pricer: str
    average: str
    jumps: bool
    trades: int
    seconds: float
    error: float


def compare(effort: Effort) -> list[Entry]:
    entries = []
    for average, fixings in AVERAGES.items():
        for case in _cases(fixings):
            entries.append(_measure(case, average, effort))
    return entries


def _cases(fixings: int) -> Iterator[Case]:
    yield Case("gpupricer, numba", _our_prices, True, TRADES, REPEATS)
    yield Case("gpupricer, numpy", partial(_our_prices, backend="numpy"), True, NUMPY_TRADES)
    if has_gpu():
        on_gpu = partial(_our_prices, backend="cupy")
        yield Case("gpupricer, cupy", on_gpu, True, GPU_TRADES, REPEATS)
    if fixings:
        yield Case("pyfeng, Choi", peers.pyfeng_prices, False, CHECKED)
    else:
        for method in ("paper", "monte_carlo"):
            by_method = partial(_our_prices, method=method)
            yield Case(f"gpupricer, method={method}", by_method, True, METHOD_TRADES)
    if fixings == AVERAGES["12 fixings"]:
        yield Case("gpupricer, numba", _our_prices, False, TRADES, REPEATS)
        for name, (engine, count) in peers.QUANTLIB_ENGINES.items():
            by_engine = partial(peers.quantlib_prices, engine=engine)
            yield Case(f"QuantLib, {name}", by_engine, False, count)


def _our_prices(book: pl.DataFrame, **options: Any) -> Any:
    return ours({"book": book}, **options)["price"].to_numpy()


def _measure(case: Case, average: str, effort: Effort) -> Entry:
    count = effort.trades(case.trades)
    book = _book(average, case.jumps, count)
    case.price(book.head(1))  # Imports and compiles.
    prices: list[Any] = []
    (elapsed,) = effort.best(lambda: prices.append(case.price(book)), repeats=case.repeats)
    error = largest_error(prices[0], _exact(average, case.jumps, effort.trades(CHECKED)))
    return Entry(case.pricer, average, case.jumps, count, elapsed / count, error)


def _book(average: str, jumps: bool, count: int) -> pl.DataFrame:
    """Books of every size begin with the same trades, so that errors can be compared."""
    book = desk_book(GPU_TRADES, AVERAGES[average]).head(count)
    return book if jumps else without_jumps(book)


@cache
def _exact(average: str, jumps: bool, count: int) -> pl.DataFrame:
    return reference({"book": _book(average, jumps, count)})


def comparison_table(entries: list[Entry]) -> str:
    pyfeng = {
        entry.average: entry.seconds for entry in entries if entry.pricer.startswith("pyfeng")
    }
    pyfeng["continuous"] = pyfeng["12 fixings"]
    header = (
        "average",
        "pricer",
        "jumps",
        "trades",
        "time a trade",
        "speed over pyfeng's",
        "largest error",
    )
    rows = [
        (
            entry.average,
            entry.pricer,
            "yes" if entry.jumps else "no",
            f"{entry.trades:,}",
            duration(entry.seconds),
            _two_digits(pyfeng[entry.average] / entry.seconds),
            f"{entry.error:.0e}",
        )
        for entry in entries
    ]
    return table(header, rows)


def _two_digits(value: float) -> str:
    """130, and not 1.3e+02."""
    return f"{float(f'{value:.2g}'):g}"


def plot(entries: list[Entry], path: Path) -> None:
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    axes = figure.subplots()
    for pricer in dict.fromkeys(entry.pricer for entry in entries):
        own = [entry for entry in entries if entry.pricer == pricer]
        own = [entry for entry in own if entry.jumps] or own
        marker = "o" if own[0].jumps else "s"
        axes.loglog(
            [e.seconds for e in own],
            [e.error for e in own],
            marker,
            label=pricer + " (no jumps)" * (not own[0].jumps),
        )
    axes.axhline(1e-6, color="grey", linestyle=":", label="default tolerance")
    axes.set(
        xlabel="seconds a trade (a point for each kind of average)",
        ylabel="largest error, over the spot",
    )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
