"""The premiums of quoted options on averages, turned into sigmas by the solver."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Floats, Ints, Ragged, distinct
from gpupricer.book.columns import BOOK
from gpupricer.european import black
from gpupricer.european.diffusions import FLOORS
from gpupricer.european.lewis import Jumps
from gpupricer.european.roots import secant_roots
from gpupricer.market.curves import Curves, Shape
from gpupricer.market.volatility.averages import Options
from gpupricer.models.model import JumpProcess, Model
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.quotes.average_trades import AverageTrades

Solver = Callable[[Trades, Trades | None], Floats]
"""The prices of the first. Or their changes from the second, which are near them, on its grids."""

CLOSE = 0.1
"""Of the solver's tolerance: a search ends once a premium is that near."""

SLIGHT_CLOSE = 1e-13
"""Of the forward. On one set of grids, a premium is smooth down to its rounding."""


@dataclass(frozen=True)
class AverageOptions:
    """See `Averages`, which it implements."""

    averages: AverageTrades
    solver: Solver
    tolerance: float

    def at(self, quote: Ints, k: Floats, sigma: Floats, jumps: JumpProcess | None = None) -> Trades:
        """Calls at these effective strikes, under a flat sigma."""
        number = self.averages.number[quote]
        calls, effective = (
            self.averages.calls.take(number),
            self.averages.forward[number] * np.exp(k),
        )
        products, market, model = calls.products, calls.market, calls.model
        if jumps is not None:
            model = Model(jumps.intensity, jumps.parameters, jumps.law, {})
        strike = market.past_part + products.future_weight * effective
        return Trades(replace(products, strike=strike), market.with_flat_sigma(sigma), model)

    def premiums(self, quote: Ints, calls: Trades, near: Trades | None = None) -> Floats:
        """Undiscounted, and over the forward."""
        inputs = calls.inputs
        unit = (
            inputs.discount
            * inputs.future_weight
            * self.averages.forward[self.averages.number[quote]]
        )
        return self.solver(calls, near) / unit

    def _slopes(self, quote: Ints, k: Floats, volatility: Floats) -> Floats:
        """Roughly, of the premiums in the square of sigma."""
        root = np.sqrt(self.averages.years[self.averages.number[quote]])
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
        first, same = distinct([*self._keys(options), *(self._keys(near[0]) if near else ())])
        quote, k, volatility, jumps = _taken(options, first)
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
        return [self.averages.number[quote], k, volatility, jumps.intensity, *jumps.parameters.T]


def _taken(options: Options, rows: Ints) -> Options:
    quote, k, volatility, jumps = options
    return Options(quote[rows], k[rows], volatility[rows], jumps.take(rows))
