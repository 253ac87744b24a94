"""Trades that need a guard of the Greeks' estimates.

Each expected Greek is a difference of `method=fourier`, and each bound is that of docs/book.md.
"""

import pytest

import gpupricer
from gpupricer.engines.pde import levy_approximation
from gpupricer.engines.pde.error_control import guards
from gpupricer.measures.greeks import estimates, settling


def merton(intensity, mean, std):
    return {"model": "merton", "jump_intensity": intensity, "jump_mean": mean, "jump_std": std}


def option(kind, spot, strike, sigma, rate, dividend_yield):
    terms = {"option_type": kind, "spot": spot, "strike": strike, "sigma": sigma}
    return terms | {"rate": rate, "dividend_yield": dividend_yield, "backend": "numba"}


def window(start, maturity, fixings):
    return {"average_start": start, "maturity": maturity, "fixings": fixings}


SHORT = option("put", 3.944593, 4.30287, 0.1618472, 0.02768392, 0.02883314)
SHORT |= merton(1.390409, -0.01123448, 0.2081317) | window(0.05432087, 0.1216896, 21)

LATE = option("call", 4.69956, 2.028773, 0.2855594, 0.03582551, 0.02221573)
LATE |= {"model": "kou", "jump_intensity": 0.1388322, "p_up": 0.9589525, "eta_up": 4.256029}
LATE |= {"eta_down": 8.122343} | window(1.660373, 1.679047, 0)

SEASONED = option("call", 2.85834, 0, 0.2397909, 0.0187289, 0.01639786)
SEASONED |= merton(1.514294, -0.1124135, 0.2866135) | window(0, 0.1233267, 21)
SEASONED |= {"floating_strike": 0.8811646, "past_weight": 0.4688449, "past_average": 2.887515}

SHARP = option("call", 458.5974, 654.3532, 0.001504648, 0.03286342, 0.01843106)
SHARP |= merton(1.655594, 0.02379072, 0.1524554) | window(0, 2.540563, 0)

NEARLY_NORMAL = option("put", 100, 105, 0.0112, 0.07, 0) | window(0.79, 1.027, 4)
NEARLY_NORMAL |= {"model": "variance_gamma", "vg_sigma": 0.5059, "vg_theta": -0.335}
NEARLY_NORMAL |= {"vg_nu": 0.0106}


def is_silently_wrong(trade, greek, expected):
    found = gpupricer.price(**trade, greeks=True)
    spot, size = trade["spot"], abs(expected)
    bounds = {"gamma": 1e-3 * (size + 1 / spot), "rho": 1e-4 * spot, "vega": 1e-4 * spot}
    bound = bounds.get(greek, 5e-4 * spot + 1e-3 * size) * trade.get("tolerance", 1e-6) / 1e-6
    return found.status == "ok" and abs(getattr(found, greek) - expected) > bound


@pytest.mark.parametrize(
    ("trade", "greek", "expected", "guard"),
    [
        (SHORT, "gamma", 0.3736215, (guards, "FIRST_CURVATURE_SAFETY", 1.0)),
        (LATE, "rho", 3.096973, (guards, "DIFFERENCE_LEVEL_SHARE", 0.0)),
        (SEASONED, "gamma", 0.0665411, (estimates, "CHANGE_SHARE", 0.0)),
        (SHARP, "gamma", 0.000911602, (settling, "SLOPE_SAFETY", 1.0)),
        (NEARLY_NORMAL, "d_vg_nu", -1.93024, (levy_approximation, "error_change", lambda *_: 0)),
    ],
    ids=["first pass", "coarse levels", "last change", "low estimate", "mixture's slope"],
)
def test_a_greek_is_within_its_bound_only_with_its_guard(
    trade, greek, expected, guard, monkeypatch, uncompiled
):
    assert not is_silently_wrong(trade, greek, expected)
    monkeypatch.setattr(*guard)
    assert is_silently_wrong(trade, greek, expected)


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_a_rho_that_drifts_after_a_wide_gap_is_not_ok(monkeypatch):
    trade = option("put", 571.9922, 0, 1.275164, 0.07603645, 0.0301578)
    trade |= merton(4.488406, 0.03928806, 0.1508484) | window(14.27302, 34.5236, 2)
    trade |= {"average_end": 32.49854, "floating_strike": 0.9330829, "tolerance": 1e-5}
    monkeypatch.setattr(settling, "SLOPE_SAFETY", 1.0)
    assert not is_silently_wrong(trade, "rho", 62.0562)
    monkeypatch.setattr(guards, "WIDE_GAP", float("inf"))
    assert is_silently_wrong(trade, "rho", 62.0562)


RIPPLED = option("put", 67.33537, 42.71525, 0.01155288, 0.03350841, 0.05419529)
RIPPLED |= merton(51.42712, -0.08712923, 0) | window(0.1778878, 0.2579465, 0)

GRAINY = option("put", 6.943988, 8.954843, 0.006001199, 0.03637796, 0.01115698)
GRAINY |= merton(12.82064, -0.05683212, 0) | window(0.8568897, 1.123443, 2) | {"tolerance": 1e-4}

FLOATING = option("put", 1.468855, 0, 0.002078609, 0.06449574, 0.03383844)
FLOATING |= merton(11.86867, -0.04669661, 0) | window(0, 1.573075, 12)
FLOATING |= {"floating_strike": 0.9859308}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trade", "greek", "expected"),
    [(RIPPLED, "gamma", 0.004402), (GRAINY, "gamma", 0.089552), (FLOATING, "vega", 0.0049645)],
    ids=["a ripple on the finest level", "a grain on the finest level", "vega under a grain"],
)
def test_a_greek_under_a_barely_resolved_lattice_is_right_or_flagged(trade, greek, expected):
    assert not is_silently_wrong(trade, greek, expected)


@pytest.mark.slow
def test_a_gamma_under_a_grain_that_two_strikes_leave_undamped_is_right_or_flagged():
    """Against 1.5e8 draws of the jumps' counts, with the diffusion as a normal: 0.16083(14)."""
    trade = option("put", 2.575062, 1.345074, 0.004164113, 0.093719, 0.0004510539)
    trade |= merton(10.87357, 0.0528164, 0) | window(0, 1.577963, 12)
    assert not is_silently_wrong(trade | {"floating_strike": 0.3850529}, "gamma", 0.16085)


@pytest.mark.slow
@pytest.mark.usefixtures("uncompiled")
def test_the_prices_whole_safety_factor_would_flag_a_right_gamma(monkeypatch):
    trade = option("call", 15.77909, 15.04698, 0.03107414, 0.09714156, 0.04367306)
    trade |= merton(14.09007, -0.1729972, 0) | window(0, 0.3204281, 4)
    found = gpupricer.price(**trade, greeks=True)
    assert (found.status, found.gamma) == ("ok", pytest.approx(0.1027823, abs=1.6e-4))
    monkeypatch.setattr(guards, "DERIVED_SAFETY_POWER", 1.0)
    assert gpupricer.price(**trade, greeks=True).status == "inexact"
