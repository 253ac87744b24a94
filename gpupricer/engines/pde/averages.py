"""Trades as the solver takes them: each a payoff on one of a few distinct averages."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, renumber
from gpupricer.engines.request import PricingRequest
from gpupricer.loops import Record, Records
from gpupricer.models.law import Law
from gpupricer.pricing_inputs.inputs import PricingInputs, distinct_solves
from gpupricer.pricing_inputs.segments import average_segments


class Trade(Record):
    """The fields of a `Payoff`, and what a `PricingRequest` asks of it."""

    sign: float
    spot: float
    strike: float
    floating_strike: float
    future_weight: float
    discount: float
    average: int
    allowed: float
    """The error of the price."""
    base: int
    allowed_difference: float
    wants_derivatives: bool


class Segment(Record):
    """One of `Segments`."""

    end: float
    length: float
    variance: float
    point: float
    height: float
    decay: float
    period: float
    periods: int


class Average(Record):
    first: int
    end: int
    """Of its segments, which start with one of no length today."""
    expected: float
    """The sum of their masses."""
    final_forward: float
    """At maturity, over the spot."""


class Averages(NamedTuple):
    """Each with its jumps."""

    rows: Records[Average]
    segments: Records[Segment]
    law: Law
    intensity: Floats
    parameters: Floats


def split(request: PricingRequest) -> tuple[Records[Trade], PricingInputs]:
    """The trades, and one row of the inputs for each of their averages."""
    inputs, count = request.inputs, len(request)
    first, average = distinct_solves(inputs)
    trades = Trade.zeros(
        count,
        sign=inputs.sign,
        spot=inputs.spot,
        strike=inputs.strike,
        floating_strike=inputs.floating_strike,
        future_weight=inputs.future_weight,
        discount=inputs.discount,
        average=average,
        allowed=request.allowed(),
        base=np.arange(count) if request.base is None else request.base,
        allowed_difference=request.allowed_difference,
        wants_derivatives=request.wants_derivatives,
    )
    return trades, inputs if len(first) == count else inputs.take(first)


def some_of(trades: Records[Trade], rows: Ints) -> Records[Trade]:
    """A copy. A variant whose base is left behind is priced by itself."""
    some = trades.take(rows)
    if len(rows) < len(trades):
        some["base"] = renumber(trades["base"], rows)
    return some


def true_averages(inputs: PricingInputs) -> Averages:
    segments = average_segments(inputs)
    layout = segments.layout
    rows = Average.zeros(
        len(inputs),
        first=layout.starts,
        end=layout.ends,
        expected=layout.sum(segments.point + segments.distributed()),
        final_forward=np.exp(inputs.log_growth(np.arange(len(inputs)), inputs.maturity)),
    )
    records = Segment.zeros(len(segments), **segments.columns())
    return Averages(rows, records, inputs.law, inputs.intensity, inputs.parameters)
