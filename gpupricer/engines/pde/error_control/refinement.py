"""Each call is solved on ever finer levels, until its estimate meets its tolerance."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Ints, anywhere
from gpupricer.backends.backend import Backend
from gpupricer.backends.batch import Form
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.error_control.ceilings import FIRST_PASS, LEVELS
from gpupricer.engines.pde.error_control.estimates import (
    Weights,
    extrapolate,
    first_estimate,
    later_estimate,
    least_after,
    sampled,
    weights_up_to,
)
from gpupricer.engines.pde.error_control.hidden import Causes, Hidden, still_hidden
from gpupricer.engines.pde.error_control.queries import (
    Figure,
    Placed,
    Query,
    grain_on,
    open_queries,
)
from gpupricer.engines.pde.error_control.readings import readings
from gpupricer.engines.pde.error_control.short_passes import first_top, judge_short
from gpupricer.engines.pde.grid.placement import Place
from gpupricer.loops import Matrix, RecordRows, Records, maximum

SLOPE_TOLERANCE, CURVATURE_TOLERANCE = 3e-5, 6e-4
"""For the estimates of u' and, relative to 1 + u'', of u'', when they are wanted."""

SINGULAR_EXCESS = 3.0
"""Where the correction ends past so many times those, the strike is beside a kink, and the
derivatives mean little."""

DERIVATIVE_PASSES = 2
"""The most that are added for their sake, once the value has converged."""

_Four = tuple[Matrix, Matrix, Matrix, Matrix]


class Refined(NamedTuple):
    placed: Placed
    queries: Records[Query]
    figures: RecordRows[Figure]
    """For each call: u, and if any call wants them, u' and u''. They mean nothing on level 0."""
    readings: dict[int, Matrix]


def refine(placed: Placed, leads: Flags, tolerance: float, backend: Backend) -> Refined:
    """A call that `leads` has variants."""
    places, batch, compiled = placed.places, placed.planned.batch, backend.compiled
    queries = open_queries(placed, bounds.EDGE_SHARE * tolerance, compiled)
    orders = 3 if anywhere(places["wants_derivatives"]) else 1
    figures, found = Figure.rows(len(places), orders), dict[int, Matrix]()
    state = places, placed.at_kinks, placed.ripples, queries, figures
    rows = (queries["highest_level"] >= LEVELS[FIRST_PASS - 1]).nonzero()[0]
    top = first_top(tolerance)
    while len(rows):
        found |= readings(backend, batch, places, rows, LEVELS[len(found) : top + 1], orders)
        a, b, c, d = (found[LEVELS[max(place, 0)]] for place in range(top - 3, top + 1))
        if top < FIRST_PASS - 1:
            is_for_greeks = leads | places["wants_derivatives"]
            going = compiled(judge_short)(top, (b, c, d), is_for_greeks, *state, rows)
        else:
            is_erratic = batch.form is not Form.POSITIVE
            going = compiled(_judge)(top, (a, b, c, d), is_erratic, *state, rows)
        rows, top = rows[:going], top + 1
    return Refined(placed, queries, figures, found)


def _judge(
    top: int,
    table: _Four,
    is_erratic: bool,
    places: Records[Place],
    at_kinks: RecordRows[Hidden],
    ripples: RecordRows[Hidden],
    queries: Records[Query],
    figures: RecordRows[Figure],
    rows: Ints,
) -> int:
    """One pass, up to this place in LEVELS. It puts the rows that go on first, and counts them."""
    level, weights, going = LEVELS[top], (weights_up_to(top - 1), weights_up_to(top)), 0
    for row in rows:
        query, place = queries[row], places[row]
        causes = at_kinks[place.problem], ripples[row]
        query.last_level, query.is_singular, is_rough = level, False, False
        query.further_passes += query.has_converged
        for order in range(3 if place.wants_derivatives else 1):
            figure = figures[row][order]
            best, correction, bare = _advance(top, weights, table, row, order, is_erratic, figure)
            error = _guarded(bare, top, order, query, place, causes)
            if order:
                error += grain_on(query, LEVELS[top - 1]) * abs(best) if order == 2 else 0.0
                allowed = SLOPE_TOLERANCE if order == 1 else CURVATURE_TOLERANCE * (1 + abs(best))
                is_rough |= error > allowed
                query.is_singular |= correction > SINGULAR_EXCESS * allowed
            elif not query.has_converged:
                query.level = level
                query.has_converged = error <= query.allowed and level >= query.lowest_level
                if not query.has_converged:  # The pass before may still be the nearer.
                    error = guards.UNSETTLED_SAFETY * maximum(error, figure.change)
            else:
                continue
            if order or not query.is_priced_early:
                figure.value, figure.error = best, error
        wants_more = is_rough and query.further_passes < DERIVATIVE_PASSES
        if (wants_more or not query.has_converged) and level < query.highest_level:
            rows[going] = row
            going += 1
    return going


def _advance(
    top: int,
    weights: tuple[Weights, Weights],
    table: _Four,
    row: int,
    order: int,
    is_erratic: bool,
    figure: Figure,
) -> tuple[float, float, float]:
    """A figure's best value on this pass, the size of its correction, and its bare estimate."""
    is_first, change, correction, best = top == FIRST_PASS - 1, 0.0, 0.0, np.nan
    for column in sampled(order, guards.FIRST_NEIGHBOURS if is_first else guards.NEIGHBOURS):
        before, _ = extrapolate(weights[0], table[:3], row, column)
        best, corrected = extrapolate(weights[1], table[1:], row, column)
        change = maximum(change, abs(best - before))
        correction = maximum(correction, abs(corrected))
    if is_first:
        own, figure.first_change = first_estimate(change, correction, order), change
    else:
        change *= guards.CLOSE_CHANGE_WEIGHT if LEVELS[top] == LEVELS[top - 1] + 1 else 1.0
        own = later_estimate(change, correction, figure.change)
    estimate = maximum(own, least_after(top, figure.estimate)) if is_erratic else own
    figure.change, figure.estimate = change, own
    return best, correction, estimate


def _guarded(
    estimate: float, top: int, order: int, query: Query, place: Place, causes: Causes
) -> float:
    safety = query.safety**guards.DERIVED_SAFETY_POWER if order else query.safety
    # One level that resolves a ripple is enough to show it in u, but not in u''.
    added = still_hidden(causes, place, LEVELS[top - (order == 2)], order, False)
    return maximum(estimate * safety + added, still_hidden(causes, place, LEVELS[top], order, True))
