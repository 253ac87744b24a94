"""The errors of the cheaper schedules that `engine/thinning.py` prices for many even fixings."""

import numpy as np

from gpupricer.arrays import Flags, Floats, exprel
from gpupricer.engine.error_control import guards
from gpupricer.engine.spreads import jump_variance
from gpupricer.engine.trades import Trades


def error_of_delay(trades: Trades) -> Floats:
    """The most that the delayed continuous average is off at any strike, or infinity if unknown."""
    window = trades.average_end - trades.average_start
    (variance, jumps), growth = _variances(trades), trades.carry * window
    from_growth = guards.DELAY_GROWTH * np.abs(growth) * variance
    from_jumps = guards.DELAY_JUMPS * jumps
    shape = guards.DELAY_SKEW * variance + (from_growth + from_jumps) / variance**0.5
    mean = trades.spot * np.exp(trades.carry * trades.average_start) * exprel(growth)
    error = trades.discount() * trades.future_weight * mean * shape / trades.fixings**2
    is_known = variance < guards.DELAY_MOST_VARIANCE
    is_known &= np.abs(growth) < guards.DELAY_MOST_GROWTH
    return np.where(is_known, error, np.inf)


def rules_converge(trades: Trades) -> Flags:
    converge: Flags = _variances(trades)[0] < guards.RULES_MOST_VARIANCE
    return converge


def _variances(trades: Trades) -> tuple[Floats, Floats]:
    """Of the log spot over the window, and the jumps' part of that."""
    window = trades.average_end - trades.average_start
    jumps = jump_variance(trades.law, trades.intensity, trades.parameters) * window
    return trades.sigma**2 * window + jumps, jumps


def error_of_rules(price: Floats, without_cube: Floats, continuous: Floats) -> Floats:
    """Of a price that is interpolated between the continuous average and two coarse rules."""
    from_cube = guards.RULES_CUBIC_SAFETY * np.abs(price - without_cube)
    return from_cube + guards.RULES_CORRECTION_WEIGHT * np.abs(price - continuous)
