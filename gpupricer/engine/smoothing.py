"""A continuous average that stands for many fixings: `staircase.py` applied to trades.

The fit depends on neither the law nor a flat sigma, so the trades on one schedule share it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from gpupricer.arrays import Flags, Floats, Ragged, Table, distinct, exprel
from gpupricer.engine.masses import Legs
from gpupricer.engine.staircase import PIECES, ZIGZAG, Lines, Stairs
from gpupricer.engine.trades import INSTANT, NONE, Trades

FIXINGS_AT_ONCE = 1 << 14
"""The work on them then stays in the cache."""


@dataclass(frozen=True)
class Smoothed(Table):
    """For each trade, pieces of equal weight between knots. The flat carry grows along each."""

    mass: Floats
    mass_today: Floats
    time: Floats
    variance: Floats
    """At the knots, like `time`."""

    def with_zigzag(self, zigzag: Floats) -> "Smoothed":
        """Both clocks, by this multiple of ZIGZAG in years."""
        shift = np.outer(zigzag, ZIGZAG)
        variance = self.variance + self.variance_rate()[:, None] * shift
        return replace(self, time=self.time + shift, variance=variance)

    def variance_rate(self) -> Floats:
        """Over the window."""
        rate: Floats = (self.variance[:, -1] - self.variance[:, 0]) / self.window()
        return rate

    def window(self) -> Floats:
        return self.time[:, -1] - self.time[:, 0]

    def runs_forward(self) -> Flags:
        forward: Flags = (np.diff(self.time) > INSTANT).all(axis=1)
        forward &= (np.diff(self.variance, prepend=-INSTANT) >= 0).all(axis=1)
        return forward

    def legs(self, carry: Floats) -> Legs:
        """As `average_legs`: today, the wait for the first knot, and the pieces."""
        today = np.zeros((len(self), 1))
        end, variance = (np.hstack([today, clock.clip(0)]) for clock in (self.time, self.variance))
        length, is_piece = np.diff(end, prepend=0.0), np.arange(PIECES + 2) > 1
        decay, height = is_piece * carry[:, None] * length, is_piece * np.exp(carry[:, None] * end)
        height *= (self.mass / reduce(np.add, (height * exprel(-decay)).T))[:, None]
        return Legs(
            end=end.ravel(),
            length=length.ravel(),
            variance=np.diff(variance, prepend=0.0).ravel(),
            point=np.outer(self.mass_today, np.arange(PIECES + 2) == 0).ravel(),
            height=height.ravel(),
            decay=decay.ravel(),
            periods=np.tile(1 - is_piece, len(self)),
            period=np.tile(1.0 - is_piece, len(self)),
            layout=Ragged(np.full(len(self), PIECES + 2)),
        )


def smooth(trades: Trades) -> tuple[Smoothed, Lines, Lines]:
    """Also the fits of time, and of what a curve adds to the variance beyond its mean rate."""
    # Even fixings under no curve are all those of the unit window, moved and stretched.
    is_listed, is_flat = trades.schedule != NONE, trades.variance_curve == NONE
    is_even = ~is_listed & ~trades.is_curved()
    has_window = ~is_listed & ~is_even
    plain = replace(
        trades,
        average_start=trades.average_start * has_window,
        average_end=np.where(has_window, trades.average_end, 1.0),
        fixings=trades.fixings * ~is_listed,
        sigma=trades.sigma * ~is_flat,
        carry=trades.carry * ~is_even,
        elapsed=trades.elapsed * trades.is_curved(),
    )
    keys = [plain.average_start, plain.average_end, plain.fixings, plain.schedule, plain.elapsed]
    keys += [plain.sigma, plain.carry, plain.growth_curve, plain.variance_curve, plain.quoted]
    first, shape = distinct(keys)
    fitted, times, curves = zip(*map(_fit, _slices(plain.take(first))), strict=True)
    smoothed = Smoothed.stack(fitted).take(shape)

    window = np.where(is_even, trades.average_end - trades.average_start, 1.0)
    time = Lines.stack(times).take(shape).mapped(trades.average_start * is_even, window)
    growth = trades.carry * window
    mean = np.exp(trades.carry * trades.average_end) * exprel(-growth)
    mean /= exprel(-growth / np.maximum(trades.fixings, 1))
    smoothed = replace(
        smoothed,
        mass=np.where(is_even, mean, smoothed.mass),
        time=time.knots,
        variance=smoothed.variance + (trades.sigma**2 * is_flat)[:, None] * time.knots,
    )
    return smoothed, time, Lines.stack(curves).take(shape)


def _slices(trades: Trades) -> Iterator[Trades]:
    number = trades.fixing_counts().cumsum() // FIXINGS_AT_ONCE
    return map(trades.take, np.split(np.arange(len(trades)), np.diff(number).nonzero()[0] + 1))


def _fit(trades: Trades) -> tuple[Smoothed, Lines, Lines]:
    layout, time, weight = trades.all_fixings()
    trade, is_today = layout.owners, time <= INSTANT
    mass = weight * np.exp(trades.log_growth(trade, time))
    mass_today, mass = layout.sum(mass * is_today), mass * ~is_today
    weight = mass * np.exp(-trades.carry[trade] * time)
    stairs = Stairs(layout, weight / layout.sum(weight)[trade])
    line, none = stairs.fit(time), np.zeros(len(trades))
    rate, curve = none, line.mapped(none, none)
    if (trades.variance_curve != NONE).any():
        variance, first, last = trades.variance(trade, time), layout.starts, layout.ends - 1
        rate = (variance[last] - variance[first]) / (time[last] - time[first])
        curve = stairs.fit(variance - rate[trade] * time)
    variance = curve.knots + rate[:, None] * line.knots
    return Smoothed(layout.sum(mass), mass_today, line.knots, variance), line, curve
