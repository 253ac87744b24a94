"""Trades, closed forms and a way to run the command, for all tests."""

import math
import os
import subprocess
import sys
from pathlib import Path
from statistics import NormalDist

import polars as pl

import gpupricer

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
CALIBRATE = "gpupricer-calibrate"

CONTRACT = {
    "option_type": "call",
    "spot": 100,
    "strike": 100,
    "maturity": 1,
    "rate": 0.15,
    "sigma": 0.2,
}
KOU = {"model": "kou", "jump_intensity": 1, "p_up": 0.6, "eta_up": 25, "eta_down": 25}
MERTON = {"model": "merton", "jump_intensity": 1, "jump_mean": -0.1, "jump_std": 0.3}
KOU_PRICE, MERTON_PRICE = 8.533854298, 10.962756699  # data/paper.csv, kou-9-call and merton-5-call

# A fixed, a floating and a double strike, each continuous and monthly.
EVERY_FORM = CONTRACT | {
    "strike": [100, 0, 50],
    "floating_strike": [0, 1, 0.5],
    "fixings": [[0], [12]],
}

NIGHTLY = {
    role: DATA / "nightly" / f"{role}.csv"
    for role in ("book", "market", "fixings", "curves", "scenarios")
}
NIGHTLY["valuation_date"] = "2026-03-16"


def black(forward, strike, variance):
    """Black's undiscounted call."""
    if variance == 0:
        return max(forward - strike, 0)
    upper = math.log(forward / strike) / math.sqrt(variance) + math.sqrt(variance) / 2
    return forward * NormalDist().cdf(upper) - strike * NormalDist().cdf(
        upper - math.sqrt(variance)
    )


def merton_european(forward, strike, variance, jumps, mean, std):
    """Merton's (1976) series for the undiscounted call, with `jumps` expected."""
    growth = mean + std**2 / 2
    return sum(
        math.exp(n * math.log(jumps) - jumps - math.lgamma(n + 1))
        * black(
            forward * math.exp(n * growth - jumps * math.expm1(growth)),
            strike,
            variance + n * std**2,
        )
        for n in range(400)
    )


def errors(result):
    """Each row's distance from `expected_price`, over its spot."""
    return (result["price"] - result["expected_price"]).abs() / result["spot"]


def assert_keeps_promise(result, tolerance=1e-6, most_inexact=0):
    slack = result["precision"] if "precision" in result.columns else 1e-9 * result["spot"]
    bound = (
        pl.when(pl.col("status") == "ok")
        .then(tolerance * pl.col("spot"))
        .otherwise("error_estimate")
    )
    kept = (pl.col("price") - pl.col("expected_price")).abs() <= bound + slack
    assert result.filter(~kept.fill_null(False)).to_dicts() == []
    inexact = result.filter(pl.col("status") != "ok")
    assert len(inexact) <= most_inexact, inexact.to_dicts()


def hard_book(count):
    """Two strikes, next to no diffusion and dozens of jumps: a thousand times a plain trade."""
    terms = {"model": "merton", "option_type": "call", "spot": 100, "strike": 40, "maturity": 6}
    terms |= {"floating_strike": 0.6, "rate": 0.03, "jump_mean": -0.15, "jump_std": 0.03}
    sigmas = [0.02 + row / 1e5 for row in range(count)]
    return pl.DataFrame(terms | {"jump_intensity": 20, "sigma": sigmas})


def command(*arguments, module="gpupricer"):
    return [sys.executable, "-m", module, *map(str, arguments)]


def environment(changes=None):
    return {key: os.environ[key] for key in os.environ if key != "HYDRA_FULL_ERROR"} | (
        changes or {}
    )


def run(*arguments, status=0, env=None, program="gpupricer", **options):
    """Run the command in the test's own folder, and check how it ends."""
    env = environment(env)
    calibrate = "from gpupricer.cli.main import calibrate; calibrate()"
    start = command() if program == "gpupricer" else [sys.executable, "-c", calibrate]
    done = subprocess.run(
        [*start, *map(str, arguments)],
        capture_output=True,
        text=True,
        env=env,
        timeout=240,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def failure(*arguments, **options):
    """The one line with which the command fails."""
    done = run("backend=numpy", *arguments, status=1, **options)
    (line,) = done.stderr.splitlines()
    assert done.stdout == ""
    return line


_MIXTURE = {"model": "hyperexponential", "jump_intensity": 2}
_MIXTURE |= {
    "up_weights": [0.2, 0.3],
    "up_rates": [9, 30],
    "down_weights": [0.5],
    "down_rates": [6],
}

EVERY_LAW = {
    "none": {"model": "black_scholes"},
    "kou": KOU,
    "mixture": _MIXTURE,
    "merton": MERTON,
    "wide merton": MERTON | {"jump_std": 0.8, "jump_intensity": 0.1},
    "own": {
        "model": gpupricer.JumpLaw.from_density(lambda x: 2.5, support=(-0.3, 0.1)),
        "jump_intensity": 1,
    },
}

ALL_GRIDS = EVERY_FORM | {"sigma": [[[0.2]], [[1.05]]], "tolerance": 1e-4}
"""Under the second sigma, two strikes take a signed grid."""
