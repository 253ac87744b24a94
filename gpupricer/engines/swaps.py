"""Means of averages, which need no model, and the swaps that they price."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.engines.estimates import Quotes
from gpupricer.engines.pde.error_control.bounds import ROUNDING
from gpupricer.engines.pde.reduction import distinct_averages
from gpupricer.pricing_inputs.inputs import Trades
from gpupricer.pricing_inputs.segments import average_legs


def mean_to_come(trades: Trades) -> Floats:
    """Of the average that is still to come, over the spot."""
    first, average = distinct_averages(trades)
    means = np.zeros(len(trades))
    for rows in trades.slices(first):
        legs = average_legs(trades.take(rows))
        means[rows] = legs.layout.sum(legs.point + legs.spread())
    return means[first][average]


def quote_swaps(trades: Trades) -> Quotes:
    average = trades.future_weight * mean_to_come(trades)
    growth = trades.log_growth(np.arange(len(trades)), trades.maturity)
    final, discount = trades.floating_strike * np.exp(growth), trades.discount()
    delta = trades.sign * discount * (average - final)
    price = delta * trades.spot - trades.sign * discount * trades.strike
    size = (average + np.abs(final)) * trades.spot + np.abs(trades.strike)
    difference_error, gamma, *derived_errors = np.zeros((4, len(trades)))
    error = ROUNDING * discount * size
    return Quotes(price, error, price.copy(), difference_error, delta, gamma, *derived_errors)
