"""Quoted options on averages as trades, so that the solver can turn their premiums into sigmas."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints, Ragged, distinct
from gpupricer.book.columns import BOOK, DAYS_A_YEAR
from gpupricer.cells import Cells
from gpupricer.european import black
from gpupricer.european.diffusions import FLOORS
from gpupricer.european.lewis import Jumps
from gpupricer.european.roots import secant_roots
from gpupricer.market.curves import Curves, Shape
from gpupricer.market.data import MarketData
from gpupricer.market.volatility.averages import Options, is_on_average
from gpupricer.market.volatility.forwards import Forwards, Windows
from gpupricer.models import MODELS
from gpupricer.models.model import JumpProcess, Model
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.observations import Observations
from gpupricer.pricing_inputs.preparing import prepare
from gpupricer.products.timeline import INSTANT

Solver = Callable[[Trades, Trades | None], Floats]
"""The prices of the first. Or their changes from the second, which are near them, on its grids."""

_TERMS = ("underlying", "calendar", "average_start_date", "expiry_date")
_NO_JUMPS = MODELS["black_scholes"]

CLOSE = 0.1
"""Of the solver's tolerance: a search ends once a premium is that near."""

SLIGHT_CLOSE = 1e-13
"""Of the forward. On one set of grids, a premium is smooth down to its rounding."""


@dataclass(frozen=True)
class AverageOptions:
    """It has a trade for each average that is quoted."""

    trades: Trades
    forward: Floats
    years: Floats
    number: Ints
    """For each row of the quotes: its trade, or NONE."""
    solver: Solver
    tolerance: float

    def at(self, quote: Ints, k: Floats, sigma: Floats, jumps: JumpProcess | None = None) -> Trades:
        """Calls at these effective strikes, under a flat sigma."""
        trades = self.trades.take(self.number[quote])
        products, market = trades.products, trades.market
        strike = market.past_part + products.future_weight * self.forward[
            self.number[quote]
        ] * np.exp(k)
        model = (
            trades.model
            if jumps is None
            else Model(jumps.intensity, jumps.parameters, jumps.law, {})
        )
        return Trades(replace(products, strike=strike), market.with_flat_sigma(sigma), model)

    def premiums(self, quote: Ints, calls: Trades, near: Trades | None = None) -> Floats:
        """Undiscounted, and over the forward."""
        inputs = calls.inputs
        unit = inputs.discount * inputs.future_weight * self.forward[self.number[quote]]
        return self.solver(calls, near) / unit

    def _slopes(self, quote: Ints, k: Floats, volatility: Floats) -> Floats:
        """Roughly, of the premiums in the square of sigma."""
        root = np.sqrt(self.years[self.number[quote]])
        return black.vega(k, volatility * root) * np.exp(k / 2) * root / (2 * volatility)

    def volatilities(
        self,
        quote: Ints,
        k: Callable[[Ints, Floats], Floats],
        premium: Floats,
        side: Floats,
        guess: Floats,
    ) -> Floats:
        def miss(rows: Ints, square: Floats) -> Floats:
            own = k(rows, sigma := np.sqrt(square))
            call = self.premiums(quote[rows], self.at(quote[rows], own, sigma))
            return np.asarray(call + np.expm1(own) * (side[rows] < 0) - premium[rows])

        slope = self._slopes(quote, k(np.arange(len(quote)), guess), guess)
        low, high = (FLOORS[-1] * guess) ** 2, np.full(len(quote), BOOK["sigma"].high ** 2)
        return np.sqrt(secant_roots(miss, guess**2, slope, low, high, CLOSE * self.tolerance))

    def diffusions(self, options: Options, near: tuple[Options, Floats] | None) -> Floats:
        keys = (key for one in (options, *(near or ())[:1]) for key in self._keys(one))
        first, same = distinct(keys)
        quote, k, volatility, jumps = options = _taken(options, first)
        plain = base = None
        guess = volatility**2 - Jumps(jumps.intensity, jumps.parameters, jumps.law).variance()
        if near:
            before, sigma = _taken(near[0], first), near[1][first]
            plain, base = self.at(*before[:3]), self.at(quote, before.k, sigma, before.jumps)
            guess = sigma**2
        target = self.premiums(quote, self.at(quote, k, volatility), plain)

        def miss(rows: Ints, square: Floats) -> Floats:
            calls = self.at(quote[rows], k[rows], np.sqrt(square), jumps.take(rows))
            return self.premiums(quote[rows], calls, base and base.take(rows)) - target[rows]

        low, high = (FLOORS[-1] * volatility) ** 2, (2 * volatility) ** 2
        guess = guess if near else np.maximum(guess, (FLOORS[0] * volatility) ** 2)
        slope, close = self._slopes(quote, k, volatility), CLOSE * self.tolerance
        squares = secant_roots(miss, guess, slope, low, high, SLIGHT_CLOSE if near else close)
        return np.sqrt(squares)[same]

    def under_curve(self, options: Options, times: Floats, sigmas: Floats) -> Floats:
        quote, k, guess, jumps = options
        calls = self.at(quote, k, 0 * k, jumps)
        market, every = calls.market, np.arange(len(k))
        if market.is_futures().all():
            number, curves = every, market.curves.copies(market.growth_curve)
            curves = replace(curves, sigmas=np.interp(curves.dates, times, sigmas))
        else:
            number, layout = 0 * every, Ragged(np.array([len(times)]))
            curves = Curves.of(layout, Shape.TERM_SIGMA, times, sigmas**2 * times, sigmas)
        calls = replace(calls, market=market.with_sigma_curves(every, number, curves))
        premium = self.premiums(quote, calls)
        return self.volatilities(quote, lambda rows, _: k[rows], premium, np.ones(len(k)), guess)

    def _keys(self, options: Options) -> list[Floats | Ints]:
        quote, k, volatility, jumps = options
        return [self.number[quote], k, volatility, jumps.intensity, *jumps.parameters.T]


