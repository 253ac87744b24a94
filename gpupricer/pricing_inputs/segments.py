"""The average still to come, as masses along the time axis.

With M the spot over its forward, a unit-mean martingale, the average over today's spot is the
integral of M against these masses. Forwards enter the pricing through them alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import NONE, Floats, Index, Ints, Ragged, Table, anywhere, exprel
from gpupricer.market.curves import NO_CURVES
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages
from gpupricer.products.timeline import INSTANT


@dataclass(frozen=True)
class Segments(Table):
    """Consecutive stretches of time, each with a point mass at its end and a distributed mass.

    Counting back from the end, the latter has the density `height * exp(-decay * x)` for x
    from 0 to 1. With `periods` 0 it is just that. Otherwise it sits on the `periods - 1` even
    fixings inside the segment, each of which holds the density there over `periods`.
    """

    end: Floats
    length: Floats
    variance: Floats
    """The integral of sigma^2 over the segment."""
    point: Floats
    height: Floats
    decay: Floats
    periods: Ints
    period: Floats
    """The share of the segment between two fixings: zero where it is continuous."""
    layout: Ragged

    def of(self, rows: Index) -> "Segments":
        """The segments of these rows of the layout."""
        layout, items = self.layout.select(rows)
        return replace(self.take(items), layout=layout)

    def distributed(self) -> Floats:
        """The whole of each segment's distributed mass."""
        inside = 1 - self.period
        share: Floats = inside * exprel(-self.decay * inside) / exprel(self.decay * self.period)
        return self.height * share


@dataclass(frozen=True)
class _Dates(Table):
    """The ends of the segments, with weights in place of masses."""

    trade: Ints
    time: Floats
    weight: Floats
    distributed: Floats
    periods: Ints


def _dates(
    trade: Ints,
    time: Floats,
    weight: Floats | float = 0.0,
    distributed: Floats | float = 0.0,
    periods: Ints | int = 1,
) -> _Dates:
    zeros = np.zeros(len(trade))
    return _Dates(
        trade, time, zeros + weight, zeros + distributed, (zeros + periods).astype(np.int64)
    )


def average_segments(inputs: PricingInputs) -> Segments:
    """Each trade's average as segments, from a first one of no length today up to maturity."""
    every = np.arange(len(inputs))
    parts = [_dates(every, np.zeros(len(every))), _dates(every, inputs.maturity)]
    averaging = inputs.future_weight > 0
    explicit = averaging & (inputs.schedule != NONE)
    even = averaging & ~explicit & (inputs.fixings > 0)
    continuous = averaging & ~explicit & ~even
    curved = inputs.is_curved()
    for build, chosen in (
        (_one_by_one, explicit | (even & curved)),
        (_even, even & ~curved),
        (_continuous, continuous),
    ):
        if anywhere(chosen):
            parts += build(inputs, every[chosen])
    dates = _merged(_Dates.stack(parts))

    trade, time = dates.trade, dates.time
    layout = Ragged.from_owners(trade, len(inputs))
    length = time - layout.previous(time)
    window = np.maximum(inputs.average_end - inputs.average_start, INSTANT)[trade]
    middle = time - length / 2
    inside = continuous[trade] & (inputs.average_start[trade] < middle)
    inside &= (middle < inputs.average_end[trade]) & (length > 0)
    distributed = np.where(inside, length / window, dates.distributed)
    growth = inputs.log_growth(trade, time)
    forward = np.exp(growth)
    variance = inputs.variance(trade, time)
    return Segments(
        end=time,
        length=length,
        variance=np.maximum(variance - layout.previous(variance), 0.0),
        point=dates.weight * forward,
        height=distributed * forward,
        decay=np.where(distributed > 0, 2 * (growth - inputs.log_growth(trade, middle)), 0.0),
        periods=np.where(inside, 0, dates.periods),
        period=~inside / dates.periods,
        layout=layout,
    )


def _one_by_one(inputs: PricingInputs, rows: Ints) -> list[_Dates]:
    """A segment for each fixing. Under a curve, even fixings too don't grow evenly."""
    layout, times, weights = inputs.take(rows).all_fixings()
    return [_dates(rows[layout.owners], times, weights).take(weights > 0)]


def _even(inputs: PricingInputs, rows: Ints) -> list[_Dates]:
    """One segment up to the first fixing, and one for all the others."""
    count, last = inputs.fixings[rows], inputs.average_end[rows]
    first = last - (last - inputs.average_start[rows]) * (1 - 1 / count)
    # With two fixings or fewer, or in a window of no length, there are none in between.
    between = (count > 2) & (last - first > INSTANT)
    weight, distributed = np.where(between, 1 / count, 1 - 1 / count), between * (1 - 1 / count)
    return [
        _dates(rows, first, 1 / count),
        _dates(rows, last, weight, distributed, np.where(between, count - 1, 1)),
    ]


def _continuous(inputs: PricingInputs, rows: Ints) -> list[_Dates]:
    """The ends of the window and the knots of curves; `average_segments` fills in the density."""
    start, end = inputs.average_start[rows], inputs.average_end[rows]
    parts = [_dates(rows, start), _dates(rows, end, np.where(end - start <= INSTANT, 1.0, 0.0))]
    if inputs.curves is not NO_CURVES:
        for curve in (inputs.growth_curve, inputs.variance_curve):
            curved = rows[curve[rows] != NONE]
            layout, knots = inputs.curves.layout.select(curve[curved])
            trade, time = curved[layout.owners], inputs.curves.times[knots]
            time -= inputs.elapsed[trade]
            inside = (inputs.average_start[trade] < time) & (time < inputs.average_end[trade])
            parts.append(_dates(trade, time).take(inside))
    return parts


def _merged(dates: _Dates) -> _Dates:
    """In order of trade and time, with those that coincide added together."""
    # Complex numbers sort by two keys at once, and the stable sort profits from ordered runs.
    dates = dates.take((dates.trade + 1j * dates.time).argsort(kind="stable"))
    opens = np.ones(len(dates), np.bool_)
    opens[1:] = (dates.trade[1:] != dates.trade[:-1]) | (dates.time[1:] - dates.time[:-1] > INSTANT)
    starts = opens.nonzero()[0]
    return _Dates(
        dates.trade[starts],
        dates.time[starts],
        np.add.reduceat(dates.weight, starts),
        np.add.reduceat(dates.distributed, starts),
        np.add.reduceat(dates.periods - 1, starts) + 1,
    )


def mean_to_come(inputs: PricingInputs) -> Floats:
    """Of the average that is still to come, over the spot."""
    first, average = distinct_averages(inputs)
    means = np.zeros(len(inputs))
    for rows in inputs.slices(first):
        segments = average_segments(inputs.take(rows))
        means[rows] = segments.layout.sum(segments.point + segments.distributed())
    return means[first][average]
