"""Every contract as a call on a sum of masses, and the few distinct solves that those need.

docs/method.md derives the three forms that a call can take.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, Table, distinct
from gpupricer.engines.pde.problems import Problems
from gpupricer.engines.pde.thinning.proxy_schedules import ProxySchedules
from gpupricer.models.law import mean_jump
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages, jumps_key
from gpupricer.pricing_inputs.segments import Segments, average_segments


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


def reduce_trades(
    inputs: PricingInputs,
    proxies: ProxySchedules | None = None,
    wants_derivatives: Flags | bool = False,
) -> tuple[Problems, Calls]:
    """The distinct problems of these trades, and each trade as a call on one of them.

    Any `proxies` take the place of the trades' own averages.
    """
    first, average = distinct_averages(inputs, *([proxies.time[:, 0]] if proxies else []))
    averages = inputs.take(first)
    own = proxies and proxies.take(first)
    segments = own.segments(averages.carry) if own else average_segments(averages)
    today, last = segments.layout.starts, segments.layout.ends - 1
    expected = segments.layout.sum(segments.point + segments.distributed())
    final_forward = np.exp(averages.log_growth(np.arange(len(first)), averages.maturity))

    weight = np.where(inputs.future_weight > 0, inputs.future_weight, 1.0)
    fixed_strike = inputs.strike / (weight * inputs.spot)
    floating = inputs.floating_weight() * final_forward[average]
    forward = expected[average] - floating - fixed_strike
    # Mass today is known, and so is a floating strike that is set today.
    expired = (today == last)[average]
    strike = fixed_strike - segments.point[today][average] + np.where(expired, floating, 0.0)
    final_mass = np.where(expired, 0.0, segments.point[last][average] - floating)
    turned = (final_mass < 0) & (strike <= 0)

    # What tells the problems of one average apart: the mass at their end, the form and the jumps.
    end_mass = np.where(turned, -strike, final_mass)
    leader, problem = distinct([average, turned, end_mass, *jumps_key(inputs)])
    source, turn = average[leader], turned[leader]
    law, parameters, intensity = inputs.law, inputs.parameters[leader], inputs.intensity[leader]
    if turn.any():
        intensity[turn] *= mean_jump(law, parameters[turn])
        parameters[turn] = law.dual(parameters[turn])
    between = np.maximum(
        expected - segments.point[today] - segments.point[last] * (today < last), 0.0
    )
    problems = Problems.of(
        intensity=intensity,
        parameters=parameters,
        floating=np.maximum(-end_mass[leader], 0.0),
        mass=between[source] + np.maximum(end_mass[leader], 0.0),
        segments=_marching_order(segments, source, turn, end_mass[leader]),
        law=law,
    )
    strike = np.where(turned, -final_mass, strike)
    calls = Calls(
        problem=problem,
        strike=strike,
        forward=forward,
        ceiling=forward + np.maximum(strike, 0.0) + problems.floating[problem],
        is_put=inputs.sign < 0,
        scale=inputs.discount * weight * inputs.spot,
        fixed_strike=fixed_strike,
        turned=turned,
        wants_derivatives=np.zeros(len(inputs), np.bool_) | wants_derivatives,
    )
    return problems, calls


def _marching_order(segments: Segments, source: Ints, turned: Flags, end_mass: Floats) -> Segments:
    """Each problem's segments from its end back to today: reversed, unless time is turned."""
    today, last = segments.layout.starts[source], segments.layout.ends[source] - 1
    first, way = np.where(turned, np.minimum(today + 1, last), last), np.where(turned, 1, -1)
    # Nothing that happens after the last mass matters. Only a first segment can be that empty.
    is_empty = (today < last) & (end_mass == 0) & (segments.height[first] == 0)
    layout = Ragged(last - today - is_empty)
    items = (first + way * is_empty)[layout.owners] + way[layout.owners] * layout.positions
    chosen = replace(segments.take(items), layout=layout)
    # Turned around, a segment ends where it used to begin.
    turn = turned[layout.owners].nonzero()[0]
    chosen.end[turn] = segments.end[last[layout.owners[turn]]] - segments.end[items[turn] - 1]
    chosen.point[turn] = segments.point[items[turn] - 1]
    chosen.height[turn] *= np.exp(-chosen.decay[turn])
    chosen.decay[turn] *= -1
    has_end = (today < last) & ~is_empty
    chosen.point[layout.starts[has_end]] = np.maximum(end_mass[has_end], 0.0)
    return chosen
