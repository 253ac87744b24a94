"""The error promise, against the prices in data/ (their sources are in data/README.md)."""

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.backends.compiled import NumbaBackend
from tests.helpers import (
    CONTRACT,
    DATA,
    EVERY_FORM,
    KOU,
    MERTON,
    assert_keeps_promise,
    merton_european,
)


@pytest.mark.parametrize(
    "name", [pytest.param("desk", marks=pytest.mark.slow_on_numpy), "paper", "published", "edges"]
)
@pytest.mark.slow_on_the_double
def test_every_row_is_ok_and_right(name, backend):
    result = gpupricer.price_book(DATA / f"{name}.csv", backend=backend)
    assert_keeps_promise(result)
    if backend == "numba":
        return
    compiled = gpupricer.price_book(DATA / f"{name}.csv", backend="numba")
    assert ((result["price"] - compiled["price"]).abs() / result["spot"]).max() < 5e-10


def test_refining_leaves_room_for_rounding(monkeypatch, uncompiled):
    """Or one trade in millions is accepted, and then flagged by a hair."""
    monkeypatch.setattr("gpupricer.engines.pde.solving.ROUNDING", 2e-7)
    assert_keeps_promise(gpupricer.price_book(DATA / "desk.csv", backend="numba"))


def test_sharing_a_matrix_changes_no_bit(monkeypatch):
    shared, march = [], NumbaBackend.march

    def logged(self, batch, levels):
        shared.append(len(set(batch.plans["operator"])) / len(batch))
        return march(self, batch, levels)

    monkeypatch.setattr(NumbaBackend, "march", logged)
    trade = CONTRACT | MERTON | {"fixings": 12, "backend": "numba", "threads": 1}
    sigmas = np.linspace(0.2, 0.3, 41)
    together = gpupricer.price(**trade | {"sigma": sigmas}).price
    assert shared[0] < 0.25
    assert together.tolist() == [gpupricer.price(**trade | {"sigma": one}).price for one in sigmas]


@pytest.mark.slow_on_the_double
@pytest.mark.slow_on_numpy
def test_wide_trades(backend):
    assert_keeps_promise(gpupricer.price_book(DATA / "wide.csv", backend=backend), most_inexact=2)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4, 1e-5, 1e-6])
def test_hard_trades_are_right_or_say_so(tolerance):
    result = gpupricer.price_book(DATA / "hard.csv", backend="numba", tolerance=tolerance)
    assert_keeps_promise(result, tolerance, most_inexact=5)


@pytest.mark.parametrize(
    ("name", "tolerance", "most_inexact"),
    [("wide", 1e-3, 0), ("desk", 2e-8, 8), ("paper", 1e-8, 0)],
)
def test_other_tolerances(name, tolerance, most_inexact):
    result = gpupricer.price_book(DATA / f"{name}.csv", backend="numba", tolerance=tolerance)
    assert_keeps_promise(result, tolerance, most_inexact)


@pytest.mark.slow_on_the_double
def test_large_one_sided_jumps_over_a_low_sigma(backend):
    book = pl.read_csv(DATA / "hard.csv").filter(case="one-sided jumps")
    assert_keeps_promise(gpupricer.price_book(book, backend=backend, tolerance=1e-5), 1e-5)


@pytest.mark.slow_on_the_double
def test_two_strikes_over_a_wide_spread(backend):
    book = pl.read_csv(DATA / "hard.csv").filter(spot=0.93991)
    assert_keeps_promise(gpupricer.price_book(book, backend=backend, tolerance=1e-4), 1e-4)


