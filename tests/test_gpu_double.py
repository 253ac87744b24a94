"""The `cupy` back end's conduct on the double, and that the double would catch misconduct."""

import logging
import sys

import numpy as np
import polars as pl
import pytest

import gpupricer
from benchmarks.stress import ablation
from gpupricer.backends import cusparse, gpu, operators
from gpupricer.backends.namespace import Namespace
from gpupricer.cli import doctor
from tests.cupy_double import FUNCTIONS, CuSparseError
from tests.helpers import CONTRACT, DATA, EVERY_FORM, KOU, MERTON

SEVERAL = CONTRACT | KOU | {"sigma": np.linspace(0.1, 0.5, 40)}


def assert_loops_stay_on_the_device(double):
    loops = double.time_loops()
    assert loops
    for loop in loops:
        assert not {"download", "empty", "empty_like", "zeros", "zeros_like"} & set(loop)
    assert double.log.count("download") == len(loops)


def test_nothing_is_read_back_or_allocated_inside_a_march(double):
    gpupricer.price(**EVERY_FORM, **MERTON, backend="cupy")
    assert_loops_stay_on_the_device(double)


@pytest.mark.parametrize(
    ("model", "fixings", "solves", "launches"),
    [(KOU, 1, 2, 15), ({"model": "black_scholes"}, 0, 1, 8)],
)
def test_the_launches_of_a_step(double, model, fixings, solves, launches):
    gpupricer.price(**CONTRACT, **model, fixings=fixings, backend="cupy")
    loop = double.time_loops()[-1]
    at = [index for index, name in enumerate(loop) if name == "gtsv"]
    assert at[-1] - at[-1 - solves] == launches


def test_trades_with_different_schedules_share_a_batch(double):
    with ablation.without("THINNED_FEWEST_FIXINGS=40"):  # Stand-ins are a batch of their own.
        gpupricer.price(**CONTRACT, **KOU, fixings=np.arange(40), backend="cupy")
    assert double.solved_batches[1] == 40


def test_the_double_offers_just_the_functions_that_the_namespace_declares():
    declared = {name for name in dir(Namespace) if not name.startswith("_")}
    assert declared == {*FUNCTIONS, "lookup"}


def test_the_double_catches_a_read_back_in_the_loop(double, monkeypatch):
    apply = operators.JumpMatrix.apply
    monkeypatch.setattr(
        operators.JumpMatrix,
        "apply",
        lambda self, count, u, out: (bool(u[0, 0] > 0), apply(self, count, u, out)),
    )
    gpupricer.price(**CONTRACT, **KOU, backend="cupy")
    with pytest.raises(AssertionError):
        assert_loops_stay_on_the_device(double)


def test_the_double_catches_a_host_array(double):
    device = gpu.open_gpu(0)
    on_device = device.upload(np.ones(3))
    for misuse in (
        lambda: on_device + np.ones(3),
        lambda: np.ones(3) * on_device,
        lambda: device.xp.exp(np.ones(3)),
        lambda: np.asarray(on_device),
    ):
        with pytest.raises(TypeError):
            misuse()


@pytest.fixture
def system(double):
    """Four systems of four rows on the device, and their solution by dense algebra."""
    lower, diagonal, upper, right = np.random.default_rng(0).uniform(0.1, 1, (4, 4, 4))
    lower[:, 0], upper[:, -1], diagonal = 0, 0, diagonal + 2
    dense = [
        np.diag(d) + np.diag(a[1:], -1) + np.diag(c[:-1], 1)
        for a, d, c in zip(lower, diagonal, upper, strict=True)
    ]
    device = gpu.open_gpu(0)
    return (
        device,
        [device.upload(array) for array in (lower, diagonal, upper, right)],
        np.linalg.solve(dense, right[:, :, None])[:, :, 0],
    )


def test_the_solver_solves_in_place(system):
    device, arrays, expected = system
    device.tridiagonal(4, 4).solve(*arrays)
    np.testing.assert_allclose(device.download(arrays[3]), expected, atol=1e-14)


