"""What a run needs of a pricing method."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.engine.chunking import TradeSet
from gpupricer.engine.goal import Goal
from gpupricer.engine.trades import Quotes, Trades


@dataclass(kw_only=True)
class Method(Protocol):
    """A dataclass, whose fields are the keys `method.*`."""

    name: str = ""
    help: ClassVar[str]
    why_inexact: ClassVar[str]
    """It ends the message of a row whose estimate is above the tolerance."""
    limits: ClassVar[str] = "The method does not cover this trade. Use method=fast."
    """The message of a trade that it does not cover."""
    shares_solves: ClassVar[bool] = False
    """Whether it solves for all strikes at once, on grids that a bumped trade can borrow. That
    gives it derivatives, and makes large chunks pay."""

    def covers(self, trades: Trades) -> Flags:
        return np.full(len(trades), True)

    def quote(self, trades: Trades, goal: Goal) -> Quotes:
        """Prices and their estimated errors. No row may depend on another."""

    def quote_all(self, sets: Sequence[TradeSet], goal: Goal) -> list[Quotes]:
        return [self.quote(one.trades, goal) for one in sets]

    def expected_seconds(self, trades: Trades, goal: Goal) -> Floats:
        """Roughly, for each trade. A long chunk is divided by it."""
        return np.zeros(len(trades))


def one_by_one(trades: Trades, price: Callable[[Trades], tuple[float, float]]) -> Quotes:
    """From a function that gives a single trade's price and its estimated error."""
    quotes = Quotes.unknown(len(trades))
    for row in range(len(trades)):
        quotes.price[row], quotes.error[row] = price(trades.take(slice(row, row + 1)))
    return quotes
