"""One step in a process of its own, so that it starts cold and its fault ends no other step."""

import json
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import polars as pl

import gpupricer
from benchmarks.books import first_trades
from benchmarks.card import record
from benchmarks.card.agreement import require_agreement
from benchmarks.card.jobs import JOBS
from benchmarks.card.record import CardError
from benchmarks.card.stopwatch import Stopwatch
from benchmarks.tools import ROOT
from gpupricer.backends import gpu
from gpupricer.cli.sample_books import SPOT, Inputs
from gpupricer.notices import listed
from gpupricer.runs.execution.local_cluster import cores

CAUSE = "cause.txt"
"""In the scratch folder, after a step that failed and knows why."""

MOST_TEST_WORKERS = 8
"""The tests wait for the host far more than for the card, but each worker opens a context."""

LOADING_TRADES = 100
"""Enough to load `numba`'s kernels before it is timed."""

PLANNED_SHARE = 0.8
"""Of the time left to a book, since it may go slower than its sample."""

DESK = ROOT / "examples" / "futures"


@dataclass(frozen=True)
class Task:
    name: str
    pricer: str
    """Of a book: `numba`, or a kernel of the card."""
    folder: Path
    scratch: Path
    trades: int
    deadline: float
    """On the clock of `time.time`. A book is cut to end by it."""

    def add(self, **figures: Any) -> None:
        keys = ("books", self.name, self.pricer) if self.pricer else (self.name,)
        record.add(self.folder, *keys, **figures)


def open_card(task: Task) -> None:
    card, cupy = gpu.open_gpu(0).card, gpu.import_cupy()
    task.add(
        name=str(card),
        is_stand_in=not hasattr(cupy, "__file__"),
        cupy=cupy.__version__,
        driver=cupy.cuda.runtime.driverGetVersion(),
        runtime=cupy.cuda.runtime.runtimeGetVersion(),
        nvrtc=".".join(map(str, cupy.cuda.nvrtc.getVersion())),
    )


def run_doctor(task: Task) -> None:
    done = _python("gpupricer.cli.doctor")
    lines = done.stdout.partition("Back ends\n")[2].splitlines()
    task.add(findings=[line for line in lines if not line.startswith("gpupricer: Compiling")])
    if done.returncode:
        faults = (" ".join(line.split()) for line in lines if " ok: " not in line)
        raise CardError(" ".join(faults) or _last_line(done))


def run_tests(task: Task) -> None:
    results = task.scratch / "tests.xml"
    options = ["-m", "gpu", "-q", "--tb=short", "--durations=5", "-p", "no:cacheprovider"]
    if find_spec("xdist"):
        options += [f"--numprocesses={min(cores(), MOST_TEST_WORKERS)}", "--dist=worksteal"]
    done = _python("pytest", *options, f"--junitxml={results}")
    cases = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
    faults = [
        f"{case.get('name')} {outcome} ({gpu.brief(Exception(fault.get('message')))})"
        for case in cases
        for tag, outcome in (("failure", "failed"), ("error", "failed"), ("skipped", "was skipped"))
        for fault in case.iter(tag)
    ]
    task.add(count=len(cases), faults=faults)
    if faults or done.returncode:
        raise CardError(f"Of the GPU's tests, {listed(faults, 3)}." if faults else _last_line(done))


def run_desk(task: Task) -> None:
    """The command of docs/futures.md, from its files to its report."""
    inputs = [f"book={DESK}/book.csv", f"market.file={DESK}/market.csv"]
    inputs += [f"market.{name}={DESK}/{name}.csv" for name in ("curves", "fixings")]
    inputs += ["valuation_date=2026-05-12", "greeks=true", "details=true"]
    for backend in ("cupy", "numba"):
        outputs = [f"output={backend}.csv", f"buckets={backend}-buckets.csv"]
        outputs += [f"report={backend}.html", f"backend={backend}"]
        start = time.perf_counter()
        if (done := _python("gpupricer", *inputs, *outputs, folder=task.scratch)).returncode:
            raise CardError(f"With backend={backend}, {_last_line(done)}")
        task.add(**{f"{backend}_seconds": time.perf_counter() - start})
    shutil.copy(task.scratch / "cupy.html", task.folder / "report.html")
    audit = json.loads((task.scratch / "cupy.csv.audit.json").read_text("utf-8"))
    if audit["warnings"]:
        raise CardError(audit["warnings"][0])
    found, expected = (pl.read_csv(task.scratch / f"{name}.csv") for name in ("cupy", "numba"))
    # The desk's files have forwards, and no spots.
    comparison = require_agreement(found, expected, expected["expected_average"].to_numpy())
    task.add(trades=len(found), **comparison)


