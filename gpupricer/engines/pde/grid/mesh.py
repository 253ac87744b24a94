"""Each problem's grid on level 1: where its nodes lie."""

import numpy as np

from gpupricer.backends.batch import BASE_CELLS, SIGNED_SCALE, Form, Plan, Stage
from gpupricer.engines.pde.problems import Problem
from gpupricer.loops import (
    Records,
    arcsinh,
    ceil,
    clip,
    exp2,
    expm1,
    log1p,
    log2,
    maximum,
    minimum,
    rint,
    sinh,
    sqrt,
)

SMOOTHING_JUMPS, SMOOTHING_POWER, LEAST_WEIGHT = 3.0, 6, 1e-4
"""How the jumps come to count in the grid's width, as paths without one become rare. These gave
the fewest refinements on trades with little or no diffusion."""

SMOOTH_WIDENING = 2.0
"""Under a Levy law with no peak, wider cells allow fewer steps. This gave the least work."""

WINDOW_WEIGHT, LEAST_WINDOW = 5.0, 1e-3
"""A short, late window moves the kink while it is still narrow. So the grid is made for at most
this many times the window's variance, but for no less than this share of the whole."""

WIDTHS_AN_OCTAVE, SPACINGS_AN_OCTAVE = 2, 24
"""Grids come from so small a family that trades under one law often share a jump matrix. The error
hardly depends on the width, and the spacing is 1.5% wider than it need be, on average."""

NARROWEST = 1e-10
"""Relative to the masses: a kink with no width at all still needs a grid."""

LEAST_SIGNED_SPACING = 0.1
"""However short its reach, a signed grid keeps some of its nodes for the decades around zero."""

_SIGNED_KINK = float(np.arcsinh(1 / SIGNED_SCALE))


def on_scale(value: float, an_octave: float, upwards: bool) -> float:
    """Rounded to a scale with so many even steps in each power of 2."""
    steps = log2(value) * an_octave
    return exp2((ceil(steps) if upwards else rint(steps)) / an_octave)


def choose_grid(
    problem: Problem, plan: Plan, stages: Records[Stage], fall: float, rise: float
) -> None:
    """The plan's width, spacing and centre, for these reaches in the log strike."""
    if plan.form == Form.SIGNED:
        _set_signed_grid(plan, maximum(fall, rise))
        return
    total, floating = plan.total, plan.floating
    width = maximum(_kink_width(problem, stages), NARROWEST * (total + floating))
    if plan.form == Form.POSITIVE:
        plan.width = on_scale(minimum(width / total, 1.0), WIDTHS_AN_OCTAVE, False)
        _cover(plan, fall, rise)
        plan.spacing = on_scale(plan.spacing, SPACINGS_AN_OCTAVE, True)
    else:
        # A rise lifts the floating strike as well as the average, so it moves both edges.
        plan.width, down, up = width, -expm1(-fall), expm1(rise)
        _cover(plan, floating * up + total * down, total * up + floating * down)


def log_width(plan: Plan, mass: float) -> float:
    """The slope of the log strike along the grid's axis, at the kink."""
    if plan.form == Form.SIGNED:
        return sqrt(plan.width**2 + _SIGNED_KINK**2)
    return plan.width / mass if plan.form == Form.MOVING else plan.width


def _kink_width(problem: Problem, stages: Records[Stage]) -> float:
    """The scale of the grid's fine part: about the standard deviation of what the call is on."""
    diffusion = jumps = waited_diffusion = waited_jumps = 0.0
    for stage in stages:
        from_diffusion = stage.exposure * stage.variance
        from_jumps = stage.exposure * problem.jump_variance * stage.length
        if stage.is_waiting:
            waited_diffusion, waited_jumps = from_diffusion, from_jumps
        else:
            diffusion, jumps = diffusion + from_diffusion, jumps + from_jumps
    # Paths without a jump keep a narrow kink, so jumps count only as those paths become rare.
    expected = problem.intensity * problem.horizon
    weight = expm1(-expected / SMOOTHING_JUMPS) ** SMOOTHING_POWER + LEAST_WEIGHT
    if problem.is_mixture:
        # A Levy law leaves a peak as narrow as its equivalent diffusion's, whatever its mixture.
        peak = problem.least_variance / (diffusion + jumps + waited_diffusion + waited_jumps)
        weight = minimum(weight, peak + LEAST_WEIGHT) * (1 + SMOOTH_WIDENING * peak**2)
    window = diffusion + weight * jumps
    whole = window + waited_diffusion + weight * waited_jumps
    return sqrt(clip(WINDOW_WEIGHT * window, LEAST_WINDOW * whole, whole))


def _cover(plan: Plan, below: float, above: float) -> None:
    """The finest even spacing that covers both offsets with a node between them, and that node."""
    left, right = arcsinh(below / plan.width), arcsinh(above / plan.width)
    share = left / (left + right)
    centre = 1 if np.isnan(share) else int(clip(BASE_CELLS * share, 1.0, BASE_CELLS - 2.0))
    one = maximum(left / centre, right / (BASE_CELLS - centre))
    other = maximum(left / (centre + 1), right / (BASE_CELLS - centre - 1))
    plan.spacing, plan.centre = minimum(one, other), centre + (other < one)


def _set_signed_grid(plan: Plan, reach: float) -> None:
    """With zero in the middle, the kink at -1 on a node, and this log reach."""
    half, cells = BASE_CELLS // 2, BASE_CELLS // 4
    plan.spacing = maximum(log1p(reach / _SIGNED_KINK) / (half - cells), LEAST_SIGNED_SPACING)
    plan.width, plan.centre = _SIGNED_KINK / sinh(cells * plan.spacing), half
