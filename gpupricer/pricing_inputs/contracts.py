"""The futures contracts that each trade fixes on, and the one factor that stands for them all.

With m the masses still to come, the variance of that factor grows at the rate

    sum of m_i m_j rho_ij sigma_i sigma_j, over (sum of m_i)^2

which is the rate of their sum, while the contracts keep today's ratios. docs/futures.md has more.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged, anywhere
from gpupricer.market.curves import Curves, Shape
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_averages
from gpupricer.pricing_inputs.observations import Observations
from gpupricer.products.timeline import INSTANT


@dataclass(frozen=True)
class Contracts:
    """In order of trade and date. Every trade must be on futures."""

    layout: Ragged
    knot: Ints
    mass: Floats
    sigma: Floats
    """1 where a curve of variance serves all contracts, and NaN where the contract has none."""
    date: Floats
    decay: Floats
    is_random: Flags
    """Whether it fixes after today."""
    seen: Observations
    members: Ragged
    """The observations, by contract."""
    own: Floats
    """In the time before each observation: the mean mass still to come on its contract,"""
    own_square: Floats
    """and the mean of its square."""

    @classmethod
    def of(cls, inputs: PricingInputs) -> "Contracts":
        seen, curves = Observations.of(inputs), inputs.curves
        knot = inputs.contracts_at(seen.trade, seen.time)
        opens = np.diff(knot, prepend=NONE) != 0
        opens[seen.layout.starts] = True
        members = Ragged.from_opens(opens)
        trade, knot = seen.trade[members.starts], knot[members.starts]
        masses = seen.weight * np.exp(curves.values[knot])[members.owners]
        mass, distributed = members.sum(masses), masses * seen.is_continuous
        own = mass[members.owners] - members.quick_cumsum(masses) + masses - distributed / 2
        sigma = np.where(inputs.by_contract[trade], curves.sigmas[knot], inputs.sigma[trade])
        is_random = np.logical_or.reduceat((seen.time > INSTANT) & (masses != 0), members.starts)
        return cls(
            layout=Ragged.from_owners(trade, len(inputs)),
            knot=knot,
            mass=mass,
            sigma=np.where(inputs.variance_curve[trade] == NONE, np.where(is_random, sigma, 0), 1),
            date=curves.dates[knot],
            decay=inputs.correlation_decay[trade],
            is_random=is_random,
            seen=seen,
            members=members,
            own=own,
            own_square=own**2 + distributed**2 / 12,
        )

    def earlier(self, items: Floats) -> Floats:
        """For each contract, the sum over the earlier ones of their items times rho."""
        return _fading_sums(items, self.layout.positions, self.date * self.decay)

    def later(self, items: Floats, *, correlated: bool = True) -> Floats:
        """The same over the later ones."""
        to_end = self.layout.counts[self.layout.owners] - 1 - self.layout.positions
        fading = -self.date * self.decay * correlated
        return _fading_sums(items[::-1], to_end[::-1], fading[::-1])[::-1]

    def variance_rates(self) -> Floats:
        """In the time before each observation."""
        load = self.mass * self.sigma
        cross = self.later(load)
        rest = self.later(load * (load + 2 * cross), correlated=False)
        mass = self.later(self.mass, correlated=False)
        sigma, cross, rest, mass = (
            column.repeat(self.members.counts) for column in (self.sigma, cross, rest, mass)
        )
        variance = self.own_square * sigma**2 + 2 * self.own * sigma * cross + rest
        square = self.own_square + 2 * self.own * mass + mass**2
        return np.asarray(np.divide(variance, square, out=sigma**2, where=square > 0))


def _fading_sums(items: Floats, positions: Ints, fading: Floats) -> Floats:
    """Over the earlier items of a row, each times exp(its fading - this one's). By doubling."""
    sums, reach = items.copy(), 1
    while reach <= positions.max(initial=0):
        within = positions[reach:] >= reach
        factor = np.exp((fading[:-reach] - fading[reach:]) * within)
        sums[reach:] += np.where(within, factor * sums[:-reach], 0.0)
        reach *= 2
    return sums - items


def first_flagged(
    inputs: PricingInputs, concerned: Flags, flag: Callable[[Contracts], Flags]
) -> Floats:
    """The date of each concerned trade's first contract that is flagged, or else NaN."""
    dates = np.full(len(inputs), np.nan)
    if len(rows := concerned.nonzero()[0]):
        first, same = distinct_averages(inputs.take(rows), inputs.floating_weight()[rows])
        for some in inputs.slices(rows[first]):
            contracts = Contracts.of(inputs.take(some))
            flagged = contracts.layout.first(flag(contracts))[:-1]
            dates[some] = np.append(contracts.date, np.nan)[flagged]
        dates[rows] = dates[rows[first]][same]
    return dates


def first_with_sigma(inputs: PricingInputs, is_wrong: Callable[[Floats], Flags]) -> Floats:
    """The date of the first contract that each option fixes on whose own sigma is wrong, or NaN."""
    is_suspect = inputs.has_contract_sigma(is_wrong(inputs.curves.sigmas))
    is_suspect &= inputs.has_several_factors()
    return first_flagged(inputs, is_suspect, lambda contracts: is_wrong(contracts.sigma))


def has_one_factor(inputs: PricingInputs) -> Flags:
    """Whether `projected` serves. Beside a floating strike, the sum of the masses may be zero, so
    its contracts must move as one."""

    def moves_apart(contracts: Contracts) -> Flags:
        first = contracts.layout.first(contracts.is_random)[contracts.layout.owners]
        differs: Flags = (contracts.sigma != contracts.sigma[first]) | (contracts.decay > 0)
        return contracts.is_random & differs & (np.arange(len(first)) > first)

    is_suspect = inputs.has_several_factors() & (inputs.floating_strike != 0)
    return np.isnan(first_flagged(inputs, is_suspect, moves_apart))


def projected(inputs: PricingInputs) -> PricingInputs:
    """With a plain sigma, or a curve of variance, in the place of their contracts'."""
    if not anywhere(concerned := inputs.has_several_factors()):
        return inputs
    # That is right for a floating strike, whose contracts all move as its last does.
    sigma = inputs.sigma_at(np.arange(len(inputs)), inputs.maturity)
    variance_curve, pools = inputs.variance_curve.copy(), [inputs.curves]
    if len(rows := (concerned & (inputs.floating_strike == 0)).nonzero()[0]):
        first, same = distinct_averages(inputs.take(rows))
        pools += [_variance_curves(inputs.take(some)) for some in inputs.slices(rows[first])]
        sigma[rows], variance_curve[rows] = 0.0, len(inputs.curves) + same
    return replace(
        inputs,
        sigma=sigma,
        variance_curve=variance_curve,
        by_contract=np.zeros(len(inputs), np.bool_),
        correlation_decay=np.zeros(len(inputs)),
        curves=Curves.joined(pools),
    )


def _variance_curves(inputs: PricingInputs) -> Curves:
    """One for each trade, with a knot at each time that it observes."""
    contracts = Contracts.of(inputs)
    seen, clock = contracts.seen, contracts.seen.lengths()
    kept = (clock > INSTANT).nonzero()[0]
    if anywhere(has_curve := inputs.variance_curve != NONE):
        variance = inputs.variance(seen.trade, seen.time)
        clock = np.where(has_curve[seen.trade], variance - seen.layout.previous(variance), clock)
    growth = (contracts.variance_rates() * clock)[kept]
    trade, time = seen.trade[kept], seen.time[kept]
    later = Ragged.from_owners(trade, len(inputs))
    # A curve's times run from its own date, so the first piece reaches back to that.
    elapsed, first = inputs.elapsed[trade], later.starts[trade]
    variance = later.quick_cumsum(growth) + elapsed * growth[first] / time[first]
    return Curves.of(later, Shape.LINEAR, time + elapsed, variance)
