"""Trades to prices: closed forms where there are any, and a refined march for the rest."""

import numpy as np

from gpupricer.arrays import Floats, Ints, renumber
from gpupricer.backends.batch import Form
from gpupricer.engines.estimates import ROUNDING, PriceEstimates
from gpupricer.engines.pde.error_control import bounds
from gpupricer.engines.pde.grid.planning import choose_forms
from gpupricer.engines.pde.levy_approximation import solve_as_mixtures
from gpupricer.engines.pde.marching import Solution, solve_form
from gpupricer.engines.pde.problems import Problems
from gpupricer.engines.pde.reduction import reduce_trades
from gpupricer.engines.pde.thinning.proxy_schedules import ProxySchedules
from gpupricer.engines.request import PricingRequest

LOOSEST_FOR_DIFFERENCES = 1e-6
"""Under a looser tolerance, a Greek is still refined as far as its price is."""


def solve(
    request: PricingRequest, allowed: Floats, proxies: ProxySchedules | None = None
) -> PriceEstimates:
    """Price each trade to within its `allowed` error, if the ceilings permit."""
    inputs, base = request.inputs, request.base
    problems, calls = reduce_trades(inputs, proxies, request.wants_derivatives)
    mass = (problems.mass + problems.floating)[calls.problem]
    floor, slack = np.maximum(calls.forward, 0.0), bounds.most_time_value(calls, problems, mass)
    rounding = ROUNDING * (np.abs(calls.forward) + mass)
    allowed = allowed / calls.scale - rounding
    solution = Solution.zeros(len(calls))
    (call, slope, curvature), (errors, *derived_errors) = solution.values.T, solution.errors.T
    call[:], slope[:], errors[:] = floor, -(1 + np.sign(calls.forward)) / 2, slack
    solved = slack > bounds.NEGLIGIBLE * mass
    every = np.arange(len(calls))
    base = every if base is None else _like_bases(problems, calls.problem, base)
    forms = choose_forms(
        problems.floating[calls.problem] > 0, problems.total_variance[calls.problem[base]]
    )
    for_difference = request.allowed_difference * inputs.spot / calls.scale
    for_difference *= min(request.tolerance, LOOSEST_FOR_DIFFERENCES)
    for form in Form:
        rows = (solved & (forms == form.value)).nonzero()[0]
        if len(rows):
            lead = renumber(base, rows)
            wanted = np.where(lead == every[: len(rows)], allowed[rows], for_difference[rows])
            found = (solve_as_mixtures if inputs.law.is_levy else solve_form)(
                problems, form, calls.take(rows), wanted, lead, request
            )
            solution.put(rows, found)
    found_none = ~np.isfinite(call)
    call = np.where(found_none, floor, call)
    errors = np.where(found_none | ~(errors <= slack), slack, errors)
    errors += rounding

    parity = calls.is_put * calls.forward
    value = call.clip(floor, floor + slack) - parity
    estimates = PriceEstimates.unknown(len(calls))
    estimates.price[:], estimates.error[:] = calls.scale * value, calls.scale * errors
    estimates.smooth[:] = calls.scale * (call - parity)
    estimates.difference_error[:] = calls.scale * solution.difference_error
    estimates.difference_change[:] = calls.scale * solution.difference_change
    if calls.wants_derivatives.any():
        per_spot, strike = calls.scale / inputs.spot, calls.fixed_strike
        for_gamma = per_spot / inputs.spot * strike**2
        slope_error, curvature_error = np.where(strike != 0, derived_errors, 0.0)
        estimates.delta[:] = per_spot * (value - strike * (slope.clip(-1.0, 0.0) + calls.is_put))
        estimates.gamma[:] = for_gamma * curvature.clip(0.0)
        estimates.delta_error[:] = per_spot * (errors + np.abs(strike) * slope_error)
        estimates.gamma_error[:] = for_gamma * curvature_error
        # Turned around, a fixed strike is one of the masses, so the solve serves no other spot.
        is_a_mass = solved & calls.turned & (strike != 0)
        estimates.delta[is_a_mass] = estimates.gamma[is_a_mass] = np.nan
    return estimates


def _like_bases(problems: Problems, problem: Ints, base: Ints) -> Ints:
    """A variant stands alone if it can't take its base's steps, or has the very same problem."""
    layout = problems.segments.layout
    is_like = problem != problem[base]
    for column in (layout.counts, layout.sum(problems.segments.periods)):
        is_like &= column[problem] == column[problem[base]]
    return np.where(is_like, base, np.arange(len(base)))
