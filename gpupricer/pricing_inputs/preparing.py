"""From a chunk's cells to its groups of trades: first their schedules, and then their market."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Ints, anywhere, everywhere
from gpupricer.book.checking import has_levy_model
from gpupricer.book.columns import CONTRACT, LEVY_COLUMNS, MODEL
from gpupricer.book.sizes import LOT_COLUMNS
from gpupricer.cells import Cells, Rows
from gpupricer.errors import InputError
from gpupricer.market.data import NO_DATA, MarketData
from gpupricer.market.lookup.dated import with_dates
from gpupricer.market.lookup.joining import market_of
from gpupricer.market.lookup.levels import Needs, own_past_prices
from gpupricer.market.lookup.spared import warn_of_spared_faults
from gpupricer.market.market import PastPrices
from gpupricer.models.law import Law
from gpupricer.pricing_inputs.contracts import first_with_sigma
from gpupricer.pricing_inputs.groups import Group, groups
from gpupricer.products.date_checks import check_dates
from gpupricer.products.periods import Periods
from gpupricer.products.products import Products, check_payoff
from gpupricer.products.strips import cut_strips


class Resolved(NamedTuple):
    """A chunk on one day. It serves every market that has that day's fixings and calendars."""

    periods: Periods
    products: Products
    past: PastPrices
    needs: Needs
    own_law: Law | None


class Prepared(NamedTuple):
    """A chunk in one market."""

    resolved: Resolved
    groups: list[Group]
    """Of the periods that are sound."""
    untouched: Cells
    """The trades before any market was joined to them."""


def prepare(
    trades: Cells, own_law: Law | None, data: MarketData = NO_DATA, *, inverts: bool = False
) -> Prepared:
    """If the run `inverts` prices, a `quoted_price` may stand in for a sigma."""
    untouched, resolved = trades.unsaid(), resolve(trades, own_law, data, data.today)
    return Prepared(resolved, look_up(resolved, data, inverts=inverts), untouched)


def resolve(trades: Cells, own_law: Law | None, data: MarketData, due_from: int | None) -> Resolved:
    """Check every row's terms, and cut the strips. A payment before `due_from` has been made."""
    lag = "payment_business_days"
    trades.reject_unreadable(
        name for name in CONTRACT if name not in (*LOT_COLUMNS, lag, "quoted_price")
    )
    trades.reject_unreadable([lag], ~trades.given("payment_date"))
    check_payoff(trades)
    periods, is_dated = Periods.whole(trades), anywhere(trades.given("expiry_date"))
    if is_dated:
        if due_from is None:
            raise InputError(
                "The book has dated trades, so it needs a valuation_date, such as "
                "valuation_date=2026-03-16."
            )
        periods = cut_strips(trades, check_dates(trades, due_from, data.calendars), data.calendars)
    cells = periods.cells
    products, past = Products.of(cells), own_past_prices(cells)
    if is_dated:
        products = with_dates(periods, products, past, data, due_from or 0)
    needs = Needs.of(products, past, cells.rejected)
    with cells.excusing(~needs.discounting):
        cells.reject_unreadable(["rate"])
    with cells.excusing(~needs.market):
        cells.reject_unreadable(["spot", "dividend_yield"])
    with cells.excusing(~needs.model):
        cells.reject_unreadable(name for name in MODEL if name not in LEVY_COLUMNS)
    return Resolved(periods, products, past, needs, own_law)


def look_up(resolved: Resolved, data: MarketData, *, inverts: bool = False) -> list[Group]:
    """Give each period its market and its model. What is said of it goes to its cells."""
    periods, products, past, needs, own_law = resolved
    cells = periods.cells
    market = market_of(cells, products, past, needs, data)
    with cells.excusing(~needs.model):
        cells.reject_unreadable(LEVY_COLUMNS, has_levy_model(cells))
    from_quotes = data.takes_quotes(cells)
    found = groups(cells, products, market, needs, own_law, from_quotes, inverts=inverts)
    found = [_with_sigmas(group, cells, data, needs) for group in found]
    for group in found:
        _warn_of_strikes_below_zero(cells, group)
    return found


def _with_sigmas(joined: Group, cells: Cells, data: MarketData, needs: Needs) -> Group:
    """With any from the quotes. A trade that is left without one is rejected."""
    group = joined
    if data.quotes:
        # It loads SciPy, which a run without quotes need not wait for.
        from gpupricer.pricing_inputs.quoting import with_quoted_sigmas

        group = with_quoted_sigmas(group, cells, data.quotes, data.curves.contract_curves())
    if anywhere(group.trades.market.by_contract):
        group = _with_contract_sigmas(group, cells, data)
    if data.curves.has_faults:
        horizon, payment = needs.horizon[joined.rows], joined.trades.products.payment
        warn_of_spared_faults(
            Rows(cells, joined.rows), joined.trades.market, horizon, payment, data
        )
    return group


def _with_contract_sigmas(group: Group, cells: Cells, data: MarketData) -> Group:
    """Reject the trades that fix on a contract with no sigma."""
    years = first_with_sigma(group.trades.inputs, np.isnan)

    def why(some: Ints) -> list[str]:
        names = cells.texts("underlying", group.rows[some])
        return [*map(data.curves.why_no_sigma, names, years[some])]

    Rows(cells, group.rows).reject(~np.isnan(years), "{why}", why=why)
    return group.take(np.isnan(years))


def _warn_of_strikes_below_zero(cells: Cells, group: Group) -> None:
    """Nobody trades such an option unless the price can fall below zero."""
    inputs, products = group.trades.inputs, group.trades.products
    if inputs.are_swaps or everywhere(inputs.strike > 0):
        return
    level = (products.strike - products.average_spread) / products.gearing
    is_put = inputs.sign < 0
    # A call struck at zero is a usual way to book the average itself.
    is_out_of_reach = np.where(is_put, level <= 0, level < 0) & (inputs.strike <= 0)
    is_live = ~inputs.is_fixed() & (products.floating_strike == 0)
    for side, outcome in ((is_put, "is worthless"), (~is_put, "is sure to be exercised")):
        Rows(cells, group.rows).warn(
            is_out_of_reach & is_live & side,
            "Under a lognormal model, with or without jumps, the price stays above 0, so at a "
            f"strike of {{strike}} the option {outcome}. A price that can fall below 0 needs "
            "model=normal or a displacement, which are not priced yet.",
        )
