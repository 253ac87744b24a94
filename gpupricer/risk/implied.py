"""The sigma without jumps that gives the same Asian price, found for all trades at once."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.book.columns import BOOK
from gpupricer.engine.chunking import quote
from gpupricer.engine.solving import Goal
from gpupricer.engine.trades import NONE, Quotes, Trades
from gpupricer.models import MODELS

HIGHEST = BOOK["sigma"].high
REASONS = (
    "",
    "No implied_volatility: the price is within its error of the value at no volatility.",
    f"No implied_volatility: the price is above the value at a sigma of {HIGHEST:g}.",
)


def implied_volatility(trades: Trades, target: Quotes, goal: Goal) -> tuple[Floats, Ints]:
    """The volatilities, NaN where there is none, and each trade's place in REASONS."""
    count, law = len(trades), MODELS["black_scholes"]
    plain = replace(
        trades,
        law=law,
        parameters=law.parameters({}, count),
        intensity=np.zeros(count),
        variance_curve=np.full(count, NONE),
    )
    floor = quote(replace(plain, sigma=np.zeros(count)), goal).price
    time_value = target.price - floor
    reason = np.where(time_value > 2 * target.error + 1e-3 * goal.tolerance * trades.spot, 0, 1)
    result = np.full(count, np.nan)

    # The secant method on log time value against log sigma, a line at the money, kept in a bracket.
    rows = (reason == 0).nonzero()[0]
    years = np.maximum(trades.maturity[rows], 1e-12)
    sigma = np.sqrt(trades.variance(rows, years) / years).clip(0.02, HIGHEST)
    low, high = np.zeros(len(rows)), np.full(len(rows), np.inf)
    last_sigma, last_miss = np.full((2, len(rows)), np.nan)
    for _ in range(60):
        if not len(rows):
            break
        found = quote(replace(plain.take(rows), sigma=sigma), goal).price - floor[rows]
        result[rows] = sigma
        miss = np.log(np.maximum(found, 1e-300) / time_value[rows])
        low, high = np.where(miss < 0, sigma, low), np.where(miss < 0, high, sigma)
        close = np.abs(found - time_value[rows]) < np.minimum(
            0.01 * goal.tolerance * trades.spot[rows], 1e-4 * found
        )
        reason[rows[~close & (low >= HIGHEST)]] = 2
        going = ~close & (high - low > 1e-9) & (low < HIGHEST)
        with np.errstate(all="ignore"):
            slope = np.nan_to_num((miss - last_miss) / np.log(sigma / last_sigma), nan=1.0)
            guess = sigma * np.exp((-miss / slope).clip(-1, 1))
        bisection = np.where(high < np.inf, (low + high) / 2, 2 * sigma)
        guess = np.minimum(np.where((low < guess) & (guess < high), guess, bisection), HIGHEST)
        rows, sigma, last_sigma, last_miss, low, high = (
            a[going] for a in (rows, guess, sigma, miss, low, high)
        )
    return np.where(reason == 0, result, np.nan), reason
