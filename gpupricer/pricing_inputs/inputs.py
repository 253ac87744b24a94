"""Checked trades as columns of numbers: what every pricing method takes, and what it returns."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Index, Ints
from gpupricer.market.curves import NO_CURVES
from gpupricer.market.term_structure import TermStructure
from gpupricer.models.law import Law
from gpupricer.products.timeline import Timeline


@dataclass(frozen=True, kw_only=True)
class PricingInputs(Timeline, TermStructure):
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

    def with_rows(self, rows: Ints, others: "PricingInputs") -> "PricingInputs":
        """With these in the place of some rows. Their pool of curves must start with ours."""
        if not len(rows):
            return self
        copied: PricingInputs = replace(self.take(np.arange(len(self))), curves=others.curves)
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
