"""Calls on problems of one form: planned, placed on their grids, guarded and refined."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table, distinct, in_use, sum_in_order
from gpupricer.backends.batch import BASE_CELLS, Batch, Form
from gpupricer.engines.pde.dispersion import Dispersion
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.error_control.differences import Variants, refine_differences
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.error_control.narrow_kinks import narrow_kinks
from gpupricer.engines.pde.error_control.refinement import Queries, refine
from gpupricer.engines.pde.error_control.ripples import grain, ripples
from gpupricer.engines.pde.error_control.safety import near_singularities, precautions
from gpupricer.engines.pde.error_control.short_jumps import short_jumps
from gpupricer.engines.pde.grid.frames import total_mass
from gpupricer.engines.pde.grid.planning import plan, plan_like
from gpupricer.engines.pde.reduction import Calls, MixtureProblems, Problems
from gpupricer.engines.request import PricingRequest
from gpupricer.models.levy.spectrum import FREQUENCIES


@dataclass(frozen=True)
class Solution(Table):
    values: Floats
    """A column for the call, and for each of its first two derivatives by the strike."""
    errors: Floats
    """Of each of those."""
    difference_error: Floats
    """Of a variant's call less its base's. It is NaN for a call that was solved by itself."""

    @classmethod
    def zeros(cls, count: int) -> "Solution":
        return cls(np.zeros((count, 3)), np.zeros((count, 3)), np.zeros(count))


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

    def solution(self, u: Floats, errors: Floats) -> Solution:
        """From u and any derivatives. Beyond the grid a call is worth its forward, or nothing."""
        found, orders = Solution.zeros(len(u)), u.shape[1]
        scale = self.unit[:, None] ** (1 - np.arange(orders))
        found.values[:, :orders], found.errors[:, :orders] = u * scale, errors * scale
        below, above = self.place < 0, self.place > BASE_CELLS
        found.values[below | above] = found.errors[below | above] = 0.0
        found.values[below, 0], found.values[below, 1] = self.calls.forward[below], -1.0
        found.difference_error[:] = np.nan
        return found

    def is_inside(self) -> Flags:
        return (self.place >= 0) & (self.place <= BASE_CELLS)


def _place(batch: Batch, problem: Ints, point: Floats) -> Floats:
    axis = batch.form.axis(np, batch.width[problem], point)
    place: Floats = axis / batch.spacing[problem] + batch.centre[problem]
    return place


def solve_form(
    all_problems: Problems,
    all_dispersion: Dispersion,
    form: Form,
    calls: Calls,
    allowed: Floats,
    base: Ints,
    request: PricingRequest,
) -> Solution:
    """For a call that is not its own `base`, the error `allowed` is that of the difference."""
    bases, base = in_use(base, len(calls))
    kept, problem = in_use(calls.problem[bases], len(all_problems))
    problems = all_problems.take(kept) if len(kept) < len(all_problems) else all_problems
    dispersion, tail = all_dispersion.take(kept), bounds.EDGE_SHARE * request.tolerance
    batch = plan(problems, dispersion, form, tail)
    placed = _Placed.on(batch, calls.take(bases), problem)
    moneyness = placed.calls.strike / placed.total
    edge_error = placed.total * bounds.edge_error(batch, dispersion, problem, moneyness, tail)
    edge_error += ((problems.mass + problems.floating) * bounds.rounding_error(batch))[problem]
    if isinstance(problems, MixtureProblems):
        edge_error += problems.error[problem]
    queries = _queries(problems, dispersion, batch, placed, allowed[bases], edge_error)
    refined = refine(batch, queries, request.backend)
    if isinstance(problems, MixtureProblems):
        refined.values[refined.is_wild, 1:] = np.nan
    found = placed.solution(refined.values, refined.errors)
    if isinstance(problems, MixtureProblems):
        found.errors[:, 1:] += _from_the_mixture(problems, batch, placed)
    found = found.take(base)

    if len(rows := np.delete(np.arange(len(calls)), bases)):
        lead = base[rows]
        first, own_problem = distinct([calls.problem[rows], problem[lead]])
        own, lender = calls.problem[rows[first]], problem[lead[first]]
        own_problems, own_dispersion = all_problems.take(own), all_dispersion.take(own)
        own_batch = plan_like(own_problems, own_dispersion, batch, dispersion, lender)
        point, placed = placed.point[lead], _Placed.on(own_batch, calls.take(rows), own_problem)
        rippled, _ = _ripples(own_problems, own_dispersion, own_batch, placed)
        added_variance = (own_dispersion.total_variance - dispersion.total_variance[lender])[
            own_problem
        ]
        variants = Variants(
            problem=own_problem,
            place=placed.inside(),
            allowed=allowed[rows] / placed.unit,
            base=lead,
            hidden=rippled.beside(
                *_around_the_kink(own_problems, own_dispersion, own_batch, placed)
            ),
            shift=np.abs(placed.point - point),
            widening=np.abs(added_variance) / 2,
        )
        change, error = refine_differences(
            request.backend, own_batch, variants, batch, queries, refined
        )
        u = refined.values[lead, :1] + change[:, None]
        found.put(rows, placed.solution(u, refined.errors[lead, :1] + error[:, None]))
        found.difference_error[rows] = error * placed.unit * placed.is_inside()
    found.errors[:, 0] += edge_error[base]
    return found


def _queries(
    problems: Problems,
    dispersion: Dispersion,
    batch: Batch,
    placed: _Placed,
    allowed: Floats,
    edge_error: Floats,
) -> Queries:
    problem, unit = placed.problem, placed.unit
    rippled, overtones = _ripples(problems, dispersion, batch, placed)
    is_rippled = guards.RIPPLE_MARGIN * rippled.errors.sum(axis=1) * unit > allowed
    has_overtones = guards.RIPPLE_MARGIN * overtones * unit > allowed
    lowest_level, safety = precautions(
        problems, dispersion, batch, problem, is_rippled, has_overtones
    )
    if batch.form is not Form.POSITIVE:
        zero_strike = _place(batch, problem, placed.point - placed.calls.strike / unit)
        safety *= near_singularities(dispersion, batch, problem, placed.place, zero_strike)
    lost, kinks = _around_the_kink(problems, dispersion, batch, placed)
    grain_share, grain_level = grain(problems, dispersion, problem, rippled)
    return Queries(
        problem=problem,
        place=placed.inside(),
        allowed=bounds.left_for_the_grid(allowed, edge_error) / unit,
        lowest_level=lowest_level,
        safety=safety,
        unseen=rippled.beside(kinks),
        short_jumps=lost,
        wants_derivatives=placed.calls.wants_derivatives,
        grain=grain_share,
        grain_level=grain_level,
    )


def _ripples(
    problems: Problems, dispersion: Dispersion, batch: Batch, placed: _Placed
) -> tuple[Hidden, Floats]:
    strike = placed.calls.strike / placed.unit
    return ripples(problems, dispersion, batch, placed.problem, strike, placed.point)


def _around_the_kink(
    problems: Problems, dispersion: Dispersion, batch: Batch, placed: _Placed
) -> list[Hidden]:
    """The errors of short jumps and of narrow kinks, for each call."""
    exposed = np.maximum(total_mass(batch.stages), batch.floating)
    lost = short_jumps(problems, dispersion, batch, exposed)
    kinks = narrow_kinks(batch, problems.least_variance())
    distance = _from_the_kink(batch, placed)
    return [one.take(placed.problem).seen_from(distance, placed.unit) for one in (lost, kinks)]


def _from_the_kink(batch: Batch, placed: _Placed) -> Floats:
    """In y. Any grid but a signed one is centred on it."""
    centre = batch.form.points(np, np.zeros(1), np.zeros(1))
    distance: Floats = np.abs(placed.point - centre) * (batch.form is not Form.SIGNED)
    return distance


def _from_the_mixture(problems: MixtureProblems, batch: Batch, placed: _Placed) -> Floats:
    """What its error adds to those of each call's two derivatives. No grid takes that away."""
    error, shares = problems.error[placed.problem], problems.shares[placed.problem].T
    frequencies = FREQUENCIES[:, None] / problems.most_exposed()[placed.problem]
    radians = frequencies * _from_the_kink(batch, placed) * placed.unit
    errors = error * placed.is_inside() * shares * np.exp(-radians / guards.MIXTURE_RADIANS)
    return np.column_stack([sum_in_order(errors * frequencies**order) for order in (1, 2)])
