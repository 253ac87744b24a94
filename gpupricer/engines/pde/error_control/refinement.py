"""Each call is solved on ever finer levels, until its estimate meets its tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Index, Ints, Table
from gpupricer.backends.backend import Backend
from gpupricer.backends.batch import Batch, Form
from gpupricer.engines.pde.error_control import bounds, guards
from gpupricer.engines.pde.error_control.ceilings import LEVELS, highest_level
from gpupricer.engines.pde.error_control.estimates import (
    VALUE,
    extrapolate,
    first_estimate,
    later_estimate,
    least_after,
)
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.error_control.narrow_kinks import narrow_kinks
from gpupricer.engines.pde.error_control.readings import readings
from gpupricer.engines.pde.error_control.ripples import grain, ripples
from gpupricer.engines.pde.error_control.safety import precautions
from gpupricer.engines.pde.error_control.short_jumps import short_jumps
from gpupricer.engines.pde.grid.placement import PlacedCalls

FIRST_PASS = 4
"""The levels that every call needs, since no fewer give an estimate. Each later pass adds one."""

SLOPE_TOLERANCE, CURVATURE_TOLERANCE = 3e-5, 6e-4
"""For the estimates of u' and, relative to 1 + u'', of u'', when they are wanted."""

SINGULAR_EXCESS = 3.0
"""Where the correction ends past so many times those, the strike is beside a kink, and the
derivatives mean little."""

DERIVATIVE_PASSES = 2
"""The most that are added for their sake, once the value has converged."""


@dataclass(frozen=True)
class Queries(Table):
    """Places at which to read a batch, in cells of level 1. Errors are in the units of u."""

    problem: Ints
    place: Floats
    allowed: Floats
    lowest_level: Ints
    """Coarser grids can agree with each other by luck, so nothing is accepted below this one."""
    safety: Floats
    """A factor on the estimate."""
    hidden: Hidden
    short_jumps: Hidden
    """Their margin is so wide that they are only a floor on the estimate."""
    wants_derivatives: Flags
    grain: Floats
    """An error in u'', as a share of it, that no estimate can see below the `grain_level`."""
    grain_level: Floats

    @classmethod
    def of(cls, placed: PlacedCalls, allowed: Floats, bounded: Floats) -> "Queries":
        """Of the error `allowed`, the part that is `bounded` is not left to the refinement."""
        rippled, overtones = ripples(placed)
        is_rippled = guards.RIPPLE_MARGIN * rippled.errors.sum(axis=1) * placed.unit > allowed
        has_overtones = guards.RIPPLE_MARGIN * overtones * placed.unit > allowed
        lowest_level, safety = precautions(placed, is_rippled, has_overtones)
        grain_share, grain_level = grain(placed, rippled)
        return cls(
            problem=placed.problem,
            place=placed.inside(),
            allowed=bounds.left_for_the_grid(allowed, bounded) / placed.unit,
            lowest_level=lowest_level,
            safety=safety,
            hidden=rippled.beside(narrow_kinks(placed)),
            short_jumps=short_jumps(placed),
            wants_derivatives=placed.calls.wants_derivatives,
            grain=grain_share,
            grain_level=grain_level,
        )

    def grain_on(self, levels: Sequence[int]) -> Floats:
        """As any ripple in u'', it stays until the last two levels resolve it."""
        return self.grain * (levels[-2] < self.grain_level)

    def take(self, rows: Index) -> "Queries":
        hidden, floor = self.hidden.take(rows), self.short_jumps.take(rows)
        return replace(super().take(rows), hidden=hidden, short_jumps=floor)


@dataclass(frozen=True)
class _Active(Table):
    """The queries that are still being refined."""

    query: Ints
    highest_level: Ints
    change: Floats
    """On the last pass: a column for u, and for any derivative."""
    estimate: Floats
    """From that pass alone."""
    spare_passes: Ints
    has_converged: Flags


@dataclass(frozen=True)
class Refined:
    values: Floats
    """u, and if any are wanted u' and u'', as a row a query."""
    errors: Floats
    """Of each of those."""
    level: Ints
    """Of each u. One that the ceilings stop before it has an estimate is NaN, on level 0."""
    last_level: Ints
    """That of the derivatives, which may be higher."""
    readings: dict[int, Floats]
    """By level, where it was in double precision. They have no derivatives."""
    first_change: Floats
    """What the first pass added to u' and u'' from their three coarsest levels."""
    is_singular: Flags
    """Whether the derivatives ended far from their tolerances."""


