"""Greeks against data/greeks.csv and closed forms, and the implied volatility."""

import math
from unittest import mock

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.engines.pde.thinning import solving
from gpupricer.measures.greeks import MARKET_GREEKS
from tests.helpers import CONTRACT, DATA, EVERY_FORM, KOU, MERTON, black, merton_european

DAY = 1 / 365


@pytest.mark.slow_on_the_double
def test_reference_greeks(backend):
    book = pl.read_csv(DATA / "greeks.csv")
    # The array back ends are slow on many fixings with two strikes, and take the same steps.
    book = book if backend == "numba" else book.filter(pl.col("fixings").fill_null(0) < 30).head(16)
    result = gpupricer.price_book(book, greeks=True, backend=backend)

    def miss(name):
        return (result[name] - result[f"expected_{name}"]).abs()

    assert set(result["status"]) == {"ok"}
    assert miss("delta").max() < 5e-5
    assert (miss("gamma") < 1e-3 * result["expected_gamma"] + 1e-3 / result["spot"]).all()
    for name in ("vega", "rho", "d_jump_intensity"):
        assert (miss(name) / result["spot"]).max() < 1e-4
    plain = gpupricer.price_book(book, backend=backend)
    assert ((plain["price"] - result["price"]).abs() / result["spot"]).max() < 1e-12


@pytest.mark.parametrize("intensity", [1, 0])
def test_every_greek_of_a_european_against_mertons_series(intensity):
    base = {"spot": 100, "rate": 0.05, "dividend_yield": 0.02, "sigma": 0.1, "maturity": 0.5}
    base |= {"jump_intensity": intensity, "jump_mean": -0.2, "jump_std": 0.3}

    def exact(name="spot", step=0):
        at = base | {name: base[name] + step}
        forward = at["spot"] * math.exp((at["rate"] - at["dividend_yield"]) * at["maturity"])
        jumps = max(at["jump_intensity"] * at["maturity"], 1e-300)
        call = merton_european(
            forward, 55, at["sigma"] ** 2 * at["maturity"], jumps, at["jump_mean"], at["jump_std"]
        )
        return math.exp(-at["rate"] * at["maturity"]) * call

    result = gpupricer.price(
        **base, model="merton", option_type="call", strike=55, fixings=1, greeks=True
    )
    names = {"delta": "spot", "vega": "sigma", "rho": "rate", "dividend_rho": "dividend_yield"}
    for greek, name in (
        names | {f"d_{name}": name for name in base if name.startswith("jump")}
    ).items():
        assert getattr(result, greek) == pytest.approx(
            (exact(name, 1e-6) - exact()) / 1e-6, abs=2e-3
        ), greek
    assert result.theta == pytest.approx(exact("maturity", -DAY) - exact(), abs=1e-4)


def test_kous_parameters_and_list_columns_against_wide_differences():
    mixture = {
        "model": "hyperexponential",
        "jump_intensity": 1,
        "up_weights": [0.6],
        "up_rates": [25],
        "down_weights": [0.1, 0.3],
        "down_rates": [25, 25],
    }
    found, listed = (gpupricer.price(**CONTRACT, **model, greeks=True) for model in (KOU, mixture))
    for name, step in (("p_up", 0.05), ("eta_up", 0.5), ("eta_down", 0.5)):
        down, up = gpupricer.price(
            **CONTRACT | KOU | {name: [KOU[name] - step, KOU[name] + step]}, tolerance=1e-8
        ).price
        assert getattr(found, f"d_{name}") == pytest.approx((up - down) / (2 * step), rel=5e-3)
    np.testing.assert_allclose(
        listed.d_down_rates, found.d_eta_down * np.array([0.25, 0.75]), rtol=1e-3
    )
    table = gpupricer.price_book(pl.DataFrame([CONTRACT | mixture]), greeks=True, output="out.csv")
    np.testing.assert_allclose(table["d_up_rates"][0], [found.d_eta_up], rtol=1e-3)


@pytest.mark.parametrize(
    ("today", "tomorrow"),
    [
        ({}, {"past_weight": DAY, "past_average": 100}),
        ({"fixings": 365}, {"fixings": 364, "past_weight": DAY, "past_average": 100}),
        ({"fixings": 4}, {"fixing_times": np.arange(1, 5) / 4 - DAY}),
        ({"fixings": 100}, {"fixing_times": np.arange(1, 101) / 100 - DAY}),
        (
            {"fixing_times": [0, DAY, 1], "fixing_weights": [1, 1, 2]},
            {"fixings": 1, "past_weight": 0.5, "past_average": 100},
        ),
        ({"average_start": 0.5}, {"average_start": 0.5 - DAY}),
    ],
)
def test_theta_takes_the_days_fixings_at_the_spot(today, tomorrow):
    trade = CONTRACT | MERTON | {"tolerance": 1e-7}
    now = gpupricer.price(**trade | today, greeks=True)
    later = gpupricer.price(**trade | tomorrow | {"maturity": 1 - DAY})
    assert now.theta == pytest.approx(later.price - now.price, abs=2e-5)


