"""`method=fourier`, against tests/data and against closed forms."""

import math
from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

import gpupricer
from gpupricer import JumpLaw
from gpupricer.engines.fourier import grids
from gpupricer.models import MODELS
from tests.helpers import (
    CONTRACT,
    DATA,
    KOU,
    KOU_PRICE,
    MERTON,
    MERTON_PRICE,
    NIGHTLY,
    black,
    errors,
    merton_european,
)
from tests.jump_laws import calls, kou_density, lattice

FOURIER = {"method": "fourier", "backend": "numpy"}

DATAS_ERROR = 1e-8
"""Of spot: see tests/data/README.md."""


def price_file(name, tolerance, every=1):
    book = pl.read_csv(DATA / f"{name}.csv", infer_schema_length=None).gather_every(every)
    result = gpupricer.price_book(book, **FOURIER, tolerance=tolerance)
    excess = errors(result) - result["error_estimate"] / result["spot"]
    assert result.filter((excess > DATAS_ERROR).fill_null(True)).to_dicts() == []
    return (result["status"] == "ok").mean()


def assert_is_ok_and_within_its_estimate(result, exact):
    assert (result.status == "ok").all()
    np.testing.assert_array_less(np.abs(result.price - exact), result.error_estimate)


@pytest.mark.parametrize(
    ("name", "every"), [("desk", 19), ("wide", 23), ("hard", 13), ("edges", 1)]
)
def test_some_of_each_reference_book(name, every):
    assert price_file(name, 1e-6, every) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["desk", "wide", "hard", "edges"])
def test_nearly_all_of_each_reference_book_is_good_to_seven_digits(name):
    assert price_file(name, 1e-7) >= 0.98


def test_linetskys_ten_digits():
    book = pl.read_csv(DATA / "published.csv").filter(pl.col("source").str.contains("Linetsky"))
    result = gpupricer.price_book(book, **FOURIER, tolerance=1e-9)
    assert result["status"].to_list() == ["ok"] * 7
    assert errors(result).max() < 1e-10


def test_dated_trades_with_curves_and_scenarios():
    result = gpupricer.price_book(**NIGHTLY, **FOURIER, tolerance=1e-8)
    spots = pl.read_csv(NIGHTLY["market"]).select("underlying", "spot")
    result = result.filter(pl.col("blame").is_null()).join(spots, on="underlying")
    assert result["status"].to_list() == ["ok"] * 14
    assert errors(result).max() < DATAS_ERROR
    misses = (result["pnl_crash"] - result["expected_pnl_crash"]) / result["quantity"]
    assert (misses / result["spot"]).abs().max() < 2 * DATAS_ERROR


@pytest.mark.parametrize("price_type", ["spot", "futures"])
def test_a_continuous_average_across_the_knots_of_curves(price_type):
    """The solver is the independent source here."""
    today, days = date(2026, 3, 16), (37, 110, 250, 400)
    curves = {"date": [today + timedelta(day) for day in days], "forward": [104, 95, 112, 101]}
    inputs = CONTRACT | KOU | {"valuation_date": today, "tolerance": 1e-7, "sigma": None}
    inputs["curves"] = pl.DataFrame(
        curves | {"underlying": "A", "forward_sigma": [0.5, 0.2, 0.4, 0.3]}
    )
    inputs["market"] = pl.DataFrame({"underlying": ["A"], "price_type": price_type})
    book = pl.DataFrame({"underlying": "A", "average_start": [0.0, 0.2]})
    fast, fourier = (
        gpupricer.price_book(book, **inputs, method=name) for name in ("fast", "fourier")
    )
    assert {*fast["status"], *fourier["status"]} == {"ok"}
    np.testing.assert_allclose(fourier["price"], fast["price"], rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("sigma", "mean", "std", "tolerance"),
    [
        (0.2, -0.1, 0.3, 1e-10),
        (0.2, -2, 1, 1e-9),
        (0.2, 1, 1, 1e-9),
        (0, -0.1, 0.3, 1e-8),
        (0, -0.1, 0, 1e-8),
    ],
    ids=["plain", "crashes", "spikes", "no diffusion", "a bare lattice"],
)
def test_one_fixing_against_mertons_series(sigma, mean, std, tolerance):
    strikes, model = np.array([20, 85, 100, 300]), {"jump_mean": mean, "jump_std": std}
    trade = CONTRACT | MERTON | model | {"rate": 0, "sigma": sigma, "strike": strikes}
    result = gpupricer.price(**trade, fixings=1, **FOURIER, tolerance=tolerance)
    exact = [merton_european(100, strike, sigma**2, 1, mean, std) for strike in strikes]
    np.testing.assert_array_less(
        np.abs(result.price - exact), result.error_estimate.clip(0, 100 * tolerance)
    )
    # With no diffusion the estimate has smoothing's bound in it, which is far above the error.
    assert result.error_estimate.max() < 100 * (tolerance if sigma else 1e-7)


