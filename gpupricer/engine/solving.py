"""Trades to quotes: closed forms where there are any, and the ladder for the rest."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, in_use, renumber
from gpupricer.backends.batch import BASE_CELLS, Backend, Batch, Form
from gpupricer.engine.ladder import Queries, climb
from gpupricer.engine.planning import FEW_JUMPS, WIDE_VARIANCE, choose_forms, plan, total_mass
from gpupricer.engine.reduction import Calls, Problems, reduce_trades
from gpupricer.engine.ripples import ripples
from gpupricer.engine.spreads import Spreads, longest_reach
from gpupricer.engine.trades import Quotes, Trades

EDGE_SHARE = 0.03
"""The share of the tolerance that is left to the edges of the grid."""

BOUNDLESS_VARIANCE = 200.0
"""Past this variance of the log spot, u is far from zero at the edge of any grid, and the error
from there converges too slowly to be estimated. Only the bounds that hold in every model remain."""

ROUNDING = 1e-13
"""Relative to the terms of a payoff."""


@dataclass(frozen=True)
class Goal:
    backend: Backend
    tolerance: float


def solve(trades: Trades, goal: Goal, allowed: Floats, anchor: Ints | None) -> Quotes:
    """Price each trade to within its `allowed` error, if the ceilings permit.

    A trade takes the grids, the steps and the last level of its `anchor`, so that the difference of
    their prices carries no grid noise.
    """
    problems, calls = reduce_trades(trades, anchor)
    spreads = Spreads.of(problems)
    # A call lies between its intrinsic value and its ceiling, and its time value is under half a
    # standard deviation. Where that pins it down, no solve is needed.
    floor = np.maximum(calls.forward, 0.0)
    mass = (
        problems.legs.layout.sum(problems.legs.point + problems.legs.spread()) + problems.floating
    )
    noise = np.fmax(mass * spreads.deviation / 2, 0.0)[calls.problem]
    slack = np.maximum(np.minimum(calls.ceiling - floor, noise), 0.0)
    allowed = allowed / calls.scale
    # Columns: the call and its first two derivatives by the strike.
    values = np.zeros((len(calls), 3))
    values[:, 0], values[:, 1] = floor, -(1 + np.sign(calls.forward)) / 2
    errors = slack.copy()
    solved = slack > 1e-10 * mass[calls.problem]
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
    errors += ROUNDING * (np.abs(calls.forward) + mass[calls.problem])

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
    tail = EDGE_SHARE * goal.tolerance
    batch = plan(problems, spreads, form, tail)
    total = total_mass(batch.stages)[problem]
    if form is Form.MOVING:
        unit, point = np.ones(len(calls)), calls.strike - total + batch.floating[problem]
    else:
        unit, point = total, calls.strike / total
    width, spacing = batch.width[problem], batch.spacing[problem]
    axis = form.axis(np, width, point)
    place = axis / spacing + batch.centre[problem]
    # The edges are good to `tail`, but for a tail so heavy that the grid was cut short.
    far = calls.strike / total * np.exp(-longest_reach(tail))
    heavy = batch.width * np.sinh((BASE_CELLS - batch.centre) * batch.spacing) >= longest_reach(
        tail
    )
    edge_error = total * (tail + np.minimum(far, 1.0) * heavy[problem])
    edge_error[spreads.total_variance[problem] > BOUNDLESS_VARIANCE] = np.inf
    heights, ripple_levels = ripples(problems, spreads, batch, problem, calls.strike / unit, point)
    # The heights are rough, so a ripple anywhere near the tolerance makes the ladder wary too.
    rippled = 30 * heights.sum(axis=1) * unit > allowed
    lowest_level, caution = _wariness(batch, spreads, problem, rippled)
    queries = Queries(
        problem=problem,
        place=np.fmin(np.fmax(place, 0), BASE_CELLS),
        # Where the edges alone exceed the tolerance, there is no use in refining past them.
        allowed=np.maximum(allowed - edge_error, edge_error / 10) / unit,
        lowest_level=lowest_level,
        caution=caution,
        ripples=heights,
        ripple_levels=ripple_levels,
        anchor=anchor,
        wants_derivatives=calls.wants_derivatives,
    )
    found, errors = climb(batch, queries, goal.backend)
    found *= unit[:, None] ** (1 - np.arange(found.shape[1]))
    # Beyond the grid a call is worth its forward, or nothing.
    below, above = place < 0, place > BASE_CELLS
    found[below | above] = 0.0
    found[below, 0], found[below, 1:2] = calls.forward[below], -1.0
    return found, np.where(below | above, 0.0, errors * unit) + edge_error


def _wariness(batch: Batch, spreads: Spreads, problem: Ints, rippled: Flags) -> tuple[Ints, Floats]:
    """A lowest level and a factor, for calls whose errors are slow to settle down."""
    # The spot ranges over decades, or jumps many times.
    wild = spreads.total_variance > WIDE_VARIANCE
    wild |= spreads.jump_rate * spreads.horizon > FEW_JUMPS
    # The march opens on a scale that coarse grids miss: a window too short to widen the kink to
    # the grid's size, or a last mass smaller than one step of the window before it.
    first = batch.stages.take(batch.stages.layout.starts)
    short = first.length < 0.4 * spreads.horizon
    slight = (first.point > 0) & (first.point * first.steps < first.spread)
    delicate = (short & (first.spread > 0)) | (slight & (first.continuous > 0))
    # The diffusion leaves the kink of the paths without a jump almost as sharp as it was.
    wild |= spreads.variance < 0.01 * spreads.total_variance
    wild, delicate = wild[problem] | rippled, delicate[problem]
    lowest_level = np.where(wild, 16 if batch.form is Form.SIGNED else 8, 6 * delicate)
    extreme = np.sqrt(np.maximum(spreads.total_variance / 10, 1.0))[problem]
    return lowest_level, np.where(wild | delicate, 2.0, 1.0) * extreme
