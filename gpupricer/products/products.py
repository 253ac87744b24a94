"""What each trade pays, and when."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, anywhere
from gpupricer.book.checking import require
from gpupricer.cells import Cells
from gpupricer.products.schedules import year_fraction_timeline
from gpupricer.products.timeline import Timeline

_TIE = 1e-13
"""Relative. A sum of decimal prices that is exactly halfway may be this far below it in binary."""


@dataclass(frozen=True, kw_only=True)
class Products(Timeline):
    """With A the whole average, a call pays, at `payment`,

        max(gearing * A + average_spread - floating_strike * S(maturity) - strike, 0)

    A put pays the same of the opposite amount, and a swap has no floor. Times are in years from
    the valuation date, which is the form that dated and undated trades have in common.
    """

    payment: Floats
    unpaid: Flags
    future_weight: Floats
    """The share of the average that is still to come."""
    past_fixings: Floats
    """Their number. It is NaN where the book gives only their weight."""
    is_put: Flags
    is_swap: Flags
    strike: Floats
    floating_strike: Floats
    gearing: Floats
    average_spread: Floats
    average_decimals: Floats
    """A is rounded to these once it is wholly fixed. They are NaN if it is not rounded."""

    @classmethod
    def of(cls, cells: Cells) -> "Products":
        """The times of the rows that have an `expiry_date` are left to be filled in."""
        # The market's average-strike call, S_T - A, is the general put with a floating strike of 1.
        is_mirrored = cells.is_word("payoff", "average_strike")
        return cls(
            **Timeline.fields_of(year_fraction_timeline(cells)),
            payment=cells["maturity"].copy(),
            unpaid=np.ones(cells.count, np.bool_),
            future_weight=1 - cells.filled("past_weight", 0),
            past_fixings=np.full(cells.count, np.nan),
            is_put=cells.is_word("option_type", "put") ^ is_mirrored,
            is_swap=cells.is_word("option_type", "swap"),
            strike=cells.filled("strike", 0),
            floating_strike=np.where(is_mirrored, 1.0, cells.filled("floating_strike", 0)),
            gearing=cells.filled("gearing", 1),
            average_spread=cells.filled("average_spread", 0),
            average_decimals=cells["average_decimals"],
        )

    def rounded(self, past_part: Floats) -> Floats:
        """Half away from zero, where it is the whole average and the trade has decimals."""
        is_rounded = (self.future_weight == 0) & ~np.isnan(self.average_decimals)
        if not anywhere(is_rounded):
            return past_part
        unit = 10.0**self.average_decimals
        whole = np.floor(np.abs(past_part) * unit * (1 + _TIE) + 0.5)
        return np.where(is_rounded, np.sign(past_part) * whole / unit, past_part)

    def past_average(self, past_part: Floats) -> Floats:
        """NaN where nothing has fixed yet."""
        weight = 1 - self.future_weight
        has_past = ((past_part != 0) | (self.past_fixings > 0)) & (weight > 0)
        return past_part / np.where(has_past, weight, np.nan)


def check_payoff(cells: Cells) -> None:
    require(cells, "option_type")
    floating = cells.filled("floating_strike", 0) != 0
    average_strike = cells.is_word("payoff", "average_strike")
    cells.reject(
        floating & (cells["payoff"] > 0),
        "floating_strike is {floating_strike}, but payoff is {payoff}, which takes none. Leave "
        "it empty, or use payoff general, whose call pays A - floating_strike * S_T - strike.",
    )
    cells.reject(
        average_strike & (cells.filled("strike", 0) != 0),
        "strike is {strike}, but payoff is average_strike, whose strike is the average. "
        "Leave it empty.",
    )
    require(cells, "strike", ~floating & ~average_strike, "without a floating strike ")
    cells.reject(
        cells["gearing"] == 0,
        "gearing is 0, which would leave the average out of the payoff. For none, leave it empty.",
    )
    cells.reject(
        cells.given("long_short") & (cells["quantity"] < 0),
        "quantity is {quantity} and long_short is {long_short}, which is ambiguous. "
        "Give the sign in one of them.",
    )
