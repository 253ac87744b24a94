"""Forks, old processors, closed streams and odd names."""

import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest

import gpupricer
from gpupricer.cli.sample_books import desk_book
from tests.desk import write
from tests.helpers import CONTRACT, KOU, KOU_PRICE, command, environment, run

TRADE = CONTRACT | KOU
PATTERNS = ["^x$", "*", "^.*$", "^($"]

FORKING = f"""
import multiprocessing, sys, threading
import polars as pl
import gpupricer

def book(_):
    for _ in range(pl.thread_pool_size() + 1):
        threading.Thread(target=threading.Event().wait, daemon=True).start()
    try:
        return gpupricer.price_book(pl.DataFrame({TRADE}))["price"][0]
    except gpupricer.BackendError as error:
        return str(error)

def arrays(_):
    sigmas = [0.2 + row / 1000 for row in range(300)]  # Enough for two threads.
    return float(gpupricer.price(**{TRADE} | dict(sigma=sigmas, threads=2)).price[0])

exec(sys.argv[1])
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(*(pool.map_async(task, [0]).get(100)[0] for task in (book, arrays)), sep="\\n")
"""


@pytest.mark.parametrize(
    ("parent", "works"),
    [
        ("book(0)", False),
        ("pl.DataFrame({'a': [1, 2]}).filter(pl.col('a') > 1)", False),
        ("pl.thread_pool_size()", False),
        ("gpupricer.price_book, arrays(0)", True),
    ],
)
@pytest.mark.slow
def test_a_forked_worker_prices_or_says_to_spawn(parent, works):
    done = subprocess.run([sys.executable, "-c", FORKING, parent], capture_output=True, text=True)
    book, arrays = done.stdout.splitlines()
    assert float(arrays) == pytest.approx(KOU_PRICE, abs=1e-4)
    assert book == arrays if works else 'get_context("spawn")' in book


OLD_PROCESSOR = """
import importlib.machinery, importlib.util, sys

# Polars' own check, which runs before its compiled code is loaded, finds no AVX2.
folders = importlib.util.find_spec("polars").submodule_search_locations
spec = importlib.machinery.PathFinder.find_spec("polars._cpu_check", folders)
check = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(check)
flags = check._read_cpu_flags()
check._read_cpu_flags = lambda: flags | {"avx2": False}
try:
    exec(sys.argv.pop(1))
finally:
    print("loaded" * any(name.endswith("._polars_runtime") for name in sys.modules))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="Only that build of Polars needs AVX2.")
@pytest.mark.parametrize(
    "arguments",
    [
        ["from gpupricer.cli.main import main; main()"],
        ["from gpupricer.cli.main import main; main()", "-m", "model.sigma=0.1,0.2"],
        ["from gpupricer.cli.main import calibrate; calibrate()"],
        ["from gpupricer.cli.doctor import main; main()"],
        ["from gpupricer import price_book"],
    ],
    ids=["command", "sweep", "calibrate", "doctor", "python"],
)
def test_a_processor_without_avx2_is_told_which_polars_to_install(arguments):
    start = [sys.executable, "-c", OLD_PROCESSOR, *arguments]
    done = subprocess.run(start, capture_output=True, text=True, env=environment())
    assert (done.returncode, done.stdout.strip()) == (1, "")
    assert 'pip install "polars[rtcompat]"' in done.stderr.splitlines()[-1]


def test_without_numbas_compiler_auto_falls_back():
    done = run(env={"NUMBA_DISABLE_JIT": "1"})
    assert "NUMBA_DISABLE_JIT is set" in done.stderr
    assert "auto chose numpy" in done.stderr
    assert str(KOU_PRICE)[:6] in done.stdout


def in_shell(*arguments, tail):
    """The command's exit status and standard error, with this redirection."""
    line = ["bash", "-o", "pipefail", "-c", f'"$@" {tail}', "-", *command(*arguments)]
    done = subprocess.run(line, capture_output=True, text=True, env=environment(), timeout=240)
    return done.returncode, done.stderr.splitlines()