@pytest.mark.parametrize("tolerance", [1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize(
    ("sigma", "maturity", "intensity", "mean", "std"),
    [
        (0, 1, 0.8, -0.12, 0.22),
        (0, 2, 1, -0.2, 0),
        (0.03, 6, 9, -0.25, 0.008),
        (0.02, 3, 25, -0.1, 0.02),
    ],
    ids=["no diffusion", "no diffusion and one size", "lattice", "lopsided"],
)
def test_one_fixing_against_mertons_series(tolerance, sigma, maturity, intensity, mean, std):
    strikes = [60, 95, 100, 125, 160]
    result = gpupricer.price(
        model="merton",
        option_type="call",
        spot=100,
        strike=strikes,
        maturity=maturity,
        rate=0,
        fixings=1,
        sigma=sigma,
        jump_intensity=intensity,
        jump_mean=mean,
        jump_std=std,
        tolerance=tolerance,
        backend="numba",
    )
    exact = [
        merton_european(100, k, sigma**2 * maturity, intensity * maturity, mean, std)
        for k in strikes
    ]
    bound = np.where(result.status == "ok", 100 * tolerance, result.error_estimate)
    assert (np.abs(result.price - exact) <= bound).all()
    assert (result.error_estimate < 0.2).all()


@pytest.mark.slow_on_the_double
def test_price_does_not_depend_on_neighbours_order_or_chunks(backend):
    book = pl.read_csv(DATA / "desk.csv").filter(pl.col("fixings").fill_null(0) < 60).head(40)
    whole = gpupricer.price_book(book, backend=backend)
    others = (
        gpupricer.price_book(book.reverse(), backend=backend).reverse(),
        gpupricer.price_book(book, backend=backend, chunk_size=3),
        gpupricer.price_book(book, backend=backend, memory_mb=1),
    )
    for other in others:
        assert ((other["price"] - whole["price"]).abs() / whole["spot"]).max() < 1e-12


@pytest.mark.slow
def test_threads_and_small_memory_change_nothing():
    book = pl.concat(
        [
            pl.read_csv(DATA / "desk.csv")
            .filter(model="merton")
            .with_columns(pl.col("sigma") + step)
            for step in (0, 0.01)
        ]
    )
    one = gpupricer.price_book(book, backend="numba", threads=1, greeks=True)
    several = gpupricer.price_book(book, backend="numba", threads=6, memory_mb=8, greeks=True)
    for name in ("price", "vega"):
        np.testing.assert_allclose(
            several[name] / one["spot"], one[name] / one["spot"], rtol=0, atol=1e-9
        )


@pytest.fixture
def marches(monkeypatch):
    """The level and the number of problems of each march."""
    calls, march = [], NumbaBackend.march

    def logged(self, batch, levels):
        calls.extend((level, len(batch)) for level in levels)
        return march(self, batch, levels)

    monkeypatch.setattr(NumbaBackend, "march", logged)
    return calls


def test_strikes_spots_calls_and_puts_share_one_solve(marches):
    varied = {
        "strike": np.linspace(80, 120, 50),
        "spot": [[95], [105]],
        "option_type": [[["call"]], [["put"]]],
    }
    gpupricer.price(**CONTRACT | KOU | varied, backend="numba")
    assert {count for _, count in marches} == {1}
    assert len(marches) == len(set(marches))


def test_greeks_take_one_coarse_solve_each(marches):
    gpupricer.price(**CONTRACT | KOU, fixings=12, backend="numba", greeks=True)
    own = [(level, 1) for level in (1, 2, 3, 4, 5)]  # The last is for the estimate of gamma.
    assert marches == [*own, (1, 7), (2, 7), (3, 7), (4, 1)]


def test_only_the_trades_that_miss_are_refined(marches):
    gpupricer.price(
        **CONTRACT | MERTON | {"sigma": [0.3, 0.31, 0.01], "jump_std": [0.05, 0.05, 0.3]},
        backend="numba",
    )
    assert marches[0] == (1, 3)
    assert marches[-1][0] > 5
    assert marches[-1][1] == 1


@pytest.mark.parametrize(("tolerance", "levels"), [(3e-3, [1, 2]), (1e-4, [1, 2, 3])])
def test_a_loose_tolerance_stops_an_easy_trade_early(marches, tolerance, levels):
    terms = {"fixings": 1, "maturity": 1, "rate": 0, "sigma": 0.2, "jump_std": 0.1}
    result = gpupricer.price(**CONTRACT | MERTON | terms, backend="numba", tolerance=tolerance)
    exact = merton_european(100, 100, 0.2**2, 1, -0.1, 0.1)
    assert [level for level, _ in marches] == levels
    assert abs(result.price - exact) < result.error_estimate <= tolerance * 100


@pytest.mark.parametrize("tolerance", [1e-3, 1e-4])
def test_greeks_move_no_price_under_a_loose_tolerance(tolerance):
    plain, with_greeks = (
        gpupricer.price_book(DATA / "desk.csv", tolerance=tolerance, greeks=greeks)
        for greeks in (False, True)
    )
    assert_keeps_promise(plain, tolerance)
    assert with_greeks["price"].equals(plain["price"])


def test_a_looser_tolerance_takes_less_work(marches):
    work = []
    for tolerance in (1e-3, 1e-6, 1e-8):
        marches.clear()
        gpupricer.price(**EVERY_FORM | MERTON, backend="numba", tolerance=tolerance)
        work.append(sum(level**3 * count for level, count in marches))
    assert work[0] < work[1] < work[2]


@pytest.mark.parametrize(
    "extreme",
    [
        {"jump_mean": 10, "jump_std": 10},
        {"jump_intensity": 10_000, "jump_mean": 2, "jump_std": 2},
        {"sigma": 5, "maturity": 100, "rate": -2},
        {"fixings": 100_000, "floating_strike": 0.5, "strike": 50},
    ],
)
def test_a_trade_past_the_ceilings_is_inexact_and_within_bounds(extreme):
    result = gpupricer.price(**CONTRACT | MERTON | extreme, backend="numba")
    assert np.isfinite(result.price + result.error_estimate)
    assert result.price >= 0
    assert result.status == "inexact"
    assert "above the tolerance" in result.message.item()


def test_a_mean_jump_near_infinity_is_not_trusted_too_soon():
    trade = (
        CONTRACT
        | KOU
        | {
            "eta_up": 1.00001,
            "maturity": 0.07,
            "strike": 0,
            "floating_strike": 0.015,
            "past_weight": 0.4,
            "past_average": 670,
        }
    )
    loose, tight = (
        gpupricer.price(**trade, backend="numba", tolerance=tolerance) for tolerance in (1e-4, 1e-6)
    )
    assert abs(loose.price - tight.price) <= max(loose.error_estimate, 0.01) + tight.error_estimate
