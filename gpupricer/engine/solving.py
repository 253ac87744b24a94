"""Trades to quotes: closed forms where there are any, and a refined march for the rest."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints, in_use, renumber
from gpupricer.backends.batch import BASE_CELLS, Form
from gpupricer.engine.error_control import bounds, guards
from gpupricer.engine.error_control.refinement import Queries, refine
from gpupricer.engine.error_control.ripples import ripples
from gpupricer.engine.error_control.safety import precautions
from gpupricer.engine.error_control.short_jumps import short_jumps
from gpupricer.engine.goal import Goal
from gpupricer.engine.planning import choose_forms, plan, total_mass
from gpupricer.engine.reduction import Calls, Problems, reduce_trades
from gpupricer.engine.spreads import Spreads
from gpupricer.engine.trades import Quotes, Trades


def solve(trades: Trades, goal: Goal, allowed: Floats, anchor: Ints | None) -> Quotes:
    """Price each trade to within its `allowed` error, if the ceilings permit.

    A trade takes the grids, the steps and the last level of its `anchor`, so that the difference of
    their prices carries no grid noise.
    """
    problems, calls = reduce_trades(trades, anchor)
    spreads = Spreads.of(problems)
    legs = problems.legs
    mass = (legs.layout.sum(legs.point + legs.spread()) + problems.floating)[calls.problem]
    floor, slack = np.maximum(calls.forward, 0.0), bounds.most_time_value(calls, spreads, mass)
    allowed = allowed / calls.scale
    # Columns: the call and its first two derivatives by the strike.
    values = np.zeros((len(calls), 3))
    values[:, 0], values[:, 1] = floor, -(1 + np.sign(calls.forward)) / 2
    errors = slack.copy()
    solved = slack > bounds.NEGLIGIBLE * mass
    forms = choose_forms(problems, spreads)[calls.problem]
    for form in Form:
        rows = (solved & (forms == form.value)).nonzero()[0]
        if len(rows):
            lead = np.arange(len(rows)) if anchor is None else renumber(anchor, rows)
            found, errors[rows] = _solve_form(
                problems, spreads, form, calls.take(rows), allowed[rows], lead, goal
            )
            values[rows, : found.shape[1]] = found
    found_none = ~np.isfinite(values[:, 0])
    call = np.where(found_none, floor, values[:, 0])
    errors = np.where(found_none | ~(errors <= slack), slack, errors)
    errors += bounds.ROUNDING * (np.abs(calls.forward) + mass)

    parity = calls.is_put * calls.forward
    value = call.clip(floor, floor + slack) - parity
    quotes = Quotes.unknown(len(calls))
    quotes.price[:], quotes.error[:] = calls.scale * value, calls.scale * errors
    quotes.smooth[:] = calls.scale * (call - parity)
    if calls.wants_derivatives.any():
        # Turned around, a fixed strike is one of the masses, so the solve serves no other spot.
        strike = np.where(
            solved & calls.turned & (calls.fixed_strike != 0), np.nan, calls.fixed_strike
        )
        slope, curvature = values[:, 1].clip(-1.0, 0.0) + calls.is_put, values[:, 2].clip(0.0)
        quotes.delta[:] = calls.scale / trades.spot * (value - strike * slope)
        quotes.gamma[:] = calls.scale / trades.spot**2 * strike**2 * curvature
    return quotes


def _solve_form(
    problems: Problems,
    spreads: Spreads,
    form: Form,
    calls: Calls,
    allowed: Floats,
    anchor: Ints,
    goal: Goal,
) -> tuple[Floats, Floats]:
    """The calls, as columns with any derivatives by the strike, and their errors."""
    kept, problem = in_use(calls.problem, len(problems))
    if len(kept) < len(problems):
        problems = replace(problems.take(kept), anchor=renumber(problems.anchor, kept))
        spreads = spreads.take(kept)
    tail = bounds.EDGE_SHARE * goal.tolerance
    batch = plan(problems, spreads, form, tail)
    masses = total_mass(batch.stages)
    total = masses[problem]
    if form is Form.MOVING:
        unit, point = np.ones(len(calls)), calls.strike - total + batch.floating[problem]
    else:
        unit, point = total, calls.strike / total
    width, spacing = batch.width[problem], batch.spacing[problem]
    axis = form.axis(np, width, point)
    place = axis / spacing + batch.centre[problem]
    edge_error = total * bounds.edge_error(batch, spreads, problem, calls.strike / total, tail)
    heights, ripple_levels = ripples(problems, spreads, batch, problem, calls.strike / unit, point)
    is_rippled = guards.RIPPLE_MARGIN * heights.sum(axis=1) * unit > allowed
    lowest_level, safety = precautions(problems, spreads, batch, problem, is_rippled)
    exposed = np.maximum(masses, batch.floating)
    lost, lost_levels = short_jumps(problems, spreads, batch, exposed)
    queries = Queries(
        problem=problem,
        place=np.fmin(np.fmax(place, 0), BASE_CELLS),
        allowed=bounds.left_for_the_grid(allowed, edge_error) / unit,
        lowest_level=lowest_level,
        safety=safety,
        ripples=heights,
        ripple_levels=ripple_levels,
        short_jumps=lost[problem] / unit[:, None],
        short_jump_levels=lost_levels[problem],
        anchor=anchor,
        wants_derivatives=calls.wants_derivatives,
    )
    found, errors = refine(batch, queries, goal.backend)
    found *= unit[:, None] ** (1 - np.arange(found.shape[1]))
    # Beyond the grid a call is worth its forward, or nothing.
    below, above = place < 0, place > BASE_CELLS
    found[below | above] = 0.0
    found[below, 0], found[below, 1:2] = calls.forward[below], -1.0
    return found, np.where(below | above, 0.0, errors * unit) + edge_error