def _taken(options: Options, rows: Ints) -> Options:
    quote, k, volatility, jumps = options
    return Options(quote[rows], k[rows], volatility[rows], jumps.take(rows))


def read_averages(
    quotes: Cells, data: MarketData, solver: Solver, tolerance: float
) -> tuple[AverageOptions | None, Forwards]:
    """The forwards are of the quotes that are on averages. There may be no usable one."""
    rows = is_on_average(quotes).nonzero()[0]
    first, same = distinct(quotes.filled(name, NONE)[rows] for name in _TERMS)
    cells = _as_calls(quotes, rows[first])
    groups = prepare(cells, _NO_JUMPS, [data]).groups
    groups = [
        one.take(one.trades.inputs.last_fixing() * ~one.trades.inputs.is_fixed() > INSTANT)
        for one in groups
    ]
    groups = [one for one in groups if len(one.rows)]
    place = np.full(cells.count, NONE)
    group = Group.stack(groups) if groups else None
    if group:
        place[group.rows] = np.arange(len(group.rows))
    cells.reject(place == NONE, "No fixing is left after the valuation date.")
    faults = {
        row: f"Its average can't be worked out. {cells.messages.get(own, '')}"
        for row, own in enumerate(same.tolist())
        if place[own] == NONE
    }
    figures, windows = _figures(group.trades, data.today or 0) if group else _NO_FIGURES
    number, of_quotes = (
        place[same],
        {name: np.append(own, np.nan)[place[same]] for name, own in figures.items()},
    )
    forwards = Forwards(
        **of_quotes, is_misplaced=number == NONE, window=number, windows=windows, faults=faults
    )
    if not group:
        return None, forwards
    of_rows = quotes.spread(rows, number, NONE)
    return AverageOptions(
        group.trades, figures["forward"], figures["years"], of_rows, solver, tolerance
    ), forwards


def _as_calls(quotes: Cells, rows: Ints) -> Cells:
    calls, ones = Cells(BOOK, len(rows)), np.ones(len(rows))
    calls.labels = {name: [*quotes.labels[name]] for name in _TERMS if quotes.labels.get(name)}
    calls.values = {name: quotes[name][rows] for name in _TERMS} | {
        "option_type": BOOK["option_type"].word_number("call") * ones,
        "fixing_frequency": BOOK["fixing_frequency"].word_number("daily") * ones,
        "strike": 0 * ones,
        "sigma": 0 * ones,
    }
    calls.rank = {"model": 1, "sigma": 1}
    return calls


_NO_FIGURES = (
    dict.fromkeys(
        ("forward", "discount", "contract", "years", "past_part", "future_weight"), np.zeros(0)
    ),
    Windows(Ragged(np.zeros(0)), *np.zeros((4, 0))),
)


def _figures(trades: Trades, today: int) -> tuple[dict[str, Floats], Windows]:
    """By the fields of `Forwards`."""
    inputs = trades.inputs
    seen = Observations.of(inputs)
    layout = seen.layout
    forwards = inputs.spot[seen.trade] * np.exp(inputs.log_growth(seen.trade, seen.time))
    forward = layout.sum(seen.weight * forwards)
    mass = seen.weight * forwards / forward[seen.trade]
    to_come = 1 - layout.cumsum(seen.weight) + seen.weight
    contracts, on_futures = np.full(len(seen), np.nan), inputs.is_futures()[seen.trade]
    knots = inputs.contracts_at(seen.trade[on_futures], seen.time[on_futures])
    contracts[on_futures] = inputs.curves.dates[knots]
    _, own = distinct([seen.trade, np.nan_to_num(contracts)])
    load = np.bincount(own, mass * seen.time)[own]
    heaviest = np.lexsort((load, seen.trade))[layout.ends - 1]
    figures = {
        "forward": forward,
        "discount": inputs.discount,
        "contract": today + np.rint(contracts[heaviest] * DAYS_A_YEAR),
        "years": layout.sum(to_come**2 * seen.lengths()),
        "past_part": trades.market.past_part,
        "future_weight": inputs.future_weight,
    }
    return figures, Windows(layout, seen.time, seen.weight, contracts, forwards)
