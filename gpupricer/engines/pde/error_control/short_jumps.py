"""The error that jumps shorter than a cell hide from Richardson's table.

The jump matrix takes them as the diffusion that they amount to. Until a grid resolves them, it
converges to the prices of a law that lacks their skew and kurtosis.
"""

from gpupricer.backends.batch import Form, Plan
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.grid.mesh import log_width
from gpupricer.engines.pde.problems import Problem
from gpupricer.loops import Matrix, Records, fmax, maximum, sqrt

_SKEW, _KURTOSIS = 0.242 / 6, 0.399 / 24
"""Edgeworth's terms for a call at its worst strike: the most of |phi'| / 3! and of |phi''| / 4!."""


def find_short_jumps(
    problem: Problem, plan: Plan, moments: Matrix, causes: Records[Hidden]
) -> None:
    """A cause for each part of the law's `log_moments`, and under a mixture a second that lingers.

    Their margin is so wide that they are only a floor on the estimate.
    """
    mass = maximum(plan.total, plan.floating)  # The most that a jump acts on.
    jumps, parts = problem.intensity * problem.horizon, moments.shape[1]
    for part in range(parts):
        second, third = jumps * moments[0, part], jumps * moments[1, part]
        fourth = jumps * moments[2, part]
        if problem.is_mixture:  # The terms come in pairs, and most of a pair's skew cancels.
            up, down = moments[1, part % (parts // 2)], moments[1, part % (parts // 2) + parts // 2]
            third *= (up + down) / (up - down)
        variance = fmax(problem.variance + second, problem.least_variance / mass**2)
        error = (_SKEW * abs(third) + _KURTOSIS * fourth / sqrt(variance)) / variance
        # A cell of level 1, in the log strike, at one standard deviation from the kink.
        cell = plan.spacing * sqrt(log_width(plan, mass) ** 2 + variance)
        cause = causes[part]
        cause.error = guards.SHORT_JUMP_SAFETY * mass * fmax(error, 0.0)
        cause.level = guards.SHORT_JUMP_CELLS * cell / sqrt(fourth / second)
        cause.width, cause.is_floor = mass * sqrt(variance), True
        if problem.is_mixture:
            causes[parts + part] = cause
            lingering = causes[parts + part]
            lingering.error *= guards.LINGERING_SHARE
            lingering.level *= guards.LINGERING_LEVELS ** (1 if plan.form == Form.POSITIVE else 2)
