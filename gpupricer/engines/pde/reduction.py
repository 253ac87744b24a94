"""Every contract as a call on a sum of masses, and the few distinct solves that those need.

docs/method.md derives the three forms that a call can take.
"""

import numpy as np

from gpupricer.arrays import Floats, Ints, distinct
from gpupricer.engines.pde.averages import Average, Averages, Segment, Trade
from gpupricer.engines.pde.problems import Problem, Problems
from gpupricer.loops import Compiler, Record, Records, exp, maximum
from gpupricer.models.law import mean_jump


class Call(Record):
    """A trade's price is `scale * (call(strike) - forward)` for a put, and else `scale * call`."""

    problem: int
    strike: float
    forward: float
    """The mean of what the call is written on, less the strike."""
    scale: float
    fixed_strike: float
    """The trade's own strike in the problem's units: all that changes with the spot."""
    end_mass: float
    """Of its problem. A floating strike makes it negative."""
    is_turned: bool
    wants_derivatives: bool

    is_solved: bool
    form: int
    base: int
    """Its own row, or that of the call from which it is solved as a difference."""
    allowed: float
    """The error of the call, or of that difference."""


def reduce_trades(
    trades: Records[Trade], averages: Averages, compiled: Compiler
) -> tuple[Problems, Records[Call]]:
    """The distinct problems of these trades, and each trade as a call on one of them."""
    calls = Call.zeros(len(trades))
    has_floating = compiled(_as_calls)(trades, averages.rows, averages.segments, calls)
    # Only a floating strike can tell apart the problems of one average.
    key = [trades["average"], *([calls["is_turned"], calls["end_mass"]] if has_floating else [])]
    leaders, calls["problem"] = distinct(key)
    source, law = trades["average"][leaders], averages.law
    intensity, parameters = averages.intensity[source], averages.parameters.take(source, 0)
    if has_floating and (is_turned := calls["is_turned"][leaders]).any():
        intensity[is_turned] *= mean_jump(law, parameters[is_turned])
        parameters[is_turned] = law.dual(parameters[is_turned])

    most = (averages.rows["end"] - averages.rows["first"] - 1)[source].sum()
    rows, segments = Problem.zeros(len(leaders)), Segment.zeros(most)
    compiled(_pose)(
        averages.rows, averages.segments, source, calls, leaders, intensity, rows, segments
    )
    problems = Problems(rows, segments, law, parameters, np.empty((len(rows), 0)))
    return problems.measured(compiled), calls


def _as_calls(
    trades: Records[Trade],
    averages: Records[Average],
    segments: Records[Segment],
    calls: Records[Call],
) -> bool:
    """It says whether any strike floats."""
    has_floating = False
    for row, trade in enumerate(trades):
        call, average = calls[row], averages[trade.average]
        today, last = segments[average.first], segments[average.end - 1]
        weight = trade.future_weight if trade.future_weight > 0 else 1.0
        call.fixed_strike = trade.strike / (weight * trade.spot)
        floating = trade.floating_strike / weight * average.final_forward
        call.forward = average.expected - floating - call.fixed_strike
        call.scale = trade.discount * weight * trade.spot
        call.wants_derivatives = trade.wants_derivatives
        has_floating |= floating != 0

        # Mass today is known, and so is a floating strike that is set today.
        strike, final_mass = call.fixed_strike - today.point, last.point - floating
        if average.end == average.first + 1:
            strike, final_mass = strike + floating, 0.0
        call.is_turned = final_mass < 0 and strike <= 0
        call.strike = -final_mass if call.is_turned else strike
        call.end_mass = -strike if call.is_turned else final_mass
    return has_floating


def _pose(
    averages: Records[Average],
    from_today: Records[Segment],
    source: Ints,
    calls: Records[Call],
    leaders: Ints,
    intensity: Floats,
    problems: Records[Problem],
    segments: Records[Segment],
) -> None:
    """Each problem from the call that leads it, and from the average that is its `source`."""
    filled = 0
    for row, problem in enumerate(problems):
        call, average = calls[leaders[row]], averages[source[row]]
        own = from_today[average.first : average.end]
        between = average.expected - own[0].point - (own[-1].point if len(own) > 1 else 0.0)
        problem.mass = maximum(between, 0.0) + maximum(call.end_mass, 0.0)
        problem.floating = maximum(-call.end_mass, 0.0)
        problem.intensity, problem.first = intensity[row], filled
        if len(own) > 1:
            filled += _put_in_marching_order(own, call, segments[filled:])
        problem.end = filled


def _put_in_marching_order(own: Records[Segment], call: Call, out: Records[Segment]) -> int:
    """From the problem's end back to today: reversed, unless time is turned. It gives the count."""
    first, way = (1, 1) if call.is_turned else (len(own) - 1, -1)
    # Nothing that happens after the last mass matters. Only a first segment can be that empty.
    skipped = 1 if call.end_mass == 0 and own[first].height == 0 else 0
    count = len(own) - 1 - skipped
    for place in range(count):
        item = first + way * (skipped + place)
        out[place] = own[item]
        if call.is_turned:  # A segment ends where it used to begin.
            segment, before = out[place], own[item - 1]
            segment.end, segment.point = own[-1].end - before.end, before.point
            segment.height *= exp(-segment.decay)
            segment.decay *= -1
    if not skipped:
        out[0].point = maximum(call.end_mass, 0.0)
    return count
