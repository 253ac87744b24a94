"""Writes docs/performance.md: speed and measured error, beside other pricers."""

import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import polars as pl
from matplotlib.figure import Figure

import gpupricer
from benchmarks import peers
from benchmarks.books import desk_book, nightly_inputs, without_jumps
from benchmarks.limits import kernel_limits
from benchmarks.tools import (
    DOCS,
    duration,
    machine,
    on_each_core,
    publish,
    run_python,
    seconds,
    table,
)
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.backends.selection import load

TRADES, CHECKED = 2000, 200
AVERAGES = {"continuous": 0, "12 fixings": 12, "52 fixings": 52, "252 fixings": 252}


@dataclass(frozen=True)
class Entry:
    pricer: str
    average: str
    jumps: bool
    trades: int
    seconds: float
    error: float


def ours(book: pl.DataFrame | Path, **options: Any) -> Any:
    """The result is on the host when this returns, so a GPU is synchronised."""
    options = {"backend": "numba", "threads": 1, **options}
    return gpupricer.price_book(book, **options)["price"]


def measure(
    pricer: str,
    average: str,
    book: pl.DataFrame,
    price: Callable[[pl.DataFrame], Any],
    repeats: int = 1,
) -> Entry:
    (elapsed,) = seconds(lambda: price(book), repeats=repeats)
    some = book.head(CHECKED)
    error = (
        np.abs(np.array(price(some)) - ours(some, tolerance=1e-8, threads=None).to_numpy()).max()
        / 100
    )
    return Entry(
        pricer, average, "jump_intensity" in book.columns, len(book), elapsed / len(book), error
    )


def has_gpu() -> bool:
    try:
        load("cupy")
    except gpupricer.BackendError:
        return False
    return True


def compare() -> list[Entry]:
    entries = []
    for average, fixings in AVERAGES.items():
        book = desk_book(TRADES, fixings)
        entries.append(measure("gpupricer, numba", average, book, ours, repeats=5))
        entries.append(
            measure("gpupricer, numpy", average, book.head(500), partial(ours, backend="numpy"))
        )
        if has_gpu():
            entries.append(
                measure(
                    "gpupricer, cupy",
                    average,
                    desk_book(50_000, fixings),
                    partial(ours, backend="cupy"),
                    3,
                )
            )
        if fixings:
            entries.append(
                measure(
                    "pyfeng, Choi",
                    average,
                    without_jumps(book).head(TRADES if fixings < 100 else 400),
                    peers.pyfeng_prices,
                )
            )
    monthly = without_jumps(desk_book(TRADES, 12))
    entries.append(measure("gpupricer, numba", "12 fixings", monthly, ours, repeats=5))
    for name, (engine, count) in peers.QUANTLIB_ENGINES.items():
        entries.append(
            measure(
                f"QuantLib, {name}",
                "12 fixings",
                monthly.head(count),
                partial(peers.quantlib_prices, engine=engine),
            )
        )
    for method in ("paper", "monte_carlo"):
        entries.append(
            measure(
                f"gpupricer, method={method}",
                "continuous",
                desk_book(10),
                partial(ours, method=method),
            )
        )
    return sorted(entries, key=lambda entry: list(AVERAGES).index(entry.average))


def comparison_table(entries: list[Entry]) -> str:
    pyfeng = {
        entry.average: entry.seconds for entry in entries if entry.pricer.startswith("pyfeng")
    }
    pyfeng["continuous"] = pyfeng["12 fixings"]
    return table(
        (
            "average",
            "pricer",
            "jumps",
            "trades",
            "time a trade",
            "speed over pyfeng's",
            "largest error",
        ),
        [
            (
                e.average,
                e.pricer,
                "yes" if e.jumps else "no",
                f"{e.trades:,}",
                duration(e.seconds),
                f"{pyfeng[e.average] / e.seconds:.2g}",
                f"{e.error:.0e}",
            )
            for e in entries
        ],
    )


def plot(entries: list[Entry]) -> None:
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
    figure.savefig(DOCS / "images" / "performance.png", dpi=110)


def outside_the_march(book: pl.DataFrame | Path, count: int) -> float:
    march, marching = NumbaBackend.march, [0.0]

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        result = march(*arguments)
        marching[0] += time.perf_counter() - start
        return result

    def once() -> float:
        marching[0], start = 0.0, time.perf_counter()
        ours(book)
        return time.perf_counter() - start - marching[0]

    with patch.object(NumbaBackend, "march", timed):
        return min(once() for _ in range(15)) / count


