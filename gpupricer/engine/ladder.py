"""Error control: each call climbs a ladder of grids until its estimate meets its tolerance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table, in_use
from gpupricer.backends.batch import BASE_CELLS, Backend, Batch, Form
from gpupricer.engine.readout import extrapolate, read

LEVELS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
"""A price comes from three neighbouring levels, and its estimate from four or five."""

FIRST_RUNG = 4
"""The levels that every call needs, since no fewer give an estimate."""

MOST_WORK = 6e9
"""Multiplications for one problem on one level: a few seconds. Counted, not timed, so that every
machine gives the same answer."""

MOST_STEPS = 500_000
"""For one problem on one level. This bounds the memory of its table of steps."""

SLOPE_TOLERANCE, CURVATURE_TOLERANCE = 2e-5, 3e-4
"""What u' and, relative to 1 + u'', u'' should meet when they are wanted."""

_NEAR = np.array([-2, 2, -1, 1, 0])[:, None]
_VALUE = len(_NEAR)
"""A reading has u at these nodes of level 1 around its place, and then at the place itself."""


@dataclass(frozen=True)
class Queries(Table):
    """Places at which to read a batch, in cells of level 1. Errors are in the units of u."""

    problem: Ints
    place: Floats
    allowed: Floats
    lowest_level: Ints
    """Coarser grids can agree with each other by luck, so nothing is accepted below this one."""
    caution: Floats
    """A factor on the estimate."""
    ripples: Floats
    """A row of errors, each of which no estimate can see below its level in `ripple_levels`."""
    ripple_levels: Floats
    anchor: Ints
    """The query whose decisions this one follows: most often itself."""
    wants_derivatives: Flags


@dataclass(frozen=True)
class _Climbers(Table):
    """The queries still on the ladder."""

    query: Ints
    highest_level: Ints
    change: Floats
    """In the price, on the last rung."""
    spare_rungs: Ints
    """The rungs still to be had for the derivatives' sake, once the value is settled."""
    settled: Flags


def climb(batch: Batch, queries: Queries, backend: Backend) -> tuple[Floats, Floats]:
    """u (and if any are wanted u' and u'') as a row a query, and the estimated error of u.

    A query that the ceilings stop before it has an estimate is left at NaN, with infinite error.
    """
    count, derivatives = len(queries), bool(queries.wants_derivatives.any())
    results, errors = np.full((3 if derivatives else 1, count), np.nan), np.full(count, np.inf)
    climbers = _Climbers(
        query=np.arange(count),
        highest_level=_highest_level(batch)[queries.problem],
        change=np.full(count, np.inf),
        spare_rungs=2 * queries.wants_derivatives,
        settled=np.zeros(count, np.bool_),
    )
    problem, going = queries.problem, np.full(count, True)
    readings: list[Floats] = []
    for top in range(FIRST_RUNG, len(LEVELS) + 1):
        levels = LEVELS[top - FIRST_RUNG : top]
        staying = (going & (climbers.highest_level >= levels[-1])).nonzero()[0]
        if not len(staying):
            break
        if len(staying) < len(going):
            climbers, queries = climbers.take(staying), queries.take(staying)
            readings = [reading.take(staying, axis=1) for reading in readings]
            needed, problem = in_use(problem[staying], len(batch))
            batch = batch.take(needed)
        readings += _readings(
            batch, levels[len(readings) :], problem, queries.place, derivatives, backend
        )
        before, _ = extrapolate(levels[:-1], readings[:-1])
        best, gap = extrapolate(levels[1:], readings[1:])
        del readings[0]

        estimate, change = _estimate(best - before, gap, climbers.change, top == FIRST_RUNG)
        unseen = queries.ripples * (levels[-1] < queries.ripple_levels)
        estimate = estimate * queries.caution + unseen.sum(axis=1)
        met = (estimate <= queries.allowed) & (levels[-1] >= queries.lowest_level)
        met = _as_anchors(met, climbers.query, queries.anchor, count)
        # Until a rung is accepted, the one before may still be the better witness.
        doubt = np.where(met, estimate, 2 * np.maximum(estimate, change))
        fresh = ~climbers.settled
        results[0, climbers.query[fresh]] = best[_VALUE][fresh]
        errors[climbers.query[fresh]] = doubt[fresh]
        climbers.change[:] = change
        climbers.spare_rungs[:] -= climbers.settled
        climbers.settled[:] |= met
        going = ~climbers.settled
        if derivatives:
            results[1:, climbers.query] = best[-2:]
            rough = np.abs(gap[-2]) > SLOPE_TOLERANCE / 2
            rough |= np.abs(gap[-1]) > CURVATURE_TOLERANCE / 2 * (1 + np.abs(best[-1]))
            going |= rough & (climbers.spare_rungs > 0)
    return results.T, np.where(np.isnan(errors), np.inf, errors)


