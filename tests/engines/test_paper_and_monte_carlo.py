"""The paper's algorithm and Monte Carlo, against data/paper.csv and data/desk.csv."""

import math
import tracemalloc

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer import MonteCarlo, Paper
from tests.helpers import CONTRACT, DATA, KOU, KOU_PRICE, MERTON, NIGHTLY, assert_keeps_promise

COARSE = {"space_steps": 60, "time_steps": 10, "jump_steps": 80}


@pytest.mark.slow
def test_the_papers_defaults_price_its_tables():
    result = gpupricer.price_book(DATA / "paper.csv", method="paper", backend="numpy")
    assert (result["price"] - result["expected_price"]).abs().max() < 0.02
    assert set(result["status"]) == {"inexact"}
    assert_keeps_promise(result, most_inexact=len(result))


@pytest.mark.slow_on_the_double
def test_refining_the_papers_grids_converges_at_second_order(backend):
    def error(factor):
        method = Paper(**{name: factor * steps for name, steps in COARSE.items()}, truncation=16)
        return abs(
            gpupricer.price(**CONTRACT, **KOU, method=method, backend=backend).price - KOU_PRICE
        )

    assert error(4) < error(2) / 3 < error(1) / 9


def test_the_paper_with_dividends_a_past_and_both_strikes():
    book = (
        pl.read_csv(DATA / "desk.csv")
        .filter(pl.col("kind").is_in(["mixed", "floating_seasoned"]), pl.col("fixings").is_null())
        .head(6)
    )
    result = gpupricer.price_book(book, method="paper")
    assert_keeps_promise(result, most_inexact=len(result))
    assert (result["error_estimate"] < 2e-3 * result["spot"]).all()


def test_the_papers_estimate_holds_with_little_diffusion():
    edges, wide = (pl.read_csv(DATA / f"{name}.csv") for name in ("edges", "wide"))
    for book in (
        edges.filter(pl.col("sigma") <= 0.01, pl.col("fixings").is_null()),
        wide.filter(sigma=0.039726),
    ):
        assert_keeps_promise(gpupricer.price_book(book, method="paper"), most_inexact=len(book))


@pytest.mark.slow_on_the_double
def test_over_relaxation_solves_the_same_systems(backend):
    direct, relaxed = (
        gpupricer.price(
            **CONTRACT, **MERTON, method=Paper(**COARSE, solver=solver), backend=backend
        ).price
        for solver in ("tridiagonal", "sor")
    )
    assert relaxed == pytest.approx(direct, abs=1e-8)


def test_the_iterates_converge_at_least_at_the_proved_rate():
    prices = gpupricer.paper_iterates(**CONTRACT, **KOU, method=Paper(iterations=14))
    mean_jump = 0.6 * 25 / 24 + 0.4 * 25 / 26
    gaps = np.abs(prices[:10] - prices[-1])
    assert (gaps <= gaps[0] * (1 - math.exp(-mean_jump)) ** np.arange(10)).all()
    assert prices[-1] == pytest.approx(KOU_PRICE, abs=0.02)


@pytest.mark.parametrize("starved", [{"iterations": 1}, {"truncation": 2}, {"z_reach": 0.05}])
def test_the_papers_estimate_owns_up_to_each_setting(starved):
    result = gpupricer.price(**CONTRACT, **KOU, method=Paper(**starved))
    assert 0.02 < abs(result.price - KOU_PRICE) <= result.error_estimate


def test_the_paper_rejects_what_it_does_not_cover():
    result = gpupricer.price_book(
        pl.DataFrame({"fixings": [0, 12]}), **CONTRACT, **KOU, method=Paper(**COARSE)
    )
    assert result["status"].to_list() == ["inexact", "rejected"]
    assert "continuous" in result["message"][1]


def test_monte_carlo_errors_are_three_standard_errors():
    book = pl.read_csv(DATA / "desk.csv").head(120)
    result = gpupricer.price_book(book, method=MonteCarlo(paths=10_000, steps=48))
    scores = 3 * (result["price"] - result["expected_price"]) / result["error_estimate"]
    assert scores.abs().max() < 4
    assert 0.7 < scores.std() < 1.25


def test_monte_carlo_on_dated_trades_with_curves():
    result = gpupricer.price_book(**NIGHTLY, method=MonteCarlo(paths=20_000)).filter(
        pl.col("blame").is_null()
    )
    assert (
        (result["price"] - result["expected_price"]).abs() <= 1.3 * result["error_estimate"] + 1e-8
    ).all()


def test_monte_carlo_follows_its_seed_and_not_its_neighbours():
    def prices(strike, seed):
        return gpupricer.price(
            **CONTRACT | KOU | {"strike": strike}, method=MonteCarlo(paths=2000, seed=seed)
        ).price

    assert prices([90, 100], 1)[1] == prices(100, 1) != prices(100, 2)


def test_monte_carlo_does_not_trust_a_sample_that_saw_nothing():
    rare = gpupricer.price(
        **CONTRACT | MERTON | {"strike": 400, "fixings": 4}, method=MonteCarlo(paths=1000)
    )
    assert rare.status == "inexact"
    heavy = (
        CONTRACT | KOU | {"eta_up": 1.001, "maturity": 0.01, "option_type": "put", "strike": 300}
    )
    simulated = gpupricer.price(**heavy, method=MonteCarlo(paths=2000))
    assert abs(simulated.price - gpupricer.price(**heavy).price) <= simulated.error_estimate


def test_monte_carlo_keeps_to_bounded_memory():
    tracemalloc.start()
    gpupricer.price(
        **CONTRACT, **KOU, fixings=12, method=MonteCarlo(paths=1_000_000), backend="numpy"
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # All paths at once would take 100 MB for each array.
