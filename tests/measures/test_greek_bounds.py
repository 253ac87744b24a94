"""An `ok` row's Greeks are within the bounds of docs/book.md, and any other row names its own."""

import itertools
import math
from statistics import NormalDist

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.engines.pde.error_control import guards
from gpupricer.measures.greeks import estimates, settling
from tests.helpers import CONTRACT, KOU, merton_european
from tests.levy_laws import levy_call

DAY = 1 / 365
GREEKS = {"greeks": True, "backend": "numba"}
VARIANCE_GAMMA = {"model": "variance_gamma", "vg_sigma": 0.214, "vg_theta": -0.161, "vg_nu": 0.088}


def within_bounds(found, delta, gamma):
    is_delta_within = np.abs(found.delta - delta) <= 5e-5
    return is_delta_within & (np.abs(found.gamma - gamma) <= 1e-3 * gamma + 1e-3 / 100)


@pytest.mark.parametrize("days", [0.1, 1, 5])
def test_a_seasoned_floating_strike_on_its_last_fixing(days):
    """It is `past_weight` European calls struck at the past average, by Black and Scholes."""
    cases = itertools.product([0.01, 0.03, 0.07, 0.15, 0.6], [0.2, 0.95], np.linspace(-3, 3, 13))
    sigma, weight, distance = np.array(list(cases)).T
    deviation = sigma * math.sqrt(days * DAY)
    found = gpupricer.price(
        model="black_scholes",
        option_type="call",
        payoff="average_strike",
        spot=100,
        rate=0,
        sigma=sigma,
        maturity=days * DAY,
        fixings=1,
        past_weight=weight,
        past_average=100 * np.exp(distance * deviation),
        **GREEKS,
    )
    upper = deviation / 2 - distance
    delta = weight * np.array([*map(NormalDist().cdf, upper)])
    gamma = weight * np.array([*map(NormalDist().pdf, upper)]) / (100 * deviation)
    assert set(found.status) == {"ok"}
    assert within_bounds(found, delta, gamma).all()


@pytest.mark.parametrize("maturity", [0.02, 0.0386])
def test_vega_of_a_slight_diffusion_beside_a_levy_law(maturity):
    """Against Lewis's integral."""
    strikes, sigma = np.linspace(99, 103, 21), 0.0303
    trade = CONTRACT | VARIANCE_GAMMA | {"rate": 0, "maturity": maturity, "fixings": 1}
    found = gpupricer.price(**trade | {"sigma": sigma, "strike": strikes}, **GREEKS)
    up, down = (
        np.array([levy_call(VARIANCE_GAMMA, 100, one, maturity, moved) for one in strikes])
        for moved in (sigma + 1e-4, sigma - 1e-4)
    )
    assert set(found.status) == {"ok"}
    np.testing.assert_allclose(found.vega, (up - down) / 2e-4, rtol=0, atol=1e-4 * 100)


LATTICE = {"model": "merton", "jump_intensity": 12, "jump_mean": -0.08, "jump_std": 0.0005}
LATTICE = CONTRACT | LATTICE | {"rate": 0, "maturity": 0.5, "fixings": 1}


def on_a_lattice(strikes, sigma):
    """The result, and whether each row's delta and gamma are those of Merton's series."""
    found = gpupricer.price(**LATTICE | {"sigma": sigma, "strike": strikes}, **GREEKS)
    down, level, up = (
        np.array([merton_european(spot, one, sigma**2 / 2, 6, -0.08, 0.0005) for one in strikes])
        for spot in (99.999, 100, 100.001)
    )
    return found, within_bounds(found, (up - down) / 0.002, (up - 2 * level + down) / 1e-6)


def test_a_greek_that_the_grids_cannot_settle_is_named():
    strikes = np.linspace(70, 130, 25)
    found, is_right = on_a_lattice(strikes, sigma=0.006)
    plain = gpupricer.price(**LATTICE | {"sigma": 0.006, "strike": strikes}, backend="numba")
    is_ok, is_priced = found.status == "ok", plain.status == "ok"
    assert found.price.tolist() == plain.price.tolist()
    assert is_ok.any()
    assert is_right[is_ok].all()
    assert (is_priced & ~is_right).any()
    assert all("gamma" in text for text in found.message[~is_right])


