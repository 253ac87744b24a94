"""The books that a card prices."""

from collections.abc import Callable
from dataclasses import dataclass

from benchmarks.books import NIGHT_WINDOWS, SCENARIOS, two_strikes
from benchmarks.levy import levy_book
from gpupricer.cli.sample_books import Inputs, dated_inputs, desk_book


@dataclass(frozen=True)
class Job:
    make: Callable[[int], Inputs]
    seconds: float
    """Kept for pricing its book once. It is a guess at a server's host, which is the bound."""
    book_share: float = 1.0
    """Of the trades that the run was asked for."""
    sample_share: float = 0.1
    """Of the book. At full size a sample still has batches as large as the book's."""

    def trades(self, asked: int) -> int:
        """At least one under each of a book's two laws."""
        return max(round(self.book_share * asked), 2)

    def sampled(self, asked: int) -> int:
        return max(round(self.sample_share * self.trades(asked)), 2)


def _night(count: int) -> Inputs:
    return dated_inputs(count, NIGHT_WINDOWS) | {"greeks": True, "scenarios": SCENARIOS}


def _levy(count: int) -> Inputs:
    return {"book": levy_book("nig", count, maturity=1.0, fixings=12, sigma=0.0)}


JOBS = {
    "continuous": Job(lambda count: {"book": desk_book(count)}, seconds=4),
    "months": Job(dated_inputs, seconds=7),
    "two-strikes": Job(lambda count: {"book": two_strikes(count)}, seconds=10, book_share=0.05),
    "levy": Job(_levy, seconds=18, sample_share=0.05),
    # It takes a minute, and so has whatever time the others leave.
    "night": Job(_night, seconds=2, sample_share=0.01),
}
"""The most valuable first."""
