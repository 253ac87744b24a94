"""The error that a kink narrower than a cell hides from Richardson's table.

Where the last fixings are close together, one of them shifts u before the kink has spread. The
shifted kink is seen at one node, which overstates its variance until the grid resolves it.
"""

from gpupricer.backends.batch import Form, Plan, Stage
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.problems import Problem
from gpupricer.loops import Records, maximum, minimum, sqrt

KINK_LEVELS = (4.0, 8.0, 16.0, 32.0, 64.0)
"""The error on each of these is taken for those up to the next."""

_AT_THE_MONEY = 0.2
"""A call moves by this times a change in the variance, over the deviation."""

_PEAK = 0.8
"""A kink of deviation d is 0.4 d high, and seen at one node it has twice that times a cell."""


def find_narrow_kinks(
    problem: Problem, plan: Plan, stages: Records[Stage], causes: Records[Hidden]
) -> None:
    """A cause for each of the KINK_LEVELS: what is hidden there, and no longer on the next."""
    if plan.form != Form.POSITIVE:
        return
    variance = 0.0
    for place, stage in enumerate(stages):
        # Of a stage's fixings, the first two have the narrowest kinks.
        if place > 0:
            _add_excess(plan, stage.point, stage.passed, variance, causes)
        if stage.periods > 1:
            second = stage.distributed / stage.periods
            by_then = variance + stage.passed**2 * stage.variance / stage.periods
            _add_excess(plan, second, stage.passed + second, by_then, causes)
        early = stage.passed + stage.distributed
        variance += (early**2 + early * stage.passed + stage.passed**2) / 3 * stage.variance
    if causes[0].error == 0:
        return
    deviation = sqrt(maximum(variance, problem.least_variance) + 1e-300)
    for place, cause in enumerate(causes):
        excess = cause.error - (causes[place + 1].error if place + 1 < len(causes) else 0.0)
        cause.error = guards.NARROW_KINK_SAFETY * _AT_THE_MONEY / deviation * excess
        cause.level, cause.width = 2 * KINK_LEVELS[place], deviation


def _add_excess(
    plan: Plan, fixing: float, passed: float, variance: float, causes: Records[Hidden]
) -> None:
    """Of the variance, on each level that does not resolve the kink which this fixing shifts."""
    if not (fixing > 0 and variance > 0):
        return
    new, deviation, cell = fixing / passed, sqrt(variance), plan.width * plan.spacing * passed
    for place, level in enumerate(KINK_LEVELS):
        if guards.NARROW_KINK_CELLS * cell > level * deviation:
            at_one_node = _PEAK * deviation * cell / level
            causes[place].error += new * minimum(variance / (1 - new), at_one_node)
