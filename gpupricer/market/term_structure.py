"""The curves that each trade takes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Table, distinct_pools
from gpupricer.market.curves import NO_CURVES, Curves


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
        pools, first = distinct_pools([part.curves for part in parts], parts)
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