def books_table() -> str:
    rows = []
    for count, average in (
        *((TRADES, average) for average in AVERAGES),
        (10_000, "continuous"),
        (100_000, "continuous"),
    ):
        book = desk_book(count, AVERAGES[average])
        alone, both = on_each_core(partial(ours, book)), partial(ours, book, threads=2)
        two, *ones = seconds(both, *alone, repeats=max(30_000 // count, 2))
        one = min(ones)
        outside = duration(outside_the_march(book, count)) if count <= 10_000 else ""
        rows.append((f"{count:,}", average, duration(one / count), outside, f"{one / two:.2f}"))
    return table(
        (
            "trades",
            "average",
            "a trade on one core",
            "of which outside the march",
            "two cores over one",
        ),
        rows,
    )


def other_figures() -> str:
    strikes = (
        desk_book(100)
        .drop("strike")
        .join(pl.DataFrame({"strike": np.linspace(80, 120, 1000)}), how="cross")
    )
    shared, alone = seconds(partial(ours, strikes), partial(ours, desk_book(100)))
    (call,) = seconds(
        partial(gpupricer.price, backend="numba", **desk_book(1).row(0, named=True)), repeats=200
    )
    book = desk_book(TRADES, 12)
    plain, greeks = seconds(partial(ours, book), partial(ours, book, greeks=True), repeats=2)
    (night,) = seconds(
        partial(
            gpupricer.price_book, **nightly_inputs(10_000), greeks=True, backend="numba", threads=2
        ),
        repeats=1,
    )
    rows = [
        ("a further strike on a shared solve", duration((shared - alone) / (len(strikes) - 100))),
        ("a warm `price` call for one trade", duration(call)),
        ("a price with all its Greeks, 12 fixings", f"{greeks / plain:.1f} prices"),
        (
            "10,000 dated trades on 20 underlyings, all Greeks, ten scenarios, two cores",
            duration(night),
        ),
    ]
    for backend in ("numba", "numpy"):
        program = "import benchmarks.books as b, gpupricer as g;"
        program += f"g.price_book(b.desk_book(10_000), backend='{backend}', threads=1)"
        elapsed, peak = run_python("-c", program)
        rows.append(
            (
                f"a whole process that prices 10,000 continuous trades on one core, `{backend}`",
                f"{duration(elapsed)}, {peak:.0f} MiB",
            )
        )
    with tempfile.TemporaryDirectory() as folder:
        book.write_csv(path := Path(folder, "book.csv"))
        reading = outside_the_march(path, len(book)) - outside_the_march(book, len(book))
        rows.append((f"reading a row of a CSV file of {len(book):,}", duration(reading)))

        def command(*arguments: str) -> str:
            return duration(
                min(run_python("-m", "gpupricer", *arguments, folder=folder)[0] for _ in range(3))
            )

        rows.append(("a warm `gpupricer` command for one trade", command()))
        for points, sigmas in (("1,000", 10), ("100,000", 1000)):
            sweep = (
                f"model.sigma=range(0.1,0.5999,{0.5 / sigmas})",
                "contract.maturity=range(0.1,1.095,0.01)",
            )
            rows.append(
                (
                    f"a sweep of {points} points, none sharing a solve, two cores",
                    command("-m", *sweep, "output=sweep.csv"),
                )
            )
        with patch.dict("os.environ", NUMBA_CACHE_DIR=folder):
            rows.append(
                (
                    "the first command, which compiles",
                    duration(run_python("-m", "gpupricer", "backend=numba")[0]),
                )
            )
    return table(("what", "takes"), rows)


def main() -> None:
    entries = compare()
    plot(entries)
    gpu = (
        ""
        if has_gpu()
        else " This machine has no GPU, so `cupy` is not measured: see [the GPU](gpu.md)."
    )
    publish(
        "performance.md",
        f"""# Performance

`scripts/benchmark` writes this page. It ran on: {machine("pyfeng", "QuantLib")}.{gpu}

The trades have fixed strikes, half Merton and half Kou, with maturities of 0.1 to 3, sigmas of 0.1
to 0.6 and up to 5 jumps a year. No two share a solve. Times are the best of several warm runs, on
one core unless said, through `price_book` at the default tolerance with checking and refinement
included.

## Beside other pricers

The peers have no jumps, so they price the same trades without them. For the continuous rows, pyfeng
is timed at 12 fixings. An error is the largest over up to {CHECKED} trades, as a fraction of spot,
against gpupricer at a tolerance of 1e-8; [validation](validation.md) checks that against
independent prices.

{comparison_table(entries)}

![Error against time for each pricer](images/performance.png)

## Size and cores

{books_table()}

The one core is the faster of the two. A small book gains less from the second, since a call starts
and ends with a few milliseconds of work on one thread. These books are tables in memory; reading a
file is among the figures below.

## Other figures

{other_figures()}

## The kernel and the core's limits

{kernel_limits()}

A step is bound by reading eight trades' matrices from the second-level cache, not by arithmetic. In
pricing, entries too small to matter are skipped, so steps and matrices cost less than here.
""",
    )


if __name__ == "__main__":
    main()
