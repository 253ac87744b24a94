"""What each trade is likely to cost, from its terms alone. It moves no price."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.backend import TRADES_A_SECOND
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.ceilings import LEVELS, MOST_WORK, multiplications
from gpupricer.engines.pde.error_control.short_passes import first_top
from gpupricer.engines.pde.grid.planning import SIGNED_VARIANCE
from gpupricer.engines.pde.grid.time_steps import BASE_STEPS
from gpupricer.engines.pde.thinning.solving import is_thinnable
from gpupricer.engines.request import PricingRequest
from gpupricer.models.law import jump_variance
from gpupricer.models.levy.spectrum import equivalent_variance
from gpupricer.pricing_inputs.inputs import PricingInputs

USUAL_LEVEL, USUAL_TOLERANCE, ORDER = 4.0, 1e-6, 6
"""The last level of a calm trade at that tolerance, and the order of the extrapolated error."""

VARIANCE_POWER, SHARPNESS_POWER, JUMPS_POWER, TWO_STRIKES = 0.32, 0.19, 0.19, 1.55
"""What raises the last level. They are from a least squares fit to 1,800 random trades, from the
plain to the extreme, which misses that level by a factor of about 1.5."""

LEVY_JUMPS = 30.0
"""A Levy law's mixture costs about what so many expected jumps do."""

THINNED_DOWN_TO = 1e-7
"""Under a tighter tolerance, most schedules are solved in full, but for the longest even ones."""


PLAIN_TRADE = 1e6
"""The multiplications that the engine does in the time of one plain trade."""

CHIP_LEVEL = 12
"""About the last whose grids fit a card's chip. Beyond it not every card gains."""


def expected_seconds(request: PricingRequest) -> Floats:
    speed = PLAIN_TRADE * TRADES_A_SECOND[request.backend.name] * request.backend.pool.size
    return _expected_multiplications(request.inputs, request.tolerance, LEVELS[-1]) / speed


def seconds_for_a_gpu(inputs: PricingInputs, tolerance: float) -> Floats:
    """Those of one core on the levels that the fused kernel could take."""
    speed = PLAIN_TRADE * TRADES_A_SECOND["numba"]
    return _expected_multiplications(inputs, tolerance, CHIP_LEVEL) / speed


def _expected_multiplications(inputs: PricingInputs, tolerance: float, top_level: int) -> Floats:
    """On the last level, which outweighs those below it."""
    diffusion = inputs.variance(np.arange(len(inputs)), inputs.maturity)
    from_jumps = jump_variance(inputs.law, inputs.intensity, inputs.parameters) * inputs.maturity
    variance, jumps = diffusion + from_jumps, inputs.intensity * inputs.maturity
    if inputs.law.is_levy:
        diffusion = equivalent_variance(
            inputs.law,
            inputs.parameters,
            inputs.maturity,
            diffusion,
            guards.EQUIVALENT_VARIANCE_DEPTH,
        )
        jumps = np.full(len(inputs), LEVY_JUMPS)
    two_strikes = (inputs.floating_strike > 0) & (inputs.strike > 0)
    level = (
        USUAL_LEVEL
        * (USUAL_TOLERANCE / tolerance) ** (1 / ORDER)
        * (1 + variance) ** VARIANCE_POWER
        * np.fmax(variance / diffusion, 1.0) ** SHARPNESS_POWER
        * (1 + jumps) ** JUMPS_POWER
        * np.where(two_strikes, TWO_STRIKES, 1.0)
    ).clip(LEVELS[first_top(tolerance)], top_level)

    is_thinned = is_thinnable(inputs) & (tolerance >= THINNED_DOWN_TO)
    periods = np.where(is_thinned, 0, inputs.fixing_counts())
    steps = level * np.maximum(np.maximum(periods, jumps), BASE_STEPS * (1 + two_strikes))
    is_moving = two_strikes & (variance <= SIGNED_VARIANCE)
    matrices = np.where(is_moving, np.where(periods > 0, periods, steps), 1.0)
    work = multiplications(level, steps, periods, matrices * (jumps > 0))
    return np.asarray(np.fmin(work, MOST_WORK) * ~inputs.is_fixed())
