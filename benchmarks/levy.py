"""The performance page's table of the Levy models."""

from functools import partial

import numpy as np
import polars as pl

from benchmarks import levy_laws
from benchmarks.measuring import Effort, largest_error, on_one_core, ours
from benchmarks.tools import duration, table
from gpupricer.cli.sample_books import SPOT
from gpupricer.models import LEVY_MODELS

TRADES, CHECKED = 500, 40

AVERAGES = {
    "a year, 12 fixings": (1.0, 12, 0.0),
    "a year, 52 fixings": (1.0, 52, 0.0),
    "a year, continuous": (1.0, 0, 0.0),
    "a month, 21 fixings": (1 / 12, 21, 0.0),
    "a month, 21 fixings, sigma 0.1": (1 / 12, 21, 0.1),
}
"""Each one's maturity, fixings and sigma."""


def levy_book(model: str, count: int, maturity: float, fixings: int, sigma: float) -> pl.DataFrame:
    random = np.random.default_rng(0)
    even = partial(random.uniform, size=count)
    volatility, nu, lean, y = even(0.15, 0.35), even(0.05, 0.25), even(-0.6, 0), even(0.2, 1.4)
    down, up, distance = even(4, 12), even(10, 25), even(-1.5, 1.5)
    laws = {
        "variance_gamma": levy_laws.variance_gamma(volatility, lean, nu),
        "nig": levy_laws.nig(volatility, down, up),
        "cgmy": levy_laws.cgmy(volatility, down, up, y),
    }
    terms = {"model": model, "option_type": "call", "spot": SPOT, "rate": 0.04, "sigma": sigma}
    strike = SPOT * np.exp(distance * volatility * np.sqrt(maturity / 3))
    return pl.DataFrame(
        laws[model] | terms | {"strike": strike, "maturity": maturity, "fixings": fixings}
    )


def levy_table(effort: Effort) -> str:
    rows = []
    for name, terms in AVERAGES.items():
        for model in LEVY_MODELS:
            book = levy_book(model, effort.trades(TRADES), *terms)
            (timing,) = on_one_core(effort, {"book": book})
            result = ours({"book": book})
            checked = {"book": book.head(effort.trades(CHECKED))}
            exact = ours(checked, method="fourier", tolerance=1e-7)
            error = largest_error(result["price"].to_numpy(), exact)
            share = (result["status"] == "ok").to_numpy().mean()
            rows.append(
                (name, model, duration(timing.total / len(book)), f"{share:.1%}", f"{error:.0e}")
            )
    return table(("average", "model", "a trade on one core", "`ok`", "largest error"), rows)
