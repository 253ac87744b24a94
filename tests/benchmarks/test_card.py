"""scripts/card, over the stand-in for CuPy. `.ci/offline` rehearses the whole of it."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import gpupricer
from benchmarks.card import page, record, steps, worker
from benchmarks.card.__main__ import MINUTES
from benchmarks.card.agreement import require_agreement
from benchmarks.card.record import CardError
from benchmarks.card.stopwatch import Stopwatch
from gpupricer.backends.fused import source
from gpupricer.cli.sample_books import desk_book
from tests import cuda_on_host
from tests.helpers import CONTRACT, MERTON, ROOT, environment

FOLDER = Path("run")
BOOK = [steps.Step("card", 20), *(steps.Step("continuous", 9, one) for one in ("numba", "auto"))]

SPOILING = """
run_kernel = machine.run_kernel
def spoiled(source, blocks, threads, shared_bytes, arguments):
    run_kernel(source, blocks, threads, shared_bytes, arguments)
    if blocks > {}:
        {}
machine.run_kernel = spoiled
"""


def rehearse(chosen=BOOK, minutes=30):
    cuda_on_host.compiler()
    steps.run_all(FOLDER, chosen, trades=30, minutes=minutes, is_rehearsal=True)
    return record.read(FOLDER / record.NAME)


def failed(*arguments, **options):
    """The message, and the record."""
    with pytest.raises(CardError) as caught:
        rehearse(*arguments, **options)
    found = record.read(FOLDER / record.NAME)
    assert found["outcome"] == "failed"
    return str(caught.value), found


def script(*arguments, **changes):
    env = environment({"PYTHON": sys.executable, "CUDA_VISIBLE_DEVICES": ""} | changes)
    command = [ROOT / "scripts" / "card", "--no-install", *arguments]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (1, False), done.stderr
    return done.stderr


def test_without_a_card_it_stops_at_once_with_the_cause():
    message = script(FOLDER)
    assert any(cause in message for cause in ("CuPy is not", "NVIDIA driver", "no CUDA device"))
    assert [*record.read(FOLDER / record.NAME)["step_seconds"]] == ["card"]


def test_a_mistyped_step_is_named():
    assert "'month'" in script("--only", "desk,month", FOLDER)


def test_every_book_is_priced_by_numba_first_and_then_by_each_kernel():
    chosen = steps.chosen(None)
    for name in ("continuous", "months", "night", "levy", "two-strikes"):
        pricers = [step.pricer for step in chosen if step.name == name]
        assert pricers == ["numba", "auto", "cusparse", "fused"]


def test_books_that_take_all_their_time_leave_some_to_the_last():
    books = [step for step in steps.chosen(None) if step.pricer]
    seconds_left = 60 * MINUTES - 180  # After the checks.
    for place, step in enumerate(books):
        seconds_left -= steps.allowance(step, seconds_left, books[place + 1 :])
        assert seconds_left > sum(later.seconds for later in books[place + 1 :])


@pytest.mark.slow
def test_a_run_that_passes_and_its_way_into_the_docs():
    found = rehearse()
    assert (found["outcome"], found["card"]["cupy"]) == ("passed", "14.0")
    book = found["books"]["continuous"]
    assert book["auto"]["book"]["trades"] == book["numba"]["book"]["trades"] == 30
    assert 0 < book["auto"]["book"]["largest_difference"] < 1e-8
    assert all(book["auto"][state]["parts"]["kernel"] > 0 for state in ("cold", "warm"))
    assert "| continuous | auto | 30 |" in (FOLDER / page.NAME).read_text("utf-8")

    shutil.copy(ROOT / "docs" / "gpu.md", ".")
    with pytest.raises(CardError, match="rehearsal"):
        page.publish(FOLDER, Path())
    record.add(FOLDER, "card", is_stand_in=False)
    page.publish(FOLDER, Path())
    published = page.BLOCK.search(Path("gpu.md").read_text("utf-8"))[0]
    assert published == page.text(record.read(Path(page.PUBLISHED)))
    assert "| continuous | auto | 30 |" in published
    record.add(FOLDER, outcome="unfinished")
    with pytest.raises(CardError, match="did not pass"):
        page.publish(FOLDER, Path())


def test_the_docs_have_the_records_table_or_say_that_there_is_none():
    text, path = (ROOT / "docs" / "gpu.md").read_text("utf-8"), ROOT / "docs" / page.PUBLISHED
    expected = page.text(record.read(path)) if path.exists() else "No card has been measured yet.\n"
    assert page.BLOCK.search(text)[0] == expected
    assert ("never run on a real GPU" in text) != path.exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blocks", "fault", "cause"),
    [
        # The kernel's own check has fewer blocks than the book.
        (8, "arguments[-1] += 1e-6", "price disagrees with numba's"),
        (0, "arguments[-1] += 1e-3", "fused kernel was not used"),
        (8, "raise RuntimeError('an illegal address')", "an illegal address"),
        (8, "import os; os._exit(9)", "status 9"),
    ],
)
def test_a_faulty_card_fails_its_step_and_the_rest_is_kept(monkeypatch, blocks, fault, cause):
    monkeypatch.setattr(steps, "STAND_IN", steps.STAND_IN + SPOILING.format(blocks, fault))
    message, found = failed([*BOOK, steps.Step("continuous", 9, "cusparse")])
    assert cause in message
    assert [one.partition(":")[0] for one in found["failures"]] == ["continuous, auto"]
    book = found["books"]["continuous"]
    assert ("warm" in book["auto"], book["cusparse"]["book"]["trades"]) == (True, 30)
    assert cause in (FOLDER / page.NAME).read_text("utf-8")


@pytest.mark.slow
def test_a_skipped_test_is_a_failure(monkeypatch):
    """The plugin is found only if a relative PYTHONPATH survives the change of folder."""
    plugin = "import pytest\ndef pytest_runtest_setup():\n    pytest.skip('no room')\n"
    Path("skipper.py").write_text(plugin)
    monkeypatch.setenv("PYTHONPATH", ".")
    monkeypatch.setenv("PYTEST_ADDOPTS", "-p skipper tests/book/test_checking.py")
    message, found = failed(steps.chosen("tests"))
    assert "was skipped (no room)" in message
    assert found["tests"]["count"] == len(found["tests"]["faults"]) == 2


def test_a_step_that_hangs_is_ended(monkeypatch):
    monkeypatch.setattr(steps, "STAND_IN", "import time; time.sleep(600)")
    assert "ran out of time" in failed(minutes=0.02)[0]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_signal_ends_the_step_too_and_leaves_the_record(name):
    """The step's CuPy tells its process number, signals the script, and hangs."""
    Path("cupy.py").write_text(
        "import os, signal, time; open('pid', 'x', 1).write(f'{os.getpid()}\\n')\n"
        f"os.kill(os.getppid(), signal.{name}); time.sleep(600)"
    )
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # The tests may be under nohup.
    try:
        assert "stopped" in script(FOLDER, PYTHONPATH=".")
    finally:
        signal.signal(signal.SIGHUP, before)
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("pid").read_text()), 0)
    assert record.read(FOLDER / record.NAME)["outcome"] == "unfinished"


