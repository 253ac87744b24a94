"""Swaps, which need no model."""

from dataclasses import fields

import numpy as np

from gpupricer.engines.estimates import ROUNDING, PriceEstimates
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.segments import mean_to_come


def price_swaps(inputs: PricingInputs) -> PriceEstimates:
    average = inputs.future_weight * mean_to_come(inputs)
    growth = inputs.log_growth(np.arange(len(inputs)), inputs.maturity)
    final, discount = inputs.floating_strike * np.exp(growth), inputs.discount
    delta = inputs.sign * discount * (average - final)
    price = delta * inputs.spot - inputs.sign * discount * inputs.strike
    size = (average + np.abs(final)) * inputs.spot + np.abs(inputs.strike)
    estimates = PriceEstimates(*np.zeros((len(fields(PriceEstimates)), len(inputs))))
    estimates.price[:] = estimates.smooth[:] = price
    estimates.error[:], estimates.delta[:] = ROUNDING * discount * size, delta
    return estimates
