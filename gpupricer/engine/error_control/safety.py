"""A lowest level and a safety factor, for errors that are slow to reach their asymptotic form."""

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints
from gpupricer.backends.batch import Batch, Form
from gpupricer.engine.error_control import guards
from gpupricer.engine.spreads import Spreads


def precautions(
    batch: Batch, spreads: Spreads, problem: Ints, is_rippled: Flags
) -> tuple[Ints, Floats]:
    """For each call: the lowest level that may be accepted, and the factor on its estimate."""
    is_slow = _converges_slowly(spreads)[problem] | is_rippled
    has_layer = _has_initial_layer(batch, spreads)[problem]
    slow_level = guards.SLOW_SIGNED_LEVEL if batch.form is Form.SIGNED else guards.SLOW_LEVEL
    lowest_level = np.where(is_slow, slow_level, guards.LAYER_LEVEL * has_layer)
    for_variance = np.sqrt(np.maximum(spreads.total_variance / guards.EXTREME_VARIANCE, 1.0))
    safety = np.where(is_slow | has_layer, guards.SLOW_SAFETY, 1.0) * for_variance[problem]
    return lowest_level, safety


def _converges_slowly(spreads: Spreads) -> Flags:
    is_wide = spreads.total_variance > guards.WIDE_VARIANCE
    jumps_often = spreads.jump_rate * spreads.horizon > guards.MANY_JUMPS
    stays_sharp = spreads.variance < guards.SLIGHT_DIFFUSION * spreads.total_variance
    slow: Flags = is_wide | jumps_often | stays_sharp
    return slow


def _has_initial_layer(batch: Batch, spreads: Spreads) -> Flags:
    first = batch.stages.take(batch.stages.layout.starts)
    is_short = (first.spread > 0) & (first.length < guards.SHORT_WINDOW * spreads.horizon)
    ends_on_a_mass = (first.point > 0) & (first.continuous > 0)
    is_slight = first.point * first.steps < guards.SLIGHT_MASS * first.spread
    layered: Flags = is_short | (ends_on_a_mass & is_slight)
    return layered
