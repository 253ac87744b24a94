"""From a prepared chunk to its results: the way that every trade travels."""

from collections.abc import Callable, Sequence

import numpy as np

from gpupricer.arrays import everywhere
from gpupricer.cells import Cells
from gpupricer.engines.engine import Engine
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.measures.measure import AnyMeasure, Priced
from gpupricer.measures.results import Results
from gpupricer.measures.valuer import Valuer
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.preparing import Prepared


def prepare_for(
    trades: Cells,
    prepare: Callable[..., Prepared],
    valuer: Callable[[], Valuer],
    tolerance: float,
    measures: Sequence[AnyMeasure],
) -> Prepared:
    complete(trades, prepare, valuer, tolerance, measures)
    return prepare(trades, inverts=any(measure.inverts_prices for measure in measures))


def complete(
    trades: Cells,
    prepare: Callable[..., Prepared],
    valuer: Callable[[], Valuer],
    tolerance: float,
    measures: Sequence[AnyMeasure],
) -> None:
    """Let the measures fill in any terms that are left open."""

    def price(trial: Cells) -> Results:
        return value(prepare(trial), valuer())

    for measure in measures:
        with np.errstate(all="ignore"):
            measure.complete(trades, price, tolerance)


def value(prepared: Prepared, valuer: Valuer, measures: Sequence[AnyMeasure] = ()) -> Results:
    """Price the prepared periods, work out the measures, and give a row for each trade."""
    periods = prepared.resolved.periods
    results = Results.blank(periods.cells)
    with np.errstate(all="ignore"):
        groups = [_supported(one, valuer.engine, results.at(one.rows)) for one in prepared.groups]
        for measure in measures:
            groups = [
                one if one.has_sigma else measure.with_sigma(one, valuer, results.at(one.rows))
                for one in groups
            ]
        _compute([group for group in groups if len(group.rows)], valuer, measures, results)
        if periods.has_strips():
            periods.report_back(prepared.resolved.products.unpaid)
            outputs = (output for measure in measures for output in measure.outputs())
            results = results.by_trade(periods, {one.name: one.over_periods for one in outputs})
        for measure in measures:
            measure.conclude(prepared, valuer, results)
    return results


def _supported(group: Group, engine: Engine, results: Results) -> Group:
    """Without the trades that the engine can't price, which are rejected."""
    inputs = group.trades.inputs
    if inputs.are_swaps or everywhere(is_supported := engine.supports(inputs)):
        return group
    results.reject(~is_supported, engine.why_not(inputs.law))
    return group.take(is_supported)


def _compute(
    groups: list[Group], valuer: Valuer, measures: Sequence[AnyMeasure], results: Results
) -> None:
    """Every group is priced at once, each with the variants of all the measures."""
    wanted = [[measure.variants(group, results.cells) for measure in measures] for group in groups]
    families = [
        (group.trades.inputs, [variant for variants in own for variant in variants])
        for group, own in zip(groups, wanted, strict=True)
    ]
    found = valuer.price_all(families, derivatives=any(one.takes_derivatives for one in measures))
    for group, own, (base, *others) in zip(groups, wanted, found, strict=True):
        _record_price(results.at(group.rows), base, group.trades.inputs, valuer)
        estimates = iter(others)
        for measure, variants in zip(measures, own, strict=True):
            priced = [(variant, next(estimates)) for variant in variants]
            measure.compute(Priced(group, valuer, base, priced), results.at(group.rows))


def _record_price(
    results: Results, estimates: PriceEstimates, inputs: PricingInputs, valuer: Valuer
) -> None:
    results["price"], results["error_estimate"] = estimates.price, estimates.error
    results.reject(
        ~np.isfinite(estimates.price + estimates.error),
        "No price: the parameters are each allowed, but together too extreme for the arithmetic.",
    )
    is_inexact = ~valuer.meets(estimates, inputs.spot)
    results.mark_inexact(
        is_inexact,
        f"The estimated error, {{error}} of spot, is above the tolerance of "
        f"{valuer.tolerance:g}: {valuer.engine.why_inexact}.",
        error=lambda rows: [f"{error:.2g}" for error in (estimates.error / inputs.spot)[rows]],
    )
    results.note(*valuer.engine.remark(inputs, is_inexact))
