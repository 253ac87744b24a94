"""Trades to quotes: closed forms where there are any, and a refined march for the rest."""

import numpy as np

from gpupricer.arrays import Floats, Ints, renumber
from gpupricer.backends.batch import Form
from gpupricer.engines.estimates import Quotes
from gpupricer.engines.pde.dispersion import Spreads
from gpupricer.engines.pde.error_control import bounds
from gpupricer.engines.pde.grid.planning import choose_forms
from gpupricer.engines.pde.levy_approximation import solve_mixed
from gpupricer.engines.pde.marching import Solution, solve_form
from gpupricer.engines.pde.reduction import Problems, reduce_trades
from gpupricer.engines.pde.thinning.proxy_schedules import StandIns
from gpupricer.engines.request import Goal
from gpupricer.pricing_inputs.inputs import Trades

LOOSEST_FOR_DIFFERENCES = 1e-6
"""Under a looser tolerance, a Greek is still refined as far as its price is."""


def solve(
    trades: Trades,
    goal: Goal,
    allowed: Floats,
    anchor: Ints | None,
    stand_ins: StandIns | None = None,
) -> Quotes:
    """Price each trade to within its `allowed` error, if the ceilings permit.

    A variant is priced as its difference from its `anchor`, on that one's grids and steps.
    """
    problems, calls = reduce_trades(trades, stand_ins)
    spreads = Spreads.of(problems)
    mass = (problems.mass + problems.floating)[calls.problem]
    floor, slack = np.maximum(calls.forward, 0.0), bounds.most_time_value(calls, spreads, mass)
    rounding = bounds.ROUNDING * (np.abs(calls.forward) + mass)
    allowed = allowed / calls.scale - rounding
    solution = Solution.zeros(len(calls))
    (call, slope, curvature), (errors, *derived_errors) = solution.values.T, solution.errors.T
    call[:], slope[:], errors[:] = floor, -(1 + np.sign(calls.forward)) / 2, slack
    solved = slack > bounds.NEGLIGIBLE * mass
    every = np.arange(len(calls))
    anchor = every if anchor is None else _like_anchors(problems, calls.problem, anchor)
    forms = choose_forms(
        problems.floating[calls.problem] > 0, spreads.total_variance[calls.problem[anchor]]
    )
    for_difference = trades.allowed_difference * trades.spot / calls.scale
    for_difference *= min(goal.tolerance, LOOSEST_FOR_DIFFERENCES)
    for form in Form:
        rows = (solved & (forms == form.value)).nonzero()[0]
        if len(rows):
            lead = renumber(anchor, rows)
            wanted = np.where(lead == every[: len(rows)], allowed[rows], for_difference[rows])
            found = (solve_mixed if trades.law.is_levy else solve_form)(
                problems, spreads, form, calls.take(rows), wanted, lead, goal
            )
            solution.put(rows, found)
    found_none = ~np.isfinite(call)
    call = np.where(found_none, floor, call)
    errors = np.where(found_none | ~(errors <= slack), slack, errors)
    errors += rounding

    parity = calls.is_put * calls.forward
    value = call.clip(floor, floor + slack) - parity
    quotes = Quotes.unknown(len(calls))
    quotes.price[:], quotes.error[:] = calls.scale * value, calls.scale * errors
    quotes.smooth[:] = calls.scale * (call - parity)
    quotes.difference_error[:] = calls.scale * solution.difference_error
    if calls.wants_derivatives.any():
        per_spot, strike = calls.scale / trades.spot, calls.fixed_strike
        for_gamma = per_spot / trades.spot * strike**2
        slope_error, curvature_error = np.where(strike != 0, derived_errors, 0.0)
        quotes.delta[:] = per_spot * (value - strike * (slope.clip(-1.0, 0.0) + calls.is_put))
        quotes.gamma[:] = for_gamma * curvature.clip(0.0)
        quotes.delta_error[:] = per_spot * (errors + np.abs(strike) * slope_error)
        quotes.gamma_error[:] = for_gamma * curvature_error
        # Turned around, a fixed strike is one of the masses, so the solve serves no other spot.
        is_a_mass = solved & calls.turned & (strike != 0)
        quotes.delta[is_a_mass] = quotes.gamma[is_a_mass] = np.nan
    return quotes


def _like_anchors(problems: Problems, problem: Ints, anchor: Ints) -> Ints:
    """A variant stands alone if it can't take its anchor's steps, or has the very same problem."""
    layout = problems.legs.layout
    is_like = problem != problem[anchor]
    for column in (layout.counts, layout.sum(problems.legs.periods)):
        is_like &= column[problem] == column[problem[anchor]]
    return np.where(is_like, anchor, np.arange(len(anchor)))
