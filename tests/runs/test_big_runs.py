"""Runs that are killed, interrupted, short of disk or spread over a cluster."""

import json
import logging
import os
import resource
import signal
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import pytest

import gpupricer
from gpupricer.cli.sample_books import desk_book
from gpupricer.runs.execution import cluster, local_cluster, progress
from gpupricer.runs.execution.job import Job
from tests.helpers import NIGHTLY, command, failure, hard_book, run

ARGUMENTS = ("book=book.csv", "output=out.csv", "backend=numba", "chunk_size=500", "threads=1")
WORK = Path(".out.csv.partial")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    desk_book(12_000).write_csv(folder / "book.csv")
    run(*ARGUMENTS, cwd=folder)
    return folder


@pytest.fixture
def expected(unbroken):
    """Puts the book and an old result in place, and gives the bytes of an unbroken run."""
    Path("book.csv").write_bytes((unbroken / "book.csv").read_bytes())
    Path("out.csv").write_text("the previous result")
    return (unbroken / "out.csv").read_bytes()


def started(*arguments):
    """A run that has finished some chunks, and not all."""
    process = subprocess.Popen(
        command(*ARGUMENTS, *arguments), stderr=subprocess.PIPE, text=True, start_new_session=True
    )
    while len(list(WORK.glob("*.chunk"))) < 3:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return process


def distributed():
    """Imported late, so that a machine without Dask can still collect the GPU's tests."""
    return import_module("distributed")


def resumed_rows():
    return json.loads(Path("out.csv.audit.json").read_text())["resumed_rows"]


@pytest.mark.parametrize(
    "stop",
    [
        signal.SIGKILL,
        *(pytest.param(stop, marks=pytest.mark.slow) for stop in (signal.SIGTERM, signal.SIGINT)),
    ],
    ids=lambda stop: stop.name,
)
def test_a_stopped_run_resumes_to_the_same_bytes(expected, stop):
    process = started()
    process.send_signal(stop)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == (-stop if stop == signal.SIGKILL else 128 + stop)
    assert Path("out.csv").read_text() == "the previous result"
    damaged = min(WORK.glob("*.chunk"))
    damaged.write_bytes(damaged.read_bytes()[:-100])
    run(*ARGUMENTS)
    assert Path("out.csv").read_bytes() == expected
    assert resumed_rows() >= 1000
    assert sorted(path.name for path in Path().iterdir()) == [
        "book.csv",
        "out.csv",
        "out.csv.audit.json",
    ]


