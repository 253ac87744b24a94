"""What must hold of any right price, on seeded random trades."""

import numpy as np
import pytest

import gpupricer

COUNT, SLACK = 24, 2e-4  # Two tolerances, on a spot of 100.


@pytest.fixture(params=["merton", "kou"])
def trades(request):
    def draw(low, high):
        return random.uniform(low, high, (COUNT, 1))

    random = np.random.default_rng(len(request.param))
    jumps = {"jump_mean": draw(-0.3, 0.1), "jump_std": draw(0.02, 0.3)}
    if request.param == "kou":
        jumps = {"p_up": draw(0, 1), "eta_up": draw(5, 50), "eta_down": draw(3, 50)}
    return jumps | {
        "model": request.param,
        "option_type": "call",
        "spot": 100,
        "strike": draw(70, 130),
        "maturity": draw(0.05, 3),
        "rate": draw(0, 0.1),
        "sigma": draw(0.08, 0.6),
        "jump_intensity": draw(0.1, 5),
        "fixings": random.choice([0, 3, 12, 100], (COUNT, 1)),
    }


def price(trades, **changes):
    result = gpupricer.price(**trades | changes, backend="numba")
    assert (result.status == "ok").all()
    return result.price


def present_average(trades):
    growth, count = trades["rate"] * trades["maturity"], np.maximum(trades["fixings"], 1)
    discrete = np.expm1(growth) / count / -np.expm1(-growth / count)
    return 100 * np.exp(-growth) * np.where(trades["fixings"], discrete, np.expm1(growth) / growth)


def test_bounds_and_parity(trades):
    forward = (
        present_average(trades) - np.exp(-trades["rate"] * trades["maturity"]) * trades["strike"]
    )
    call = price(trades)
    assert (call >= np.maximum(forward, 0) - 1e-9).all()
    assert (call < present_average(trades)).all()
    np.testing.assert_allclose(call - price(trades, option_type="put"), forward, atol=SLACK)


def test_falling_and_convex_in_the_strike(trades):
    calls = price(trades, strike=np.linspace(40, 200, 41))
    assert (np.diff(calls) <= SLACK).all()
    assert (np.diff(calls, 2) >= -2 * SLACK).all()


def test_scaling_spot_and_strike_scales_the_price(trades):
    scaled = price(trades, spot=100e-7, strike=trades["strike"] * 1e-7)
    np.testing.assert_allclose(scaled * 1e7, price(trades), atol=1e-9)


def test_an_asian_call_is_worth_less_than_the_european(trades):
    assert (price(trades) <= price(trades, fixings=1) + SLACK).all()


def test_many_fixings_tend_to_the_continuous_average(trades):
    gaps = price(trades, fixings=[20, 200, 2000, 100_000]) - price(trades, fixings=0)
    assert (np.abs(gaps[:, 1:3]) <= 0.12 * np.abs(gaps[:, :2]) + SLACK).all()
    assert (np.abs(gaps[:, 3]) < 5e-4).all()


def test_vanishing_jumps_tend_to_black_scholes(trades):
    plain = {name: trades[name] for name in trades if not name.startswith(("jump", "eta", "p_"))}
    np.testing.assert_allclose(
        price(trades, jump_intensity=1e-8), price(plain, model="black_scholes"), atol=SLACK
    )


def test_even_fixings_are_the_same_as_listing_them(trades):
    """The one is priced from three sparser schedules, and the other fixing by fixing."""
    even = price(trades, maturity=1, average_start=0.2, fixings=80)
    listed = price(trades, maturity=1, fixings=None, fixing_times=np.linspace(0.2, 1, 81)[1:][::-1])
    np.testing.assert_allclose(even, listed, atol=SLACK)


def test_the_three_forms_meet_where_a_strike_vanishes(trades):
    trades = {name: value[:8] if np.ndim(value) else value for name, value in trades.items()}
    trades |= {"maturity": 0.5, "fixings": trades["fixings"].clip(0, 12)}
    turned, both = price(trades, floating_strike=1, strike=[0, 1e-7]).T
    np.testing.assert_allclose(both, turned, atol=SLACK)
    fixed, both = price(trades, floating_strike=[0, 1e-9]).T
    np.testing.assert_allclose(both, fixed, atol=SLACK)


def test_average_strike_has_the_markets_sign(trades):
    market = price(trades, payoff="average_strike", strike=None)
    np.testing.assert_array_equal(
        market, price(trades, option_type="put", floating_strike=1, strike=0)
    )
    np.testing.assert_allclose(
        market - price(trades, payoff="average_strike", strike=None, option_type="put"),
        100 - present_average(trades),
        atol=SLACK,
    )
