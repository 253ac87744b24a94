"""Means of averages, which need no model, and the swaps that they price."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.pde.error_control.bounds import ROUNDING
from gpupricer.engines.pde.reduction import distinct_averages
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.segments import average_segments


def mean_to_come(inputs: PricingInputs) -> Floats:
    """Of the average that is still to come, over the spot."""
    first, average = distinct_averages(inputs)
    means = np.zeros(len(inputs))
    for rows in inputs.slices(first):
        segments = average_segments(inputs.take(rows))
        means[rows] = segments.layout.sum(segments.point + segments.distributed())
    return means[first][average]


def price_swaps(inputs: PricingInputs) -> PriceEstimates:
    average = inputs.future_weight * mean_to_come(inputs)
    growth = inputs.log_growth(np.arange(len(inputs)), inputs.maturity)
    final, discount = inputs.floating_strike * np.exp(growth), inputs.discount()
    delta = inputs.sign * discount * (average - final)
    price = delta * inputs.spot - inputs.sign * discount * inputs.strike
    size = (average + np.abs(final)) * inputs.spot + np.abs(inputs.strike)
    difference_error, gamma, *derived_errors = np.zeros((4, len(inputs)))
    error = ROUNDING * discount * size
    return PriceEstimates(
        price, error, price.copy(), difference_error, delta, gamma, *derived_errors
    )
