"""Trades to prices: closed forms where there are any, and a refined march for the rest."""

import numpy as np

from gpupricer.arrays import Ints, renumber
from gpupricer.backends.batch import Form
from gpupricer.engines.estimates import ROUNDING, PriceEstimates
from gpupricer.engines.pde.averages import Averages, Segment, Trade
from gpupricer.engines.pde.error_control import bounds
from gpupricer.engines.pde.grid.planning import choose_form
from gpupricer.engines.pde.levy_approximation import solve_as_mixtures
from gpupricer.engines.pde.marching import Solution, solve_form
from gpupricer.engines.pde.problems import Problem
from gpupricer.engines.pde.reduction import Call, reduce_trades
from gpupricer.engines.request import PricingRequest
from gpupricer.loops import Record, Records, clip, maximum

LOOSEST_FOR_DIFFERENCES = 1e-6
"""Under a looser tolerance, a Greek is still refined as far as its price is."""

_FORMS = tuple(Form)


class _Estimate(Record):
    """One of `PriceEstimates`."""

    price: float
    error: float
    smooth: float
    difference_error: float
    difference_change: float
    delta: float
    gamma: float
    delta_error: float
    gamma_error: float


def solve(trades: Records[Trade], averages: Averages, request: PricingRequest) -> PriceEstimates:
    """Price each trade to within its `allowed` error, if the ceilings permit."""
    compiled, count = request.backend.compiled, len(trades)
    problems, calls = reduce_trades(trades, averages, compiled)
    solve_some = solve_as_mixtures if problems.law.is_levy else solve_form
    counts, solutions = np.zeros(len(_FORMS), np.int64), Solution.zeros(count)
    compiled(_assign)(trades, problems.rows, problems.segments, request.tolerance, calls, counts)
    for form in _FORMS:
        if counts[form.value] == count:
            solutions = solve_some(problems, form, calls, request)
        elif counts[form.value]:
            rows = (calls["is_solved"] & (calls["form"] == form.value)).nonzero()[0]
            some = calls.take(rows)
            some["base"] = renumber(calls["base"], rows)
            solutions[rows] = solve_some(problems, form, some, request)
    estimates = _Estimate.zeros(count)
    compiled(_conclude)(trades, problems.rows, calls, solutions, estimates)
    return PriceEstimates(**{name: estimates[name] for name in _Estimate.fields})


def _assign(
    trades: Records[Trade],
    problems: Records[Problem],
    segments: Records[Segment],
    tolerance: float,
    calls: Records[Call],
    counts: Ints,
) -> None:
    """Whether each call is solved, in which form, and to what error. It `counts` them by form."""
    for call in calls:
        problem = problems[call.problem]
        mass = problem.mass + problem.floating
        call.is_solved = bounds.most_time_value(call, problem) > bounds.NEGLIGIBLE * mass
    for row, call in enumerate(calls):
        trade, problem = trades[row], problems[call.problem]
        # A variant stands alone if it has the very same problem, or can't take its base's steps.
        base = calls[trade.base]
        theirs = problems[base.problem]
        follows = call.problem != base.problem and _has_like_segments(problem, theirs, segments)
        variance = theirs.total_variance if follows else problem.total_variance
        call.form = choose_form(problem.floating, variance)
        if follows and base.is_solved and call.form == choose_form(theirs.floating, variance):
            allowed = trade.allowed_difference * trade.spot / call.scale
            call.base, call.allowed = trade.base, allowed * min(tolerance, LOOSEST_FOR_DIFFERENCES)
        else:
            call.base, call.allowed = row, trade.allowed / call.scale - _rounding(call, problem)
        counts[call.form] += call.is_solved


def _has_like_segments(one: Problem, other: Problem, segments: Records[Segment]) -> bool:
    if one.end - one.first != other.end - other.first:
        return False
    surplus = 0
    for place in range(one.end - one.first):
        surplus += segments[one.first + place].periods - segments[other.first + place].periods
    return surplus == 0


def _rounding(call: Call, problem: Problem) -> float:
    return ROUNDING * (abs(call.forward) + problem.mass + problem.floating)


def _conclude(
    trades: Records[Trade],
    problems: Records[Problem],
    calls: Records[Call],
    solutions: Records[Solution],
    estimates: Records[_Estimate],
) -> None:
    """From calls to trades. Each is held between the bounds that hold in every model."""
    for row, call in enumerate(calls):
        trade, found, estimate = trades[row], solutions[row], estimates[row]
        problem = problems[call.problem]
        floor, slack = maximum(call.forward, 0.0), bounds.most_time_value(call, problem)
        if not call.is_solved:
            found.slope = -(1 + np.sign(call.forward)) / 2
        if not (call.is_solved and np.isfinite(found.call)):
            found.call, found.error = floor, slack
        error = (found.error if found.error <= slack else slack) + _rounding(call, problem)
        is_put = trade.sign < 0
        parity = call.forward if is_put else 0.0
        value = clip(found.call, floor, floor + slack) - parity
        estimate.price, estimate.error = call.scale * value, call.scale * error
        estimate.smooth = call.scale * (found.call - parity)
        estimate.difference_error = call.scale * found.difference_error
        estimate.difference_change = call.scale * found.difference_change
        if not call.wants_derivatives:
            estimate.delta = estimate.gamma = estimate.delta_error = estimate.gamma_error = np.nan
            continue

        per_spot, strike = call.scale / trade.spot, call.fixed_strike
        for_gamma = per_spot / trade.spot * strike**2
        estimate.delta = per_spot * (value - strike * (clip(found.slope, -1.0, 0.0) + is_put))
        estimate.gamma = for_gamma * maximum(found.curvature, 0.0)
        estimate.delta_error = per_spot * error
        if strike != 0:
            estimate.delta_error += per_spot * abs(strike) * found.slope_error
            estimate.gamma_error = for_gamma * found.curvature_error
            # Turned around, a fixed strike is one of the masses, so the solve serves no other spot.
            if call.is_solved and call.is_turned:
                estimate.delta = estimate.gamma = np.nan
