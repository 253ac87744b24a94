"""Forked processes, old processors, and a machine with no compiler."""

import platform
import subprocess
import sys

import pytest

from tests.helpers import CONTRACT, KOU, KOU_PRICE, environment, run

TRADE = CONTRACT | KOU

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
