"""Which points of its underlying's forward curve each trade reads."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, distinct
from gpupricer.book.checking import has_floating_strike
from gpupricer.cells import Cells
from gpupricer.market.curves import SAME_DATE, Curves
from gpupricer.market.term_structure import TermStructure
from gpupricer.products.timing import Timing


@dataclass(frozen=True)
class PointsRead:
    """A point is a knot of the market's `pool`. A trade has its own copy of a curve there."""

    cells: Cells
    timing: Timing
    terms: TermStructure
    pool: Curves
    curve: Ints
    """Each row's number in the pool, or NONE."""

    def at(self, rows: Ints, time: Floats) -> Ints:
        """The contract that each fixing takes, or the point that ends its linear piece."""
        curves, own = self.terms.curves, self.terms.growth_curve[rows]
        from_the_end = curves.layout.ends[own] - curves.knots(own, time)
        return self.pool.layout.ends[self.curve[rows]] - from_the_end

    def first_of(self, points: Collection[int], concerned: Flags, back: Ints | int = 0) -> Ints:
        """The first of these points that each concerned row reads, or NONE.

        With each point that it reads go so many before it, as `back` has for the row.
        """
        found, marked = np.full(self.cells.count, NONE), np.sort(np.array([*points], np.int64))
        concerned = concerned & ~self.cells.rejected & (self.terms.quoted == 1)
        concerned &= np.isin(self.curve, self.pool.layout.owners[marked])
        if not len(rows := (concerned & (self.terms.growth_curve != NONE)).nonzero()[0]):
            return found
        timing, back = self.timing, np.broadcast_to(back, len(found))
        keys = (self.terms.growth_curve, back, self._waits_for_expiry(), timing.maturity)
        window = (timing.schedule, timing.average_start, timing.average_end, timing.fixings)
        leaders, same = distinct(key[rows] for key in (*keys, *window, timing.future_weight > 0))
        first = np.full(len(found), len(marked))
        for some in timing.slices(rows[leaders]):
            owner, low, high = self._runs(some)
            low = np.maximum(low - back[owner], self.pool.layout.starts[self.curve[owner]])
            place = marked.searchsorted(low)
            is_read = place < marked.searchsorted(high, "right")
            np.minimum.at(first, owner[is_read], place[is_read])
        found[rows] = np.append(marked, NONE)[first[rows[leaders]][same]]
        return found

    def first_time(self) -> Floats:
        """Of the prices that each row waits for."""
        timing, pool = self.timing, self.timing.schedules
        listed = np.append(pool.times, 0.0)[np.append(pool.layout.starts, -1)][timing.schedule]
        step = (timing.average_end - timing.average_start) / timing.fixings.clip(1)
        even = timing.average_start + step * (timing.fixings > 0)
        first = np.where(timing.schedule == NONE, even, listed)
        return np.where(timing.future_weight > 0, first, timing.maturity)

    def _waits_for_expiry(self) -> Flags:
        return has_floating_strike(self.cells) & np.isnan(self.timing.final_price)

    def _runs(self, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """For each fixing, continuous average and floating strike: its row, and its end points."""
        timing = self.timing
        averages = rows[timing.future_weight[rows] > 0]
        layout, times, _ = timing.take(averages).all_fixings()
        continuous, floating = averages[layout.counts == 0], rows[self._waits_for_expiry()[rows]]
        owner = np.concatenate([averages[layout.owners], floating, continuous])
        instants = np.append(times, timing.maturity[floating])
        opens = np.append(instants, timing.average_start[continuous])
        closes = np.append(instants, timing.average_end[continuous])
        low, high = self.at(owner, opens), self.at(owner, closes)
        # A linear piece has two ends, and today's price is the spot.
        is_linear = ~self.pool.is_stepped[self.curve[owner]]
        low -= is_linear & (np.abs(self.pool.times[low] - opens) > SAME_DATE)
        is_spot = is_linear & (closes <= SAME_DATE)
        return owner[~is_spot], low[~is_spot], high[~is_spot]
