"""What an engine prices, and which of its rows can share their work."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged, Table, distinct, field_names
from gpupricer.market.market import TermStructure
from gpupricer.models.model import JumpProcess
from gpupricer.products.timeline import Timeline


@dataclass(frozen=True, kw_only=True)
class Payoff(Table):
    """With A the average still to come, a trade is worth the mean of

        discount * max(sign * (future_weight * A - floating_strike * S(maturity) - strike), 0)

    A swap has no floor. The law of A over the `spot` depends on none of these fields.
    """

    sign: Floats
    spot: Floats
    strike: Floats
    """Net of the average that is already fixed."""
    floating_strike: Floats
    future_weight: Floats
    discount: Floats
    are_swaps: bool


@dataclass(frozen=True, kw_only=True)
class PricingInputs(Timeline, TermStructure, Payoff, JumpProcess):
    """Trades with one family of jump laws, all options or all swaps. `bind` makes them."""

    def is_fixed(self) -> Flags:
        """Whether the payoff is known already."""
        return np.asarray((self.future_weight == 0) & (self.floating_strike == 0))

    def last_price(self) -> Floats:
        """The time of the last one that the payoff takes."""
        return np.where(self.floating_strike != 0, self.maturity, self.last_fixing())

    def forwards_read(self) -> tuple[Ragged, Ints]:
        """The knots of each trade's quoted forwards, from its first price to its last."""
        rows = ((self.quoted == 1) & ~self.is_fixed()).nonzero()[0]
        listed = self.schedules.ends[0][self.schedule]
        opens = np.where(self.schedule == NONE, self.average_start, listed)
        opens = np.where(self.future_weight > 0, opens, self.maturity)
        first, counts = np.zeros((2, len(self)), np.int64)
        first[rows] = self.contracts_at(rows, opens[rows]) - ~self.is_futures()[rows]
        counts[rows] = self.contracts_at(rows, self.last_price()[rows]) - first[rows] + 1
        layout = Ragged(counts)
        return layout, layout.items_from(first)

    def floating_weight(self) -> Floats:
        """The floating strike, beside an average of weight one."""
        return self.floating_strike / np.where(self.future_weight > 0, self.future_weight, 1.0)

    def has_several_factors(self) -> Flags:
        """Whether an option's contracts may differ in their diffusions."""
        differ: Flags = self.by_contract | (self.correlation_decay > 0)
        return differ & ~self.is_fixed() & (not self.are_swaps)

    def has_even_masses(self) -> Flags:
        """Whether the average is even in time, but for the flat carry."""
        return np.asarray((self.schedule == NONE) & ~self.is_curved())


def distinct_averages(inputs: PricingInputs, *further: Floats) -> tuple[Ints, Ints]:
    """Group the trades whose averages have the same masses and the same diffusion."""
    return distinct(chain(_key(inputs, Payoff, JumpProcess), further))


def distinct_solves(inputs: PricingInputs) -> tuple[Ints, Ints]:
    """Group the trades that share a solve, unless they have floating strikes."""
    return distinct(_key(inputs, Payoff))


def solve_leaders(inputs: PricingInputs) -> Ints:
    """For each trade, one that stands for all those that share its solve."""
    floating = inputs.floating_strike
    # Beside a floating strike, a fixed one below zero is a mass of the problem.
    mass = np.where((floating > 0) & (inputs.strike < 0), inputs.strike / inputs.spot, 0.0)
    first, same = distinct([distinct_solves(inputs)[1], floating, mass])
    return first[same]


def _key(inputs: PricingInputs, *ignored: type[Table]) -> Iterator[Floats | Flags]:
    """Every column but those of the `ignored` parts, so a new field can't be left out by a slip."""
    yield inputs.future_weight > 0
    skipped = {name for part in ignored for name in field_names(part)}
    for name, values in inputs.columns().items():
        if name not in skipped:
            yield from [values] if values.ndim == 1 else values.T