def test_steps_that_had_no_time_are_named_and_an_earlier_record_is_kept():
    for _ in range(2):
        assert "continuous, auto" in failed(minutes=0)[0]
    assert len([*FOLDER.glob("record*.json")]) == 2


@pytest.mark.parametrize(("seconds_left", "trades"), [(1e6, 100), (9, 30), (-5, 10)])
def test_a_book_is_cut_to_the_time_that_is_left(monkeypatch, seconds_left, trades):
    monkeypatch.setattr("time.time", lambda: 0)
    pilot = {"trades": 10, "seconds": 2}
    assert len(worker.cut_to_fit({"book": desk_book(100)}, pilot, seconds_left)["book"]) == trades


@pytest.mark.parametrize("text", ["", "[]", json.dumps({"format_version": 2})])
def test_another_file_is_not_taken_for_a_record(text):
    Path(record.NAME).write_text(text)
    with pytest.raises(CardError, match=record.NAME):
        page.publish(Path())


ROW = {"trade_id": "T1", "status": "ok", "price": 5.0, "error_estimate": 2e-5, "quantity": -10.0}
ROW |= {"delta": 0.5, "gamma": 0.03, "vega": 20.0, "d_jump_std": None, "pnl_crash": 7.0}


def compare(found, expected=None):
    frames = (pl.DataFrame([ROW, ROW | (changes or {})]) for changes in (found, expected))
    return require_agreement(*(one.cast({"d_jump_std": float}) for one in frames), np.full(2, 100))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("price", 5.00001), ("price", None), ("status", "inexact"), ("delta", 0.5001)),
        *(("gamma", 0.0301), ("vega", 20.02), ("vega", None), ("d_jump_std", 0.0)),
        ("pnl_crash", 7.005),
    ],
)
def test_what_disagrees(name, value):
    with pytest.raises(CardError, match=f"{name} disagrees .* 1 of 2 trades"):
        compare({name: value})


def test_rows_that_both_reject_prove_nothing():
    with pytest.raises(CardError, match="status"):
        compare({"status": "rejected"}, {"status": "rejected"})


def test_a_price_may_differ_by_rounding_or_by_a_borderline_grid():
    assert compare({"price": 5.0000004})["beyond_rounding"] == 0
    assert compare({"price": 5.00001, "error_estimate": 9.9e-5})["beyond_rounding"] == 1


@pytest.mark.parametrize(
    ("kernel", "parts"),
    [("auto", {"kernel", "numba"}), ("fused", {"kernel", "cusparse"}), ("cusparse", {"cusparse"})],
)
def test_the_stopwatch_gives_each_route_its_time(card, monkeypatch, kernel, parts):
    monkeypatch.setattr(source, "OFF_CHIP_NODES", ())
    card.card["sharedMemPerBlockOptin"] = 48 << 10  # The finest grids miss the chip.
    stopwatch = Stopwatch()
    with stopwatch.running():
        gpupricer.price(**CONTRACT, **MERTON, tolerance=1e-8, backend="cupy", kernel=kernel)
    figures = stopwatch.figures()
    timed = {part for part, seconds in figures["parts"].items() if seconds > 0}
    assert timed == parts | {"transfers", "host"}
    assert figures["calls"].get("kernel", 0) == len(card.launches)
