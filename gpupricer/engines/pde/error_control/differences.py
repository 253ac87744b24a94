"""A variant of a call, as its difference from that call on the same grids and steps.

The difference has no grid noise, and is wanted to fewer digits than the price. So it is refined by
itself, and most often ends on the three coarsest levels.
"""

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.backend import Backend
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.ceilings import FIRST_PASS, LEVELS
from gpupricer.engines.pde.error_control.estimates import (
    Three,
    difference_estimate,
    extrapolate,
    sampled,
    weights_up_to,
)
from gpupricer.engines.pde.error_control.hidden import Causes, Hidden, at_the_strike, still_hidden
from gpupricer.engines.pde.error_control.queries import Figure, Placed, Query, grain_on
from gpupricer.engines.pde.error_control.readings import VALUE, readings
from gpupricer.engines.pde.error_control.refinement import Refined
from gpupricer.engines.pde.grid.placement import Place
from gpupricer.engines.pde.problems import Problem
from gpupricer.loops import Matrix, Record, RecordRows, Records, maximum

COARSE_LEVELS = 3
"""The fewest that can be extrapolated."""

_Calls = tuple[Records[Place], RecordRows[Hidden], RecordRows[Hidden]]
"""The places of some calls, the causes at their problems' kinks, and their ripples."""


class Difference(Record):
    """A variant's u less its base's."""

    base: int
    """Among the queries."""
    allowed: float
    lowest_level: float
    moves_sigma: bool
    """If so, the difference goes as u'', and has the same share of error from any grain."""
    value: float
    error: float
    change: float
    """On the last pass."""


def refine_differences(
    variants: Placed, base: Ints, refined: Refined, backend: Backend
) -> Records[Difference]:
    bases, compiled = refined.placed, backend.compiled
    ours, theirs = ((one.places, one.at_kinks, one.ripples) for one in (variants, bases))
    differences = Difference.zeros(len(base), base=base, value=np.nan, error=np.nan, change=np.nan)
    problems = variants.planned.problems.rows, bases.planned.problems.rows
    found = refined.queries, refined.figures
    compiled(_open)(variants.places, variants.allowed, theirs, *problems, *found, differences)
    rows, top = (refined.queries["last_level"][base] > 0).nonzero()[0], COARSE_LEVELS - 1
    table: list[Matrix] = []
    while len(rows):
        levels = LEVELS[len(table) : top + 1]
        own = readings(backend, variants.planned.batch, variants.places, rows, levels)
        for level in levels:
            own[level][rows] -= refined.readings[level][base[rows], : VALUE + 1]
            table.append(own[level])
        three = table[-3], table[-2], table[-1]
        going = compiled(_judge)(top, three, ours, theirs, refined.queries, differences, rows)
        rows, top = rows[:going], top + 1
    return differences


def _open(
    places: Records[Place],
    allowed: Floats,
    bases: _Calls,
    problems: Records[Problem],
    their_problems: Records[Problem],
    queries: Records[Query],
    figures: RecordRows[Figure],
    differences: Records[Difference],
) -> None:
    for row, difference in enumerate(differences):
        place, theirs = places[row], bases[0][difference.base]
        query, problem, base = (
            queries[difference.base],
            problems[place.problem],
            their_problems[theirs.problem],
        )
        place.node, difference.allowed = theirs.node, allowed[row] / place.unit
        difference.moves_sigma = problem.variance != base.variance

        # What hides from the table of a price hides from that of its differences too.
        causes = _causes(bases, difference.base)
        floor = still_hidden(causes, theirs, LEVELS[COARSE_LEVELS - 1], 0, True)
        is_guarded = query.lowest_level >= guards.SLOW_LEVEL or floor > query.allowed
        lowest = max(guards.DIFFERENCE_LEVEL_SHARE * query.last_level, is_guarded * query.level)
        if theirs.wants_derivatives:
            # The base has seen one level more, and so knows what the three coarsest leave. The
            # variant differs from it by about these multiples of u' and u''.
            shift = abs(place.point - theirs.point)
            widening = abs(problem.total_variance - base.total_variance) / 2
            by_slope = shift * figures[difference.base][1].first_change
            if by_slope + widening * figures[difference.base][2].first_change > difference.allowed:
                lowest = max(lowest, LEVELS[FIRST_PASS - 1])
            # One that only moves the strike has no difference at the nearby nodes, so its estimate
            # may be small by luck. Where u' is slow to converge, it goes as far as the price did.
            if by_slope > difference.allowed:
                lowest = max(lowest, query.level)
        difference.lowest_level = lowest


def _judge(
    top: int,
    table: Three,
    ours: _Calls,
    theirs: _Calls,
    queries: Records[Query],
    differences: Records[Difference],
    rows: Ints,
) -> int:
    """One pass, up to this place in LEVELS. It puts the rows that go on first, and counts them."""
    level, weights, going = LEVELS[top], weights_up_to(top), 0
    for row in rows:
        difference, best, here, around = differences[row], np.nan, np.nan, 0.0
        for column in sampled(0, guards.FIRST_NEIGHBOURS):
            best, here = extrapolate(weights, table, row, column)
            around = maximum(around, abs(here))
        change, query = best - difference.value, queries[difference.base]
        estimate = difference_estimate(around, abs(here), abs(change), abs(difference.change))
        hidden = _at_the_strike(ours, row, level) - _at_the_strike(theirs, difference.base, level)
        error = maximum(estimate * query.safety, abs(hidden))
        if difference.moves_sigma:
            error += grain_on(query, LEVELS[top - 1]) * abs(best)
        difference.value, difference.error, difference.change = best, error, change
        is_accepted = error <= difference.allowed and level >= difference.lowest_level
        if not is_accepted and level < query.last_level:
            rows[going] = row
            going += 1
    return going


def _causes(calls: _Calls, row: int) -> Causes:
    places, at_kinks, ripples = calls
    return at_kinks[places[row].problem], ripples[row]


def _at_the_strike(calls: _Calls, row: int, level: int) -> float:
    return at_the_strike(_causes(calls, row), calls[0][row], level)
