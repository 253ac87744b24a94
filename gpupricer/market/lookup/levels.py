"""The market data that each trade needs, and the levels that its own cells hold."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Table
from gpupricer.book.checking import require
from gpupricer.book.columns import MODEL
from gpupricer.cells import Cells
from gpupricer.market.market import Market, PastPrices
from gpupricer.products.products import Products


@dataclass(frozen=True)
class Needs(Table):
    """The data that moves each trade. A fault in any other does not reject it."""

    unpaid: Flags
    discounting: Flags
    market: Flags
    """The spot and the forwards."""
    model: Flags
    final_price: Flags
    """Whether it waits for the price at expiry."""
    horizon: Floats
    """The time of the last price that the payoff still waits for."""

    @classmethod
    def of(cls, products: Products, past: PastPrices, rejected: Flags) -> "Needs":
        """The schedule of a `rejected` row may be unfinished, so it is taken to need everything."""
        averaging = products.future_weight > 0
        floating = (products.floating_strike != 0) & np.isnan(past.final_price) & products.unpaid
        market = products.unpaid & (averaging | floating | rejected)
        return cls(
            unpaid=products.unpaid,
            discounting=market | (products.payment > 0),
            market=market,
            model=market & ~products.is_swap,
            final_price=floating,
            horizon=np.where(floating, products.maturity, products.last_fixing() * averaging),
        )

    def of_column(self, name: str) -> Flags:
        """The trades that need this column of the market file, other than the rate."""
        if name == "lot_size":
            return self.unpaid
        return self.model if name in (*MODEL, "correlation_decay") else self.market


def own_past_prices(cells: Cells) -> PastPrices:
    past_part = cells.filled("past_weight", 0) * cells.filled("past_average", 0)
    return PastPrices(past_part=past_part, final_price=np.full(cells.count, np.nan))


def flat_market(cells: Cells, past: PastPrices) -> Market:
    """With no curves."""
    none, zeros, rate = np.full(cells.count, NONE), np.zeros(cells.count), cells.filled("rate", 0)
    return Market(
        **PastPrices.fields_of(past),
        spot=cells["spot"],
        rate=rate,
        discount_curve=none,
        carry=rate - cells.filled("dividend_yield", 0),
        growth_curve=none,
        quoted=np.zeros(cells.count, np.int64),
        sigma=cells.filled("sigma", 0),
        variance_curve=none,
        by_contract=np.zeros(cells.count, np.bool_),
        correlation_decay=zeros,
        elapsed=zeros,
    )


def require_levels(cells: Cells, market: Market, needs: Needs) -> None:
    with cells.excusing(~needs.market):
        require(cells, "spot")
    with cells.excusing(~needs.discounting):
        require(cells, "rate", market.discount_curve == NONE)
