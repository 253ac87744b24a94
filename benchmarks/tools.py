"""Timing, and the writing of a page."""

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gpupricer.cli.timing import processor
from gpupricer.runs.audit import library_versions

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def seconds(*tasks: Callable[[], object], repeats: int = 5) -> list[float]:
    """Each task's best time after a warm-up."""
    for task in tasks:
        task()
    return best_seconds(*tasks, repeats=repeats)


def best_seconds(
    *tasks: Callable[[], object], repeats: int = 1, budget: float = math.inf
) -> list[float]:
    """Each task's best time. They take turns, so that noise hits all alike.

    No further round starts once `budget` seconds are spent.
    """
    best = [math.inf] * len(tasks)
    deadline = time.perf_counter() + budget
    for _ in range(repeats):
        for index, task in enumerate(tasks):
            start = time.perf_counter()
            task()
            best[index] = min(best[index], time.perf_counter() - start)
        if time.perf_counter() > deadline:
            break
    return best


def on_each_core(task: Callable[[], object]) -> list[Callable[[], object]]:
    """The task held to each of two cores, which on a shared machine are seldom equally fast."""
    if sys.platform != "linux":
        return [task]
    cores = os.sched_getaffinity(0)

    def held(core: int) -> None:
        os.sched_setaffinity(0, {core})
        try:
            task()
        finally:
            os.sched_setaffinity(0, cores)

    return [partial(held, core) for core in sorted(cores)[:2]]


def run_python(*arguments: object, folder: Path | str = ROOT) -> tuple[float, float]:
    """The seconds and the peak MiB of a new Python process."""
    # A child's peak starts from its parent's, so a small process in between does the counting.
    counter = (
        "import resource, subprocess, sys, time; start = "
        "time.perf_counter();subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, "
        "stderr=subprocess.DEVNULL);print(time.perf_counter() - start, "
        "resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", counter, sys.executable, *map(str, arguments)]
    elapsed, peak = map(float, subprocess.check_output(command, cwd=folder).split())
    return elapsed, peak / (2**20 if sys.platform == "darwin" else 2**10)


def duration(value: float) -> str:
    scale, unit = next(
        pair
        for pair in ((1, "s"), (1e3, "ms"), (1e6, "µs"))
        if value * pair[0] >= 1 or pair[0] == 1e6
    )
    return f"{value * scale:.{0 if value * scale >= 10 else 1}f} {unit}"


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines)


def machine(*packages: str) -> str:
    details = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    traits = [
        trait
        for flag, trait in (("avx512f", "AVX-512"), ("hypervisor", "a virtual machine"))
        if flag in details
    ]
    versions = ", ".join(
        f"{package} {version}"
        for package, version in library_versions("numpy", "numba", *packages).items()
    )
    hardware = [processor(), f"{os.cpu_count()} cores", *traits]
    return f"{', '.join(hardware)}; {versions}"


def publish(name: str, text: str, folder: Path = DOCS) -> None:
    (folder / name).write_text(text, "utf-8")
    print(text)
