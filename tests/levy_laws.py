"""European options under the Levy laws, from formulas that share nothing with the package."""

import cmath
import math
from itertools import pairwise

from scipy import stats
from scipy.integrate import quad

from tests.helpers import black

VG = {"model": "variance_gamma", "vg_sigma": 0.22, "vg_theta": -0.18, "vg_nu": 0.12}
NIG = {"model": "nig", "nig_alpha": 11.0, "nig_beta": -4.5, "nig_delta": 0.45}
CGMY = {"model": "cgmy", "cgmy_c": 0.5, "cgmy_g": 6.0, "cgmy_m": 14.0, "cgmy_y": 0.7}
LAWS = {law["model"]: law for law in (VG, NIG, CGMY)}

LONGEST_CLOCK = 50
"""Years. No clock of the tests runs so far with a chance that counts."""


def parameters(law):
    return [value for name, value in law.items() if name != "model"]


def levy_call(law, forward, strike, time, sigma=0.0):
    """Undiscounted."""
    formula = {"variance_gamma": _on_gamma_clock, "nig": _on_inverse_gaussian_clock}
    return formula.get(law["model"], _by_inversion)(
        forward, strike, time, sigma**2 * time, *parameters(law)
    )


def _on_gamma_clock(forward, strike, time, variance, sigma, theta, nu):
    """Black's formula, given the clock (Madan, Carr and Chang, 1998)."""
    growth = theta + sigma**2 / 2
    level = forward * (1 - nu * growth) ** (time / nu)
    return _mean_of_black(stats.gamma(time / nu, scale=nu), level, growth, strike, variance, sigma)


def _on_inverse_gaussian_clock(forward, strike, time, variance, alpha, beta, delta):
    root, scale = math.sqrt(alpha**2 - beta**2), delta * time
    level = forward * math.exp(scale * (math.sqrt(alpha**2 - (beta + 1) ** 2) - root))
    clock = stats.invgauss(1 / (scale * root), scale=scale**2)
    return _mean_of_black(clock, level, beta + 0.5, strike, variance, 1.0)


def _mean_of_black(clock, level, growth, strike, variance, sigma):
    def call(log_time):
        time = math.exp(log_time)
        value = black(level * math.exp(growth * time), strike, variance + sigma**2 * time)
        return value * time * clock.pdf(time)

    first, middle = 1e-30, math.log(clock.mean())
    pieces = ((math.log(first), middle - 4), (middle - 4, math.log(LONGEST_CLOCK)))
    at_rest = clock.cdf(first) * black(level, strike, variance)
    return at_rest + sum(quad(call, *piece, epsabs=1e-11, limit=200)[0] for piece in pieces)


def _by_inversion(forward, strike, time, variance, c, g, m, y):
    """Lewis's (2001) integral by adaptive quadrature, on the exponent of Carr et al. (2002)."""

    def exponent(p):
        return c * math.gamma(-y) * ((m - p) ** y - m**y + (g + p) ** y - g**y)

    def integrand(u):
        p = 0.5 + 1j * u
        log_moment = time * (exponent(p) - p * exponent(1)) + variance * p * (p - 1) / 2
        return cmath.exp(log_moment - 1j * u * math.log(strike / forward)).real / (u * u + 0.25)

    edges = [0, *(4**power for power in range(8))]
    total = sum(quad(integrand, *ends, epsabs=1e-14, limit=2000)[0] for ends in pairwise(edges))
    return forward - math.sqrt(forward * strike) * total / math.pi
