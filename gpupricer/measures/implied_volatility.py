"""The sigma without jumps that gives an Asian price, found for all trades at once."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, Table
from gpupricer.book.columns import BOOK
from gpupricer.engines.pde.fast import Fast
from gpupricer.market.shifts.shifts import Shifts
from gpupricer.measures.measure import Measure, Output, Priced
from gpupricer.measures.results import Results, known_mean
from gpupricer.measures.valuer import Valuer, Variant
from gpupricer.models import MODELS
from gpupricer.models.model import Model
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.groups import Group

HIGHEST = BOOK["sigma"].high

LEAST_TIME_VALUE = 1e-3
"""Of the tolerance. Under this and twice the price's error, any small sigma would do."""

LOWEST_GUESS = 0.02
"""For the first sigma, where the jumps make nearly all of the price."""

USUAL_GUESS = 0.3
"""For a trade that has no sigma."""

MISS_OF_TOLERANCE, MISS_OF_TIME_VALUE = 0.01, 1e-4
"""The search ends within both, the second being for prices far below the tolerance,"""

NARROWEST_BRACKET, MOST_STEPS = 1e-9, 60
"""or else where a change of level makes the price jump across its target."""


class ImpliedVolatility(Measure[Variant]):
    switch = "implied_volatility"
    help = "the sigma without jumps that gives the same price, or the quoted_price"
    reserved = ("implied_volatility",)
    inverts_prices = True

    def solves(self) -> int:
        return 5

    def outputs(self) -> list[Output]:
        return [Output("implied_volatility", over_periods=known_mean)]

    def with_sigma(self, group: Group, valuer: Valuer, results: Results) -> Group:
        trades, periods = group.trades, _periods(results)
        guessed = replace(
            trades, market=trades.market.with_flat_sigma(np.full(len(trades), USUAL_GUESS))
        )
        quoted = results.cells["quoted_price"][group.rows][periods.starts]
        found = _invert(guessed, periods, quoted, 0 * quoted, valuer).take(periods.owners)
        is_open = periods.any(~trades.inputs.is_fixed())[periods.owners]
        for flags, why in found.faults():
            results.reject(flags & is_open, f"sigma is empty, and none gives {_QUOTE} {why}.")
        _record(found, results, results.rows >= 0)
        results.note(
            is_open, "It has no sigma, so is priced at its implied_volatility, without jumps."
        )
        market = trades.market.with_flat_sigma(np.nan_to_num(found.volatility))
        return group.in_market(market).take(~results.cells.rejected[group.rows])

    def compute(self, priced: Priced[Variant], results: Results) -> None:
        if not priced.group.has_sigma:
            return
        if priced.group.trades.inputs.are_swaps:
            results["implied_volatility"] = np.full(len(results.rows), np.nan)
            results.note(results.rows >= 0, "No implied_volatility: no sigma moves a swap.")
            return
        cells, periods, base = results.cells, _periods(results), priced.base
        quoted = cells["quoted_price"][results.rows][periods.starts]
        is_own = np.isnan(quoted)
        target, error = np.where(is_own, periods.sum(base.price), quoted), periods.sum(base.error)
        found = _invert(priced.group.trades, periods, target, error * is_own, priced.valuer)
        _record(found.take(periods.owners), results, ~is_own[periods.owners])
        if fault := cells.unreadable.get("quoted_price"):
            fault = fault.take(results.rows)
            results.columns[self.switch][results.rows[fault.rows]] = np.nan
            results.mark_inexact(
                fault.rows, f"No {self.switch}: {fault.template}", value=fault.value
            )


_QUOTE = "the quoted_price, {quoted_price}, which is"


@dataclass(frozen=True)
class _Found(Table):
    volatility: Floats
    too_low: Flags
    too_high: Flags
    is_inexact: Flags
    """Whether the price at that volatility misses the tolerance."""

    def faults(self) -> list[tuple[Flags, str]]:
        return [
            (self.too_low, "within its error of the value at no volatility, or below it"),
            (self.too_high, f"above the value at a sigma of {HIGHEST:g}"),
        ]


