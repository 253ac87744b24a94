"""The strike at which a trade is worth its `quoted_price`, found for all trades at once.

Each trial is priced as a book is, so a strip has one strike, and a smile is read at that.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, anywhere
from gpupricer.cells import Cells, Rows
from gpupricer.measures.measure import Measure, Output
from gpupricer.measures.results import Results
from gpupricer.measures.valuer import Valuer, Variant
from gpupricer.notes import joined
from gpupricer.pricing_inputs.preparing import Prepared

SOLVED = "solved_strike"

MISS_OF_TOLERANCE, MISS_OF_PRICE = 1e-3, 1e-4
"""The search ends within both: this share of the tolerance, and this of the quoted price."""

NARROWEST = 1e-12
"""Of the strike. A price steps by up to its error where its grid changes, and may skip a quote."""

FIRST_STEP, MOST_GROWTH, MOST_TRIALS = 0.1, 4.0, 60
"""Until the strike is bracketed: a share of the fair one, and each step over the one before."""

_Price = Callable[[Cells], Results]


class _Swap(NamedTuple):
    """On each trade's terms. It is worth `annuity * (fair - strike)`."""

    annuity: Floats
    fair: Floats


class SolvedStrike(Measure[Variant]):
    switch = "solve_for"
    choices = ("strike",)
    help = "the strike that gives its quoted_price to a trade that has none"

    def solves(self) -> int:
        return 6

    def outputs(self) -> list[Output]:
        return [Output(SOLVED)]

    def complete(self, trades: Cells, price: _Price, tolerance: float) -> None:
        has_none = ~trades.given("strike") & ~trades.is_unreadable("strike")
        is_open = has_none & ~trades.is_word("payoff", "average_strike") & ~trades.rejected
        trades.reject_unreadable(["quoted_price"], is_open)
        is_quoted, is_sound = trades.given("quoted_price"), ~trades.rejected
        for concerned, why in (
            (is_quoted & ~has_none, "the trade has one"),
            (is_quoted & has_none & ~is_open, "an average-strike option has none"),
            (is_open & ~is_quoted & ~trades.given("floating_strike"), "quoted_price is empty"),
        ):
            trades.note(concerned & is_sound, f"No strike is solved for, since {why}.")
        if not len(rows := (is_open & is_quoted).nonzero()[0]):
            return
        search = _Search(trades, rows, price)
        # A trade that has no strike takes any, so that its message is only of why.
        trades.put("strike", rows, np.nan_to_num(strikes := search.strikes(tolerance), nan=1.0))
        trades.put(SOLVED, rows, strikes)

    def conclude(self, prepared: Prepared, valuer: Valuer, results: Results) -> None:
        results[SOLVED] = results.cells[SOLVED]


class _Search:
    def __init__(self, trades: Cells, rows: Ints, price: _Price) -> None:
        self._trades, self._price, self._said = trades.part(rows), price, Rows(trades, rows)
        self._quoted = self._trades["quoted_price"]

    def _trial(self, rows: Ints, strikes: Floats, *, as_swaps: bool = False) -> Results:
        """A trade that is rejected in it is so for good."""
        trades = self._trades.part(rows)
        trades.values["strike"] = strikes
        if as_swaps:
            swap = trades.columns["option_type"].words.index("swap")
            trades.values["option_type"] = 0 * trades["option_type"] + swap
        results = self._price(trades)
        if anywhere(trades.rejected):
            # Without the warnings, which may be of a strike that was only tried.
            reasons = (note for note in trades.notes if not note.is_warning)
            faults = joined(reasons, len(rows)).each()
            self._said.reject(
                self._trades.spread(rows, trades.rejected),
                "{why}",
                why=lambda some: [faults[place] for place in rows.searchsorted(some)],
            )
        return results

    def _swap(self) -> _Swap:
        every = np.arange(self._trades.count)
        at_zero = self._trial(every, np.zeros(len(every)), as_swaps=True)["price"]
        far = np.nan_to_num(np.abs(at_zero)) + 1  # So that the difference keeps its digits.
        annuity = (at_zero - self._trial(every, far, as_swaps=True)["price"]) / far
        return _Swap(annuity, at_zero / annuity)

    def strikes(self, tolerance: float) -> Floats:
        """NaN where there is none."""
        annuity, fair = self._swap()
        is_option = ~self._trades.is_word("option_type", "swap")
        self._said.note(annuity == 0, "No strike is solved for, since none would move the price.")
        self._said.reject(
            is_option & (annuity > 0) & (self._quoted <= 0),
            "strike is empty, and none gives the quoted_price, {quoted_price}: an option's price "
            "is above 0, whichever side holds it.",
        )
        # There a swap has the quoted price, as does an option's intrinsic value.
        way = np.where(self._trades.is_word("option_type", "put"), -1.0, 1.0)
        strikes = np.where(annuity > 0, fair - way * self._quoted / annuity, np.nan)
        rows = (is_option & (annuity > 0) & (self._quoted > 0)).nonzero()[0]
        size = np.maximum(np.abs(fair), self._quoted / annuity)
        close = np.minimum(
            MISS_OF_TOLERANCE * tolerance * annuity * size, MISS_OF_PRICE * self._quoted
        )
        self._add_time_value(strikes, rows, way, FIRST_STEP * size, close, tolerance)
        return strikes

    def _add_time_value(
        self,
        strikes: Floats,
        rows: Ints,
        way: Floats,
        step: Floats,
        close: Floats,
        tolerance: float,
    ) -> None:
        """Move the strikes out of the money, by the secant method on the log price in a bracket."""
        start, count = strikes.copy(), len(strikes)
        moved, low, high = np.zeros(count), np.zeros(count), np.full(count, np.inf)
        last_moved, last_miss, misses, errors, spots = np.full((5, count), np.nan)
        for _ in range(MOST_TRIALS):
            if not len(rows):
                break
            strikes[rows] = (start + way * moved)[rows]
            found = self._trial(rows, strikes[rows])
            misses[rows], errors[rows] = (
                found["price"] - self._quoted[rows],
                found["error_estimate"],
            )
            spots[rows] = found.cells["spot"]
            miss = np.log(np.maximum(1 + misses / self._quoted, 1e-16))
            low, high = np.where(miss > 0, moved, low), np.where(miss > 0, high, moved)
            secant = moved - miss * (moved - last_moved) / (miss - last_miss)
            farthest = np.minimum(high, np.maximum(MOST_GROWTH * moved, step))
            otherwise = np.where(high < np.inf, (low + high) / 2, farthest)
            last_moved, last_miss = moved, miss
            moved = np.where((low < secant) & (secant < farthest), secant, otherwise)
            going = (np.abs(misses) > close) & (high - low > NARROWEST * np.abs(strikes))
            rows = rows[going[rows]]
        self._said.mark_inexact(
            np.abs(misses) > tolerance * spots,
            "No strike was found whose price is within the tolerance of the quoted_price.",
        )
        self._said.mark_inexact(
            self._quoted <= errors,
            "The quoted_price, {quoted_price}, is within the error of the price, so it does not "
            "settle the strike. Use a tighter tolerance.",
        )
