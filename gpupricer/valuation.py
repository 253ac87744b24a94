"""From a chunk's cells to its results: the way that every trade travels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gpupricer.book.checking import Group, check_payoff, groups, has_floating_strike
from gpupricer.book.columns import CONTRACT, MODEL
from gpupricer.book.timing import Needs, year_fraction_timing
from gpupricer.cells import Cells
from gpupricer.engine.chunking import TradeSet
from gpupricer.engine.trades import Quotes, TermStructure, Trades
from gpupricer.measures.measure import AnyMeasure, Priced, Variant
from gpupricer.measures.sheet import Sheet
from gpupricer.methods.method import Method
from gpupricer.models.law import Law
from gpupricer.settings import Settings

if TYPE_CHECKING:
    from gpupricer.market.data import MarketData

_Wanted = list[tuple[AnyMeasure, Sequence[Variant]]]
"""Each measure, with the variants of one group that it needs."""


def prepare(cells: Cells, own_law: Law | None, market: "MarketData | None" = None) -> list[Group]:
    """Check every row, and gather those that pass by their model."""
    cells.reject_unreadable(CONTRACT)
    check_payoff(cells)
    timing = year_fraction_timing(cells)
    if market:
        timing = market.date(cells, timing)
    needs = Needs.of(timing, has_floating_strike(cells), cells.rejected)
    with cells.excusing(~needs.discounting):
        cells.reject_unreadable(["rate"])
    with cells.excusing(~needs.market):
        cells.reject_unreadable(["spot", "dividend_yield", *MODEL])
    terms = market.join(cells, timing, needs) if market else TermStructure.flat(cells.count)
    return groups(cells, timing, terms, needs, own_law)


def value(
    cells: Cells, prepared: list[Group], settings: Settings, measures: Sequence[AnyMeasure]
) -> Sheet:
    """Price the prepared rows, and work out the measures."""
    sheet, goal, method = Sheet.blank(cells), settings.goal(), settings.method
    with np.errstate(all="ignore"):
        covered = [_covered(group, method, sheet.at(group.rows)) for group in prepared]
        work = [
            (group, [(measure, measure.variants(group, cells)) for measure in measures])
            for group in covered
            if len(group.rows)
        ]
        quoted = method.quote_all([_together(group.trades, wanted) for group, wanted in work], goal)
        for (group, wanted), quotes in zip(work, quoted, strict=True):
            own, count = sheet.at(group.rows), len(group.rows)
            parts = (quotes.take(slice(at, at + count)) for at in range(0, len(quotes), count))
            base = next(parts)
            _record_price(own, base, group.trades, settings)
            for measure, variants in wanted:
                priced = [(variant, next(parts)) for variant in variants]
                measure.compute(Priced(group, goal, base, priced), own)
    return sheet


def _covered(group: Group, method: Method, sheet: Sheet) -> Group:
    """Without the trades that the method can't price, which are rejected."""
    covered = method.covers(group.trades)
    if covered.all():
        return group
    sheet.reject(~covered, method.limits)
    return group.take(covered)


def _together(trades: Trades, wanted: _Wanted) -> TradeSet:
    """The trades, and then each variant of them."""
    count = len(trades)
    variants = [variant.trades for _, some in wanted for variant in some]
    if not any(measure.takes_derivatives for measure, _ in wanted):
        return TradeSet(Trades.stack([trades, *variants]) if variants else trades)
    stacked = Trades.stack([replace(trades, wants_derivatives=np.full(count, True)), *variants])
    rows = np.arange(len(stacked))
    return TradeSet(stacked, np.where(np.isnan(stacked.allowed_difference), rows, rows % count))


def _record_price(sheet: Sheet, quotes: Quotes, trades: Trades, settings: Settings) -> None:
    sheet["price"], sheet["error_estimate"] = quotes.price, quotes.error
    sheet.reject(
        ~np.isfinite(quotes.price + quotes.error),
        "No price: the parameters are each allowed, but together too extreme for the arithmetic.",
    )
    errors, spots = sheet.columns["error_estimate"], sheet.cells["spot"]
    sheet.doubt(
        ~(quotes.error <= settings.tolerance * trades.spot),
        f"The estimated error, {{error}} of spot, is above the tolerance of "
        f"{settings.tolerance:g}: {settings.method.why_inexact}.",
        error=lambda rows: [f"{error:.2g}" for error in errors[rows] / spots[rows]],
    )
