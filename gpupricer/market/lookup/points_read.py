"""Which points of its underlying's forward curve each trade reads."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, distinct
from gpupricer.cells import Cells
from gpupricer.market.curves import SAME_DATE, Curves
from gpupricer.market.lookup.levels import Needs
from gpupricer.market.market import Market
from gpupricer.products.products import Products


@dataclass(frozen=True)
class PointsRead:
    """A point is a knot of the market's `pool`. A trade has its own copy of a curve there."""

    cells: Cells
    products: Products
    market: Market
    needs: Needs
    pool: Curves
    curve: Ints
    """Each row's number in the pool, or NONE."""

    def at(self, rows: Ints, time: Floats) -> Ints:
        """The contract that each fixing takes, or the point that ends its linear piece."""
        curves, own = self.market.curves, self.market.growth_curve[rows]
        from_the_end = curves.layout.ends[own] - curves.knots(own, time)
        return self.pool.layout.ends[self.curve[rows]] - from_the_end

    def first_of(self, points: Collection[int], concerned: Flags, back: Ints | int = 0) -> Ints:
        """The first of these points that each concerned row reads, or NONE.

        With each point that it reads go so many before it, as `back` has for the row.
        """
        found, marked = np.full(self.cells.count, NONE), np.array(sorted(points), np.int64)
        if not len(marked):
            return found
        concerned = concerned & ~self.cells.rejected & (self.market.quoted == 1)
        concerned &= np.isin(self.curve, self.pool.layout.owners[marked])
        if not len(rows := (concerned & (self.market.growth_curve != NONE)).nonzero()[0]):
            return found
        products, back = self.products, np.broadcast_to(back, len(found))
        keys = (self.market.growth_curve, back, self.needs.final_price, products.maturity)
        window = (products.schedule, products.average_start, products.average_end, products.fixings)
        leaders, same = distinct(key[rows] for key in (*keys, *window, products.future_weight > 0))
        first = np.full(len(found), len(marked))
        for some in products.slices(rows[leaders]):
            owner, low, high = self._runs(some)
            low = np.maximum(low - back[owner], self.pool.layout.starts[self.curve[owner]])
            place = marked.searchsorted(low)
            is_read = place < marked.searchsorted(high, "right")
            np.minimum.at(first, owner[is_read], place[is_read])
        found[rows] = np.append(marked, NONE)[first[rows[leaders]][same]]
        return found

    def first_time(self) -> Floats:
        """Of the prices that each row waits for."""
        products = self.products
        listed = products.schedules.ends[0][products.schedule]
        step = (products.average_end - products.average_start) / np.maximum(products.fixings, 1)
        even = products.average_start + step * (products.fixings > 0)
        first = np.where(products.schedule == NONE, even, listed)
        return np.where(products.future_weight > 0, first, products.maturity)

    def _runs(self, rows: Ints) -> tuple[Ints, Ints, Ints]:
        """For each fixing, continuous average and floating strike: its row, and its end points."""
        products = self.products
        averages = rows[products.future_weight[rows] > 0]
        layout, times, _ = products.take(averages).all_fixings()
        continuous, floating = averages[layout.counts == 0], rows[self.needs.final_price[rows]]
        owner = np.concatenate([averages[layout.owners], floating, continuous])
        instants = np.append(times, products.maturity[floating])
        opens = np.append(instants, products.average_start[continuous])
        closes = np.append(instants, products.average_end[continuous])
        low, high = self.at(owner, opens), self.at(owner, closes)
        # A linear piece has two ends, and today's price is the spot.
        is_linear = ~self.pool.is_stepped[self.curve[owner]]
        low -= is_linear & (np.abs(self.pool.times[low] - opens) > SAME_DATE)
        is_spot = is_linear & (closes <= SAME_DATE)
        return owner[~is_spot], low[~is_spot], high[~is_spot]