def _highest_level(batch: Batch) -> Ints:
    """The last level on which each problem is within the ceilings."""
    stages, levels = batch.stages, np.array(LEVELS)[:, None]

    def steps_in(counted: Ints | int) -> Floats:
        each_level = stages.layout.sum(counted * stages.periods * stages.steps)
        return levels * each_level + stages.layout.sum(counted * stages.extra_steps)

    steps = steps_in(1)
    periods = stages.layout.sum((1 - stages.continuous) * stages.periods)
    matrices = periods + steps_in(stages.continuous) if batch.form is Form.MOVING else 1.0
    work = multiplications(levels, steps, periods, matrices, batch.intensity > 0)
    within = (steps <= MOST_STEPS) & (work <= MOST_WORK)
    highest: Ints = np.append(0, LEVELS)[within.sum(axis=0)]
    return highest


def multiplications(
    level: Floats | Ints, steps: Floats, periods: Floats, matrices: Floats | float, jumps: Flags
) -> Floats:
    """For one problem's march: its solves, fixings and jump matrices, built and applied."""
    nodes = BASE_CELLS * level
    work: Floats = nodes * (60 * steps + 200 * periods + jumps * nodes * (steps + 20 * matrices))
    return work


def _readings(
    batch: Batch,
    levels: Sequence[int],
    problem: Ints,
    place: Floats,
    derivatives: bool,
    backend: Backend,
) -> list[Floats]:
    """March on these levels. Each gives a column a query: the rows of `_NEAR`, then of `read`."""
    near = np.minimum(np.maximum(np.rint(place).astype(np.int64) + _NEAR, 0), BASE_CELLS)
    return [
        np.vstack(
            [
                values.take(problem * values.shape[1] + near * level),
                *read(batch, level, values, problem, place, derivatives),
            ]
        )
        for level, values in zip(levels, backend.march(batch, levels), strict=True)
    ]


def _estimate(
    changes: Floats, gaps: Floats, last_change: Floats, first_rung: bool
) -> tuple[Floats, Floats]:
    """A price's error, from the change since the last rung and the fourth-order term; that change.

    Both change sign along the strikes, so at one strike either can be small by luck: each is taken
    at its largest over the strike and the nearest nodes of level 1. The factors were set on some
    thousands of trades with known prices, and docs/validation.md shows how they hold.
    """
    near = slice(0 if first_rung else 2, _VALUE + 1)
    change, gap = np.abs(changes[near]).max(axis=0), np.abs(gaps[near]).max(axis=0)
    if first_rung:  # Level 1 is too coarse to count in full.
        return np.maximum(3.2 * gap, 0.15 * change), change
    # Where two changes running are far below the gap, the extrapolation has removed it.
    converged = np.maximum(2 * change, last_change / 3)
    return np.maximum(change, np.minimum(2.5 * gap, converged)), change


def _as_anchors(met: Flags, query: Ints, anchor: Ints, count: int) -> Flags:
    """Each query's decision becomes its anchor's, where the anchor is still on the ladder."""
    decisions = np.ones(count, np.bool_)
    decisions[query] = met
    return decisions[anchor]
