"""From a chunk's cells to its results: the way that every trade travels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpupricer.arrays import Flags
from gpupricer.book.checking import (
    Group,
    check_payoff,
    groups,
    has_floating_strike,
    has_levy_model,
    warn_of_strikes_below_zero,
)
from gpupricer.book.columns import CONTRACT, LEVY_COLUMNS, MODEL
from gpupricer.book.sizes import LOT_COLUMNS
from gpupricer.cells import Cells
from gpupricer.engines.engine import Engine
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde.chunking import TradeSet
from gpupricer.market.term_structure import TermStructure
from gpupricer.measures.measure import AnyMeasure, Priced, Retime, Variant
from gpupricer.measures.results import Results
from gpupricer.models.law import Law
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.periods import Periods
from gpupricer.products.rounding import rounded
from gpupricer.products.timing import Needs, year_fraction_timing
from gpupricer.settings import Settings

if TYPE_CHECKING:
    from gpupricer.market.data import MarketData

_Wanted = list[tuple[AnyMeasure, Sequence[Variant]]]
"""Each measure, with the variants of one group that it needs."""


class Prepared(NamedTuple):
    periods: Periods
    groups: list[Group]
    """Of the periods that are sound."""
    unpaid: Flags
    untouched: Cells
    """The trades before any market was joined to them."""
    own_law: Law | None


def prepare(
    trades: Cells,
    own_law: Law | None,
    market: "MarketData | None" = None,
    *,
    inverts: bool = False,
    retime: Retime | None = None,
) -> Prepared:
    """Check every row, cut the strips, and gather the periods that pass by their model.

    If the run `inverts` prices, a `quoted_price` may stand in for a sigma.
    """
    untouched, lag = trades.copy(), "payment_business_days"
    trades.reject_unreadable(
        name for name in CONTRACT if name not in (*LOT_COLUMNS, lag, "quoted_price")
    )
    trades.reject_unreadable([lag], ~trades.given("payment_date"))
    check_payoff(trades)
    periods = market.periods(trades) if market else Periods.whole(trades)
    cells = periods.cells
    timing = year_fraction_timing(cells)
    if market:
        timing = market.date(periods, timing)
    timing = retime(timing) if retime else timing
    if "average_decimals" in cells.values:
        decimals = np.where(timing.future_weight == 0, cells["average_decimals"], np.nan)
        timing = replace(timing, past_part=rounded(timing.past_part, decimals))
    swaps = cells.is_word("option_type", "swap")
    needs = Needs.of(timing, has_floating_strike(cells), swaps, cells.rejected)
    with cells.excusing(~needs.discounting):
        cells.reject_unreadable(["rate"])
    with cells.excusing(~needs.market):
        cells.reject_unreadable(["spot", "dividend_yield"])
    with cells.excusing(~needs.model):
        cells.reject_unreadable(name for name in MODEL if name not in LEVY_COLUMNS)
    terms = market.join(cells, timing, needs) if market else TermStructure.flat(cells.count)
    with cells.excusing(~needs.model):
        cells.reject_unreadable(LEVY_COLUMNS, has_levy_model(cells))
    from_quotes = market.takes_quotes(cells) if market else False
    found = groups(cells, timing, terms, needs, own_law, from_quotes, inverts=inverts)
    found = [market.with_sigmas(one, cells) for one in found] if market else found
    for group in found:
        warn_of_strikes_below_zero(cells, group)
    return Prepared(periods, found, timing.unpaid, untouched, own_law)


def value(prepared: Prepared, settings: Settings, measures: Sequence[AnyMeasure]) -> Results:
    """Price the prepared periods, work out the measures, and give a row for each trade."""
    periods, cells = prepared.periods, prepared.periods.cells
    results, request, method = Results.blank(cells), settings.request(), settings.method
    with np.errstate(all="ignore"):
        covered = [_covered(group, method, results.at(group.rows)) for group in prepared.groups]
        for measure in measures:
            covered = [
                group
                if group.has_sigma
                else measure.with_sigma(group, request, results.at(group.rows))
                for group in covered
            ]
        work = [
            (group, [(measure, measure.variants(group, cells)) for measure in measures])
            for group in covered
            if len(group.rows)
        ]
        quoted = method.price_all(
            [_together(group.trades, wanted) for group, wanted in work], request
        )
        for (group, wanted), estimates in zip(work, quoted, strict=True):
            own = results.at(group.rows)
            counts = [len(own.rows), *(len(one.trades) for _, some in wanted for one in some)]
            parts = (estimates.take(slice(*span)) for span in pairwise(np.cumsum([0, *counts])))
            base = next(parts)
            _record_price(own, base, group.trades, settings)
            for measure, variants in wanted:
                priced = [(variant, next(parts)) for variant in variants]
                measure.compute(Priced(group, method, request, base, priced), own)
        if periods.has_strips():
            periods.report_back(prepared.unpaid)
            outputs = (output for measure in measures for output in measure.outputs())
            results = results.by_trade(periods, {one.name: one.over_periods for one in outputs})

        def revalue(market: "MarketData", retime: Retime | None) -> tuple[list[Group], Results]:
            again = prepare(prepared.untouched.copy(), prepared.own_law, market, retime=retime)
            return again.groups, value(again, settings, ())

        for measure in measures:
            measure.conclude(results, revalue)
    return results


def _covered(group: Group, method: Engine, results: Results) -> Group:
    """Without the trades that the method can't price, which are rejected."""
    if group.trades.are_swaps or (covered := method.supports(group.trades)).all():
        return group
    results.reject(~covered, method.why_not(group.trades.law))
    return group.take(covered)


def _together(trades: PricingInputs, wanted: _Wanted) -> TradeSet:
    """The trades, and then each variant of them."""
    count = len(trades)
    variants = [variant for _, some in wanted for variant in some]
    varied = [variant.trades for variant in variants]
    if not any(measure.takes_derivatives for measure, _ in wanted):
        return TradeSet(PricingInputs.stack([trades, *varied]) if varied else trades)
    stacked = PricingInputs.stack(
        [replace(trades, wants_derivatives=np.full(count, True)), *varied]
    )
    rows = np.arange(len(stacked))
    sources = [rows[:count], *(rows[:count][variant.rows] for variant in variants)]
    stands_alone = np.isnan(stacked.allowed_difference)
    return TradeSet(stacked, np.where(stands_alone, rows, np.concatenate(sources)))


def _record_price(
    results: Results, estimates: PriceEstimates, trades: PricingInputs, settings: Settings
) -> None:
    results["price"], results["error_estimate"] = estimates.price, estimates.error
    results.reject(
        ~np.isfinite(estimates.price + estimates.error),
        "No price: the parameters are each allowed, but together too extreme for the arithmetic.",
    )
    errors, spots = results.columns["error_estimate"], results.cells["spot"]
    is_inexact = ~(estimates.error <= settings.tolerance * trades.spot)
    results.mark_inexact(
        is_inexact,
        f"The estimated error, {{error}} of spot, is above the tolerance of "
        f"{settings.tolerance:g}: {settings.method.why_inexact}.",
        error=lambda rows: [f"{error:.2g}" for error in errors[rows] / spots[rows]],
    )
    results.note(*settings.method.remark(trades, is_inexact))
