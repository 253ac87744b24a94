"""Passes of two and of three levels, which are enough for most calls under a loose tolerance.

They have no change to go by, so their last correction takes a wide margin in its place.
"""

from gpupricer.arrays import Flags, Ints
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.ceilings import FIRST_PASS, LEVELS
from gpupricer.engines.pde.error_control.estimates import Three, extrapolate, sampled, weights_up_to
from gpupricer.engines.pde.error_control.hidden import Hidden, still_hidden
from gpupricer.engines.pde.error_control.queries import Figure, Query
from gpupricer.engines.pde.grid.placement import Place
from gpupricer.loops import RecordRows, Records, maximum

TWO_LEVELS_FROM, THREE_LEVELS_FROM = 5e-4, 5e-5
"""Tolerances. Under them so few calls would stop that a short pass costs more than it saves."""


def first_top(tolerance: float) -> int:
    """The place in LEVELS up to which the first pass goes, be it short or not."""
    return FIRST_PASS - 1 - (tolerance >= THREE_LEVELS_FROM) - (tolerance >= TWO_LEVELS_FROM)


def judge_short(
    top: int,
    table: Three,
    is_for_greeks: Flags,
    places: Records[Place],
    at_kinks: RecordRows[Hidden],
    ripples: RecordRows[Hidden],
    queries: Records[Query],
    figures: RecordRows[Figure],
    rows: Ints,
) -> int:
    """It puts the rows that go on first, and counts them. Greeks always need a whole first pass."""
    level, going = LEVELS[top], 0
    margin = guards.TWO_LEVELS_SAFETY if top == 1 else guards.THREE_LEVELS_SAFETY
    for row in rows:
        query, place, figure = queries[row], places[row], figures[row][0]
        if not query.is_priced_early and query.lowest_level == 0:
            best, correction = _extrapolated(top, table, row)
            error = margin * correction * query.safety
            causes = at_kinks[place.problem], ripples[row]
            for is_floor in (False, True):
                error += still_hidden(causes, place, level, 0, is_floor)
            if error <= query.allowed:
                query.is_priced_early, query.level = True, level
                figure.value, figure.error = best, error
        if is_for_greeks[row] or not query.is_priced_early:
            rows[going] = row
            going += 1
    return going


def _extrapolated(top: int, table: Three, row: int) -> tuple[float, float]:
    """u, and the largest size of its last correction nearby."""
    best = largest = 0.0
    for column in sampled(0, guards.FIRST_NEIGHBOURS):
        if top == 1:
            correction = (table[2][row, column] - table[1][row, column]) / 3
            best = table[2][row, column] + correction
        else:
            best, correction = extrapolate(weights_up_to(top), table, row, column)
        largest = maximum(largest, abs(correction))
    return best, largest
