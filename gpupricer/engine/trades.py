"""Checked trades as columns of numbers: what every pricing method takes, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import accumulate
from typing import Self, TypeVar

import numpy as np

from gpupricer.arrays import Flags, Floats, Index, Ints, Ragged, Table
from gpupricer.engine.curves import NO_CURVES, NONE, Curves
from gpupricer.models.law import Law

INSTANT = 1e-12
"""Times closer than this, in years, are the same time."""

FIXINGS_AT_ONCE = 1 << 14
"""The work on them then stays in the cache."""


@dataclass(frozen=True)
class Schedules:
    """Explicit schedules, each with its times in order and weights that sum to one."""

    layout: Ragged
    times: Floats
    weights: Floats

    @classmethod
    def joined(cls, pools: Sequence["Schedules"]) -> "Schedules":
        """The schedules of each pool are numbered on from those of the one before."""
        return cls(
            Ragged(np.concatenate([pool.layout.counts for pool in pools])),
            np.concatenate([pool.times for pool in pools]),
            np.concatenate([pool.weights for pool in pools]),
        )


NO_SCHEDULES = Schedules(Ragged(np.zeros(0)), np.zeros(0), np.zeros(0))

_Pool = TypeVar("_Pool", Schedules, Curves)


def _pools(of_parts: list[_Pool], parts: Sequence[Table]) -> tuple[list[_Pool], Ints]:
    """The distinct ones, and for each row the number at which its own starts once they join."""
    pools = {id(pool): pool for pool in of_parts}
    starts = accumulate((len(pool.layout.counts) for pool in pools.values()), initial=0)
    first = dict(zip(pools, starts, strict=False))
    firsts = np.repeat([first[id(pool)] for pool in of_parts], [*map(len, parts)])
    return list(pools.values()), firsts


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
        pools, first = _pools([part.schedules for part in parts], parts)
        if len(pools) == 1:
            return super().stack(parts)
        stacked = replace(super().stack(parts), schedules=Schedules.joined(pools))
        stacked.schedule[:] += first * (stacked.schedule != NONE)
        return stacked

    def last_fixing(self) -> Floats:
        """Or the end of a continuous average."""
        pool = self.schedules
        lasts = np.append(0.0, pool.times)[np.append(pool.layout.ends, 0)]
        return np.where(self.schedule == NONE, self.average_end, lasts[self.schedule])

    def fixing_counts(self) -> Ints:
        """Of those still to come, however they are given. A continuous average has none."""
        listed = self.schedules.layout.lengths(self.schedule)
        return np.where(self.schedule == NONE, self.fixings, listed)

    def slices(self, rows: Ints) -> list[Ints]:
        """These rows, in runs with about FIXINGS_AT_ONCE."""
        number = self.fixing_counts()[rows].cumsum() // FIXINGS_AT_ONCE
        return np.split(rows, np.diff(number).nonzero()[0] + 1) if len(rows) else []

    def all_fixings(self) -> tuple[Ragged, Floats, Floats]:
        """Each trade's times and weights, listed or even."""
        layout, pool = Ragged(self.fixing_counts()), self.schedules
        _, items = pool.layout.select(self.schedule[self.schedule != NONE])
        if len(items) == layout.counts.sum():
            return layout, pool.times.take(items), pool.weights.take(items)
        trade = layout.owners
        times, weights = np.empty((2, len(trade)))
        is_listed = (self.schedule != NONE)[trade]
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
    by_contract: Flags
    """Whether each futures contract has its own sigma, to which the column `sigma` is added."""
    correlation_decay: Floats
    """A year, between two futures contracts."""
    curves: Curves = NO_CURVES

    @staticmethod
    def flat(count: int) -> "TermStructure":
        none, zeros = np.full(count, NONE), np.zeros(count, np.int64)
        return TermStructure(
            discount_curve=none,
            growth_curve=none,
            variance_curve=none,
            quoted=zeros,
            by_contract=zeros != 0,
            correlation_decay=np.zeros(count),
        )

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """The parts may each have their own curves."""
        pools, first = _pools([part.curves for part in parts], parts)
        if len(pools) == 1:
            return super().stack(parts)
        stacked = replace(super().stack(parts), curves=Curves.joined(pools))
        for curve in (stacked.discount_curve, stacked.growth_curve, stacked.variance_curve):
            curve += first * (curve != NONE)
        return stacked

    def is_futures(self) -> Flags:
        return self.curves.is_stepped[self.growth_curve]

    def is_curved(self) -> Flags:
        """Whether the forwards or sigma follow a curve."""
        curved: Flags = (self.growth_curve != NONE) | (self.variance_curve != NONE)
        return curved