def by_fourier(trade, step):
    """Delta and gamma, as central differences of `method=fourier`."""
    spots = {"spot": 100 + step * np.array([[-1], [0], [1]])}
    down, level, up = gpupricer.price(**trade | spots, method="fourier", tolerance=1e-9).price
    return (up - down) / (2 * step), (up - 2 * level + down) / step**2


def test_a_greek_outside_its_bound_is_solved_again(monkeypatch):
    trade = CONTRACT | KOU | {"jump_intensity": 0.1, "eta_up": 16, "eta_down": 7, "rate": 0.05}
    trade |= {"sigma": 0.005, "maturity": 0.23, "average_start": 0.1, "fixings": 6}
    trade |= {"strike": np.linspace(99.7, 100.3, 4)}
    found = gpupricer.price(**trade, **GREEKS)
    assert set(found.status) == {"ok"}
    assert within_bounds(found, *by_fourier(trade, 0.001)).all()
    monkeypatch.setattr(settling, "TIGHTER", ())
    assert "inexact" in gpupricer.price(**trade, **GREEKS).status


GRAINY = {"model": "merton", "jump_intensity": 13, "jump_mean": -0.034, "jump_std": 0}
GRAINY |= {"sigma": 0.0018, "maturity": 1.37, "fixings": 12, "strike": [99, 100]}
HEAVY = KOU | {"jump_intensity": 0.15261, "p_up": 0.40181, "eta_up": 1.15, "eta_down": 1.79807}
HEAVY |= {"sigma": 0.53218, "maturity": 0.35106, "fixings": 2, "strike": 0, "rate": 0.0172}
HEAVY |= {"floating_strike": 0.8955, "past_weight": 0.18308, "past_average": [102, 114]}

SPIKED = {"model": "cgmy", "cgmy_c": 0.36, "cgmy_g": 6.1, "cgmy_m": 12.1, "cgmy_y": 0.354}
SPIKED |= {"sigma": 0.0126, "maturity": 0.0133, "fixings": 1, "rate": 0, "strike": [99.55, 99.58]}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("trade", "step", "guard"),
    [
        (GRAINY, 0.01, (guards, "GRAIN_SAFETY", 0.0)),
        (HEAVY, 0.5, (estimates, "HEAVY_POWER", 1.0)),
        (SPIKED, 0.002, (guards, "MIXTURE_RADIANS", 1e-9)),
    ],
    ids=["the lattice of an average", "a cusp at each fixing", "a mixture"],
)
@pytest.mark.usefixtures("uncompiled")
def test_a_gamma_on_which_the_levels_agree_wrongly_is_not_ok(trade, step, guard, monkeypatch):
    expected = by_fourier(CONTRACT | trade, step)

    def misses():
        found = gpupricer.price(**CONTRACT | trade, **GREEKS)
        return (found.status == "ok") & ~within_bounds(found, *expected)

    assert not misses().any()
    monkeypatch.setattr(*guard)
    assert misses().any()


def test_gamma_of_a_thinned_schedule_under_a_spiked_law(monkeypatch):
    """The expected values are central differences of `method=fourier`, which take a minute."""
    law = {"model": "cgmy", "cgmy_c": 1.27753, "cgmy_g": 5.69708, "cgmy_m": 5.46559}
    trade = CONTRACT | law | {"cgmy_y": 0.07505, "sigma": 0, "option_type": "put"}
    trade |= {"average_start": 0.12717, "maturity": 0.244, "fixings": 61, "strike": 107.2189}
    trade |= {"rate": 0.07051, "dividend_yield": 0.00759}
    found = gpupricer.price(**trade, **GREEKS)
    assert found.status == "ok"
    assert within_bounds(found, -0.79998, 0.0196773)
    monkeypatch.setattr(guards, "PEAK_DEPTH", guards.EQUIVALENT_VARIANCE_DEPTH)
    assert not within_bounds(gpupricer.price(**trade, **GREEKS), -0.79998, 0.0196773)


