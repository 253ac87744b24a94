"""`gpupricer-doctor --benchmark`: the speed of each back end that works here."""

import json
import platform
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import gpupricer
from gpupricer.cli.sample_books import Inputs, dated_inputs, desk_book
from gpupricer.files.output.publishing import Publication
from gpupricer.runs.execution.local_cluster import cores

FORMAT_VERSION = 1

JOBS: dict[str, Callable[[int], Inputs]] = {
    "continuous": lambda count: {"book": desk_book(count)},
    "months": dated_inputs,
}

FEWEST_TRADES, MOST_TRADES, GROWTH = 100, 409_600, 4
LONG_ENOUGH = 0.8
"""Seconds. A book grows until it takes this long, so that a call's fixed cost is lost in it."""

REPEATS = 2
"""Of the last book, whose first run may still have compiled for a level that the others missed."""


def write_benchmark(
    path: Path,
    pricers: Mapping[str, Mapping[str, Any]],
    software: Mapping[str, str],
    gpus: list[str],
) -> None:
    """Time each of the `pricers`, which are the settings of `price_book` by a name."""
    print("Speed, from tables in memory, on all cores")
    figures = []
    for name, settings in pricers.items():
        for job, make in JOBS.items():
            count, seconds, share_ok = _time(make, settings)
            microseconds = float(f"{seconds / count * 1e6:.3g}")
            figure = {"job": job, "trades": count, "microseconds_a_trade": microseconds}
            figures.append({**settings, **figure, "share_ok": share_ok})
            print(f"  {name:<16}{job:<12}{microseconds:>9,g} us a trade, of {count:,}", flush=True)
    record = {
        "format_version": FORMAT_VERSION,
        **describe_machine(),
        "gpus": gpus,
        "software": software,
        "figures": figures,
    }
    with Publication() as publication:
        publication.add(path, (json.dumps(record, indent=2) + "\n").encode())
        publication.commit()
    print(f"Wrote {path}.")


def _time(make: Callable[[int], Inputs], settings: Mapping[str, Any]) -> tuple[int, float, float]:
    """The trades, their seconds, and the share of them that is `ok`."""

    def run(inputs: Inputs) -> tuple[float, float]:
        start = time.perf_counter()
        statuses = gpupricer.price_book(**inputs, **settings)["status"]
        return time.perf_counter() - start, int((statuses == "ok").sum()) / len(statuses)

    count = FEWEST_TRADES
    while True:
        inputs, runs = make(count), []
        for _ in range(REPEATS):
            runs.append(run(inputs))
            if runs[-1][0] <= LONG_ENOUGH and count < MOST_TRADES:
                break
        else:
            return count, *min(runs)
        count *= GROWTH


def describe_machine() -> dict[str, Any]:
    return {
        "measured": datetime.now(UTC).isoformat(timespec="seconds"),
        "system": platform.platform(),
        "processor": processor(),
        "cores": cores(),
    }


def processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()