def _periods(results: Results) -> Ragged:
    return Ragged(np.unique(results.cells.trade[results.rows], return_counts=True)[1])


def _record(found: _Found, results: Results, is_quoted: Flags) -> None:
    results["implied_volatility"] = found.volatility
    for flags, why in found.faults():
        own = why.removesuffix(", or below it")
        results.note(flags & ~is_quoted, f"No implied_volatility: the price is {own}.")
        results.note(flags & is_quoted, f"No implied_volatility gives {_QUOTE} {why}.")
    results.mark_inexact(
        found.is_inexact & is_quoted, "The price at the implied_volatility is inexact."
    )


def _invert(
    trades: Trades, periods: Ragged, target: Floats, error: Floats, valuer: Valuer
) -> _Found:
    """For each trade, the one volatility at which its periods' prices sum to the `target`."""
    inputs, zeros = trades.inputs, np.zeros(len(trades))
    no_jumps = Model.of(MODELS["black_scholes"], zeros, {})
    plain = Trades(trades.products, trades.market.with_flat_sigma(zeros), no_jumps)
    # The search takes many prices that are smooth in sigma, whatever engine gave the target.
    valuer, is_inexact = replace(valuer, engine=Fast()), np.zeros(len(target), np.bool_)

    def price(rows: Ints, sigma: Floats) -> Floats:
        layout, items = periods.select(rows)
        (found,) = valuer.price(plain.take(items).under(Shifts(sigma=sigma[layout.owners])))
        is_inexact[rows] = layout.any(~valuer.meets(found, inputs.spot[items]))
        return layout.sum(found.price)

    last = periods.ends - 1
    floor = price(np.arange(len(last)), np.zeros(len(last)))
    allowed = valuer.tolerance * inputs.spot[last]
    time_value = target - floor
    too_low = ~(time_value > 2 * error + LEAST_TIME_VALUE * allowed)
    result, too_high = np.full(len(last), np.nan), np.full(len(last), False)

    # The secant method on log time value against log sigma, a line at the money, kept in a bracket.
    rows: Ints = (~too_low).nonzero()[0]
    years = np.maximum(inputs.maturity[last[rows]], 1e-12)
    sigma = np.sqrt(inputs.variance(last[rows], years) / years).clip(LOWEST_GUESS, HIGHEST)
    low, high = np.zeros_like(years), np.full_like(years, np.inf)
    last_sigma, last_miss = np.full((2, len(rows)), np.nan)
    for _ in range(MOST_STEPS):
        if not len(rows):
            break
        found = price(rows, sigma) - floor[rows]
        result[rows] = sigma
        miss = np.log(np.maximum(found, 1e-300) / time_value[rows])
        low, high = np.where(miss < 0, sigma, low), np.where(miss < 0, high, sigma)
        close = np.abs(found - time_value[rows]) < np.minimum(
            MISS_OF_TOLERANCE * allowed[rows], MISS_OF_TIME_VALUE * found
        )
        too_high[rows] = ~close & (low >= HIGHEST)
        going = ~close & (high - low > NARROWEST_BRACKET) & (low < HIGHEST)
        with np.errstate(all="ignore"):
            slope = np.nan_to_num((miss - last_miss) / np.log(sigma / last_sigma), nan=1.0)
            guess = sigma * np.exp((-miss / slope).clip(-1, 1))
        bisection = np.where(high < np.inf, (low + high) / 2, 2 * sigma)
        guess = np.minimum(np.where((low < guess) & (guess < high), guess, bisection), HIGHEST)
        rows, sigma, last_sigma, last_miss, low, high = (
            a[going] for a in (rows, guess, sigma, miss, low, high)
        )
    is_found = ~(too_low | too_high)
    return _Found(np.where(is_found, result, np.nan), too_low, too_high, is_inexact & is_found)
