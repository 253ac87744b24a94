"""What a run needs of a pricing method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.engines.estimates import Quotes
from gpupricer.engines.pde.chunking import TradeSet
from gpupricer.engines.request import Goal
from gpupricer.engines.swaps import quote_swaps
from gpupricer.models.law import Law
from gpupricer.pricing_inputs.contracts import has_one_factor
from gpupricer.pricing_inputs.inputs import Trades


@dataclass(kw_only=True)
class Method(Protocol):
    """A dataclass, whose fields are the keys `method.*`."""

    name: str = ""
    help: ClassVar[str]
    why_inexact: ClassVar[str]
    """It ends the message of a row whose estimate is above the tolerance."""
    limits: ClassVar[str] = (
        "The floating strike is set against contracts that differ in contract_sigma, or that have "
        "a correlation_decay, and one factor can't stand for those. Use method=monte_carlo."
    )
    """The message of a trade that it does not cover."""
    shares_solves: ClassVar[bool] = False
    """Whether it solves for all strikes at once, on grids that a bumped trade can borrow. That
    gives it derivatives, and makes large chunks pay."""

    def covers(self, trades: Trades) -> Flags:
        return has_one_factor(trades)

    def why_not(self, law: Law) -> str:
        return self.limits

    def remark(self, trades: Trades, is_inexact: Flags) -> tuple[Flags, str]:
        """The trades whose message is to have a further sentence, and that sentence."""
        return np.zeros(len(trades), np.bool_), ""

    def quote(self, trades: Trades, goal: Goal) -> Quotes:
        """Prices and their estimated errors. No row may depend on another."""

    def quote_all(self, sets: Sequence[TradeSet], goal: Goal) -> list[Quotes]:
        """Swaps have a closed form, and never reach `quote`."""
        return [
            quote_swaps(trades) if trades.are_swaps else self.quote(trades, goal)
            for trades, _ in sets
        ]

    def expected_seconds(self, trades: Trades, goal: Goal) -> Floats:
        """Roughly, for each trade. A long chunk is divided by it."""
        return np.zeros(len(trades))

    def seconds_for_a_gpu(self, trades: Trades, tolerance: float) -> Floats:
        """Roughly, the work of one core on each trade that a GPU could take over."""
        return np.zeros(len(trades))


def one_by_one(trades: Trades, price: Callable[[Trades], tuple[float, float]]) -> Quotes:
    """From a function that gives a single trade's price and its estimated error."""
    quotes = Quotes.unknown(len(trades))
    for row in range(len(trades)):
        quotes.price[row], quotes.error[row] = price(trades.take(slice(row, row + 1)))
    return quotes
