"""Each call is solved on ever finer levels, until its estimate meets its tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table, in_use
from gpupricer.backends.batch import BASE_CELLS, Backend, Batch
from gpupricer.engine.error_control import guards
from gpupricer.engine.error_control.ceilings import LEVELS, highest_level
from gpupricer.engine.error_control.estimates import (
    NEAR,
    VALUE,
    extrapolate,
    first_estimate,
    later_estimate,
)
from gpupricer.engine.readout import read

FIRST_PASS = 4
"""The levels that every call needs, since no fewer give an estimate. Each later pass adds one."""

SLOPE_TOLERANCE, CURVATURE_TOLERANCE = 1e-5, 1.5e-4
"""For the corrections of u' and, relative to 1 + u'', of u'', when they are wanted."""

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
    ripples: Floats
    """A row of errors, each of which no estimate can see below its level in `ripple_levels`."""
    ripple_levels: Floats
    short_jumps: Floats
    """The same for these. Their margin is so wide that they are only a floor on the estimate."""
    short_jump_levels: Floats
    anchor: Ints
    """The query whose decisions this one follows: most often itself."""
    wants_derivatives: Flags


@dataclass(frozen=True)
class _Active(Table):
    """The queries that are still being refined."""

    query: Ints
    highest_level: Ints
    change: Floats
    """In the value, on the last pass."""
    spare_passes: Ints
    has_converged: Flags


def refine(batch: Batch, queries: Queries, backend: Backend) -> tuple[Floats, Floats]:
    """u (and if any are wanted u' and u'') as a row a query, and the estimated error of u.

    A query that the ceilings stop before it has an estimate is left at NaN, with infinite error.
    """
    count, derivatives = len(queries), bool(queries.wants_derivatives.any())
    results, errors = np.full((3 if derivatives else 1, count), np.nan), np.full(count, np.inf)
    active = _Active(
        query=np.arange(count),
        highest_level=highest_level(batch)[queries.problem],
        change=np.full(count, np.inf),
        spare_passes=DERIVATIVE_PASSES * queries.wants_derivatives,
        has_converged=np.zeros(count, np.bool_),
    )
    problem, going = queries.problem, np.full(count, True)
    readings: list[Floats] = []
    for top in range(FIRST_PASS, len(LEVELS) + 1):
        levels = LEVELS[top - FIRST_PASS : top]
        staying = (going & (active.highest_level >= levels[-1])).nonzero()[0]
        if not len(staying):
            break
        if len(staying) < len(going):
            active, queries = active.take(staying), queries.take(staying)
            readings = [reading.take(staying, axis=1) for reading in readings]
            needed, problem = in_use(problem[staying], len(batch))
            batch = batch.take(needed)
        new_levels = levels[len(readings) :]
        readings += _readings(batch, new_levels, problem, queries.place, derivatives, backend)
        before, _ = extrapolate(levels[:-1], readings[:-1])
        best, correction = extrapolate(levels[1:], readings[1:])
        del readings[0]

        if top == FIRST_PASS:
            estimate, change = first_estimate(best - before, correction)
        else:
            estimate, change = later_estimate(best - before, correction, active.change)
        estimate = _with_guards(estimate, queries, levels[-1])
        accepted = (estimate <= queries.allowed) & (levels[-1] >= queries.lowest_level)
        accepted = _as_anchors(accepted, active.query, queries.anchor, count)
        # Until a pass is accepted, the one before may still be the nearer.
        unsettled = guards.UNSETTLED_SAFETY * np.maximum(estimate, change)

        fresh = ~active.has_converged
        results[0, active.query[fresh]] = best[VALUE][fresh]
        errors[active.query[fresh]] = np.where(accepted, estimate, unsettled)[fresh]
        active.change[:] = change
        active.spare_passes[:] -= active.has_converged
        active.has_converged[:] |= accepted
        going = ~active.has_converged
        if derivatives:
            results[1:, active.query] = best[-2:]
            going |= _are_rough(best, correction) & (active.spare_passes > 0)
    return results.T, np.where(np.isnan(errors), np.inf, errors)


def _with_guards(estimate: Floats, queries: Queries, level: int) -> Floats:
    ripples = (queries.ripples * (level < queries.ripple_levels)).sum(axis=1)
    short_jumps = (queries.short_jumps * (level < queries.short_jump_levels)).sum(axis=1)
    guarded: Floats = np.maximum(estimate * queries.safety + ripples, short_jumps)
    return guarded


def _are_rough(best: Floats, correction: Floats) -> Flags:
    """Whether the derivatives, which are the last two rows, still miss their tolerances."""
    rough: Flags = np.abs(correction[-2]) > SLOPE_TOLERANCE
    rough |= np.abs(correction[-1]) > CURVATURE_TOLERANCE * (1 + np.abs(best[-1]))
    return rough


def _readings(
    batch: Batch,
    levels: Sequence[int],
    problem: Ints,
    place: Floats,
    derivatives: bool,
    backend: Backend,
) -> list[Floats]:
    """March on these levels. Each gives a column a query: the rows of `NEAR`, then of `read`."""
    near = np.minimum(np.maximum(np.rint(place).astype(np.int64) + NEAR[:, None], 0), BASE_CELLS)
    return [
        np.vstack(
            [
                values.take(problem * values.shape[1] + near * level),
                *read(batch, level, values, problem, place, derivatives),
            ]
        )
        for level, values in zip(levels, backend.march(batch, levels), strict=True)
    ]


def _as_anchors(accepted: Flags, query: Ints, anchor: Ints, count: int) -> Flags:
    """Each query's decision becomes its anchor's, where the anchor is still being refined."""
    decisions = np.ones(count, np.bool_)
    decisions[query] = accepted
    return decisions[anchor]
