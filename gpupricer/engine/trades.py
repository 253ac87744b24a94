"""Checked trades as columns of numbers: what every pricing method takes, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gpupricer.arrays import Flags, Floats, Index, Ints, Ragged, Table
from gpupricer.models.law import Law

NONE = -1
"""In a column of schedule or curve numbers: the trade has none."""

INSTANT = 1e-12
"""Times closer than this, in years, are the same time."""


@dataclass(frozen=True)
class Schedules:
    """Explicit schedules, each with its times in order and weights that sum to one."""

    layout: Ragged
    times: Floats
    weights: Floats


@dataclass(frozen=True)
class Curves:
    """Functions of time that start from zero, are linear between knots and keep the last slope.

    Each has a knot at time zero. A `stepped` one, of futures, holds the value of the first knot at
    or after the time instead, and so need not start from zero.
    """

    layout: Ragged
    times: Floats
    values: Floats
    stepped: Ints

    @cached_property
    def _keys(self) -> Floats:
        return self._key(self.layout.owners, self.times)

    @staticmethod
    def _key(curve: Ints, time: Floats) -> Floats:
        return np.minimum(time, 255.0) + (256 * curve).astype(np.float64)

    @cached_property
    def is_stepped(self) -> Flags:
        """For each curve, and then for NONE."""
        return np.append(self.stepped != 0, False)

    @cached_property
    def _slopes(self) -> Floats:
        """Up to each knot."""
        sloped = (self.layout.positions > 0) & ~self.is_stepped[self.layout.owners]
        spans = np.where(sloped, np.diff(self.times, prepend=0.0), np.inf)
        return np.diff(self.values, prepend=0.0) / spans

    def at(self, curve: Ints, time: Floats) -> Floats:
        """Each curve's value at the time beside it, and zero where there is no curve."""
        result = np.zeros(len(curve))
        if not len(self.times):
            return result
        given = ((curve != NONE) & (time > 0)) | self.is_stepped[curve]
        curve, time = curve[given], time[given]
        first = self.layout.starts + ~self.is_stepped[:-1]
        knot = self._keys.searchsorted(self._key(curve, time - 1e-7))
        knot = knot.clip(first[curve], self.layout.ends[curve] - 1)
        result[given] = self.values[knot] + self._slopes[knot] * (time - self.times[knot])
        return result


_EMPTY = Ragged(np.zeros(0))
NO_SCHEDULES = Schedules(_EMPTY, np.zeros(0), np.zeros(0))
NO_CURVES = Curves(_EMPTY, np.zeros(0), np.zeros(0), np.zeros(0, np.int64))


@dataclass(frozen=True, kw_only=True)
class Timeline(Table):
    """When each trade fixes, expires and pays, in years from today.

    The average still to come follows the explicit `schedule` if there is one. Otherwise it has
    `fixings` even fixings after `average_start` and up to `average_end`, or with none it is
    continuous.
    """

    maturity: Floats
    payment: Floats
    average_start: Floats
    average_end: Floats
    fixings: Ints
    schedule: Ints
    future_weight: Floats
    """The share of the average that is still to come."""
    schedules: Schedules = NO_SCHEDULES

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """The parts may each have their own schedules."""
        pools = list({id(part.schedules): part.schedules for part in parts}.values())
        if len(pools) == 1:
            return super().stack(parts)
        counts = [pool.layout.counts for pool in pools]
        firsts = dict(zip(map(id, pools), np.cumsum([0, *map(len, counts)]), strict=False))
        joined = Schedules(
            Ragged(np.concatenate(counts)),
            np.concatenate([pool.times for pool in pools]),
            np.concatenate([pool.weights for pool in pools]),
        )
        numbers = [
            np.where(part.schedule == NONE, NONE, part.schedule + firsts[id(part.schedules)])
            for part in parts
        ]
        return replace(super().stack(parts), schedule=np.concatenate(numbers), schedules=joined)

    def last_fixing(self) -> Floats:
        """Or the end of a continuous average."""
        pool = self.schedules
        lasts = np.append(0.0, pool.times)[np.append(pool.layout.ends, 0)]
        return np.where(self.schedule == NONE, self.average_end, lasts[self.schedule])

    def fixing_counts(self) -> Ints:
        """Of those still to come, however they are given. A continuous average has none."""
        listed = self.schedules.layout.lengths(self.schedule)
        return np.where(self.schedule == NONE, self.fixings, listed)

    def all_fixings(self) -> tuple[Ragged, Floats, Floats]:
        """Each trade's times and weights, listed or even."""
        layout, pool = Ragged(self.fixing_counts()), self.schedules
        trade = layout.owners
        times, weights = np.empty((2, len(trade)))
        is_listed = (self.schedule != NONE)[trade]
        _, items = pool.layout.select(self.schedule[self.schedule != NONE])
        times[is_listed], weights[is_listed] = pool.times[items], pool.weights[items]
        even, number = trade[~is_listed], layout.positions[~is_listed] + 1
        start, end, count = self.average_start[even], self.average_end[even], self.fixings[even]
        times[~is_listed] = end - (end - start) * (count - number) / count
        weights[~is_listed] = 1 / count
        return layout, times, weights


