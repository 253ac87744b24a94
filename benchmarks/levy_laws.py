"""The columns of Levy laws that have a given volatility, for one trade or for arrays of them."""

from typing import Any

import numpy as np

from gpupricer.models.levy.law import gamma


def variance_gamma(volatility: Any, lean: Any, nu: Any) -> dict[str, Any]:
    """`lean` is the signed share of the volatility that comes from the drift."""
    sigma, theta = volatility * np.sqrt(1 - lean**2), lean * volatility / np.sqrt(nu)
    return {"vg_sigma": sigma, "vg_theta": theta, "vg_nu": nu}


def nig(volatility: Any, down: Any, up: Any) -> dict[str, Any]:
    """From the decay rates of its tails."""
    alpha = (down + up) / 2
    delta = volatility**2 * (down * up) ** 1.5 / alpha**2
    return {"nig_alpha": alpha, "nig_beta": (down - up) / 2, "nig_delta": delta}


def cgmy(volatility: Any, down: Any, up: Any, y: Any) -> dict[str, Any]:
    c = volatility**2 / gamma(2 - y) / (down ** (y - 2) + up ** (y - 2))
    return {"cgmy_c": c, "cgmy_g": down, "cgmy_m": up, "cgmy_y": y}
