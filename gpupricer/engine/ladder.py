"""Error control: each call climbs a ladder of grids until its estimate meets its tolerance."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table
from gpupricer.backends.batch import BASE_CELLS, Backend, Batch, Form
from gpupricer.engine.readout import base_nodes, extrapolate, read

LEVELS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
"""A price comes from three neighbouring levels, and its estimate from four or five."""

MOST_WORK = 6e9
"""Multiplications for one problem on one level: a few seconds. Counted, not timed, so that every
machine gives the same answer."""

MOST_STEPS = 500_000
"""For one problem on one level. This bounds the memory of its table of steps."""

SLOPE_TOLERANCE, CURVATURE_TOLERANCE = 2e-5, 3e-4
"""What u' and, relative to 1 + u'', u'' should meet when they are wanted."""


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
    ripple: Floats
    """An error that no estimate can see below `ripple_level`."""
    ripple_level: Floats
    anchor: Ints
    """The query whose decisions this one follows: most often itself."""
    wants_derivatives: Flags


@dataclass(frozen=True)
class _Climbers(Table):
    """The queries still on the ladder, with their results on the last three levels and rungs."""

    query: Ints
    problem: Ints
    readings: Floats
    """(query, level, derivative)"""
    best: Floats
    change: Floats
    spare_rungs: Ints
    """The rungs still to be had for the derivatives' sake, once the value is settled."""
    settled: Flags


def affordable(batch: Batch, level: int) -> Flags:
    """Whether each problem is within the ceilings on this level."""
    nodes, steps = BASE_CELLS * level, batch.step_counts(level).astype(np.float64)
    periods = batch.stages.layout.sum(np.where(batch.stages.continuous, 0, batch.stages.periods))
    matrices = np.ones(len(batch))
    if batch.form is Form.MOVING:
        windows = batch.stages.continuous * batch.stages.step_counts(level)
        matrices = periods + batch.stages.layout.sum(windows)
    work = nodes * (
        60 * steps + 200 * periods + (batch.intensity > 0) * nodes * (steps + 20 * matrices)
    )
    return (steps <= MOST_STEPS) & (work <= MOST_WORK)


def climb(batch: Batch, queries: Queries, backend: Backend) -> tuple[Floats, Floats]:
    """u (and if any are wanted u' and u'') as a row a query, and the estimated error of u.

    A query that the ceilings stop before it has an estimate is left at NaN, with infinite error.
    """
    derivatives = bool(queries.wants_derivatives.any())
    count, orders = len(queries), 3 if derivatives else 1
    results, errors = np.full((count, orders), np.nan), np.full(count, np.inf)
    climbers = _Climbers(
        query=np.arange(count),
        problem=queries.problem,
        readings=np.zeros((count, 3, orders)),
        best=np.zeros(count),
        change=np.full(count, np.inf),
        spare_rungs=2 * queries.wants_derivatives,
        settled=np.zeros(count, np.bool_),
    )
    coarse: list[Floats] = []  # The values at the nodes of level 1, on the last four levels.
    going = affordable(batch, LEVELS[3])[climbers.problem]
    for index, level in enumerate(LEVELS):
        if index > 3:
            going &= affordable(batch, level)[climbers.problem]
        if not going.any():
            break
        if not going.all():
            climbers = climbers.take(going)
            needed, problem = np.unique(climbers.problem, return_inverse=True)
            climbers, going = replace(climbers, problem=problem), going[going]
            batch, coarse = batch.take(needed), [values[needed] for values in coarse]
        query, readings = climbers.query, climbers.readings
        if not index:
            opening = backend.march(batch, LEVELS[:4])
        values = opening.pop(0) if opening else backend.march(batch, [level])[0]
        coarse = [*coarse[-3:], base_nodes(values).copy()]
        readings[:, :2] = readings[:, 1:]
        place = queries.place[query]
        readings[:, 2] = read(batch, level, values, climbers.problem, place, derivatives).T
        if index < 2:
            continue
        best, gap = extrapolate(LEVELS[index - 2 : index + 1], list(readings.swapaxes(0, 1)))
        if index > 2:
            estimate = _estimate(index, climbers, coarse, place, best[:, 0], gap[:, 0])
            estimate *= queries.caution[query]
            estimate += queries.ripple[query] * (level < queries.ripple_level[query])
            met = (estimate <= queries.allowed[query]) & (level >= queries.lowest_level[query])
            met = _as_anchors(met, query, queries.anchor)
            # Until a rung is accepted, the one before may still be the better witness.
            doubt = np.where(met, estimate, np.maximum(2 * estimate, 2 * climbers.change))
            fresh = ~climbers.settled
            results[query[fresh], 0], errors[query[fresh]] = best[fresh, 0], doubt[fresh]
            results[query, 1:] = best[:, 1:]
            climbers.spare_rungs[:] -= climbers.settled
            climbers.settled[:] |= met
            going = ~climbers.settled
            if derivatives:
                rough = np.abs(gap[:, 1]) > SLOPE_TOLERANCE / 2
                rough |= np.abs(gap[:, 2]) > CURVATURE_TOLERANCE / 2 * (1 + np.abs(best[:, 2]))
                going |= rough & (climbers.spare_rungs > 0)
        climbers.best[:] = best[:, 0]
    return results, np.nan_to_num(errors, nan=np.inf, posinf=np.inf)


def _estimate(
    index: int, climbers: _Climbers, coarse: list[Floats], place: Floats, best: Floats, gap: Floats
) -> Floats:
    """The error of `best`, from the fourth-order term and from the change since the last rung.

    Both change sign along the strikes, so at one strike either can be small by luck: each is taken
    at its largest over the strike and the nearest nodes of level 1. The factors were set on some
    thousands of trades with known prices, and docs/validation.md shows how they hold.
    """
    before, _ = extrapolate(LEVELS[index - 3 : index], coarse[:3])
    now, gaps = extrapolate(LEVELS[index - 2 : index + 1], coarse[1:])
    first_rung = index == 3
    near = np.arange(-2, 3) if first_rung else np.arange(-1, 2)
    nodes = (np.rint(place).astype(np.int64) + near[:, None]).clip(0, BASE_CELLS)
    nodes += climbers.problem * (BASE_CELLS + 1)
    gap = np.maximum(np.abs(gap), np.abs(gaps).ravel()[nodes].max(axis=0))
    change = np.maximum(
        np.abs(best - climbers.best), np.abs(now - before).ravel()[nodes].max(axis=0)
    )
    if first_rung:  # Level 1 is too coarse to count in full.
        estimate: Floats = np.maximum(3.2 * gap, 0.15 * change)
    else:
        # Where two changes running are far below the gap, the extrapolation has removed it.
        converged = np.maximum(2 * change, climbers.change / 3)
        estimate = np.maximum(change, np.minimum(2.5 * gap, converged))
    climbers.change[:] = change
    return estimate


def _as_anchors(met: Flags, query: Ints, anchor: Ints) -> Flags:
    """Each query's decision becomes its anchor's, where the anchor is still on the ladder."""
    decisions = np.ones(len(anchor), np.bool_)
    decisions[query] = met
    return decisions[anchor[query]]