def test_a_strike_on_a_kink_that_nothing_smooths_is_inexact():
    """With no diffusion, the paths without a jump all end on this strike. Merton's series."""
    strike = 100 * math.exp(-math.expm1(-0.1 + 0.3**2 / 2))
    trade = CONTRACT | MERTON | {"rate": 0, "sigma": 0, "strike": strike, "fixings": 1}
    result = gpupricer.price(**trade, **FOURIER, tolerance=1e-8)
    assert result.status == "inexact"
    assert "fourier stopped refining" in result.message.item()
    assert abs(result.price - merton_european(100, strike, 0, 1, -0.1, 0.3)) < result.error_estimate
    assert result.error_estimate < 1e-2


def test_strikes_beside_a_sharp_kink_are_within_their_estimates():
    """Levels can agree there by luck. Merton's series."""
    model = {"sigma": 0, "jump_intensity": 0.04, "jump_mean": -0.24, "jump_std": 0}
    strikes = 100 * np.exp(-0.04 * math.expm1(-0.24) + np.array([-2e-4, -7.2e-5, 0, 1e-4, 3e-4]))
    trade = CONTRACT | MERTON | model | {"rate": 0, "strike": strikes, "fixings": 1}
    result = gpupricer.price(**trade, **FOURIER, tolerance=1e-5)
    exact = [merton_european(100, strike, 0, 0.04, -0.24, 0) for strike in strikes]
    np.testing.assert_array_less(np.abs(result.price - exact), result.error_estimate)


@pytest.mark.parametrize("first", [1e-9, 1e-5])
def test_a_first_fixing_that_is_all_but_known(first):
    """Merton's series, with that fixing at the spot. Its variance adds under 20 times `first`."""
    trade = CONTRACT | MERTON | {"rate": 0, "fixing_times": [first, 1]}
    result = gpupricer.price(**trade, **FOURIER, tolerance=1e-9)
    assert result.status == "ok"
    exact = merton_european(50, 50, 0.04, 1, -0.1, 0.3)
    assert result.price == pytest.approx(exact, abs=1e-7 + 20 * first)


def test_a_floating_strike_on_one_earlier_fixing_is_a_forward_start_option():
    """Merton's series for the last 0.6 years, and parity."""
    trade = CONTRACT | MERTON | {"rate": 0, "strike": 0, "floating_strike": 1.1}
    result = gpupricer.price(**trade, fixing_times=[0.4], **FOURIER, tolerance=1e-10)
    exact = merton_european(110, 100, 0.6 * 0.04, 0.6, -0.1, 0.3) - 10
    assert_is_ok_and_within_its_estimate(result, exact)


@pytest.mark.parametrize(("strike", "floating"), [(70, 0.3), (20, 0.8), (0.01, 1), (100, 1e-4)])
def test_two_strikes_against_an_integral_of_blacks_formula(strike, floating):
    def given_the_fixing(normal):
        fixing = 100 * math.exp(0.5 * 0.5**0.5 * normal - 0.0625)
        if fixing <= strike:
            return 0.0
        put = black(floating * fixing, fixing - strike, 0.125) - (floating - 1) * fixing - strike
        return put * stats.norm.pdf(normal)

    lowest = max((math.log(strike / 100) + 0.0625) / 0.125**0.5, -10)
    points = [lowest + 10.0**-power for power in range(6)]
    exact = integrate.quad(given_the_fixing, lowest, 10, points=points, epsabs=1e-11)[0]
    trade = CONTRACT | {"model": "black_scholes", "rate": 0, "sigma": 0.5, "strike": strike}
    result = gpupricer.price(
        **trade, floating_strike=floating, fixing_times=[0.5], **FOURIER, tolerance=1e-8
    )
    assert_is_ok_and_within_its_estimate(result, exact)


