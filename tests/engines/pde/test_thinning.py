"""The stand-ins for many fixings. Prices are held against `method=fourier`."""

from datetime import date, timedelta
from unittest import mock

import numpy as np
import polars as pl
import pytest
from scipy import integrate

import gpupricer
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.thinning import solving
from gpupricer.engines.pde.thinning.moment_matching import (
    COARSE_STAIRS,
    KNOTS,
    PIECES,
    ZIGZAG,
    Line,
    coarse_stair,
    fit,
    matching_zigzag,
)
from tests.desk import OIL, TERMS, night, table
from tests.helpers import CONTRACT, KOU, MERTON


def business_days(first, last):
    """In years from a Monday, with a holiday every 40 days."""
    days = np.arange(first, last + 1)
    return days[(days % 7 < 5) & (days % 40 != 10)] / 365


def listed(times, **more):
    return CONTRACT | {"maturity": times[-1], "fixing_times": times, "backend": "numba"} | more


@pytest.fixture
def periods(monkeypatch):
    """The most periods of any problem, in each march."""
    seen, march = [], NumbaBackend.march

    def logged(self, batch, levels):
        seen.append(batch.layout.sum(batch.stages["periods"]).max())
        return march(self, batch, levels)

    monkeypatch.setattr(NumbaBackend, "march", logged)
    return seen


def test_the_line_has_the_staircases_moments_and_the_zigzag_its_skew():
    """Against SciPy's quadrature."""
    times = business_days(1, 45)
    shares = np.where(np.arange(len(times)) < 12, 1.1, 1.0)
    shares /= shares.sum()
    ends = shares.cumsum()
    (line,) = Line.zeros(1)
    fit(shares, times, line)
    zigzag = line.knots + matching_zigzag(line) * ZIGZAG

    def integral(function, knots):
        def both(z):
            return function(times[ends.searchsorted(z)], z) - function(
                np.interp(z, KNOTS, knots), z
            )

        return integrate.quad(both, 0, 1, points=[*ends[:-1], *KNOTS[1:-1]], limit=200)[0]

    for power in range(PIECES):
        for knots in (line.knots, zigzag):
            assert abs(integral(lambda t, z, power=power: t * z**power, knots)) < 1e-13
    lacking, matched = (integral(lambda t, z: (t * (1 - z)) ** 2, k) for k in (line.knots, zigzag))
    assert abs(matched) < 1e-6 * abs(lacking)


@pytest.mark.parametrize(
    "trade",
    [
        listed(business_days(300, 330), **MERTON),
        listed(business_days(1, 91), **KOU),
        listed(business_days(0, 60), **KOU, past_weight=0.5, past_average=97),
        listed(times := business_days(90, 150), **KOU, fixing_weights=1 + 0.05 * (times > 0.3)),
        CONTRACT | KOU | {"fixings": 52, "maturity": 0.25, "backend": "numba"},
    ],
    ids=["a late month", "a quarter", "fixing today", "a roll", "even"],
)
def test_a_stand_in_is_within_its_estimate(trade, periods):
    trade = trade | {"strike": [92, 101, 112]}
    result = gpupricer.price(**trade)
    assert max(periods) == PIECES + 1
    expected = gpupricer.price(**trade, method="fourier", tolerance=1e-8)
    assert (np.abs(result.price - expected.price) < result.error_estimate).all()
    assert set(result.status) == {"ok"}


def test_a_stand_in_is_within_its_estimate_under_a_heavy_right_tail():
    """The mean jump is 2.3, so jumps are that much more frequent on the paths that matter."""
    law = {"model": "kou", "jump_intensity": 1.21, "p_up": 0.312, "eta_up": 1.205, "eta_down": 2.24}
    trade = CONTRACT | law | {"sigma": 0.304, "maturity": 2.08, "fixings": 52, "rate": 0.02}
    trade |= {"dividend_yield": 0.024, "strike": [50, 60, 71, 80, 100]}
    result = gpupricer.price(**trade, tolerance=1e-4)
    expected = gpupricer.price(**trade, method="fourier", tolerance=1e-7)
    assert (np.abs(result.price - expected.price) < result.error_estimate).all()


