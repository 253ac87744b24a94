"""A variant of a call, as its difference from that call on the same grids and steps.

The difference has no grid noise, and is wanted to fewer digits than the price. So it is refined by
itself, and most often ends on the three coarsest levels.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table
from gpupricer.backends.backend import Backend
from gpupricer.backends.batch import Batch
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.ceilings import LEVELS
from gpupricer.engines.pde.error_control.estimates import VALUE, difference_estimate, extrapolate
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.error_control.narrow_kinks import narrow_kinks
from gpupricer.engines.pde.error_control.readings import readings
from gpupricer.engines.pde.error_control.refinement import FIRST_PASS, Queries, Refined
from gpupricer.engines.pde.error_control.ripples import ripples
from gpupricer.engines.pde.error_control.short_jumps import short_jumps
from gpupricer.engines.pde.grid.placement import PlacedCalls

COARSE_LEVELS = 3
"""The fewest that can be extrapolated."""


@dataclass(frozen=True)
class Variants(Table):
    """As `Queries`, in the batch of the variants."""

    problem: Ints
    place: Floats
    allowed: Floats
    base: Ints
    """Among the queries."""
    hidden: Hidden
    """Of every cause."""
    shift: Floats
    widening: Floats
    """It differs from its base by about these multiples of u' and u''."""
    moves_sigma: Flags
    """If so, the difference goes as u'', and has the same share of error from any grain."""

    @classmethod
    def of(cls, own: PlacedCalls, allowed: Floats, bases: PlacedCalls, base: Ints) -> "Variants":
        rippled, _ = ripples(own)
        ours, theirs = own.problems, bases.problems
        our_rows, their_rows = own.problem, bases.problem[base]
        return cls(
            problem=own.problem,
            place=own.inside(),
            allowed=allowed / own.unit,
            base=base,
            hidden=rippled.beside(short_jumps(own), narrow_kinks(own)),
            shift=np.abs(own.point - bases.point[base]),
            widening=np.abs(ours.total_variance[our_rows] - theirs.total_variance[their_rows]) / 2,
            moves_sigma=ours.variance[our_rows] != theirs.variance[their_rows],
        )


def refine_differences(
    backend: Backend,
    own: Batch,
    variants: Variants,
    batch: Batch,
    queries: Queries,
    refined: Refined,
) -> tuple[Floats, Floats, Floats]:
    """Each variant's u less its base's, the estimated error of that, and its last change."""
    # A bump is too slight for single precision.
    own, batch = (replace(one, single_from=np.inf) for one in (own, batch))
    last = refined.last_level[variants.base]
    lowest = _lowest_levels(variants, queries, refined)
    bases_hidden = queries.hidden.beside(queries.short_jumps)
    differences, errors, changes = np.full((3, len(variants)), np.nan)
    rows, table = (last > 0).nonzero()[0], list[Floats]()
    for top in range(COARSE_LEVELS, len(LEVELS) + 1):
        if not len(rows):
            break
        levels, some = LEVELS[top - COARSE_LEVELS : top], variants.take(rows)
        new_levels, around = levels[len(table) :], queries.place[some.base]
        if levels[-1] in refined.readings:
            theirs = [refined.readings[level].take(some.base, axis=1) for level in new_levels]
        else:
            theirs = readings(backend, batch, new_levels, queries.problem[some.base], around)
        ours = readings(backend, own, new_levels, some.problem, some.place, around=around)
        table += map(np.subtract, ours, theirs)
        best, correction = extrapolate(levels, table)
        change, last_change = best[VALUE] - differences[rows], changes[rows]
        differences[rows], changes[rows] = best[VALUE], change
        estimate = difference_estimate(correction, np.abs(change), np.abs(last_change))
        hidden = variants.hidden.take(rows).at_the_strike(levels[-1])
        hidden -= bases_hidden.at_the_strike(levels[-1])[some.base]
        errors[rows] = np.maximum(estimate * queries.safety[some.base], np.abs(hidden))
        grain = some.moves_sigma * queries.grain_on(levels)[some.base]
        errors[rows] += grain * np.abs(best[VALUE])
        accepted = (errors[rows] <= some.allowed) & (levels[-1] >= lowest[rows])
        staying = (~accepted & (levels[-1] < last[rows])).nonzero()[0]
        rows, table = rows[staying], [reading.take(staying, axis=1) for reading in table[1:]]
    return differences, errors, changes


def _lowest_levels(variants: Variants, queries: Queries, refined: Refined) -> Floats:
    """What hides from the table of a price hides from that of its differences too."""
    is_guarded = queries.lowest_level >= guards.SLOW_LEVEL
    is_guarded |= queries.short_jumps.on(LEVELS[COARSE_LEVELS - 1]) > queries.allowed
    lowest = np.maximum(
        guards.DIFFERENCE_LEVEL_SHARE * refined.last_level, is_guarded * refined.level
    )
    # The base has seen one level more, and so knows what the three coarsest leave.
    slope, curvature = refined.first_change[variants.base].T
    is_rough = variants.shift * slope + variants.widening * curvature > variants.allowed
    lowest = np.maximum(lowest[variants.base], is_rough * LEVELS[FIRST_PASS - 1])
    # A variant that only moves the strike has no difference at the nearby nodes, so its estimate
    # may be small by luck. Where u' is slow to converge, it goes as far as the price did.
    is_slow = variants.shift * slope > variants.allowed
    return np.asarray(np.maximum(lowest, is_slow * refined.level[variants.base]))