@dataclass(frozen=True, kw_only=True)
class Trades(Timeline, TermStructure):
    """Trades with one family of jump laws. Each pays, at `payment`,

        max(sign * (future_weight * A - floating_strike * S(maturity) - strike), 0)

    where A is the average still to come, and `strike` is net of the average already fixed. Swaps
    pay the same without the floor.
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
    are_swaps: bool = False

    def with_rows(self, rows: Ints, others: "Trades") -> "Trades":
        """With these in the place of some rows. Their pool of curves must start with ours."""
        if not len(rows):
            return self
        copied: Trades = replace(self.take(np.arange(len(self))), curves=others.curves)
        copied.put(rows, others)
        return copied

    def is_fixed(self) -> Flags:
        """Whether the payoff is known already."""
        fixed: Flags = (self.future_weight == 0) & (self.floating_strike == 0)
        return fixed

    def last_price(self) -> Floats:
        """The time of the last one that the payoff takes."""
        return np.where(self.floating_strike != 0, self.maturity, self.last_fixing())

    def floating_weight(self) -> Floats:
        """The floating strike, beside an average of weight one."""
        return self.floating_strike / np.where(self.future_weight > 0, self.future_weight, 1.0)

    def has_several_factors(self) -> Flags:
        """Whether an option's contracts may differ in their diffusions."""
        differ: Flags = self.by_contract | (self.correlation_decay > 0)
        return differ & ~self.is_fixed() & (not self.are_swaps)

    def contracts_at(self, rows: Ints, time: Floats) -> Ints:
        """The knots that these trades on futures fix on, each at its own time."""
        return self.curves.knots(self.growth_curve[rows], self.elapsed[rows] + time)

    def sigma_at(self, rows: Ints, time: Floats) -> Floats:
        """The flat sigma, with any of the contract that fixes at each time."""
        sigma = self.sigma[rows]
        if self.by_contract.any():
            some = self.by_contract[rows]
            knots = self.contracts_at(rows[some], time[some])
            sigma[some] += np.nan_to_num(self.curves.sigmas[knots])
        return sigma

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
        if self.is_futures().all():
            return flat + self.curves.values.take(self.contracts_at(rows, time))
        today = self.curves.at(self.growth_curve, self.elapsed)[rows]
        # A quoted forward stays with its date as the days pass. Futures take one even at time zero.
        stays = self.quoted[rows] * ((time > 0) | self.curves.is_stepped[curve])
        return flat + (self.curves.at(curve, self.elapsed[rows] + time) - today * (1 - stays))

    def variance(self, rows: Ints, time: Floats) -> Floats:
        """Of the diffusion, in the log of the price that fixes at each trade's own time."""
        sigma, curve = self.sigma_at(rows, time), self.variance_curve
        if (curve == NONE).all():
            return sigma**2 * time
        is_moved = (curve != NONE) & (self.sigma != 0)
        slope = self._since_today(np.where(is_moved, curve + 1, NONE), rows, time)
        return self._since_today(curve, rows, time) + sigma * slope + sigma**2 * time

    def _since_today(self, curve: Ints, rows: Index, time: Floats) -> Floats:
        if (curve == NONE).all():
            return np.zeros(len(time))
        today = self.curves.at(curve, self.elapsed)[rows]
        return self.curves.at(curve[rows], self.elapsed[rows] + time) - today


@dataclass(frozen=True)
class Quotes(Table):
    """Prices and their estimated errors. Delta and gamma are NaN where a solve can't give them."""

    price: Floats
    error: Floats
    smooth: Floats
    """The price before it is held to its bounds, which is the one to take differences of."""
    difference_error: Floats
    """Of a variant's price less its anchor's. It is NaN for a trade that was solved by itself."""
    delta: Floats
    gamma: Floats
    delta_error: Floats
    gamma_error: Floats
    """Where they are NaN, these are what the grids leave in differences between spots."""

    @classmethod
    def unknown(cls, count: int) -> "Quotes":
        return cls(*np.full((len(fields(cls)), count), np.nan))
