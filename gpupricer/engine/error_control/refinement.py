"""Each call is solved on ever finer levels, until its estimate meets its tolerance."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table
from gpupricer.backends.batch import Backend, Batch, Form
from gpupricer.engine.error_control import guards
from gpupricer.engine.error_control.ceilings import LEVELS, highest_level
from gpupricer.engine.error_control.estimates import (
    VALUE,
    extrapolate,
    first_estimate,
    later_estimate,
    least_after,
)
from gpupricer.engine.error_control.readings import readings

FIRST_PASS = 4
"""The levels that every call needs, since no fewer give an estimate. Each later pass adds one."""

SLOPE_TOLERANCE, CURVATURE_TOLERANCE = 1e-5, 1.5e-4
"""For the corrections of u' and, relative to 1 + u'', of u'', when they are wanted."""

WILD = 10.0
"""Past so many times those, the strike is beside a kink, and the derivatives mean little."""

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
    unseen: Floats
    """A row of errors, each of which no estimate can see below its level in `unseen_levels`."""
    unseen_levels: Floats
    short_jumps: Floats
    """The same for these. Their margin is so wide that they are only a floor on the estimate."""
    short_jump_levels: Floats
    wants_derivatives: Flags


@dataclass(frozen=True)
class _Active(Table):
    """The queries that are still being refined."""

    query: Ints
    highest_level: Ints
    change: Floats
    """In the value, on the last pass."""
    estimate: Floats
    """From that pass alone."""
    spare_passes: Ints
    has_converged: Flags


@dataclass(frozen=True)
class Refined:
    values: Floats
    """u, and if any are wanted u' and u'', as a row a query."""
    errors: Floats
    level: Ints
    """Of each value. One that the ceilings stop before it has an estimate is NaN, on level 0."""
    readings: dict[int, Floats]
    """By level, where it was in double precision. They have no derivatives."""
    first_change: Floats
    """What the first pass added to the value from its three coarsest levels."""
    is_wild: Flags
    """Whether the derivatives ended far from their tolerances."""


def refine(batch: Batch, queries: Queries, backend: Backend) -> Refined:
    count, derivatives = len(queries), bool(queries.wants_derivatives.any())
    results, errors = np.full((3 if derivatives else 1, count), np.nan), np.full(count, np.inf)
    last_level, first_change = np.zeros(count, np.int64), np.full(count, np.inf)
    is_wild = np.zeros(count, np.bool_)
    kept: dict[int, Floats] = {}
    active = _Active(
        query=np.arange(count),
        highest_level=highest_level(batch)[queries.problem],
        change=np.full(count, np.inf),
        estimate=np.zeros(count),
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
            first_change[active.query] = change
        else:
            estimate, change = later_estimate(levels, best - before, correction, active.change)
        del table[0]
        if batch.form is not Form.POSITIVE:
            least, active.estimate[:] = least_after(levels, active.estimate), estimate
            estimate = np.maximum(estimate, least)
        estimate = _with_guards(estimate, queries, levels[-1])
        accepted = (estimate <= queries.allowed) & (levels[-1] >= queries.lowest_level)
        # Until a pass is accepted, the one before may still be the nearer.
        unsettled = guards.UNSETTLED_SAFETY * np.maximum(estimate, change)

        fresh = ~active.has_converged
        results[0, active.query[fresh]] = best[VALUE][fresh]
        errors[active.query[fresh]] = np.where(accepted, estimate, unsettled)[fresh]
        last_level[active.query[fresh]] = levels[-1]
        active.change[:] = change
        active.spare_passes[:] -= active.has_converged
        active.has_converged[:] |= accepted
        going = ~active.has_converged
        if derivatives:
            results[1:, active.query] = best[-2:]
            going |= _are_rough(best, correction) & (active.spare_passes > 0)
            is_wild[active.query] = _are_rough(best, correction / WILD)
    errors = np.where(np.isnan(errors), np.inf, errors)
    return Refined(results.T, errors, last_level, kept, first_change, is_wild)


def _with_guards(estimate: Floats, queries: Queries, level: int) -> Floats:
    unseen = (queries.unseen * (level < queries.unseen_levels)).sum(axis=1)
    short_jumps = (queries.short_jumps * (level < queries.short_jump_levels)).sum(axis=1)
    guarded: Floats = np.maximum(estimate * queries.safety + unseen, short_jumps)
    return guarded


def _are_rough(best: Floats, correction: Floats) -> Flags:
    """Whether the derivatives, which are the last two rows, still miss their tolerances."""
    rough: Flags = np.abs(correction[-2]) > SLOPE_TOLERANCE
    rough |= np.abs(correction[-1]) > CURVATURE_TOLERANCE * (1 + np.abs(best[-1]))
    return rough
