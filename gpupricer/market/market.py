"""The market as each trade has it: its underlying's, under any levels that the book gives it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Index, Ints, Table, anywhere, everywhere
from gpupricer.market.curves import NO_CURVES, Curves


@dataclass(frozen=True, kw_only=True)
class TermStructure(Table):
    """How each trade's forward and variance grow. Its curves are numbers in the pool `curves`."""

    carry: Floats
    growth_curve: Ints
    """Adds to carry * t, to give the logarithm of the forward over the spot."""
    quoted: Ints
    """1 where the forwards are quoted, so that rates and dividends don't move them."""
    sigma: Floats
    """The flat one. It is zero under a curve of variance, or where each contract has its own."""
    variance_curve: Ints
    by_contract: Flags
    """Whether the sigmas are those beside the futures contracts of the growth curve."""
    correlation_decay: Floats
    """A year, between two futures contracts."""
    elapsed: Floats
    """The time since the date of the curves."""
    curves: Curves = NO_CURVES

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """The parts may each have their own curves."""
        curves, first = Curves.of_parts([part.curves for part in parts], parts)
        if curves is parts[0].curves:
            return super().stack(parts)
        stacked = replace(super().stack(parts), curves=curves)
        for curve in stacked._curve_columns().values():
            curve += first * (curve != NONE)
        return stacked.compacted()

    def _curve_columns(self) -> dict[str, Ints]:
        return {name: own for name, own in self.columns().items() if name.endswith("_curve")}

    def compacted(self) -> Self:
        """With only the curves in use. Equal ones get one number, so as to share their solves."""
        columns = self._curve_columns()
        used = np.setdiff1d(np.concatenate([*columns.values()]), [NONE])
        curves, same = self.curves.copies(used).merged()
        number = np.full(len(self.curves) + 1, NONE)
        number[used] = same
        renumbered: dict[str, Any] = {name: number[own] for name, own in columns.items()}
        return replace(self, curves=curves, **renumbered)

    def is_futures(self) -> Flags:
        return self.curves.is_stepped[self.growth_curve]

    def is_curved(self) -> Flags:
        """Whether the forwards or sigma follow a curve."""
        return np.asarray((self.growth_curve != NONE) | (self.variance_curve != NONE))

    def has_contract_sigma(self, flags: Flags) -> Flags:
        """Whether each trade takes its sigmas from contracts, of which any is a flagged knot."""
        is_flagged = np.append(self.curves.layout.any(flags), False)[self.growth_curve]
        return np.asarray(is_flagged & self.by_contract)

    def contracts_at(self, rows: Ints, time: Floats) -> Ints:
        """The knots that these trades on futures fix on, each at its own time."""
        return self.curves.knots(self.growth_curve[rows], self.elapsed[rows] + time)

    def sigma_at(self, rows: Ints, time: Floats) -> Floats:
        """The flat sigma, or that of the contract that fixes at each time."""
        sigma = self.sigma[rows]
        if anywhere(self.by_contract):
            some = self.by_contract[rows]
            knots = self.contracts_at(rows[some], time[some])
            sigma[some] = np.nan_to_num(self.curves.sigmas[knots])
        return sigma

    def log_growth(self, rows: Ints, time: Floats) -> Floats:
        """log(forward / spot) of these trades, each at its own time."""
        flat = self.carry[rows] * time
        if self.curves is NO_CURVES:
            return flat
        curve = self.growth_curve[rows]
        if everywhere(self.is_futures()):
            return flat + self.curves.values.take(self.contracts_at(rows, time))
        today = self.curves.at(self.growth_curve, self.elapsed)[rows]
        # A quoted forward stays with its date as the days pass. Futures take one even at time zero.
        stays = self.quoted[rows] * ((time > 0) | self.curves.is_stepped[curve])
        return flat + (self.curves.at(curve, self.elapsed[rows] + time) - today * (1 - stays))

    def variance(self, rows: Ints, time: Floats) -> Floats:
        """Of the diffusion, in the log of the price that fixes at each trade's own time."""
        flat = self.sigma_at(rows, time) ** 2 * time
        return self._since_today(self.variance_curve, rows, time) + flat

    def _since_today(self, curve: Ints, rows: Index, time: Floats) -> Floats | float:
        if everywhere(curve == NONE):
            return 0.0
        today = self.curves.at(curve, self.elapsed)[rows]
        return self.curves.at(curve[rows], self.elapsed[rows] + time) - today


@dataclass(frozen=True, kw_only=True)
class PastPrices(Table):
    """What each trade has fixed already."""

    past_part: Floats
    """The past fixings, each times its weight in the average."""
    final_price: Floats
    """The price at expiry. It is NaN until that is known."""


@dataclass(frozen=True, kw_only=True)
class Market(TermStructure, PastPrices):
    """A row for each trade. It is never changed in place: `Shifts` give another."""

    spot: Floats
    rate: Floats
    discount_curve: Ints
    """Adds to -rate * t, to give the logarithm of the discount factor."""

    def discount(self, time: Floats) -> Floats:
        return np.exp(self._since_today(self.discount_curve, slice(None), time) - self.rate * time)

    def fixing_prices(self, rows: Ints, time: Floats) -> Floats:
        """What these trades fix at, each at its own time, if the market holds still."""
        price, on_futures = self.spot[rows], self.is_futures()[rows]
        price[on_futures] *= np.exp(self.log_growth(rows[on_futures], time[on_futures]))
        return price

    def sigma_curves(self) -> Ints:
        """Each trade's curve whose knots can each take a sigma: of variance, or of contracts."""
        contracts = np.where(self.is_futures(), self.growth_curve, NONE)
        return np.where(self.variance_curve == NONE, contracts, self.variance_curve)

    def with_flat_sigma(self, sigma: Floats) -> "Market":
        none = np.full(len(self), NONE)
        return replace(self, sigma=sigma, variance_curve=none, by_contract=none != NONE)

    def with_curves(self, rows: Ints, number: Ints, added: Curves) -> "Market":
        """These rows take the `added` curves with these numbers. Their shapes say in which role."""
        growth, variance = self.growth_curve.copy(), self.variance_curve.copy()
        is_variance, own = added.is_variance[number], len(self.curves) + number
        growth[rows[~is_variance]] = own[~is_variance]
        variance[rows[is_variance]] = own[is_variance]
        curves = Curves.joined([self.curves, added])
        return replace(self, growth_curve=growth, variance_curve=variance, curves=curves)

    def with_sigma_curves(self, rows: Ints, number: Ints, added: Curves) -> "Market":
        """As `with_curves`, and these rows take their sigmas from them."""
        sigma, by_contract = self.sigma.copy(), self.by_contract.copy()
        sigma[rows], by_contract[rows] = 0.0, added.is_stepped[number]
        return replace(self.with_curves(rows, number, added), sigma=sigma, by_contract=by_contract)

    def with_implied_growth(self) -> "Market":
        """A forward that is not quoted grows as its discount factor falls."""
        if not len(rows := ((self.discount_curve != NONE) & (self.quoted == 0)).nonzero()[0]):
            return self
        used, number = np.unique(self.discount_curve[rows], return_inverse=True)
        curves = self.curves.copies(used)
        return self.with_curves(rows, number, replace(curves, values=-curves.values))
