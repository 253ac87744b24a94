"""Calls on problems of one form: planned, placed on their grids and refined."""

import numpy as np

from gpupricer.arrays import Ints, distinct, in_use
from gpupricer.backends.batch import BASE_CELLS, Form
from gpupricer.engines.pde.error_control import bounds
from gpupricer.engines.pde.error_control.differences import Difference, refine_differences
from gpupricer.engines.pde.error_control.queries import Figure, Query, place_calls
from gpupricer.engines.pde.error_control.refinement import refine
from gpupricer.engines.pde.grid.placement import Place
from gpupricer.engines.pde.grid.planning import plan, plan_like
from gpupricer.engines.pde.problems import Problem, Problems
from gpupricer.engines.pde.reduction import Call
from gpupricer.engines.request import PricingRequest
from gpupricer.loops import Matrix, Record, RecordRows, Records


class Solution(Record):
    """A call and its first two derivatives by the strike, and then their errors."""

    call: float
    slope: float
    curvature: float
    error: float
    slope_error: float
    curvature_error: float
    difference_error: float
    """Of a variant's call less its base's. It is NaN for a call that was solved by itself."""
    difference_change: float


def solve_form(
    all_problems: Problems, form: Form, calls: Records[Call], request: PricingRequest
) -> Records[Solution]:
    backend, tail = request.backend, bounds.EDGE_SHARE * request.tolerance
    compiled, solutions = backend.compiled, Solution.zeros(len(calls))
    bases, base = in_use(calls["base"], len(calls))
    kept, problem = in_use(calls["problem"][bases], len(all_problems.rows))
    problems = all_problems.take(kept) if len(kept) < len(all_problems.rows) else all_problems
    planned = plan(problems, form, tail, compiled)
    placed, leads = place_calls(planned, calls, bases, problem, compiled), np.bincount(base) > 1
    refined = refine(placed, leads, request.tolerance, backend)
    found = placed.places, refined.queries, refined.figures
    compiled(_of_bases)(problems.rows, problems.error_shares, calls, bases, *found, solutions)

    if len(bases) < len(calls):
        rows = (calls["base"] != np.arange(len(calls))).nonzero()[0]
        lead, own_problem = base[rows], calls["problem"][rows]
        first, own = distinct([own_problem, problem[lead]])
        own_problems = all_problems.take(own_problem[first])
        own_plans = plan_like(own_problems, planned, problem[lead[first]], compiled)
        variants = place_calls(own_plans, calls, rows, own, compiled)
        differences = refine_differences(variants, lead, refined, backend)
        compiled(_of_variants)(calls, rows, variants.places, differences, *found[1:], solutions)
    return solutions


def _of_bases(
    problems: Records[Problem],
    error_shares: Matrix,
    calls: Records[Call],
    rows: Ints,
    places: Records[Place],
    queries: Records[Query],
    figures: RecordRows[Figure],
    solutions: Records[Solution],
) -> None:
    for number, place in enumerate(places):
        query, own, solution = queries[number], figures[number], solutions[rows[number]]
        solution.error, solution.difference_error = query.bounded, np.nan
        if _put_if_beyond(calls[rows[number]], place, solution):
            continue
        u, error = _outcome(query, own[0])
        solution.call, solution.error = u * place.unit, query.bounded + error * place.unit
        if not place.wants_derivatives:
            continue
        solution.slope, solution.slope_error = _outcome(query, own[1])
        curvature, error = _outcome(query, own[2])
        solution.curvature, solution.curvature_error = curvature / place.unit, error / place.unit
        if problems[place.problem].is_mixture:
            shares = error_shares[place.problem]
            slope, curvature = bounds.from_the_mixture(problems[place.problem], shares, place)
            solution.slope_error += slope
            solution.curvature_error += curvature
            if query.is_singular:
                solution.slope = solution.curvature = np.nan


def _of_variants(
    calls: Records[Call],
    rows: Ints,
    places: Records[Place],
    differences: Records[Difference],
    queries: Records[Query],
    figures: RecordRows[Figure],
    solutions: Records[Solution],
) -> None:
    for number, place in enumerate(places):
        difference, solution = differences[number], solutions[rows[number]]
        base = queries[difference.base]
        solution.error, (u, error) = base.bounded, _outcome(base, figures[difference.base][0])
        if not _put_if_beyond(calls[rows[number]], place, solution):
            solution.call = (u + difference.value) * place.unit
            solution.error += (error + difference.error) * place.unit
            solution.difference_error = difference.error * place.unit
            solution.difference_change = difference.change * place.unit


def _put_if_beyond(call: Call, place: Place, solution: Solution) -> bool:
    """Beyond the grid a call is worth its forward, or nothing."""
    if place.cell < 0:
        solution.call, solution.slope = call.forward, -1.0
    return place.cell < 0 or place.cell > BASE_CELLS


def _outcome(query: Query, figure: Figure) -> tuple[float, float]:
    """Its value and its error."""
    if not query.level:
        return np.nan, np.inf
    return figure.value, np.inf if np.isnan(figure.error) else figure.error