def test_theta_adds_back_a_payment_within_the_day():
    result = gpupricer.price(**CONTRACT | KOU | {"maturity": DAY / 2, "strike": 90}, greeks=True)
    assert result.price + result.theta == pytest.approx(10)


def test_greeks_are_finite_and_sensible_at_the_edges():
    result = gpupricer.price_book(DATA / "edges.csv", greeks=True, backend="numba")
    assert set(result["status"]) == {"ok"}
    assert np.isfinite(result.select(*MARKET_GREEKS, "d_jump_intensity").to_numpy()).all()
    assert result["delta"].abs().max() < 1
    assert result["gamma"].min() >= 0
    assert (result["vega"] / result["spot"]).min() > -1e-6


def test_implied_volatility_inverts_blacks_formula():
    strikes = np.array([70, 100, 140])
    result = gpupricer.price(
        **CONTRACT | MERTON | {"strike": strikes, "rate": 0, "fixings": 1}, implied_volatility=True
    )
    again = [
        black(100, strike, sigma**2)
        for strike, sigma in zip(strikes, result.implied_volatility, strict=True)
    ]
    np.testing.assert_allclose(again, result.price, atol=1e-4)
    assert result.implied_volatility[0] > result.implied_volatility[1] > 0.2


def test_implied_volatility_of_a_model_without_jumps_is_its_sigma():
    result = gpupricer.price(**EVERY_FORM, model="black_scholes", implied_volatility=True)
    np.testing.assert_allclose(result.implied_volatility, 0.2, atol=1e-6)


def test_no_implied_volatility_comes_with_a_reason():
    book = pl.DataFrame({"strike": [0, 100], "sigma": [0.2, 5], "jump_intensity": [1, 20]})
    fixed = {name: value for name, value in (CONTRACT | MERTON).items() if name not in book.columns}
    result = gpupricer.price_book(book, **fixed, fixings=1, implied_volatility=True, tolerance=1e-4)
    assert result["implied_volatility"].null_count() == 2
    assert "no volatility" in result["message"][0]
    assert "sigma of 5" in result["message"][1]


def test_daily_fixings_have_the_greeks_of_their_listed_schedule():
    """Those of the continuous stand-in, against the same schedule marched in full."""
    trades = CONTRACT | MERTON | {"greeks": True, "backend": "numba", "rate": 0.02}
    trades |= {"sigma": [[0.02], [0.1], [0.4]], "strike": [90, 101, 108, 120]}
    even = gpupricer.price(**trades, fixings=252)
    with mock.patch.object(solving, "FEWEST_FIXINGS", 1000):
        listed = gpupricer.price(**trades, fixing_times=np.arange(1, 253) / 252)
    np.testing.assert_allclose(even.delta, listed.delta, rtol=0, atol=5e-5)
    np.testing.assert_allclose(even.gamma, listed.gamma, rtol=1e-3, atol=1e-5)
    for name in ("vega", "rho", "d_jump_intensity"):
        np.testing.assert_allclose(even.extras[name], listed.extras[name], rtol=0, atol=1e-2)


@pytest.mark.parametrize("floating_strike", [0.905, 0.97, 1.02])
def test_gamma_of_a_floating_strike_in_its_last_days(floating_strike):
    """Against the second difference of `method=fourier`."""
    trade = CONTRACT | MERTON | {"jump_intensity": 4, "jump_mean": -0.11, "jump_std": 0.18}
    trade |= {"strike": 0, "floating_strike": floating_strike, "maturity": 6 * DAY, "fixings": 5}
    trade |= {"past_weight": 0.75, "past_average": 100, "rate": 0.01, "sigma": 0.28}
    spots = {"spot": [99.96, 100, 100.04]}
    down, level, up = gpupricer.price(**trade | spots, method="fourier", tolerance=1e-10).price
    expected = (up - 2 * level + down) / 0.04**2
    found = gpupricer.price(**trade, greeks=True, backend="numba").gamma
    assert abs(found - expected) < 1e-3 * expected + 1e-3 / 100
