"""The steps of a run, the most valuable first, and how they share its time."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from benchmarks.card import page, record
from benchmarks.card.jobs import JOBS
from benchmarks.card.record import CardError
from benchmarks.card.worker import CAUSE
from benchmarks.tools import ROOT
from gpupricer.cli.timing import describe_machine
from gpupricer.errors import suggestion
from gpupricer.runs.audit import software

LOG = "log.txt"

START_SECONDS = {"numba": 7, "auto": 9, "cusparse": 22, "fused": 9}
"""Kept for a process to start, to compile and to price its sample three times. By the costs in
`routing.py`, cuSPARSE takes up to 7 s over a sample."""

SPARE_SHARE = {"numba": 1 / 3, "auto": 1 / 2, "cusparse": 1 / 3, "fused": 1 / 3}
"""Of the time that no step has been promised. Some is always left for a later step that overruns.
`numba`'s third and the half of what remains let the card price as long a book."""

PATIENCE = 60
"""Seconds past its time after which a step is ended, so that one which hangs does not take all."""

STAND_IN = """import sys
from tests.cupy_double import Machine
machine = Machine()
sys.modules.update(machine.modules())
"""
"""As `cupy.py`, it puts the tests' stand-in in CuPy's place."""


@dataclass(frozen=True)
class Step:
    name: str
    seconds: float
    """What earlier steps must leave for it."""
    pricer: str = ""

    def __str__(self) -> str:
        return f"{self.name}, {self.pricer}" if self.pricer else self.name


def chosen(only: str | None) -> list[Step]:
    def book(name: str, pricer: str) -> Step:
        # Under a named kernel only the sample is sure of its time.
        whole = JOBS[name].seconds * (pricer in ("numba", "auto"))
        return Step(name, START_SECONDS[pricer] + whole, pricer)

    *most, last = JOBS
    steps = [Step("doctor", 80), Step("tests", 80)]
    steps += [book(name, pricer) for name in most for pricer in ("numba", "auto")]
    steps += [Step("desk", 15), book(last, "numba"), book(last, "auto")]
    steps += [book(name, pricer) for pricer in ("cusparse", "fused") for name in JOBS]
    known = list(dict.fromkeys(step.name for step in steps))
    names = known if only is None else [name.strip() for name in only.split(",")]
    for name in set(names) - set(known):
        raise CardError(f"--only takes {', '.join(known)}, not {name!r}.{suggestion(name, known)}")
    return [Step("card", 20), *(step for step in steps if step.name in names)]


def run_all(
    folder: Path, steps: list[Step], *, trades: int, minutes: float, is_rehearsal: bool
) -> None:
    """A failure ends only its own step, since a card may not be at hand again soon."""
    folder, end, failures = folder.resolve(), time.time() + 60 * minutes, list[str]()
    _begin_record(folder, trades, steps)
    with tempfile.TemporaryDirectory(prefix="gpupricer-card-") as temporary:
        scratch = Path(temporary)
        if is_rehearsal:
            (scratch / "cupy.py").write_text(STAND_IN)
        for place, step in enumerate(steps):
            start = time.time()
            if start >= end:
                undone = "; ".join(map(str, steps[place:]))
                failures.append(f"The {minutes:g} minutes ran out before {undone}. See --minutes.")
                break
            deadline = start + allowance(step, end - start, steps[place + 1 :])
            cause = _run(step, folder, scratch, trades, deadline, min(deadline + PATIENCE, end))
            failures += [f"{step}: {cause}"] * bool(cause)
            record.add(folder, failures=failures)
            record.add(folder, "step_seconds", **{str(step): round(time.time() - start, 1)})
            outcome = f"FAILED. {cause}" if cause else page.summary(folder, step.name, step.pricer)
            print(f"{time.time() - start:4.0f} s  {step!s:<22}{outcome}", flush=True)
            page.write(folder)
            if cause and step.name == "card":
                break
    record.add(folder, failures=failures, outcome="failed" if failures else "passed")
    page.write(folder)
    if failures:
        raise CardError("\n".join([f"failed. {folder / LOG} has the details.", *failures]))
    print(f"All passed. The figures are in {folder / page.NAME} and {record.NAME}.")


def _begin_record(folder: Path, trades: int, steps: list[Step]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    if (path := folder / record.NAME).exists():
        path.replace(folder / f"record-{path.stat().st_mtime_ns}.json")
    first = {"format_version": record.FORMAT_VERSION, "outcome": "unfinished", "failures": []}
    first |= {"trades": trades, "steps": [*map(str, steps)]}
    record.write(path, first | describe_machine() | software())


def allowance(step: Step, seconds_left: float, later: list[Step]) -> float:
    """Its own seconds, and some of those that are spare. A check can't be cut, and may take all."""
    spare = max(seconds_left - step.seconds - sum(one.seconds for one in later), 0)
    return step.seconds + spare * SPARE_SHARE.get(step.pricer, 1)


def _run(step: Step, folder: Path, scratch: Path, trades: int, deadline: float, end: float) -> str:
    """Why the step failed, or nothing."""
    # Under kernel=auto each book compiles afresh. cuSPARSE's path takes too long for that, so only
    # its first book finds the cache empty.
    cache = step.name if step.pricer == "auto" else "books" if step.pricer else "checks"
    # Some steps run in other folders, from which a relative path would lead nowhere.
    given = [Path(one) for one in os.environ.get("PYTHONPATH", "").split(os.pathsep) if one]
    path = os.pathsep.join(str(one.resolve()) for one in (scratch, ROOT, *given))
    changes = {"CUPY_CACHE_DIR": str(scratch / f"cache-{cache}"), "PYTHONPATH": path}
    arguments = map(str, (step.name, step.pricer, folder, scratch, trades, deadline))
    (scratch / CAUSE).unlink(missing_ok=True)
    with (folder / LOG).open("a") as log:
        print(f"==== {step}", file=log, flush=True)
        process = subprocess.Popen(
            [sys.executable, "-m", "benchmarks.card.worker", *arguments],
            env=os.environ | changes | {"PYTHONUNBUFFERED": "1"},
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    try:
        status = process.wait(end - time.time())
    except subprocess.TimeoutExpired:
        return "It ran out of time. See --minutes."
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    if (scratch / CAUSE).exists():
        return (scratch / CAUSE).read_text("utf-8")
    return f"Its process ended with status {status}." if status else ""