@pytest.mark.parametrize(("up", "down"), [(1.05, 3), (4, 0.1), (1.5, 0.5)])
def test_tails_too_heavy_for_a_variance_against_lewiss_formula(up, down):
    def exponent(s):
        return 0.02 * s * (s - 1) + jump(s) - 1 - s * (jump(1) - 1)

    def jump(s):
        return 0.6 * up / (up - s) + 0.4 * down / (down + s)

    def integrand(u):
        return np.exp(exponent(0.5 + 1j * u)).real / (u**2 + 0.25)

    exact = 100 - 100 / math.pi * integrate.quad(integrand, 0, 60, epsabs=1e-13, limit=500)[0]
    trade = CONTRACT | KOU | {"rate": 0, "eta_up": up, "eta_down": down, "fixings": 1}
    assert_is_ok_and_within_its_estimate(gpupricer.price(**trade, **FOURIER, tolerance=1e-9), exact)


def test_the_estimate_covers_a_domain_that_is_too_small(monkeypatch):
    reach = grids._reach
    monkeypatch.setattr(grids, "_reach", lambda *arguments: reach(*arguments) / 5)
    trade = CONTRACT | MERTON | {"rate": 0, "sigma": 0.02, "fixings": 1}
    result = gpupricer.price(**trade, **FOURIER)
    assert abs(result.price - merton_european(100, 100, 0.02**2, 1, -0.1, 0.3)) > 1e-4
    assert result.status == "inexact"


@pytest.mark.parametrize(
    ("density", "expected"),
    [(stats.norm(-0.1, 0.3).pdf, MERTON_PRICE), (kou_density, KOU_PRICE)],
    ids=["merton", "kou"],
)
def test_a_users_density(density, expected):
    law = JumpLaw.from_density(density)
    result = gpupricer.price(**CONTRACT, model=law, jump_intensity=1, **FOURIER)
    assert_is_ok_and_within_its_estimate(result, expected)


def test_a_users_table_against_the_sum_over_jump_counts():
    sizes, jumps, strikes = (-0.148, 0.074), (9.1, 4.7), np.array([0.7, 1, 1.3])
    model = {"model": JumpLaw.from_table(sizes, np.divide(jumps, 13.8)), "jump_intensity": 13.8}
    trade = CONTRACT | {"spot": 1, "rate": 0, "sigma": 0.011, "strike": strikes, "fixings": 1}
    result = gpupricer.price(**trade, **model, **FOURIER, tolerance=1e-9)
    assert_is_ok_and_within_its_estimate(result, calls(strikes, *lattice(sizes, jumps), 0.011))


@pytest.mark.parametrize(
    ("law", "parameters", "density"),
    [
        (MODELS["merton"], [-0.1, 0.3], stats.norm(-0.1, 0.3).pdf),
        (MODELS["kou"], [0.6, 25, 0.4, 25], kou_density),
        (JumpLaw.from_density(kou_density), [0], kou_density),
    ],
    ids=["merton", "kou", "own"],
)
def test_the_characteristic_function_of_a_law_and_its_dual_against_quadrature(
    law, parameters, density
):
    def moment(power):
        def integrand(x):
            return density(x) * np.exp(power * x)

        return integrate.quad(integrand, -3, 3, points=[0], complex_func=True, limit=200)[0]

    powers, parameters = 0.3 + 7j * np.arange(4), np.array([parameters], float)
    found = law.characteristic(np.vstack([parameters, law.dual(parameters)]), powers)
    expected = [[moment(s) for s in powers], [moment(1 - s) / moment(1) for s in powers]]
    np.testing.assert_allclose(found, expected, atol=1e-10)
