"""A few bumps of a whole curve, from which the sensitivity to each of its points follows.

The bumps are the shapes over the weights, made orthogonal. The sensitivities are exact if there are
as many bumps as points, and otherwise they are the nearest that the shapes allow. The first bump
moves every point alike, so they always add up to the trade's own Greek.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged
from gpupricer.market.shifts.shifts import PointShifts, Shifts
from gpupricer.measures.buckets.points import Points
from gpupricer.measures.buckets.shapes import forward_points, rough_jump_variance, sigma_points
from gpupricer.measures.greeks.bumps import BUMP, SLOPE_ERROR
from gpupricer.measures.valuer import Variant
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages

NOTHING_NEW = 1e-6
"""A shape of which no more than this is left, beside the earlier ones, needs no bump."""

CHAINED_SLOPE_ERROR = 1.0
"""In the place of SLOPE_ERROR. Far from the money, that left a vega off by 2% of the largest."""

DECAY = 0.1
"""About what a bump adds, over what the one before did. The last may add less by chance."""


@dataclass(frozen=True)
class Kind:
    """Of point: a forward or a sigma."""

    points: Callable[[PricingInputs, int], Points]
    shifts: Callable[[PointShifts], Shifts]


FORWARDS = Kind(forward_points, lambda points: Shifts(log_forwards=points))
SIGMAS = Kind(sigma_points, lambda points: Shifts(sigmas=points))


@dataclass(frozen=True)
class Split:
    """Sensitivities, beside their points."""

    points: Points
    values: Floats
    error: Floats
    """For each trade: about the most that the last bump added to any, or zero if they are exact."""


class Bumps:
    """Of trades that are not yet fixed. Those with one average and like jumps share their bumps."""

    def __init__(self, trades: Trades, kind: Kind, degrees: Ints, is_chained: Flags) -> None:
        self.trades, self.kind = trades, kind
        self.is_chained = is_chained
        """Whether a trade's sensitivities go on to its quotes, and so must be finer."""
        self.last = degrees + 1
        """Each trade's last bump. The first is that of no shape."""
        inputs = trades.inputs
        floating = inputs.floating_weight()
        first, self._same = distinct_averages(inputs, floating, rough_jump_variance(inputs))
        parts, done = [], 0
        for rows in inputs.slices(first):
            found = kind.points(inputs.take(rows), int(degrees.max()))
            parts.append(Points(found.trade + done, found.knot, found.weight, found.shapes))
            done += len(rows)
        self._points = Points.stack(parts)
        self._layout = Ragged.from_owners(self._points.trade, len(first))
        is_beyond = np.arange(degrees.max() + 1) > degrees[first, None]
        self._points.shapes[is_beyond[self._points.trade]] = 0
        self._directions = _orthogonal(self._points, self._layout)

    def __len__(self) -> int:
        return len(self._directions)

    def is_needed(self, bump: int) -> Flags:
        return self._layout.any(self._directions[bump] != 0)[self._same]

    @cached_property
    def _on_points(self) -> tuple[Trades, Ints]:
        """The trades, on curves that have only their points, and each one's list of amounts."""
        knots, market = self._points.knot, self.trades.market
        has_curve = knots[self._layout.starts] != NONE
        layout, items = self._layout.select(has_curve)
        curves = market.curves.of_knots(layout, knots[items])
        rows = has_curve[self._same].nonzero()[0]
        market = market.with_curves(rows, (has_curve.cumsum() - 1)[self._same[rows]], curves)
        lists = np.where(has_curve[self._same], self._same, NONE)
        return replace(self.trades, market=market), lists

    def variant(self, bump: int, places: Ints, base_rows: Ints, size: float = 1.0) -> "Probe":
        """The trades at these places, moved by so many steps."""
        trades, number = self._on_points
        points = PointShifts(number[places], self._layout, size * BUMP * self._directions[bump])
        return self.probe(trades.take(places), self.kind.shifts(points), bump, places, base_rows)

    def probe(self, trades: Trades, shifts: Shifts, bump: int, places: Ints, rows: Ints) -> "Probe":
        allowed = np.where(self.is_chained[places], CHAINED_SLOPE_ERROR, SLOPE_ERROR) * BUMP
        return Probe(trades, shifts, self, bump, places, rows=rows, allowed_difference=allowed)

    def points(self) -> Points:
        """Each trade's, without their shapes."""
        layout, items = self._layout.select(self._same)
        own = self._points
        return Points(layout.owners, own.knot[items], own.weight[items], own.shapes[items, :0])

    def split(self, slopes: Floats, known: Floats) -> Split:
        """From the slope along each bump, a row each. The `known` part need not take the shapes."""
        (layout, items), points = self._layout.select(self._same), self.points()
        values, bumps = known.copy(), np.zeros(len(self._same))
        sizes = []
        for direction, slope in zip(self._directions[:, items], slopes, strict=True):
            norm = layout.sum(points.weight * direction**2)
            share = (slope - layout.sum(direction * known)) / np.where(norm > 0, norm, np.inf)
            added = points.weight * direction * share[layout.owners]
            values += added
            bumps += norm > 0
            sizes.append(_largest(layout, added))
        before, last = np.array(sizes)[[self.last - 1, self.last], np.arange(len(bumps))]
        is_exact: Flags = bumps >= layout.sum(points.weight > 0)
        return Split(points, values, np.maximum(last, DECAY * before) * ~is_exact)


@dataclass(frozen=True)
class Probe(Variant):
    bumps: Bumps
    bump: int
    places: Ints
    """Of its trades, among those of the `bumps`."""


def _orthogonal(points: Points, layout: Ragged) -> Floats:
    """By Gram and Schmidt, under the weights. Each trade's is at most 1 in size, or else zero."""
    weight, trade = points.weight, points.trade
    moves = weight > 0
    directions = [1.0 * moves]
    for shape in points.shapes.T:
        new = np.divide(shape, weight, out=np.zeros(len(weight)), where=moves)
        size = layout.sum(weight * new**2)
        for old in directions * 2:  # A second pass takes out the rounding of the first.
            norm = layout.sum(weight * old**2)
            new -= old * (layout.sum(weight * old * new) / np.where(norm > 0, norm, np.inf))[trade]
        is_new = layout.sum(weight * new**2) > NOTHING_NEW**2 * size
        directions.append(new / np.where(is_new, _largest(layout, new), np.inf)[trade])
    return np.array(directions)


def _largest(layout: Ragged, values: Floats) -> Floats:
    return np.asarray(np.maximum.reduceat(np.abs(values), layout.starts))
