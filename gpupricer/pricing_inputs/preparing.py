"""From a chunk's cells to its groups of trades: first their schedules, and then their market."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Ints, anywhere, everywhere
from gpupricer.book.checking import has_levy_model
from gpupricer.book.columns import LEVY_COLUMNS, MODEL
from gpupricer.cells import Cells, Rows
from gpupricer.market.data import NO_DATA, MarketData
from gpupricer.market.days import Markets, on_each_day
from gpupricer.market.lookup.dated import warn_of_unpublished
from gpupricer.market.lookup.joining import market_of
from gpupricer.market.lookup.levels import Needs
from gpupricer.market.lookup.spared import warn_of_spared_faults
from gpupricer.memo import NO_MEMO, Memo
from gpupricer.models.law import Law
from gpupricer.pricing_inputs.contracts import first_with_sigma
from gpupricer.pricing_inputs.groups import Group, across_days, groups
from gpupricer.pricing_inputs.quotes.rereading import STICKY
from gpupricer.pricing_inputs.resolving import Resolved, resolve

_USUAL_MODEL_COLUMNS = [name for name in MODEL if name not in LEVY_COLUMNS]


class Earlier(NamedTuple):
    """A chunk's trades as the book of an earlier day had them."""

    trades: Cells
    """Those that it lacks are rejected."""
    has: Flags
    are_gone: bool = False
    """Whether the chunk is of that book itself, and today's lacks its trades."""


class Prepared(NamedTuple):
    """A chunk in its market."""

    resolved: Resolved
    groups: list[Group]
    """Of the periods that are sound."""
    untouched: Cells
    """The trades before any market was joined to them."""
    own_law: Law | None
    earlier: Earlier | None = None


def prepare(
    trades: Cells,
    own_law: Law | None,
    markets: Markets = (NO_DATA,),
    *,
    inverts: bool = False,
    sticky: str = STICKY[0],
    memo: Memo = NO_MEMO,
) -> Prepared:
    """If the run `inverts` prices, a `quoted_price` may stand in for a sigma."""
    untouched, resolved = trades.unsaid(), resolve(trades, markets[0], memo=memo)
    found = look_up(resolved, own_law, markets, inverts=inverts, memo=memo)
    return Prepared(resolved, [group.sticking(sticky) for group in found], untouched, own_law)


def look_up(
    resolved: Resolved,
    own_law: Law | None,
    markets: Markets,
    *,
    inverts: bool = False,
    memo: Memo = NO_MEMO,
) -> list[Group]:
    """Give each period its market and its model. What is said of it goes to its cells."""

    def of_one_day(cells: Cells, rows: slice, data: MarketData) -> tuple[int, list[Group]]:
        return rows.start, _in_market(resolved.part(cells, rows), own_law, data, inverts, memo)

    found = across_days(on_each_day(resolved.periods.cells, markets, of_one_day))
    for group in found:
        _warn_of_strikes_below_zero(resolved.periods.cells, group)
    return found


def _in_market(
    resolved: Resolved, own_law: Law | None, data: MarketData, inverts: bool, memo: Memo
) -> list[Group]:
    periods, products, past, needs, is_unpublished = resolved
    cells = periods.cells
    warn_of_unpublished(cells, is_unpublished, data)
    if cells.unreadable:
        _reject_unreadable_levels(cells, needs)
    market = market_of(cells, products, past, needs, data, memo)
    if cells.unreadable:
        with cells.excusing(~needs.model):
            cells.reject_unreadable(LEVY_COLUMNS, has_levy_model(cells))
    from_quotes = data.takes_quotes(cells)
    found = groups(cells, products, market, needs, own_law, from_quotes, inverts=inverts)
    return [_with_sigmas(group, cells, data, needs) for group in found]


def _reject_unreadable_levels(cells: Cells, needs: Needs) -> None:
    for names, needed in (
        (["rate"], needs.discounting),
        (["spot", "dividend_yield"], needs.market),
        (_USUAL_MODEL_COLUMNS, needs.model),
    ):
        with cells.excusing(~needed):
            cells.reject_unreadable(names)


def _with_sigmas(joined: Group, cells: Cells, data: MarketData, needs: Needs) -> Group:
    """With any from the quotes. A trade that is left without one is rejected."""
    group = joined
    if data.quotes:
        # It loads SciPy, which a run without quotes need not wait for.
        from gpupricer.pricing_inputs.quotes.quoting import with_quoted_sigmas

        group = with_quoted_sigmas(group, cells, data.quotes)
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