def test_coarse_stairs_have_the_moments_of_their_line():
    """Against the midpoint rule on cells that end at every stair and knot."""
    knots = np.array([0.1, 0.3, 0.45, 0.7, 0.8, 1.1, 1.2])
    z = (np.arange(cells := 10_000 * COARSE_STAIRS) + 0.5) / cells
    heights = [coarse_stair(knots, stair) for stair in range(COARSE_STAIRS)]
    gap = np.repeat(heights, 10_000) - np.interp(z, KNOTS, knots)
    assert np.abs(gap @ np.vander(z, PIECES + 1) / cells).max() < 1e-10


@pytest.mark.parametrize(
    ("trade", "tolerance"),
    [
        (MERTON | {"fixings": 52, "maturity": 3, "sigma": 0.4}, 1e-6),
        (KOU | {"fixings": 252, "maturity": 2, "sigma": 0.4}, 2e-8),
        (MERTON | {"fixings": 150, "maturity": 4, "sigma": 1.2}, 1e-6),
        (KOU | {"fixings": 240, "maturity": 20, "rate": 0.12, "dividend_yield": 0.01}, 1e-6),
        (listed(np.arange(1, 79) * 7 / 365, **MERTON, sigma=0.5), 1.7e-6),
    ],
    ids=["even", "a tight tolerance", "a wide spread", "a large carry", "listed weeks"],
)
def test_a_blend_is_within_its_estimate(trade, tolerance, periods):
    trade = CONTRACT | trade | {"strike": [80, 101, 140], "backend": "numba"}
    result = gpupricer.price(**trade, tolerance=tolerance)
    assert set(periods) == {PIECES + 1, COARSE_STAIRS}
    expected = gpupricer.price(**trade, method="fourier", tolerance=tolerance / 20)
    assert (np.abs(result.price - expected.price) < result.error_estimate).all()
    assert set(result.status) == {"ok"}


def test_a_curve_of_variance_that_bends_between_the_knots(monkeypatch, uncompiled):
    days = [date(2026, 3, 16) + timedelta(15 * step) for step in range(1, 21)]
    curves = pl.DataFrame({"date": days, "forward_sigma": [0.1, 0.7] * 10})
    curves = curves.with_columns(underlying=pl.lit("OIL"), forward=100)
    market = table(OIL | {"spot": 100, "rate": 0})
    terms = TERMS | {"average_start_date": "2026-05-15", "expiry_date": "2026-11-13"}
    book = [terms | {"trade_id": strike, "strike": strike} for strike in range(80, 130, 5)]

    def prices(**settings):
        return night(book, market=market, curves=curves, **settings)["price"]

    expected = prices(method="fourier", tolerance=1e-8)
    assert (prices() - expected).abs().max() < 1e-6 * 100
    monkeypatch.setattr(guards, "THINNED_CURVE", 0.0)
    assert (prices() - expected).abs().max() > 1e-6 * 100


def test_thousands_of_fixings_meet_a_tight_tolerance(periods):
    trade = CONTRACT | MERTON | {"fixings": 2520, "maturity": 10, "sigma": 0.6}
    assert gpupricer.price(**trade, tolerance=1e-8, backend="numba").status == "ok"
    assert max(periods) == COARSE_STAIRS


@pytest.mark.parametrize(
    "times",
    [business_days(1, 730), np.append(0, business_days(7000, 7100)), np.arange(1, 5401) / 365],
    ids=["two years", "today and long after", "fifteen years"],
)
def test_a_stand_in_keeps_the_mean(times, periods):
    """Put-call parity, with the forwards summed here."""
    forward = 100 * np.exp(0.2 * times).mean()
    trade = listed(times, **KOU, rate=0.2, strike=0.9 * forward, option_type=["call", "put"])
    call, put = gpupricer.price(**trade).price
    assert call - put == pytest.approx(np.exp(-0.2 * times[-1]) * 0.1 * forward, abs=1e-9)
    assert max(periods) == PIECES + 1


@pytest.mark.parametrize(
    "changes",
    [
        {"tolerance": 1e-8},
        {"sigma": 0.01},
        listed(np.arange(1, 301) / 100, sigma=4, tolerance=0.01),
        {"floating_strike": 1, "strike": 0},
        {"fixing_weights": [50] + [1] * 20},
        {"fixing_times": np.append(np.arange(1, 11), np.arange(301, 312)) / 365, "maturity": 1},
        listed(np.cumsum(np.resize([1, 7.6, 1], 37)) / 116.2, sigma=0.77, tolerance=2.6e-5)
        | {"jump_intensity": 0, "rate": 0},
    ],
    ids=[
        "a tight tolerance",
        "a sharp kink",
        "a variance beyond the fit",
        "a floating strike",
        "a heavy fixing",
        "two clusters",
        "a blend beyond the fit",
    ],
)
def test_what_no_stand_in_serves_is_marched_in_full(changes, periods):
    gpupricer.price(**listed(business_days(1, 30), **MERTON) | changes)
    assert min(periods) >= 20


