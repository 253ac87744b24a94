"""Quotes of European options, from formulas that share nothing with the package."""

import cmath
import math

from scipy.integrate import quad
from scipy.optimize import brentq

from tests.commodities import TODAY, years
from tests.helpers import black, merton_european

INDEX = {"underlying": "IDX", "spot": 100, "rate": 0.04, "dividend_yield": 0.01}
MERTON = {"model": "merton", "jump_intensity": 0.8, "jump_mean": -0.15, "jump_std": 0.12}
KOU = {"model": "kou", "jump_intensity": 2.0, "p_up": 0.3, "eta_up": 14.0, "eta_down": 7.0}
MIXTURE = {"model": "hyperexponential", "jump_intensity": 1.5}
MIXTURE |= {"up_weights": "0.3", "up_rates": "15", "down_weights": "0.7", "down_rates": "8"}

EXPIRIES = ("2026-06-12", "2026-08-14", "2026-11-13", "2027-05-14")


def forward(day):
    return 100 * math.exp(0.03 * years(day, TODAY))


def model_call(law, level, strike, sigma, time):
    """Undiscounted: Merton's series, or Gil-Pelaez's inversion by adaptive quadrature."""
    variance, jumps = sigma**2 * time, law.get("jump_intensity", 0) * time
    if not jumps:
        return black(level, strike, variance)
    if law["model"] == "merton":
        return merton_european(level, strike, variance, jumps, law["jump_mean"], law["jump_std"])
    if law["model"] == "hyperexponential":
        names = ("up_weights", "up_rates", "down_rates")
        up, up_rate, down_rate = (float(law[name]) for name in names)
    else:
        up, up_rate, down_rate = law["p_up"], law["eta_up"], law["eta_down"]

    def moment(p):
        return up * up_rate / (up_rate - p) + (1 - up) * down_rate / (down_rate + p)

    def chance(tilt):
        def integrand(u):
            p = tilt + 1j * u
            exponent = variance * p * (p - 1) / 2 + jumps * (moment(p) - 1 - p * (moment(1) - 1))
            return cmath.exp(exponent - 1j * u * math.log(strike / level)).imag / u

        return (
            0.5 + quad(integrand, 0, 9 / math.sqrt(variance), epsabs=1e-13, limit=400)[0] / math.pi
        )

    return level * chance(1) - strike * chance(0)


def volatility_of(price, level, strike, time):
    return brentq(lambda sigma: black(level, strike, sigma**2 * time) - price, 1e-3, 5, xtol=1e-13)


def diffusion_of(law, volatility, level, strike, time):
    price = black(level, strike, volatility**2 * time)
    return brentq(lambda s: model_call(law, level, strike, s, time) - price, 0.02, 5, xtol=1e-12)


def quote(day, strike, volatility, underlying="IDX", **others):
    row = {"underlying": underlying, "expiry_date": day, "strike": strike}
    return row | {"implied_volatility": volatility} | others


def model_quotes(law, points, underlying="IDX"):
    """Seven strikes for each of the `points`: an expiry, with its forward and its sigma."""
    rows = []
    for day, level, sigma in points:
        time = years(day)
        for step in range(-3, 4):
            strike = round(level * math.exp(0.2 * step * math.sqrt(time)), 2)
            price = model_call(law, level, strike, sigma, time)
            rows.append(quote(day, strike, volatility_of(price, level, strike, time), underlying))
    return rows


def european(row, **terms):
    """The call of one fixing that is the quoted option."""
    days = {"expiry_date": row["expiry_date"], "fixing_dates": row["expiry_date"]}
    return (
        {"underlying": row["underlying"], "option_type": "call", "strike": row["strike"]}
        | days
        | terms
    )