@pytest.mark.parametrize("change", ["nothing", "book", "setting", "version"])
def test_a_change_starts_afresh(change, monkeypatch):
    book, price = desk_book(6), Job.price
    with monkeypatch.context() as patch:
        patch.setattr(
            Job, "price", lambda job, chunk, first: price(job, chunk, first) if first < 4 else 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            gpupricer.price_book(book, output="out.csv", chunk_size=2)
    if change == "version":
        monkeypatch.setattr("gpupricer.runs.audit.__version__", "99")
    gpupricer.price_book(
        book.reverse() if change == "book" else book,
        output="out.csv",
        chunk_size=2,
        tolerance=1e-5 if change == "setting" else 1e-6,
    )
    assert resumed_rows() == (4 if change == "nothing" else 0)


@pytest.mark.slow
def test_a_full_disk_loses_nothing(expected):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(expected) // 2,) * 2)

    assert "Can't write out.csv" in run(*ARGUMENTS, status=1, preexec_fn=limit_file_size).stderr
    assert Path("out.csv").read_text() == "the previous result"
    assert not list(WORK.glob("*.tmp"))
    run(*ARGUMENTS)
    assert (Path("out.csv").read_bytes(), resumed_rows()) == (expected, 12_000)


@pytest.mark.slow
def test_a_second_run_on_one_output_is_turned_away(expected):
    first = started()
    first.send_signal(signal.SIGSTOP)
    try:
        assert "Another run is writing" in failure("output=out.csv")
    finally:
        first.send_signal(signal.SIGCONT)
    first.communicate()
    assert (first.returncode, Path("out.csv").read_bytes()) == (0, expected)


def test_without_a_terminal_progress_is_a_line_with_the_time_left(monkeypatch, caplog):
    clock = iter([0, 1, 6, 7])
    monkeypatch.setattr(progress.time, "monotonic", lambda: next(clock, 7))
    with caplog.at_level(logging.INFO, "gpupricer"), progress.Progress(4000) as meter:
        for _ in range(3):
            meter.advance(500)
    assert caplog.messages == ["1,000 of 4,000 trades priced, about 0:00:18 left."]


@pytest.mark.slow
def test_a_local_cluster_writes_the_same_bytes(expected):
    run(*ARGUMENTS, "executor=dask", "executor.workers=2")
    assert Path("out.csv").read_bytes() == expected


def test_a_local_cluster_stops_though_its_workers_outlast_their_grace():
    program = (
        f"import {local_cluster.__name__} as local\n"
        "local.GRACE = 0.0\n"
        "with local.local_cluster(1) as cluster: pass\n"
        "print(cluster.status.name)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert (done.stdout.strip(), done.stderr) == (b"closed", b"")


@pytest.mark.slow
def test_ctrl_c_on_a_local_cluster_is_one_line(expected):
    process = started("executor=dask", "executor.workers=2")
    os.killpg(process.pid, signal.SIGINT)  # As a terminal sends it.
    lines = [line for line in process.communicate()[1].splitlines() if "priced" not in line]
    assert len(lines) == 1, "\n".join(lines)
    (line,) = lines
    assert (process.returncode, line[:23]) == (130, "gpupricer: Interrupted.")


@pytest.mark.slow
def test_a_lost_scheduler_is_named_in_the_last_line(expected):
    local = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
    file = "--scheduler-file", "scheduler.json"
    scheduler, worker = (
        subprocess.Popen(command(*words, *local, *file, module="dask"), stderr=subprocess.DEVNULL)
        for words in (("scheduler", "--port", "0"), ("worker", "--no-nanny", "--nthreads", "1"))
    )
    try:
        with distributed().Client(scheduler_file="scheduler.json", set_as_default=False) as client:
            address = client.scheduler.address
        process = started("executor=dask", f"executor.address={address}")
        scheduler.kill()
        last = process.communicate()[1].splitlines()[-1]
    finally:
        for server in (scheduler, worker):
            server.kill()
            server.wait()
    assert process.returncode == 1
    assert last.startswith(f"gpupricer: error: The Dask scheduler at {address} was lost.")
    assert Path("out.csv").read_text() == "the previous result"


def test_a_run_that_will_not_unwind_is_ended_all_the_same():
    program = (
        "import os, threading\n"
        "from gpupricer.cli.stopping import Stopper\n"
        "with Stopper():\n"
        "    try: os.kill(os.getpid(), 15), threading.Event().wait()\n"
        "    finally: threading.Event().wait()"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr[:23]) == (143, b"gpupricer: Interrupted.")


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """Real worker processes on loopback, started in a folder that has none of a test's files."""
    folder = tmp_path_factory.mktemp("workers")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        local = distributed().LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=folder,
        )
    with local:
        yield local


@pytest.mark.slow
def test_a_worker_may_die_in_mid_run(expected, scheduler):
    with scheduler.get_client() as client:
        victim = next(iter(client.run(os.getpid).values()))
    process = started("executor=dask", f"executor.address={scheduler.scheduler_address}")
    os.kill(victim, signal.SIGKILL)
    assert process.poll() is None
    stderr = process.communicate()[1]
    assert process.returncode == 0, stderr
    assert Path("out.csv").read_bytes() == expected


@pytest.mark.slow
def test_a_cluster_prices_the_pieces_of_a_chunk(scheduler, monkeypatch):
    tasks, original = [], cluster.Cluster.map
    monkeypatch.setattr(
        cluster.Cluster, "map", lambda *given: tasks.append(given[1]) or original(*given)
    )
    options = {"book": hard_book(40), "backend": "numba", "threads": 1}
    executor = {"name": "dask", "address": scheduler.scheduler_address}
    remote = gpupricer.price_book(**options, executor=executor)
    assert tasks == [Job.price_or_divide, Job.price]
    assert remote.equals(gpupricer.price_book(**options))


@pytest.mark.slow
def test_market_data_travels_with_the_chunks_and_few_are_in_flight(scheduler, monkeypatch):
    sent, in_flight, original = [], [], cluster.Cluster.map

    def watched(self, task, chunks):
        counted = (sent.append(1) or chunk for chunk in chunks)
        for done, result in enumerate(original(self, task, counted)):
            in_flight.append(len(sent) - done)
            yield result

    monkeypatch.setattr(cluster.Cluster, "map", watched)
    options = NIGHTLY | {"greeks": True, "chunk_size": 1, "backend": "numba"}
    remote = gpupricer.price_book(
        **options, executor={"name": "dask", "address": scheduler.scheduler_address}
    )
    assert remote.equals(gpupricer.price_book(**options))
    assert 1 < max(in_flight) <= 2 * cluster.CHUNKS_A_WORKER
