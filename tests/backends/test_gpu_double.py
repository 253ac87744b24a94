"""The array march's conduct on the double, and that the double would catch misconduct."""

from concurrent.futures import CancelledError
from unittest import mock

import numpy as np
import pytest

import gpupricer
from gpupricer.backends import cusparse, gpu, selection
from gpupricer.backends.array import operators
from gpupricer.backends.namespace import Namespace
from gpupricer.engines.pde.thinning import solving
from tests.cupy_double import FUNCTIONS, CuSparseError
from tests.helpers import CONTRACT, EVERY_FORM, KOU, MERTON

CUSPARSE = {"backend": "cupy", "kernel": "cusparse"}
SEVERAL = CONTRACT | KOU | {"sigma": np.linspace(0.1, 0.5, 40)}


def assert_loops_stay_on_the_device(double):
    loops = double.time_loops()
    assert loops
    for loop in loops:
        assert not {"download", "empty", "empty_like", "zeros", "zeros_like"} & set(loop)
    assert double.log.count("download") == len(loops)


def test_nothing_is_read_back_or_allocated_inside_a_march(double):
    gpupricer.price(**EVERY_FORM, **MERTON, **CUSPARSE)
    assert_loops_stay_on_the_device(double)


@pytest.mark.parametrize(
    ("model", "fixings", "solves", "launches"),
    [(KOU, 1, 2, 9), ({"model": "black_scholes"}, 0, 1, 4)],
)
def test_the_launches_of_a_step(double, model, fixings, solves, launches):
    gpupricer.price(**CONTRACT, **model, fixings=fixings, **CUSPARSE)
    loop = double.time_loops()[-1]
    at = [index for index, name in enumerate(loop) if name == "gtsv"]
    assert at[-1] - at[-1 - solves] == launches


def test_trades_with_different_schedules_share_a_batch(double):
    with mock.patch.object(solving, "FEWEST_FIXINGS", 40):  # Stand-ins are a batch of their own.
        gpupricer.price(**CONTRACT, **KOU, fixings=np.arange(40), **CUSPARSE)
    assert double.solved_batches[1] == 40


def test_the_double_offers_just_the_functions_that_the_namespace_declares():
    declared = {name for name in dir(Namespace) if not name.startswith("_")}
    assert declared == {*FUNCTIONS, "add_at", "lookup"}


def test_the_double_catches_a_read_back_in_the_loop(double, monkeypatch):
    apply = operators.JumpMatrix.apply
    monkeypatch.setattr(
        operators.JumpMatrix,
        "apply",
        lambda self, count, u, out: (bool(u[0, 0] > 0), apply(self, count, u, out)),
    )
    gpupricer.price(**CONTRACT, **KOU, **CUSPARSE)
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
            gpupricer.price(**SEVERAL, **CUSPARSE).price, expected, atol=1e-9
        )
        assert min(double.solved_batches[-3:]) < 20
    double.largest_allocation = 1000
    with pytest.raises(gpupricer.BackendError, match="out of memory"):
        gpupricer.price(**SEVERAL, **CUSPARSE)


def test_a_fault_in_one_thread_stops_the_others_march(double):
    """As an interrupt does, which halts the pool in the same way."""
    backend = selection.load("cupy", kernel="cusparse")
    backend.pool.halted[0] = 1
    double.solved_batches.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(selection, "load", lambda *settings: backend)
        with pytest.raises(CancelledError):
            gpupricer.price(**CONTRACT, **KOU, **CUSPARSE)
    assert double.solved_batches == []


def test_no_array_of_a_chunk_outgrows_32_bits(double):
    double.free_bytes = 180 << 30
    assert max(gpu.open_gpu(0).budget(256 << 20)) // 8 < 2**31


@pytest.mark.parametrize(("held", "kept"), [(20 << 30, 0), (1 << 20, 1 << 20)])
def test_the_pool_is_given_back_after_a_large_march(double, held, kept):
    gpu.open_gpu(0)
    double.pooled_bytes = held
    gpupricer.price(**CONTRACT, **KOU, **CUSPARSE)
    assert double.pooled_bytes == kept


def test_the_papers_method_never_waits_for_the_host_and_halves_its_batch(double):
    method = gpupricer.Paper(space_steps=40, time_steps=10, jump_steps=20, iterations=3)
    trades = CONTRACT | KOU | {"sigma": np.linspace(0.1, 0.5, 8), "method": method}
    expected = gpupricer.price(**trades, backend="numpy").price
    for double.largest_allocation in (np.inf, 60_000):
        double.log.clear()
        double.solved_batches.clear()
        np.testing.assert_allclose(gpupricer.price(**trades, **CUSPARSE).price, expected, atol=1e-9)
        assert not any("download" in loop for loop in double.time_loops())
    assert min(double.solved_batches) < 8
    double.largest_allocation = 1000
    with pytest.raises(gpupricer.BackendError, match="out of memory"):
        gpupricer.price(**trades, **CUSPARSE)
