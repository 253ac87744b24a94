"""Swaps, which need no model."""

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
    error, zeros = ROUNDING * discount * size, np.zeros((5, len(inputs)))
    return PriceEstimates(price, error, price.copy(), *zeros[:2], delta, *zeros[2:])