@pytest.mark.parametrize("tail", ["<&- >&- 2>&-", "2>/dev/full"])
def test_a_run_to_a_file_needs_no_streams(tail):
    assert in_shell("output=out.csv", tail=tail) == (0, [])
    assert pl.read_csv("out.csv")["price"][0] == pytest.approx(KOU_PRICE, abs=1e-4)


@pytest.mark.parametrize(
    ("tail", "cause"),
    [(">&-", "it is closed"), ("| true", "its reader has left"), (">/dev/full", "No space left")],
)
def test_prices_that_cannot_be_printed_are_a_failure(tail, cause):
    status, (line,) = in_shell("backend=numpy", tail=tail)
    assert status == 1
    assert "standard output" in line
    assert cause in line


@pytest.mark.slow
def test_a_reader_that_leaves_early_does_not_stop_the_files():
    desk_book(3000).write_csv("book.csv")
    status, lines = in_shell("book=book.csv", "chunk_size=500", "report=r.html", tail="| head -1")
    assert (status, lines[-1]) == (0, "gpupricer: 3,000 rows: 3,000 ok. Wrote r.html.")
    assert "3,000" in Path("r.html").read_text("utf-8")
    status, lines = in_shell("-m", "model.sigma=0.1,0.2", "backend=numpy", tail="| true")
    assert (status, "2 ok. Wrote multirun" in lines[-1]) == (0, True)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "xlsx"])
def test_a_header_that_looks_like_a_pattern_is_only_a_name(suffix):
    book = pd.DataFrame([TRADE | dict(zip(PATTERNS, ["a", 1, 2.5, "=b"], strict=True))])
    first = gpupricer.price_book(book, output=f"first.{suffix}", report="report.html")
    again = gpupricer.price_book(f"first.{suffix}", input={"unused": ["^x$"]})
    for result in (first, again):
        assert [result.get_column(name)[0] for name in PATTERNS] == ["a", 1, 2.5, "=b"]
        assert result.get_column("price")[0] == pytest.approx(KOU_PRICE, abs=1e-4)
    if suffix == "xlsx":
        assert set(PATTERNS) < set(next(openpyxl.load_workbook("first.xlsx").active.values))


@pytest.mark.slow
def test_a_file_name_need_not_be_utf8():
    name = os.fsdecode(b"caf\xe9")
    write(f"{name}.csv", [TRADE | {"underlying": "OIL"}, TRADE | {"underlying": "GAS"}])
    write(f"{name} market.csv", [{"underlying": "OIL", "currency": "USD"}])
    files = (f"book={name}.csv", f"output={name}.jsonl", f"market.file={name} market.csv")
    assert r"Wrote caf\xe9.jsonl" in run(*files, f"report={name}.html", status=3).stderr
    assert r"not in caf\\xe9 market.csv" in Path(f"{name}.jsonl").read_text()
    record = json.loads(Path(f"{name}.jsonl.audit.json").read_text("utf-8"))
    assert Path(record["inputs"]["book"]["path"]).samefile(f"{name}.csv")
    shutil.copy(f"{name}.csv", "b.csv")
    run("-m", f"book={name}.csv,b.csv", f"contract.trade_id={name}", "plot=p.svg")


def test_a_book_may_be_standard_input_from_a_file_with_no_name():
    with Path(write("book.csv", [TRADE])).open() as book:
        Path("book.csv").unlink()
        assert str(KOU_PRICE)[:6] in run("book=/dev/stdin", stdin=book).stdout


@pytest.mark.slow
def test_a_dollar_and_braces_in_a_path_that_exists_are_no_interpolation():
    write("${day}/a${backend}.csv", [TRADE])
    write("anumpy.csv", [TRADE | {"sigma": 0.3}])
    run("book=${day}/a${backend}.csv", "output=${day}/b.csv")
    assert pl.read_csv("${day}/b.csv")["sigma"][0] == 0.2
    run("book=a${backend}.csv", "output=${backend}.csv", "backend=numpy")
    assert pl.read_csv("numpy.csv")["sigma"][0] == 0.3
