"""What each trade's own terms come to on its valuation date, whatever the market's levels."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Floats, anywhere
from gpupricer.book.columns import CONTRACT
from gpupricer.book.sizes import LOT_COLUMNS
from gpupricer.cells import Cells
from gpupricer.errors import InputError
from gpupricer.market.data import MarketData
from gpupricer.market.days import TODAY, todays
from gpupricer.market.lookup.dated import with_dates
from gpupricer.market.lookup.levels import Needs, own_past_prices
from gpupricer.market.market import PastPrices
from gpupricer.memo import NO_MEMO, Memo, Same
from gpupricer.products.date_checks import check_dates
from gpupricer.products.periods import Periods
from gpupricer.products.products import Products, check_payoff
from gpupricer.products.strips import cut_strips

_TERMS = {*CONTRACT, TODAY} - {*LOT_COLUMNS, "quoted_price"}


class Resolved(NamedTuple):
    """It serves every market that has the same fixings and calendars."""

    periods: Periods
    products: Products
    past: PastPrices
    needs: Needs
    is_unpublished: Flags
    """Whether a period fixes today, at a price that is not yet known."""

    def part(self, cells: Cells, rows: slice) -> "Resolved":
        """Some periods, whose `cells` these are, each as a trade of its own."""
        if cells is self.periods.cells:
            return self
        tables = self.products.take(rows), self.past.take(rows), self.needs.take(rows)
        return Resolved(Periods.whole(cells), *tables, self.is_unpublished[rows])


def resolve(
    trades: Cells, data: MarketData, due_from: Floats | int | None = None, memo: Memo = NO_MEMO
) -> Resolved:
    """Check every row's terms, and cut the strips.

    A payment before `due_from` has been made. By default that is the row's valuation date.
    """
    key = Same(data.fixings), Same(data.calendars), data.today, due_from
    found = trades.recall(memo, "terms", _TERMS, key, lambda seen: _resolved(seen, data, due_from))
    return found._replace(periods=found.periods.of(trades))


def _resolved(trades: Cells, data: MarketData, due_from: Floats | int | None) -> Resolved:
    lag = "payment_business_days"
    trades.reject_unreadable(name for name in CONTRACT if name != lag)
    trades.reject_unreadable([lag], ~trades.given("payment_date"))
    check_payoff(trades)
    periods, is_dated = Periods.whole(trades), anywhere(trades.given("expiry_date"))
    if is_dated:
        if data.today is None:
            raise InputError(
                "The book has dated trades, so it needs a valuation_date, such as "
                "valuation_date=2026-03-16."
            )
        today = todays(trades, data)
        due = today if due_from is None else np.full_like(today, due_from)
        periods = cut_strips(trades, check_dates(trades, due, data.calendars), data.calendars)
    cells = periods.cells
    products, past = Products.of(cells), own_past_prices(cells)
    is_unpublished = np.zeros(cells.count, np.bool_)
    if is_dated:
        days = today[periods.layout.owners], due[periods.layout.owners]
        products, is_unpublished = with_dates(periods, products, past, data, *days)
    needs = Needs.of(products, past, cells.rejected)
    return Resolved(periods, products, past, needs, is_unpublished)
