"""The average still to come, as masses along the time axis.

With M the spot over its forward, a unit-mean martingale, the average over today's spot is the
integral of M against these masses. Forwards enter the pricing through them alone.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import NONE, Floats, Index, Ints, Ragged, Table, exprel
from gpupricer.market.curves import NO_CURVES
from gpupricer.pricing_inputs.inputs import Trades
from gpupricer.products.timeline import INSTANT


@dataclass(frozen=True)
class Legs(Table):
    """Consecutive stretches of time, each with a point mass at its end and a mass spread over it.

    Counting back from the end, the spread mass has the density `height * exp(-decay * x)` for x
    from 0 to 1. With `periods` 0 it is just that. Otherwise it sits on the `periods - 1` even
    fixings inside the leg, each of which holds the density there over `periods`.
    """

    end: Floats
    length: Floats
    variance: Floats
    """The integral of sigma^2 over the leg."""
    point: Floats
    height: Floats
    decay: Floats
    periods: Ints
    period: Floats
    """The share of the leg between two fixings: zero where it is continuous."""
    layout: Ragged

    def of(self, rows: Index) -> "Legs":
        """The legs of these rows of the layout."""
        layout, items = self.layout.select(rows)
        return replace(self.take(items), layout=layout)

    def spread(self) -> Floats:
        """The whole of each leg's spread mass."""
        inside = 1 - self.period
        share: Floats = inside * exprel(-self.decay * inside) / exprel(self.decay * self.period)
        return self.height * share


@dataclass(frozen=True)
class _Dates(Table):
    """The ends of the legs, with weights in place of masses."""

    trade: Ints
    time: Floats
    weight: Floats
    spread: Floats
    periods: Ints


def _dates(
    trade: Ints,
    time: Floats,
    weight: Floats | float = 0.0,
    spread: Floats | float = 0.0,
    periods: Ints | int = 1,
) -> _Dates:
    zeros = np.zeros(len(trade))
    return _Dates(trade, time, zeros + weight, zeros + spread, (zeros + periods).astype(np.int64))


def average_legs(trades: Trades) -> Legs:
    """Each trade's average as legs that run from a first one of no length, today, to maturity."""
    every = np.arange(len(trades))
    parts = [_dates(every, np.zeros(len(every))), _dates(every, trades.maturity)]
    averaging = trades.future_weight > 0
    explicit = averaging & (trades.schedule != NONE)
    even = averaging & ~explicit & (trades.fixings > 0)
    continuous = averaging & ~explicit & ~even
    curved = trades.is_curved()
    for build, chosen in (
        (_one_by_one, explicit | (even & curved)),
        (_even, even & ~curved),
        (_continuous, continuous),
    ):
        if chosen.any():
            parts += build(trades, every[chosen])
    dates = _merged(_Dates.stack(parts))

    trade, time = dates.trade, dates.time
    layout = Ragged.from_owners(trade, len(trades))
    length = time - layout.previous(time)
    window = np.maximum(trades.average_end - trades.average_start, INSTANT)[trade]
    middle = time - length / 2
    inside = continuous[trade] & (trades.average_start[trade] < middle)
    inside &= (middle < trades.average_end[trade]) & (length > 0)
    spread = np.where(inside, length / window, dates.spread)
    growth = trades.log_growth(trade, time)
    forward = np.exp(growth)
    variance = trades.variance(trade, time)
    return Legs(
        end=time,
        length=length,
        variance=np.maximum(variance - layout.previous(variance), 0.0),
        point=dates.weight * forward,
        height=spread * forward,
        decay=np.where(spread > 0, 2 * (growth - trades.log_growth(trade, middle)), 0.0),
        periods=np.where(inside, 0, dates.periods),
        period=~inside / dates.periods,
        layout=layout,
    )


def _one_by_one(trades: Trades, rows: Ints) -> list[_Dates]:
    """A leg for each fixing. Under a curve, even fixings too don't grow evenly."""
    layout, times, weights = trades.take(rows).all_fixings()
    return [_dates(rows[layout.owners], times, weights).take(weights > 0)]


def _even(trades: Trades, rows: Ints) -> list[_Dates]:
    """One leg up to the first fixing, and one for all the others."""
    count, last = trades.fixings[rows], trades.average_end[rows]
    first = last - (last - trades.average_start[rows]) * (1 - 1 / count)
    # With two fixings or fewer, or in a window of no length, there are none in between.
    between = (count > 2) & (last - first > INSTANT)
    weight, spread = np.where(between, 1 / count, 1 - 1 / count), between * (1 - 1 / count)
    return [
        _dates(rows, first, 1 / count),
        _dates(rows, last, weight, spread, np.where(between, count - 1, 1)),
    ]


def _continuous(trades: Trades, rows: Ints) -> list[_Dates]:
    """The ends of the window and the knots of curves; `average_legs` fills in the density."""
    start, end = trades.average_start[rows], trades.average_end[rows]
    parts = [_dates(rows, start), _dates(rows, end, np.where(end - start <= INSTANT, 1.0, 0.0))]
    if trades.curves is not NO_CURVES:
        for curve in (trades.growth_curve, trades.variance_curve):
            curved = rows[curve[rows] != NONE]
            layout, knots = trades.curves.layout.select(curve[curved])
            trade, time = curved[layout.owners], trades.curves.times[knots]
            time -= trades.elapsed[trade]
            inside = (trades.average_start[trade] < time) & (time < trades.average_end[trade])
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
        np.add.reduceat(dates.spread, starts),
        np.add.reduceat(dates.periods - 1, starts) + 1,
    )
