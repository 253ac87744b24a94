"""Every contract as a call on a sum of masses, and the few distinct solves that those need.

docs/method.md derives the three forms that a call can take.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Index, Ints, Ragged, Table, distinct
from gpupricer.engines.pde.thinning.proxy_schedules import StandIns
from gpupricer.models.law import Law, mean_jump
from gpupricer.pricing_inputs.inputs import Trades
from gpupricer.pricing_inputs.segments import Legs, average_legs


@dataclass(frozen=True)
class Problems(Table):
    """E[max(integral of M against the legs - floating * M at their end - x, 0)], for every x.

    The legs run backwards in time, from the last mass to today, which is how they are marched.
    """

    intensity: Floats
    parameters: Floats
    floating: Floats
    mass: Floats
    """Of the legs."""
    legs: Legs
    law: Law

    def take(self, rows: Index) -> "Problems":
        return replace(super().take(rows), legs=self.legs.of(rows))

    def most_exposed(self) -> Floats:
        """The most mass that a move of the spot ever acts on."""
        return np.maximum(self.mass, self.floating)

    def jump_moments(self, years: Floats) -> Floats:
        """As `Law.log_moments`, summed over the jumps of so many years."""
        return self.law.log_moments(self.parameters) * (self.intensity * years)[:, None]

    def least_variance(self) -> Floats:
        """That smooths the kink by today, whatever the diffusion. In the units of the masses."""
        return np.zeros(len(self))


@dataclass(frozen=True)
class Mixed(Problems):
    """With mixtures of exponentials in the place of Levy laws. The legs have their diffusions."""

    error: Floats
    """Of doing so, in the units of the masses."""
    shares: Floats
    """Of that error, at each of the frequencies of a `Spectrum`."""
    blur: Floats
    """The variance, in those units, of a diffusion that would smooth the kink as they do."""

    def jump_moments(self, years: Floats) -> Floats:
        """The terms come in pairs, up and down, and most of a pair's skew cancels."""
        second, third, fourth = super().jump_moments(years)
        up, down = np.hsplit(third, 2)
        return np.array([second, third * np.tile((up + down) / (up - down), 2), fourth])

    def least_variance(self) -> Floats:
        return self.blur


@dataclass(frozen=True)
class Calls(Table):
    """A trade's price is `scale * (call(strike) - is_put * forward)`, for its problem's call."""

    problem: Ints
    strike: Floats
    forward: Floats
    """The mean of what the call is written on, less the strike."""
    ceiling: Floats
    """No model makes the call worth more than this, or less than its forward."""
    is_put: Flags
    scale: Floats
    fixed_strike: Floats
    """The trade's own strike in the problem's units: all that changes with the spot."""
    turned: Flags
    wants_derivatives: Flags


def reduce_trades(trades: Trades, stand_ins: StandIns | None = None) -> tuple[Problems, Calls]:
    """The distinct problems of these trades, and each trade as a call on one of them.

    Any `stand_ins` take the place of the trades' own averages.
    """
    first, average = distinct_averages(trades, *([stand_ins.time[:, 0]] if stand_ins else []))
    averages = trades.take(first)
    legs = stand_ins.take(first).legs(averages.carry) if stand_ins else average_legs(averages)
    today, last = legs.layout.starts, legs.layout.ends - 1
    expected = legs.layout.sum(legs.point + legs.spread())
    final_forward = np.exp(averages.log_growth(np.arange(len(first)), averages.maturity))

    weight = np.where(trades.future_weight > 0, trades.future_weight, 1.0)
    fixed_strike = trades.strike / (weight * trades.spot)
    floating = trades.floating_weight() * final_forward[average]
    forward = expected[average] - floating - fixed_strike
    # Mass today is known, and so is a floating strike that is set today.
    expired = (today == last)[average]
    strike = fixed_strike - legs.point[today][average] + np.where(expired, floating, 0.0)
    final_mass = np.where(expired, 0.0, legs.point[last][average] - floating)
    turned = (final_mass < 0) & (strike <= 0)

    # What tells the problems of one average apart: the mass at their end, the form and the jumps.
    end_mass = np.where(turned, -strike, final_mass)
    leader, problem = distinct([average, turned, end_mass, *_jumps(trades)])
    source, turn = average[leader], turned[leader]
    law, parameters, intensity = trades.law, trades.parameters[leader], trades.intensity[leader]
    if turn.any():
        intensity[turn] *= mean_jump(law, parameters[turn])
        parameters[turn] = law.dual(parameters[turn])
    between = np.maximum(expected - legs.point[today] - legs.point[last] * (today < last), 0.0)
    problems = Problems(
        intensity=intensity,
        parameters=parameters,
        floating=np.maximum(-end_mass[leader], 0.0),
        mass=between[source] + np.maximum(end_mass[leader], 0.0),
        legs=_marching_order(legs, source, turn, end_mass[leader]),
        law=law,
    )
    strike = np.where(turned, -final_mass, strike)
    calls = Calls(
        problem=problem,
        strike=strike,
        forward=forward,
        ceiling=forward + np.maximum(strike, 0.0) + problems.floating[problem],
        is_put=trades.sign < 0,
        scale=trades.discount() * weight * trades.spot,
        fixed_strike=fixed_strike,
        turned=turned,
        wants_derivatives=trades.wants_derivatives,
    )
    return problems, calls


def distinct_averages(trades: Trades, *further: Floats) -> tuple[Ints, Ints]:
    """Group the trades that have the same legs, which takes no account of spots or jumps."""
    keys = [
        *(trades.maturity, trades.average_start, trades.average_end, trades.fixings),
        *(trades.schedule, trades.future_weight > 0, trades.growth_curve, trades.variance_curve),
        *(trades.quoted, trades.elapsed, trades.carry, trades.sigma),
        *(trades.by_contract, trades.correlation_decay),
    ]
    return distinct([*keys, *further])


def distinct_solves(trades: Trades) -> tuple[Ints, Ints]:
    """Group the trades that share a solve, unless they have floating strikes."""
    return distinct_averages(trades, *_jumps(trades))


def _jumps(trades: Trades) -> list[Floats]:
    return [trades.intensity, *trades.parameters.T]


def _marching_order(legs: Legs, source: Ints, turned: Flags, end_mass: Floats) -> Legs:
    """Each problem's legs from its end back to today: reversed, unless time is turned."""
    today, last = legs.layout.starts[source], legs.layout.ends[source] - 1
    first, way = np.where(turned, np.minimum(today + 1, last), last), np.where(turned, 1, -1)
    # Nothing that happens after the last mass matters. Only a first leg can be that empty.
    is_empty = (today < last) & (end_mass == 0) & (legs.height[first] == 0)
    layout = Ragged(last - today - is_empty)
    items = (first + way * is_empty)[layout.owners] + way[layout.owners] * layout.positions
    chosen = replace(legs.take(items), layout=layout)
    # Turned around, a leg ends where it used to begin.
    turn = turned[layout.owners].nonzero()[0]
    chosen.end[turn] = legs.end[last[layout.owners[turn]]] - legs.end[items[turn] - 1]
    chosen.point[turn] = legs.point[items[turn] - 1]
    chosen.height[turn] *= np.exp(-chosen.decay[turn])
    chosen.decay[turn] *= -1
    has_end = (today < last) & ~is_empty
    chosen.point[layout.starts[has_end]] = np.maximum(end_mass[has_end], 0.0)
    return chosen
