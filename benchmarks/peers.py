"""Other open pricers, on a book of even fixings. They have no jumps, and no batches."""

from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
import pyfeng
import QuantLib as ql


def pyfeng_prices(book: pl.DataFrame) -> list[float]:
    """Choi's basket method: each fixing is an asset, with the variance that it has by its date."""
    prices = []
    for trade in book.iter_rows(named=True):
        count, maturity = trade["fixings"], trade["maturity"]
        shares = np.arange(1, count + 1) / count
        model = pyfeng.BsmBasketChoi2018(
            cov_m=trade["sigma"] ** 2 * np.minimum.outer(shares, shares),
            weight=np.full(count, 1 / count),
            intr=trade["rate"],
            is_fwd=True,
        ).configure(n_quad=[3])
        forwards = trade["spot"] * np.exp(
            (trade["rate"] - trade["dividend_yield"]) * maturity * shares
        )
        prices.append(
            model.price(
                trade["strike"], forwards, maturity, 1 if trade["option_type"] == "call" else -1
            )
        )
    return prices


def quantlib_prices(book: pl.DataFrame, engine: Callable[[Any], Any]) -> list[float]:
    """QuantLib needs dates. Fixings go 30 days apart, with rates and variance scaled to match."""
    today, days = ql.Date(1, 1, 2026), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    prices = []
    for trade in book.iter_rows(named=True):
        dates = [today + 30 * fixing for fixing in range(1, trade["fixings"] + 1)]
        pace = trade["maturity"] / days.yearFraction(today, dates[-1])
        dividends, rates = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, trade[name] * pace, days))
            for name in ("dividend_yield", "rate")
        )
        volatility = ql.BlackConstantVol(today, ql.NullCalendar(), trade["sigma"] * pace**0.5, days)
        process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(ql.SimpleQuote(trade["spot"])),
            dividends,
            rates,
            ql.BlackVolTermStructureHandle(volatility),
        )
        payoff = ql.PlainVanillaPayoff(
            ql.Option.Call if trade["option_type"] == "call" else ql.Option.Put, trade["strike"]
        )
        option = ql.DiscreteAveragingAsianOption(
            ql.Average.Arithmetic, 0.0, 0, dates, payoff, ql.EuropeanExercise(dates[-1])
        )
        option.setPricingEngine(engine(process))
        prices.append(option.NPV())
    return prices


QUANTLIB_ENGINES: dict[str, tuple[Callable[[Any], Any], int]] = {
    "Choi": (ql.ChoiAsianEngine, 10),
    "finite differences": (
        lambda process: ql.FdBlackScholesAsianEngine(process, 100, 200, 100),
        10,
    ),
    "Turnbull-Wakeman": (ql.TurnbullWakemanAsianEngine, 200),
}
"""Each engine, and the number of trades that it is timed on."""
