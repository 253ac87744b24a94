"""Which card and which back end a run takes, and what it says when there is none to take."""

import json
import logging
import os
import sys
from functools import partial
from unittest.mock import Mock

import numpy as np
import polars as pl
import pytest
from hydra.core.hydra_config import HydraConfig

import gpupricer
from benchmarks.books import two_strikes
from gpupricer.backends import gpu, selection, start_up
from gpupricer.cli import command, doctor, timing
from gpupricer.cli.sample_books import desk_book
from gpupricer.settings import Settings
from tests.helpers import CONTRACT, KOU, MERTON
from tests.stopping import stopping_at

TRADE = CONTRACT | KOU | {"kernel": "cusparse"}


@pytest.fixture
def any_run_is_large(monkeypatch):
    monkeypatch.setattr(selection, "gpu_pays", lambda *work: True)


@pytest.fixture
def nvidia_smi(tmp_path, monkeypatch):
    """A function that makes it print a line."""

    def install(line):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{line}'\n")
        (tmp_path / "nvidia-smi").chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(doctor, "DEVICE_FILES", tmp_path)
    install("No devices were found")
    return install


def test_device_picks_the_card_and_opens_no_other(double):
    gpupricer.price_book(desk_book(260), backend="cupy", kernel="cusparse", device=1)
    assert double.contexts == {1}
    with pytest.raises(gpupricer.BackendError, match="numbered 0 to 1"):
        gpupricer.price(**TRADE, backend="cupy", device=2)


def test_a_caller_that_uses_a_card_is_left_on_it(double):
    sys.modules["cupy"].zeros((1,))
    gpupricer.price(**TRADE, backend="cupy", device=1)
    assert double.current == 0


@pytest.mark.usefixtures("any_run_is_large")
@pytest.mark.parametrize("backend", ["auto", "cupy"])
def test_a_clusters_parent_opens_no_card_and_a_worker_only_its_own(double, backend, monkeypatch):
    from distributed import LocalCluster

    from gpupricer.runs.execution import cluster

    def in_this_process(workers):
        """So that it has the double. Its one worker is the second of two."""
        options = {"processes": False, "dashboard_address": None, "threads_per_worker": 1}
        started = LocalCluster(n_workers=0, **options)
        started._i = 1
        started.scale(1)
        return started

    monkeypatch.setattr(cluster, "local_cluster", in_this_process)
    settings = {"backend": backend, "kernel": "cusparse", "executor": "dask"}
    assert set(gpupricer.price_book(desk_book(2), **settings)["status"]) == {"ok"}
    assert double.contexts == {1}


class Chosen(Exception):
    pass


@pytest.fixture
def choice(double, monkeypatch):
    """A function that gives the back end that `auto` takes for a call, and prices nothing."""

    def chosen(call, *arguments, **keywords):
        def stop(settings):
            raise Chosen(settings.backend_name())

        with monkeypatch.context() as patch:
            patch.setattr(Settings, "valuer", stop)
            with pytest.raises(Chosen) as caught:
                call(*arguments, **{"threads": 1} | keywords)
        return caught.value.args[0]

    return chosen


def test_auto_weighs_the_trades(choice, double, caplog):
    """On one core, a plain trade takes 0.05 ms, one with two strikes 5, and a swap next to none."""
    book = partial(choice, gpupricer.price_book)
    with caplog.at_level(logging.INFO, "gpupricer"):
        assert book(desk_book(4000)) == choice(gpupricer.price, **TRADE) == "numba"
    assert (double.contexts, "too small" in caplog.text) == (set(), True)
    assert book(two_strikes(4000)) == "cupy"
    assert book(two_strikes(4000), threads=64) == "numba"
    assert book(two_strikes(4000), option_type="swap") == "numba"
    assert book(two_strikes(4000), method="monte_carlo") == "numba"
    assert book(desk_book(50_000)) == "numba"
    assert book(desk_book(50_000), greeks=True) == "cupy"
    assert book(desk_book(50_000), tolerance=1e-9) == "cupy"
    heavy = CONTRACT | MERTON | {"strike": 50, "floating_strike": 0.5}
    assert choice(gpupricer.price, **heavy | {"sigma": np.linspace(0.1, 0.5, 4000)}) == "cupy"


def test_auto_finds_heavy_trades_at_the_end_of_a_book(choice):
    light = desk_book(110_000).with_columns(option_type=pl.lit("swap"))
    pl.concat([light, two_strikes(4000)], how="diagonal").write_csv("book.csv")
    assert choice(gpupricer.price_book, "book.csv") == "cupy"