@dataclass(frozen=True, kw_only=True)
class TermStructure(Table):
    """The curves that each trade takes beside its flat values, by their numbers in `curves`."""

    discount_curve: Ints
    """Adds to -rate * t, to give the logarithm of the discount factor."""
    growth_curve: Ints
    """Adds to carry * t, to give the logarithm of the forward over the spot."""
    variance_curve: Ints
    """The total variance. The next curve is its derivative as every sigma on it moves, and the
    column `sigma` is how far they have moved."""
    quoted: Ints
    """1 where the forwards are quoted, so that rates and dividends don't move them."""
    curves: Curves = NO_CURVES

    @staticmethod
    def flat(count: int) -> "TermStructure":
        none, zeros = np.full(count, NONE), np.zeros(count, np.int64)
        return TermStructure(
            discount_curve=none, growth_curve=none, variance_curve=none, quoted=zeros
        )

    def is_curved(self) -> Flags:
        """Whether the forwards or sigma follow a curve."""
        curved: Flags = (self.growth_curve != NONE) | (self.variance_curve != NONE)
        return curved


@dataclass(frozen=True, kw_only=True)
class Trades(Timeline, TermStructure):
    """Trades with one family of jump laws. Each pays, at `payment`,

        max(sign * (future_weight * A - floating_strike * S(maturity) - strike), 0)

    where A is the average still to come, and `strike` is net of the average already fixed.
    """

    sign: Floats
    spot: Floats
    strike: Floats
    floating_strike: Floats
    rate: Floats
    carry: Floats
    sigma: Floats
    intensity: Floats
    parameters: Floats
    wants_derivatives: Flags
    """Whether the trade's delta and gamma are wanted."""
    allowed_difference: Floats
    """If the trade is a variant of another, the error allowed in the difference of their prices,
    as a multiple of the tolerance. It is NaN for one that is priced on its own."""
    elapsed: Floats
    """The time since the date of the curves."""
    law: Law

    def is_fixed(self) -> Flags:
        """Whether the payoff is known already."""
        fixed: Flags = (self.future_weight == 0) & (self.floating_strike == 0)
        return fixed

    def has_even_masses(self) -> Flags:
        """Whether the average is even in time, but for the flat carry."""
        even: Flags = (self.schedule == NONE) & ~self.is_curved()
        return even

    def discount(self) -> Floats:
        curve = self._since_today(self.discount_curve, slice(None), self.payment)
        return np.exp(curve - self.rate * self.payment)

    def log_growth(self, rows: Ints, time: Floats) -> Floats:
        """log(forward / spot) of these trades, each at its own time."""
        flat = self.carry[rows] * time
        if self.curves is NO_CURVES:
            return flat
        curve = self.growth_curve[rows]
        today = self.curves.at(self.growth_curve, self.elapsed)[rows]
        # A quoted forward stays with its date as the days pass. Futures take one even at time zero.
        stays = self.quoted[rows] * ((time > 0) | self.curves.is_stepped[curve])
        return flat + (self.curves.at(curve, self.elapsed[rows] + time) - today * (1 - stays))

    def variance(self, rows: Ints, time: Floats) -> Floats:
        """The integral of sigma^2 for these trades, each up to its own time."""
        sigma, curve = self.sigma[rows], self.variance_curve
        if (curve == NONE).all():
            return sigma**2 * time
        slope = self._since_today(np.where(curve == NONE, NONE, curve + 1), rows, time)
        return self._since_today(curve, rows, time) + sigma * slope + sigma**2 * time

    def _since_today(self, curve: Ints, rows: Index, time: Floats) -> Floats:
        today = self.curves.at(curve, self.elapsed)[rows]
        return self.curves.at(curve[rows], self.elapsed[rows] + time) - today


@dataclass(frozen=True)
class Quotes(Table):
    """Prices and their estimated errors. Delta and gamma are NaN where a solve can't give them."""

    price: Floats
    error: Floats
    delta: Floats
    gamma: Floats
    smooth: Floats
    """The price before it is held to its bounds, which is the one to take differences of."""

    @classmethod
    def unknown(cls, count: int) -> "Quotes":
        return cls(*np.full((5, count), np.nan))