def price_on_cpu(task: Task) -> None:
    inputs, sample = _books(task)
    gpupricer.price_book(**first_trades(sample, LOADING_TRADES), backend="numba")
    task.add(asked=len(inputs["book"]), one_core=_timed(sample, backend="numba", threads=1)[1])
    _, pilot = _timed(sample, backend="numba")
    expected, figures = _timed(cut_to_fit(inputs, pilot, task.deadline), backend="numba")
    task.add(book=figures)
    expected.write_parquet(task.scratch / f"{task.name}.parquet")


def price_on_card(task: Task) -> None:
    if not (reference := task.scratch / f"{task.name}.parquet").exists():
        raise CardError("numba gave no prices to hold it against.")
    inputs, sample = _books(task)
    settings: Inputs = {"backend": "cupy", "kernel": task.pricer}
    for state in ("cold", "warm"):
        compiled, stopwatch = _count_compiled(), Stopwatch()
        with stopwatch.running():
            gpupricer.price_book(**sample, **settings)
        pilot = {"trades": len(sample["book"]), **stopwatch.figures()}
        task.add(**{state: pilot | {"compiled": _count_compiled() - compiled}})

    expected = pl.read_parquet(reference)
    inputs = cut_to_fit(first_trades(inputs, len(expected)), pilot, task.deadline)
    compiled = _count_compiled()
    found, figures = _timed(inputs, **settings)
    task.add(book=(figures := figures | {"compiled": _count_compiled() - compiled}))
    # Under kernel=auto, a fused kernel that fails its check gives way to cuSPARSE.
    if fault := next(filter(None, gpu.open_gpu(0).faults.values()), ""):
        raise CardError(f"The fused kernel was not used: {fault}.")
    task.add(
        book=figures | require_agreement(found, expected[: len(found)], np.full(len(found), SPOT))
    )


def _books(task: Task) -> tuple[Inputs, Inputs]:
    """The whole book, and its sample."""
    job = JOBS[task.name]
    inputs = job.make(job.trades(task.trades))
    return inputs, first_trades(inputs, job.sampled(task.trades))


def _timed(inputs: Inputs, **settings: Any) -> tuple[pl.DataFrame, dict[str, Any]]:
    start = time.perf_counter()
    result = gpupricer.price_book(**inputs, **settings)
    seconds, share_ok = time.perf_counter() - start, (result["status"] == "ok").mean()
    return result, {"trades": len(result), "seconds": seconds, "share_ok": share_ok}


def cut_to_fit(inputs: Inputs, pilot: dict[str, Any], deadline: float) -> Inputs:
    """As many trades as there is time for at the pilot's speed, and no fewer than it had."""
    repeats = max(PLANNED_SHARE * (deadline - time.time()) / pilot["seconds"], 1)
    return first_trades(inputs, int(repeats) * pilot["trades"])


def _count_compiled() -> int:
    return len(list(gpu.cache_folder().glob("*.cubin")))


def _python(module: str, *arguments: str, folder: Path = ROOT) -> subprocess.CompletedProcess[str]:
    """What it prints goes to the log as it comes, in case it is cut short, and is returned too."""
    command, lines = [sys.executable, "-m", module, *arguments], []
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        for line in process.stdout or ():
            print(line, end="")
            lines.append(line)
    return subprocess.CompletedProcess(command, process.returncode, "".join(lines))


def _last_line(done: subprocess.CompletedProcess[str]) -> str:
    last = done.stdout.strip().rpartition("\n")[2]
    return f"{done.args[2]} ended with status {done.returncode}: {last}"


def main() -> None:
    name, pricer, folder, scratch, trades, deadline = sys.argv[1:]
    task = Task(name, pricer, Path(folder), Path(scratch), int(trades), float(deadline))
    checks: dict[str, Callable[[Task], None]] = {
        "card": open_card,
        "doctor": run_doctor,
        "tests": run_tests,
        "desk": run_desk,
    }
    try:
        checks.get(name, price_on_cpu if pricer == "numba" else price_on_card)(task)
    except Exception as error:
        is_ours = isinstance(error, CardError | gpupricer.BackendError)
        cause = str(error) if is_ours else f"{type(error).__name__}: {gpu.brief(error)}"
        (task.scratch / CAUSE).write_text(cause, "utf-8")
        raise


if __name__ == "__main__":
    main()