def test_auto_counts_a_shared_solve_once(choice):
    ladder = (
        two_strikes(40).drop("strike").join(pl.DataFrame({"strike": range(1, 201)}), how="cross")
    )
    assert choice(gpupricer.price_book, ladder) == "numba"


def test_auto_weighs_a_whole_sweep(choice, monkeypatch):
    two_strikes(400).write_csv("book.csv")
    # Or later tests would take this job's folder and overrides for their own.
    monkeypatch.setattr(HydraConfig.instance(), "cfg", None)

    def sweep(sigmas, threads):
        arguments = ["-m", "book=book.csv", f"model.sigma={sigmas}", f"threads={threads}"]
        monkeypatch.setattr(sys, "argv", ["gpupricer", *arguments])
        monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
        command.run_command()

    assert choice(sweep, "0.2,0.3") == "numba"
    assert choice(sweep, "range(0.1,0.5,0.02)") == "cupy"


def test_auto_allows_for_a_cold_cache(choice, card, monkeypatch):
    """The book is some three seconds of work."""
    book = partial(choice, gpupricer.price_book, desk_book(55_000))
    assert (book(), book(kernel="cusparse")) == ("numba", "numba")
    gpupricer.price(**TRADE | {"kernel": "auto"}, backend="cupy")
    assert (book(), book(kernel="cusparse")) == ("cupy", "numba")
    gpupricer.price(**TRADE, backend="cupy")
    assert book(kernel="cusparse") == "cupy"
    monkeypatch.setattr(start_up, "_software", lambda: "the next version")
    assert book() == "numba"


@pytest.mark.parametrize("when", ["in its check", "later"])
def test_after_a_fault_auto_allows_for_compiling_cusparses_path(choice, card, new_process, when):
    """The book is some ten seconds of work."""
    book = partial(choice, gpupricer.price_book, two_strikes(3000))
    trade = TRADE | {"backend": "cupy", "kernel": "fused"}
    if when == "later":
        gpupricer.price(**trade)
    assert book() == "cupy"
    card.run_kernel = Mock(side_effect=RuntimeError("an illegal address"))
    with pytest.raises(gpupricer.BackendError, match="an illegal address"):
        gpupricer.price(**trade)
    new_process()
    assert book() == "numba"


def test_a_resumed_run_keeps_the_gpu_though_its_cache_is_cold_again(double, monkeypatch, tmp_path):
    settings = {"output": "out.csv", "chunk_size": 2, "kernel": "cusparse"}
    with monkeypatch.context() as patch:
        patch.setattr(selection, "gpu_pays", lambda *work: True)
        with stopping_at(2, KeyboardInterrupt):
            gpupricer.price_book(desk_book(4), **settings)
    gpupricer.price_book(desk_book(4), **settings)
    record = json.loads((tmp_path / "out.csv.audit.json").read_text())
    assert (record["backend"], record["resumed_rows"], record["warnings"]) == ("cupy", 2, [])


@pytest.mark.usefixtures("any_run_is_large")
@pytest.mark.parametrize(
    ("errors", "backend", "resumed"),
    [((100, None), "numba", 2), ((None, None), "cupy", 2), ((None, 100), "numba", 0)],
    ids=["a card has come", "it stays", "it has gone"],
)
def test_a_resumed_run_keeps_its_back_end(double, new_process, tmp_path, errors, backend, resumed):
    settings = {"output": "out.csv", "chunk_size": 2, "kernel": "cusparse"}
    double.driver_error = errors[0]
    with stopping_at(2, KeyboardInterrupt):
        gpupricer.price_book(desk_book(4), **settings)
    new_process()
    double.driver_error = errors[1]
    gpupricer.price_book(desk_book(4), **settings)
    record = json.loads((tmp_path / "out.csv.audit.json").read_text())
    assert (record["backend"], record["resumed_rows"]) == (backend, resumed)
    assert record["settings"]["backend"] == "auto"
    assert any("used backend=cupy" in text for text in record["warnings"]) == (resumed == 0)


@pytest.mark.usefixtures("any_run_is_large")
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda double: setattr(double, "driver_error", 35), "no NVIDIA driver"),
        (lambda double: setattr(double, "driver_error", 100), "no CUDA device"),
        (lambda double: delattr(sys.modules["cupy"].cuda, "cusparse"), "cuSPARSE is missing"),
        (lambda double: delattr(sys.modules["cupy"], "matmul"), "cuBLAS is missing"),
        (lambda double: delattr(sys.modules["cupy"].cuda.runtime, "setDevice"), "Another process"),
    ],
)
def test_cupy_never_falls_back_and_auto_says_why_it_does(double, caplog, fault, cause):
    fault(double)
    with pytest.raises(gpupricer.BackendError, match=cause):
        gpupricer.price(**TRADE, backend="cupy")
    with caplog.at_level(logging.INFO, "gpupricer"):
        gpupricer.price(**TRADE)
    assert cause in caplog.text
    assert "chose numba" in caplog.text


