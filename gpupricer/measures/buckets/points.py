"""The points of a curve that move each trade."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints, Table
from gpupricer.market.curves import Curves, Shape
from gpupricer.pricing_inputs.observations import Observations


@dataclass(frozen=True)
class Points(Table):
    """In order of trade and knot. A trade's knots make a curve that prices it as its own does."""

    trade: Ints
    knot: Ints
    """NONE stands for a spot or a sigma that is on no curve."""
    weight: Floats
    """The size of the sensitivity, but for a factor. It is zero if the point moves nothing."""
    shapes: Floats
    """A column for each degree."""

    @classmethod
    def merged(cls, parts: Sequence["Points"]) -> "Points":
        """In order, with those of one trade and knot added up."""
        every = cls.stack([part._summed() for part in parts])
        return every.take(every.keys.argsort(kind="stable"))._summed()

    @property
    def keys(self) -> Ints:
        return (self.trade << 32) + self.knot + 1

    def _summed(self) -> "Points":
        starts = np.diff(self.keys, prepend=-1).nonzero()[0]
        sums = (np.add.reduceat(column, starts) for column in (self.weight, self.shapes))
        return Points(self.trade[starts], self.knot[starts], *sums)

    def times(self, factor: Floats) -> "Points":
        return Points(
            self.trade, self.knot, self.weight * np.abs(factor), self.shapes * factor[:, None]
        )


def on_knots(curves: Curves, curve: Ints, seen: Observations, terms: Floats) -> Points:
    """Sensitivities to each trade's `curve` at the observations, as those to its knots' values."""
    knot, has_curve = np.full(len(seen), NONE), (curve != NONE)[seen.trade]
    knot[has_curve] = curves.knots(curve[seen.trade[has_curve]], seen.time[has_curve])
    points = Points(seen.trade, knot, np.abs(terms[:, 0]), terms)
    is_linear = (curve != NONE) & ~curves.is_stepped[curve]
    if not is_linear.any():
        return Points.merged([points])
    between = is_linear[seen.trade]
    upper, times = points.take(between), curves.times
    lower = Points(upper.trade, upper.knot - 1, upper.weight, upper.shapes)
    share = (seen.time[between] - times[lower.knot]) / (times[upper.knot] - times[lower.knot])
    # A curve needs its knot at time zero, and one of forward sigmas every knot.
    rows = is_linear.nonzero()[0]
    layout, knots = curves.layout.select(curve[rows])
    needs_all = curves.shapes[curve[rows]] == Shape.FORWARD_SIGMA
    needed = (layout.positions == 0) | needs_all[layout.owners]
    none = np.zeros((needed.sum(), terms.shape[1]))
    frame = Points(rows[layout.owners[needed]], knots[needed], none[:, 0], none)
    return Points.merged([points.take(~between), lower.times(1 - share), upper.times(share), frame])