def refine(batch: Batch, queries: Queries, backend: Backend) -> Refined:
    count, derivatives = len(queries), bool(queries.wants_derivatives.any())
    orders = 3 if derivatives else 1
    results, errors = np.full((2, orders, count), np.nan)
    value_level, last_level = np.zeros((2, count), np.int64)
    first_change, is_singular = np.zeros((count, 2)), np.zeros(count, np.bool_)
    kept: dict[int, Floats] = {}
    active = _Active(
        query=np.arange(count),
        highest_level=highest_level(batch)[queries.problem],
        change=np.full((count, orders), np.inf),
        estimate=np.zeros((count, orders)),
        spare_passes=DERIVATIVE_PASSES * queries.wants_derivatives,
        has_converged=np.zeros(count, np.bool_),
    )
    going, table = np.full(count, True), list[Floats]()
    for top in range(FIRST_PASS, len(LEVELS) + 1):
        levels = LEVELS[top - FIRST_PASS : top]
        staying = (going & (active.highest_level >= levels[-1])).nonzero()[0]
        if not len(staying):
            break
        if len(staying) < len(going):
            active, queries = active.take(staying), queries.take(staying)
            table = [reading.take(staying, axis=1) for reading in table]
        new_levels = levels[len(table) :]
        derived = queries.wants_derivatives.nonzero()[0] if derivatives else None
        table += readings(
            backend, batch, new_levels, queries.problem, queries.place, derived=derived
        )
        for level, reading in zip(levels, table, strict=True):
            if level in new_levels and level < batch.single_from:
                kept[level] = np.empty((VALUE + 1, count))
                kept[level][:, active.query] = reading[: VALUE + 1]
        before, _ = extrapolate(levels[:-1], table[:-1])
        best, correction = extrapolate(levels[1:], table[1:])
        if top == FIRST_PASS:
            estimate, change = first_estimate(best - before, correction)
            first_change[active.query, : orders - 1] = change[1:].T
        else:
            estimate, change = later_estimate(levels, best - before, correction, active.change.T)
        del table[0]
        if batch.form is not Form.POSITIVE:
            least, active.estimate[:] = least_after(levels, active.estimate.T), estimate.T
            estimate = np.maximum(estimate, least)
        estimate = _with_guards(estimate, queries, levels)
        accepted = (estimate[0] <= queries.allowed) & (levels[-1] >= queries.lowest_level)
        # Until a pass is accepted, the one before may still be the nearer.
        unsettled = guards.UNSETTLED_SAFETY * np.maximum(estimate[0], change[0])

        fresh = ~active.has_converged
        results[0, active.query[fresh]] = best[VALUE][fresh]
        errors[0, active.query[fresh]] = np.where(accepted, estimate[0], unsettled)[fresh]
        value_level[active.query[fresh]] = last_level[active.query] = levels[-1]
        active.change[:] = change.T
        active.spare_passes[:] -= active.has_converged
        active.has_converged[:] |= accepted
        going = ~active.has_converged
        if derivatives:
            estimate[2] += queries.grain_on(levels) * np.abs(best[-1])
            results[1:, active.query], errors[1:, active.query] = best[-2:], estimate[1:]
            going |= _miss_tolerances(best, estimate) & (active.spare_passes > 0)
            is_singular[active.query] = _miss_tolerances(best, correction / SINGULAR_EXCESS)
    errors = np.where(np.isnan(errors), np.inf, errors)
    return Refined(results.T, errors.T, value_level, last_level, kept, first_change, is_singular)


def _with_guards(estimates: Floats, queries: Queries, levels: Sequence[int]) -> Floats:
    guarded = np.empty_like(estimates)
    for order, estimate in enumerate(estimates):
        safety = queries.safety**guards.DERIVED_SAFETY_POWER if order else queries.safety
        # One level that resolves a ripple is enough to show it in u, but not in u''.
        seen = estimate * safety + queries.hidden.on(levels[-2 if order == 2 else -1], order)
        guarded[order] = np.maximum(seen, queries.short_jumps.on(levels[-1], order))
    return guarded


def _miss_tolerances(best: Floats, errors: Floats) -> Flags:
    """Whether the derivatives, which are the last two rows, miss their tolerances."""
    rough: Flags = np.abs(errors[-2]) > SLOPE_TOLERANCE
    rough |= np.abs(errors[-1]) > CURVATURE_TOLERANCE * (1 + np.abs(best[-1]))
    return rough
