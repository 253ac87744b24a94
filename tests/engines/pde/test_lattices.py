"""Jumps of a few exact sizes over little diffusion, against sums over the numbers of jumps."""

import numpy as np
import pytest

import gpupricer
from gpupricer import JumpLaw
from tests.jump_laws import calls, lattice

TRADE = {"option_type": "call", "spot": 1, "maturity": 1, "rate": 0, "backend": "numba"}
STRIKES = np.exp(np.linspace(-0.9, 0.9, 25))


def assert_right_or_says_so(result, exact, tolerance):
    bound = np.where(result.status == "ok", tolerance, result.error_estimate)
    np.testing.assert_array_less(np.abs(result.price - exact), bound)
    assert result.error_estimate.max() < 2e-3


@pytest.mark.parametrize(
    ("sizes", "jumps", "sigma", "tolerance"),
    [
        ((-0.148, 0.074), (9.1, 4.7), 0.011, 1e-4),
        ((-0.114, 0.057), (12.6, 5.6), 0.007, 1e-5),
        ((-0.384, -0.128), (20, 18.6), 0.007, 1e-5),
        ((-0.065, 0.065), (2, 1.2), 0.013, 1e-5),
    ],
)
def test_a_table_whose_lattice_is_not_at_its_mean(sizes, jumps, sigma, tolerance):
    law = JumpLaw.from_table(sizes, np.divide(jumps, sum(jumps)))
    model = {"model": law, "jump_intensity": sum(jumps), "sigma": sigma}
    result = gpupricer.price(**TRADE, **model, strike=STRIKES, fixings=1, tolerance=tolerance)
    assert_right_or_says_so(result, calls(STRIKES, *lattice(sizes, jumps), sigma), tolerance)


@pytest.mark.parametrize(
    ("size", "intensity", "sigma", "first", "last_mass"),
    [
        (-0.094, 20.2, 0.012, 0.4, 0.5),
        (-0.18, 24.2, 0.011, 0.79, 0.21),
        (0.08, 2.8, 0.024, 0.37, 0.12),
        (-0.08, 5.7, 0.049, 0.72, 0.03),
        (-0.109, 18.7, 0.014, 0.49, -0.43),
        (-0.129, 2.8, 0.054, 0.85, -0.24),
        (-0.073, 3.8, 0.031, 0.55, -0.04),
    ],
    ids=[
        "two fixings",
        "uneven weights",
        "a slight last fixing",
        "a slighter one",
        "two strikes",
        "few jumps",
        "a slight floating strike",
    ],
)
@pytest.mark.parametrize("tolerance", [1e-4, 1e-5])
def test_masses_on_two_dates(size, intensity, sigma, first, last_mass, tolerance):
    first_mass = 1 - max(last_mass, 0)
    strikes = STRIKES * (first_mass + last_mass)
    # Given the spot on the first date, the rest is a call or a put on the growth until the second.
    normal = np.linspace(-7, 7, 281)
    factors, chances = lattice([size], [intensity * first])
    spots = np.outer(factors, np.exp(sigma * first**0.5 * normal - sigma**2 * first / 2)).ravel()
    weights = np.outer(chances, np.exp(-(normal**2) / 2)).ravel()
    growth = lattice([size], [intensity * (1 - first)])
    exact = []
    for strike in strikes:
        needed = (strike / spots - first_mass) / last_mass
        options = calls(needed, *growth, sigma * (1 - first) ** 0.5)
        options -= (last_mass < 0) * (1 - needed)
        exact.append(abs(last_mass) * (spots * options) @ weights / weights.sum())

    schedule = (
        {"fixing_times": [first, 1], "fixing_weights": [first_mass, last_mass]}
        if last_mass > 0
        else {"fixing_times": [first], "floating_strike": -last_mass}
    )
    model = {"model": "merton", "jump_mean": size, "jump_std": 0, "jump_intensity": intensity}
    result = gpupricer.price(
        **TRADE, **model, **schedule, sigma=sigma, strike=strikes, tolerance=tolerance
    )
    assert_right_or_says_so(result, exact, tolerance)