@pytest.mark.parametrize(
    ("law", "name", "step"),
    [
        (KOU | {"p_up": 1, "eta_up": 40, "eta_down": 4}, "p_up", -1e-4),
        (KOU | {"p_up": 0, "eta_up": 4, "eta_down": 40}, "p_up", 1e-4),
    ],
)
def test_the_slope_to_jumps_that_never_happen(law, name, step):
    """The trade's own grid does not reach as far as they would. Against `method=fourier`."""
    trade = CONTRACT | law | {"maturity": 0.1, "fixings": 4, "strike": 70 if step < 0 else 150}
    moved = {name: [law[name], law[name] + step]}
    level, beside = gpupricer.price(**trade | moved, method="fourier", tolerance=1e-10).price
    found = gpupricer.price(**trade, **GREEKS)
    assert abs(beside - level) > 1e-6
    assert found.extras[f"d_{name}"] == pytest.approx((beside - level) / step, abs=1e-3)


def test_a_term_of_no_weight_has_its_slope():
    """Once the weights are scaled, it is Kou's with `p_up` falling from 1."""
    trade = CONTRACT | {"jump_intensity": 1, "fixings": 4}
    lists = {"up_weights": [1.0], "up_rates": [40], "down_weights": [0.0], "down_rates": [4]}
    listed = gpupricer.price(**trade, model="hyperexponential", **lists, **GREEKS)
    kou = trade | KOU | {"p_up": [1, 1 - 1e-4], "eta_up": 40, "eta_down": 4}
    level, beside = gpupricer.price(**kou, method="fourier", tolerance=1e-10).price
    np.testing.assert_allclose(listed.d_down_weights, (beside - level) / 1e-4, rtol=1e-3)


def test_a_vega_of_zero_under_a_levy_law_comes_with_a_warning(caplog):
    trades = [CONTRACT | VARIANCE_GAMMA | {"fixings": 2, "sigma": sigma} for sigma in (0.0, 0.1)]
    result = gpupricer.price_book(pl.DataFrame(trades), **GREEKS)
    assert result["status"].to_list() == ["ok", "ok"]
    assert ["vega is 0" in (text or "") for text in result["message"]] == [True, False]
    assert "no diffusion" in caplog.text


FAR_OUT = {"model": "merton", "jump_intensity": 0.0797845, "jump_mean": -0.2732311}
FAR_OUT |= {"jump_std": 0.2281323, "sigma": 0.055243, "option_type": "call", "spot": 33.828683}
FAR_OUT |= {"strike": 42.849945, "maturity": 2.0728354, "average_start": 2.0663635, "fixings": 21}
FAR_OUT |= {"rate": -0.003619, "dividend_yield": 0.0391142}


def test_rho_where_the_carry_only_moves_the_strike():
    """From differences of method=fourier."""
    found = gpupricer.price(**FAR_OUT, **GREEKS)
    assert (found.status, found.rho) == ("ok", pytest.approx(0.136051, abs=1e-4 * 33.8))


@pytest.mark.parametrize("maturity", [20, 50, 100])
def test_the_rhos_over_decades(maturity):
    """A call struck at zero on one fixing is the spot, whatever the rate."""
    trade = CONTRACT | {"model": "black_scholes", "strike": 0, "fixings": 1, "gearing": 2}
    found = gpupricer.price(**trade | {"maturity": maturity, "rate": 0.05}, **GREEKS)
    assert found.status == "ok" or maturity == 100
    if found.status == "ok":
        assert found.rho == pytest.approx(0, abs=1e-4 * 100)
        assert found.dividend_rho == pytest.approx(-200 * maturity, abs=1e-4 * 100)


def test_a_greek_that_is_close_to_its_bound_is_solved_again():
    """Its first estimate is just under the bound, and its error just over. From method=fourier."""
    law = {"model": "merton", "jump_intensity": 39.493888, "jump_mean": -0.0522808}
    law |= {"jump_std": 0.00145, "sigma": 0.0150697, "rate": 0.0781368, "dividend_yield": 0.0515581}
    terms = {"option_type": "call", "spot": 49.38493, "strike": 52.566105, "maturity": 0.4045475}
    found = gpupricer.price(**law, **terms, average_start=0.3412245, tolerance=1e-4, **GREEKS)
    assert (found.status, found.gamma) == ("ok", pytest.approx(0.038973, abs=0.1 * (0.039 + 0.02)))