def test_the_solver_checks_before_it_takes_a_pointer(system):
    device, (lower, diagonal, upper, right), _ = system
    solver = device.tridiagonal(4, 4)
    for wrong in (right[:, ::-1], right.astype("float32"), right[:, :3]):
        with pytest.raises(ValueError, match="contiguous float64"):
            solver.solve(lower, diagonal, upper, wrong)
    with pytest.raises(TypeError, match="on the device"):
        solver.solve(lower, diagonal, upper, np.ones((4, 4)))


def test_the_double_catches_a_wrong_layout(system, monkeypatch):
    device, arrays, expected = system
    monkeypatch.setattr(
        cusparse.StridedSolver, "_pointer", lambda self, array, count: array.data.ptr
    )
    interleaved = [device.upload(device.download(array).T) for array in arrays]
    with pytest.raises(CuSparseError, match="must be zero"):
        device.tridiagonal(4, 4).solve(*interleaved)
    device.tridiagonal(4, 4).solve(*arrays[:3], interleaved[3])
    assert not np.allclose(device.download(interleaved[3]).T, expected)


def test_chunks_follow_the_free_memory_and_halve_when_it_runs_out(double):
    expected = gpupricer.price(**SEVERAL, backend="numpy").price
    for setting, value in (("free_bytes", 2 << 20), ("largest_allocation", 300_000)):
        double.free_bytes = 200 << 20
        setattr(double, setting, value)
        np.testing.assert_allclose(
            gpupricer.price(**SEVERAL, backend="cupy").price, expected, atol=1e-9
        )
        assert min(double.solved_batches[-3:]) < 20
    double.largest_allocation = 1000
    with pytest.raises(gpupricer.BackendError, match="out of memory"):
        gpupricer.price(**SEVERAL, backend="cupy")


def test_device_picks_the_card(double):
    gpupricer.price(**CONTRACT, **KOU, backend="cupy", device=1)
    assert double.used_devices == {1}
    with pytest.raises(gpupricer.BackendError, match="numbered 0 to 1"):
        gpupricer.price(**CONTRACT, **KOU, backend="cupy", device=2)


def test_auto_takes_a_gpu_that_works(double, caplog):
    with caplog.at_level(logging.INFO, "gpupricer"):
        gpupricer.price_book(pl.read_csv(DATA / "paper.csv").head(1))
    assert "chose cupy" in caplog.text


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda double: setattr(double, "driver_error", 35), "no NVIDIA driver"),
        (lambda double: setattr(double, "driver_error", 100), "no CUDA device"),
        (lambda double: delattr(sys.modules["cupy"].cuda, "cusparse"), "cuSPARSE is missing"),
        (lambda double: delattr(sys.modules["cupy"], "matmul"), "cuBLAS is missing"),
    ],
)
def test_cupy_never_falls_back_and_auto_says_why_it_does(double, caplog, fault, cause):
    fault(double)
    with pytest.raises(gpupricer.BackendError, match=cause):
        gpupricer.price(**CONTRACT, **KOU, backend="cupy")
    with caplog.at_level(logging.INFO, "gpupricer"):
        gpupricer.price(**CONTRACT, **KOU)
    assert cause in caplog.text
    assert "chose numba" in caplog.text


def test_without_cupy_the_remedy_is_the_extra(double, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(gpupricer.BackendError, match=r"not installed.*cuda13"):
        gpupricer.price(**CONTRACT, **KOU, backend="cupy")


@pytest.mark.slow
def test_the_doctor_compares_the_back_ends(double, capsys, monkeypatch):
    assert doctor.examine(0)
    printed = capsys.readouterr().out
    assert "1: Double" in printed
    assert printed.count("ok: 18 trades") == 3
    download = gpu.Gpu.download
    monkeypatch.setattr(gpu.Gpu, "download", lambda self, array: download(self, array) * (1 + 1e-5))
    assert not doctor.examine(0)
    assert "cupy   WRONG" in capsys.readouterr().out