@pytest.mark.parametrize(
    ("listed", "extras"),
    [
        ("7.0, 580.65.06, Tesla V100-SXM2-16GB", ["cuda12"]),
        ("8.0, 550.54.15, NVIDIA A100", ["cuda12"]),
        ("7.5, 580.65.06, Tesla T4", ["cuda13"]),
        ("[N/A], 580.65.06, Unknown", ["cuda12", "cuda13"]),
    ],
)
def test_without_cupy_the_remedy_is_the_cards_extra(
    double, monkeypatch, nvidia_smi, listed, extras
):
    monkeypatch.setitem(sys.modules, "cupy", None)
    nvidia_smi(listed)
    with pytest.raises(gpupricer.BackendError, match="not installed") as caught:
        gpupricer.price(**TRADE, backend="cupy")
    assert [extra for extra in ("cuda12", "cuda13") if extra in str(caught.value)] == extras


@pytest.mark.usefixtures("nvidia_smi")
def test_a_card_too_old_for_the_compiler_is_told_of_cuda12(double):
    double.card |= {"major": 6, "minor": 0}
    del sys.modules["cupy"].zeros
    with pytest.raises(gpupricer.BackendError, match=r"NVRTC.*sm_60.*cuda12"):
        gpupricer.price(**TRADE, backend="cupy")


def test_the_first_compiling_is_announced(double, new_process, caplog):
    gpupricer.price(**TRADE, backend="cupy")
    assert f"is kept in {os.environ['CUPY_CACHE_DIR']}" in caplog.text
    new_process()
    caplog.clear()
    gpupricer.price(**TRADE, backend="cupy")
    assert "Compiling" not in caplog.text


@pytest.mark.parametrize("when", ["import", "compiling"])
def test_a_cache_that_cannot_be_written_is_named(double, monkeypatch, when):
    def refuse(*arguments):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(
        *((gpu, "import_module") if when == "import" else (double, "launch")), refuse
    )
    with pytest.raises(gpupricer.BackendError, match="Set CUPY_CACHE_DIR"):
        gpupricer.price(**TRADE, backend="cupy")


def test_an_unknown_kernel_is_refused():
    with pytest.raises(ValueError, match=r"kernel.*auto, fused, cusparse"):
        Settings(kernel="fuse")


@pytest.mark.slow
def test_the_doctor_compares_the_back_ends(card, capsys, monkeypatch):
    assert doctor.examine(0)
    printed = capsys.readouterr().out
    assert "1: Double" in printed
    assert printed.count("ok: 18 trades") == 4
    download = gpu.Gpu.download
    monkeypatch.setattr(gpu.Gpu, "download", lambda self, array: download(self, array) * (1 + 1e-5))
    assert not doctor.examine(0)
    assert capsys.readouterr().out.count("WRONG") == 2


@pytest.mark.slow
def test_the_doctor_fails_on_a_gpu_that_is_visible_and_unusable(double, nvidia_smi, monkeypatch):
    del sys.modules["cupy"].matmul
    assert not doctor.examine(0)
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert doctor.examine(0)
    nvidia_smi("8.0, 580.65.06, NVIDIA A100")
    assert not doctor.examine(0)
    nvidia_smi("Failed to initialize NVML: Driver/library version mismatch")
    (doctor.DEVICE_FILES / "nvidia0").touch()
    assert not doctor.examine(0)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert doctor.examine(0)


@pytest.mark.slow
def test_the_doctors_benchmark_has_every_pricer_and_the_hardware(card, tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "FEWEST_TRADES", 2)
    monkeypatch.setattr(timing, "MOST_TRADES", 2)
    assert doctor.examine(0, tmp_path / "speed.json")
    record = json.loads((tmp_path / "speed.json").read_text())
    timed = {(one.get("kernel", one["backend"]), one["job"]) for one in record["figures"]}
    names = ("numpy", "numba", "fused", "cusparse")
    assert timed == {(name, job) for name in names for job in ("continuous", "months")}
    assert {one["share_ok"] for one in record["figures"]} == {1.0}
    assert (record["format_version"], "Double" in record["gpus"][0]) == (1, True)


def test_the_doctor_refuses_a_bad_file_before_any_work(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["gpupricer-doctor", "--benchmark", "nowhere/speed.json"])
    monkeypatch.setattr(doctor, "open_streams", lambda: None)
    with pytest.raises(SystemExit, match="does not exist"):
        doctor.main()
    assert capsys.readouterr().out == ""