@pytest.mark.slow
def test_random_stand_ins_are_within_their_estimates_at_every_strike():
    """Against the solver on the true schedule, which the stress run holds to the reference."""
    random, thinned = np.random.default_rng(7), 0
    for _ in range(150):
        wait = random.choice([1, 1, 20, 300])
        times = business_days(wait, wait + random.choice([30, 61, 91, 182]))
        weights = np.exp(random.uniform(-0.05, 0.05, 30))[(12 * times).astype(int)]
        law = {"model": "merton", "jump_intensity": np.exp(random.uniform(-2, 2))}
        law |= {"jump_mean": random.uniform(-0.3, 0.1), "jump_std": random.choice([0.01, 0.1, 0.3])}
        trade = listed(times, **law, fixing_weights=weights, sigma=random.uniform(0.05, 0.7))
        trade["strike"] = 100 * np.exp(np.linspace(-0.6, 0.6, 61))
        loose = gpupricer.price(**trade, tolerance=3e-6)
        with mock.patch.object(solving, "FEWEST_FIXINGS", 10**6):
            full = gpupricer.price(**trade, tolerance=3e-6)
            exact = gpupricer.price(**trade, tolerance=2e-8)
        thinned += (loose.price != full.price).any()
        assert np.abs(loose.price - exact.price).max() < 3e-6 * 100
        assert np.abs(loose.price - exact.price).max() < loose.error_estimate.max()
    assert thinned > 100


@pytest.mark.parametrize(
    ("times", "sigma", "most"),
    [(business_days(145, 175), 0.2, PIECES + 1), (np.arange(1, 53) / 36.5, 0.35, COARSE_STAIRS)],
    ids=["alone", "blended"],
)
def test_greeks_of_a_stand_in_against_the_references_differences(times, sigma, most, periods):
    trade, step = listed(times, **MERTON, strike=103, sigma=sigma), 2e-3
    as_even = {"fixing_times": None, "fixings": len(times)} if most == COARSE_STAIRS else {}
    found = gpupricer.price(**trade | as_even, greeks=True)
    assert max(periods) == most

    def reference(**changes):
        return gpupricer.price(**trade | changes, method="fourier", tolerance=1e-8).price

    for greek, name in (("vega", "sigma"), ("rho", "rate"), ("d_jump_mean", "jump_mean")):
        down, up = reference(**{name: [trade[name] - step, trade[name] + step]})
        assert getattr(found, greek) == pytest.approx((up - down) / (2 * step), abs=1e-4 * 100)
    down, level, up = reference(spot=[99.8, 100, 100.2])
    assert found.delta == pytest.approx((up - down) / 0.4, abs=1e-4)
    assert found.gamma == pytest.approx((up - 2 * level + down) / 0.2**2, rel=1e-3)
    later = times - 1 / 365
    theta = reference(fixing_times=later, maturity=later[-1]) - level
    assert found.theta == pytest.approx(theta, abs=1e-6 * 100)


@pytest.mark.parametrize("side", [-1e-9, 1e-9])
def test_a_bump_across_the_end_of_the_fitted_range_goes_with_its_trade(
    side, periods, monkeypatch, uncompiled
):
    monkeypatch.setattr(guards, "THINNED_MOST_VARIANCE", 0.25)
    trade = CONTRACT | {"model": "black_scholes", "fixings": 100, "backend": "numba"}
    (line,) = Line.zeros(1)
    fit(np.full(100, 0.01), np.arange(1, 101) / 100, line)
    sigma = np.sqrt(0.25 / np.ptp(line.knots)) + side
    found = gpupricer.price(**trade | {"sigma": sigma}, greeks=True)
    assert (min(periods) >= 99) == (max(periods) >= 99) == (side > 0)
    down, up = gpupricer.price(
        **trade | {"sigma": [sigma - 2e-3, sigma + 2e-3]}, method="fourier", tolerance=1e-8
    ).price
    assert found.vega == pytest.approx((up - down) / 4e-3, abs=1e-4 * 100)
