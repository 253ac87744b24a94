"""Calls on problems of one form: planned, placed on their grids, guarded and refined."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Floats, Ints, distinct, in_use
from gpupricer.backends.batch import BASE_CELLS, Batch, Form
from gpupricer.engine.error_control import bounds, guards
from gpupricer.engine.error_control.differences import Variants, refine_differences
from gpupricer.engine.error_control.narrow_kinks import narrow_kinks
from gpupricer.engine.error_control.refinement import Queries, refine
from gpupricer.engine.error_control.ripples import ripples
from gpupricer.engine.error_control.safety import near_singularities, precautions
from gpupricer.engine.error_control.short_jumps import short_jumps
from gpupricer.engine.frames import total_mass
from gpupricer.engine.goal import Goal
from gpupricer.engine.planning import plan, plan_like
from gpupricer.engine.reduction import Calls, Mixed, Problems
from gpupricer.engine.spreads import Spreads


@dataclass(frozen=True)
class _Placed:
    """Calls on the grids of a batch."""

    calls: Calls
    problem: Ints
    total: Floats
    """The mass that is passed by today."""
    unit: Floats
    """What u is in."""
    point: Floats
    """y."""
    place: Floats
    """In cells of level 1. It may be beyond the grid."""

    @classmethod
    def on(cls, batch: Batch, calls: Calls, problem: Ints) -> "_Placed":
        total = total_mass(batch.stages)[problem]
        if batch.form is Form.MOVING:
            unit, point = np.ones(len(calls)), calls.strike - total + batch.floating[problem]
        else:
            unit, point = total, calls.strike / total
        return cls(calls, problem, total, unit, point, _place(batch, problem, point))

    def inside(self) -> Floats:
        return np.fmin(np.fmax(self.place, 0), BASE_CELLS)

    def values(self, u: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """From u and its derivatives. Beyond the grid a call is worth its forward, or nothing."""
        found = u * self.unit[:, None] ** (1 - np.arange(u.shape[1]))
        below, above = self.place < 0, self.place > BASE_CELLS
        found[below | above] = 0.0
        found[below, 0], found[below, 1:2] = self.calls.forward[below], -1.0
        return found, np.where(below | above, 0.0, errors * self.unit)


def _place(batch: Batch, problem: Ints, point: Floats) -> Floats:
    axis = batch.form.axis(np, batch.width[problem], point)
    place: Floats = axis / batch.spacing[problem] + batch.centre[problem]
    return place


def solve_form(
    all_problems: Problems,
    all_spreads: Spreads,
    form: Form,
    calls: Calls,
    allowed: Floats,
    anchor: Ints,
    goal: Goal,
) -> tuple[Floats, Floats]:
    """The calls, as columns with any derivatives by the strike, and their errors.

    For a call that is not its own `anchor`, the error `allowed` is that of the difference.
    """
    anchors, anchor = in_use(anchor, len(calls))
    kept, problem = in_use(calls.problem[anchors], len(all_problems))
    problems = all_problems.take(kept) if len(kept) < len(all_problems) else all_problems
    spreads, tail = all_spreads.take(kept), bounds.EDGE_SHARE * goal.tolerance
    batch = plan(problems, spreads, form, tail)
    placed = _Placed.on(batch, calls.take(anchors), problem)
    moneyness = placed.calls.strike / placed.total
    edge_error = placed.total * bounds.edge_error(batch, spreads, problem, moneyness, tail)
    edge_error += ((problems.mass + problems.floating) * bounds.rounding_error(batch))[problem]
    if isinstance(problems, Mixed):
        edge_error += problems.error[problem]
    queries = _queries(problems, spreads, batch, placed, allowed[anchors], edge_error)
    refined = refine(batch, queries, goal.backend)
    if isinstance(problems, Mixed):
        refined.values[refined.is_wild, 1:] = np.nan
    found, errors = (column[anchor] for column in placed.values(refined.values, refined.errors))

    if len(rows := np.delete(np.arange(len(calls)), anchors)):
        lead = anchor[rows]
        first, own_problem = distinct([calls.problem[rows], problem[lead]])
        own, lender = calls.problem[rows[first]], problem[lead[first]]
        own_batch = plan_like(all_problems.take(own), all_spreads.take(own), batch, spreads, lender)
        placed = _Placed.on(own_batch, calls.take(rows), own_problem)
        variants = Variants(own_problem, placed.inside(), allowed[rows] / placed.unit, lead)
        change, doubt = refine_differences(
            goal.backend, own_batch, variants, batch, queries, refined
        )
        u = refined.values[lead, :1] + change[:, None]
        found[rows, :1], errors[rows] = placed.values(u, refined.errors[lead] + doubt)
    return found, errors + edge_error[anchor]


def _queries(
    problems: Problems,
    spreads: Spreads,
    batch: Batch,
    placed: _Placed,
    allowed: Floats,
    edge_error: Floats,
) -> Queries:
    problem, unit = placed.problem, placed.unit
    strike = placed.calls.strike / unit
    heights, ripple_levels, overtones = ripples(
        problems, spreads, batch, problem, strike, placed.point
    )
    is_rippled = guards.RIPPLE_MARGIN * heights.sum(axis=1) * unit > allowed
    has_overtones = guards.RIPPLE_MARGIN * overtones * unit > allowed
    lowest_level, safety = precautions(problems, spreads, batch, problem, is_rippled, has_overtones)
    if batch.form is not Form.POSITIVE:
        zero_strike = _place(batch, problem, placed.point - strike)
        safety *= near_singularities(spreads, batch, problem, placed.place, zero_strike)
    exposed = np.maximum(total_mass(batch.stages), batch.floating)
    lost, lost_levels = short_jumps(problems, spreads, batch, exposed)
    kinks, kink_levels = narrow_kinks(batch, problems.least_variance())
    return Queries(
        problem=problem,
        place=placed.inside(),
        allowed=bounds.left_for_the_grid(allowed, edge_error) / unit,
        lowest_level=lowest_level,
        safety=safety,
        unseen=np.hstack([heights, kinks[problem] / unit[:, None]]),
        unseen_levels=np.hstack([ripple_levels, kink_levels[problem]]),
        short_jumps=lost[problem] / unit[:, None],
        short_jump_levels=lost_levels[problem],
        wants_derivatives=placed.calls.wants_derivatives,
    )
