"""Under kernel=auto, where the problems go that miss the chip. `numba` gives the prices."""

import threading

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.backends import fused
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.backends.fused.routing import cusparse_pays
from gpupricer.cli.sample_books import desk_book
from tests.helpers import CONTRACT, DATA, KOU, MERTON

TIGHT = CONTRACT | MERTON | {"tolerance": 1e-8}
"""It needs grids of over 64 nodes."""


@pytest.fixture
def small_chip(card):
    """A matrix in double precision fits it up to 64 nodes, and is slow on it."""
    card.singles_a_double = 64
    card.card["sharedMemPerBlockOptin"] = 48 << 10
    gpupricer.price(**CONTRACT, **MERTON, backend="cupy", tolerance=5e-7)
    card.log.clear()
    return card


@pytest.fixture
def on_cpu(monkeypatch):
    """The batch and the levels of each of `numba`'s marches."""
    marches, march = [], NumbaBackend.march

    def logged(self, batch, levels):
        marches.append((batch, levels))
        return march(self, batch, levels)

    monkeypatch.setattr(NumbaBackend, "march", logged)
    return marches


def send_lone_problems_to_numba(monkeypatch):
    monkeypatch.setattr(fused.GpuBackend, "_is_for_cpu", lambda self, batch, level: len(batch) == 1)


def test_a_card_with_quick_doubles_keeps_what_misses_the_chip(card, on_cpu):
    card.card["sharedMemPerBlockOptin"] = 48 << 10
    found = gpupricer.price(**TIGHT, backend="cupy")
    assert (on_cpu, card.launches[-1].threads > 64) == ([], True)
    assert abs(found.price - gpupricer.price(**TIGHT, backend="numba").price) < 1e-9


def test_numba_takes_them_if_the_fused_kernel_is_not_trusted(card, on_cpu, monkeypatch):
    card.card["sharedMemPerBlockOptin"] = 48 << 10
    monkeypatch.setattr(fused.trial, "fault_of", lambda *kernel, **_: "it is wrong")
    assert gpupricer.price(**TIGHT, backend="cupy").status == "ok"
    assert min(level for _, levels in on_cpu for level in levels) == 5


def test_a_few_problems_that_miss_the_chip_go_to_numba(small_chip, on_cpu):
    found = gpupricer.price(**TIGHT, backend="cupy")
    assert set(small_chip.log) == {"upload", "empty", "kernel", "download"}
    assert min(level for _, levels in on_cpu for level in levels) == 5
    assert abs(found.price - gpupricer.price(**TIGHT, backend="numba").price) < 1e-9


@pytest.mark.parametrize("kernel", ["fused", "cusparse"])
def test_a_kernel_that_is_named_keeps_all_on_the_card(small_chip, on_cpu, kernel):
    gpupricer.price(**TIGHT, backend="cupy", kernel=kernel)
    assert ("gtsv" in small_chip.log, on_cpu) == (kernel == "cusparse", [])


def test_without_numba_the_card_takes_them(small_chip, monkeypatch, on_cpu):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    assert gpupricer.price(**TIGHT, backend="cupy").status == "ok"
    assert on_cpu == []


@pytest.mark.slow
def test_cusparse_keeps_a_batch_that_is_large_enough(double, on_cpu):
    """No grid fits this chip. `numba` still takes the coarse ones, where calls outweigh work."""
    double.card["sharedMemPerBlockOptin"] = double.card["sharedMemPerBlock"] = 1 << 10
    trades = TIGHT | {"sigma": np.linspace(0.1, 0.5, 600), "threads": 2}
    found = gpupricer.price(**trades, backend="cupy")
    assert max(double.solved_batches) > 200
    assert on_cpu[0][1] == [1, 2, 3, 4]
    expected = gpupricer.price(**trades, backend="numba")
    np.testing.assert_allclose(found.price, expected.price, rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("law", "count", "threads", "pays"),
    [
        (MERTON, 5, 2, False),
        (MERTON | {"jump_mean": 0, "jump_std": 0.002}, 2000, 4, False),
        (MERTON, 2000, 4, True),
        (MERTON, 2000, 64, False),
        (KOU, 2000, 1, False),
        ({"model": "black_scholes"}, 10, 1, False),
        ({"model": "black_scholes"}, 2000, 1, True),
    ],
)
def test_what_cusparse_pays_for(on_cpu, law, count, threads, pays):
    trades = CONTRACT | law | {"sigma": np.linspace(0.1, 0.6, count)}
    gpupricer.price(**trades, backend="numba", threads=1)
    batch, _ = on_cpu[0]
    assert (len(batch), cusparse_pays(batch, 24, threads)) == (count, pays)


def test_the_card_marches_while_numba_does(small_chip, monkeypatch):
    """The hard trade's march waits for a launch, which only another chunk can make."""
    is_on_cpu, has_launched = threading.Event(), threading.Event()
    march, run_kernel = NumbaBackend.march, small_chip.run_kernel

    def waiting_march(self, batch, levels):
        is_on_cpu.set()
        self.pool.together(lambda: has_launched.wait(30), 1)
        assert has_launched.is_set()
        return march(self, batch, levels)

    def launch(*arguments):
        if is_on_cpu.is_set():
            has_launched.set()
        run_kernel(*arguments)

    monkeypatch.setattr(NumbaBackend, "march", waiting_march)
    monkeypatch.setattr(small_chip, "run_kernel", launch)
    monkeypatch.setattr("gpupricer.engines.pde.fast.TRADES_A_THREAD", 1)
    send_lone_problems_to_numba(monkeypatch)
    book = pl.concat([desk_book(1), desk_book(8).filter(model="kou")])
    assert set(gpupricer.price_book(book, backend="cupy", threads=2)["status"]) == {"ok"}
    assert has_launched.is_set()


def test_a_greek_may_take_its_two_solves_by_different_routes(small_chip, monkeypatch):
    """`numba` drops a matrix's negligible entries, and the card does not."""
    trade = CONTRACT | MERTON | {"jump_std": 0.05, "greeks": True}
    expected = gpupricer.price(**trade, backend="numba")
    send_lone_problems_to_numba(monkeypatch)
    found = gpupricer.price(**trade, backend="cupy")
    assert "kernel" in small_chip.log
    for name, value in expected.extras.items():
        np.testing.assert_allclose(found.extras[name], value, rtol=0, atol=1e-5, err_msg=name)


@pytest.mark.parametrize(
    "fixture",
    [
        pytest.param("card", marks=pytest.mark.slow),
        pytest.param("real_card", marks=pytest.mark.gpu),
    ],
)
def test_the_reference_desk_leaves_few_marches_to_numba(fixture, request, on_cpu):
    request.getfixturevalue(fixture)
    found = gpupricer.price_book(DATA / "desk.csv", backend="cupy")
    assert sum(len(batch) for batch, _ in on_cpu) < 40
    assert ((found["price"] - found["expected_price"]).abs() / found["spot"]).max() < 1e-6
