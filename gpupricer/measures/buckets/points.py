"""The points of a curve that move each trade."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints, Table
from gpupricer.market.curves import Curves, Shape
from gpupricer.measures.results import Ladder
from gpupricer.pricing_inputs.inputs import PricingInputs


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
        return self.key(self.trade, self.knot)

    @staticmethod
    def key(trade: Ints, knot: Ints | int) -> Ints:
        return (trade << 32) + knot + 1

    def _summed(self) -> "Points":
        starts = np.diff(self.keys, prepend=-1).nonzero()[0]
        sums = (np.add.reduceat(column, starts) for column in (self.weight, self.shapes))
        return Points(self.trade[starts], self.knot[starts], *sums)

    def times(self, factor: Floats) -> "Points":
        return Points(
            self.trade, self.knot, self.weight * np.abs(factor), self.shapes * factor[:, None]
        )


def on_knots(curves: Curves, curve: Ints, trade: Ints, time: Floats, terms: Floats) -> Points:
    """Sensitivities to each trade's `curve` at these times, as those to its knots' values."""
    knot, has_curve = np.full(len(trade), NONE), (curve != NONE)[trade]
    knot[has_curve] = curves.knots(curve[trade[has_curve]], time[has_curve])
    points = Points(trade, knot, np.abs(terms[:, 0]), terms)
    is_linear = (curve != NONE) & ~curves.is_stepped[curve]
    if not is_linear.any():
        return Points.merged([points])
    between = is_linear[trade]
    upper, times = points.take(between), curves.times
    lower = Points(upper.trade, upper.knot - 1, upper.weight, upper.shapes)
    share = (time[between] - times[lower.knot]) / (times[upper.knot] - times[lower.knot])
    # A curve needs its knot at time zero, and one of forward sigmas every knot.
    rows = is_linear.nonzero()[0]
    layout, knots = curves.layout.select(curve[rows])
    needs_all = curves.shapes[curve[rows]] == Shape.FORWARD_SIGMA
    needed = (layout.positions == 0) | needs_all[layout.owners]
    none = np.zeros((needed.sum(), terms.shape[1]))
    frame = Points(rows[layout.owners[needed]], knots[needed], none[:, 0], none)
    return Points.merged([points.take(~between), lower.times(1 - share), upper.times(share), frame])


def delta_ladder(
    inputs: PricingInputs, rows: Ints, points: Points, to_logarithms: Floats
) -> Ladder:
    forward = inputs.spot[points.trade] * np.exp(np.append(inputs.curves.values, 0.0)[points.knot])
    return ladder(inputs, rows, points, delta=to_logarithms / forward)


def ladder(
    inputs: PricingInputs,
    rows: Ints,
    points: Points,
    delta: Floats | float = 0.0,
    vega: Floats | float = 0.0,
) -> Ladder:
    curves, zeros = inputs.curves, np.zeros(len(points))
    is_spot = (curves.times == 0) & ~curves.is_stepped[curves.layout.owners]
    years = np.append(np.where(is_spot, np.nan, curves.dates), np.nan)[points.knot]
    return Ladder(rows[points.trade], years, zeros + delta, zeros + vega).take(points.weight > 0)
