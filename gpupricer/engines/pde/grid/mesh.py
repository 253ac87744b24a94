"""Each problem's grid on level 1: how far it reaches, and where its nodes lie."""

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.batch import BASE_CELLS, SIGNED_SCALE, Form
from gpupricer.engines.pde.grid.frames import Frame, is_waiting, total_mass
from gpupricer.engines.pde.problems import MixtureProblems, Problems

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

_COARSE_ORDERS = 3.0 ** np.arange(-7, 2)[:, None, None]
_FINE_ORDERS = 3.0 ** np.array([-0.6, -0.3, 0, 0.3, 0.6])[:, None, None]
_CALL_SIDE = np.array([[0.0], [1.0]])
"""The search for a reach has the axes (order, put or call, problem)."""

CUT_MARGIN = 20
"""A grid that is cut short costs a strike at the money this many times less than its other edge."""

LEAST_DECAY = 8.0
"""In the exponent of a tail. It keeps a law that is all within the tolerance on a sound grid."""


def on_scale(values: Floats, an_octave: float, rounding: np.ufunc) -> Floats:
    """Rounded to a scale with so many even steps in each power of 2."""
    return np.asarray(np.exp2(rounding(np.log2(values) * an_octave) / an_octave))


def choose_grids(
    problems: Problems, frame: Frame, exposure: Floats, form: Form, tail: float
) -> tuple[Floats, Floats, Ints]:
    """A batch's width, spacing and centre."""
    fall, rise = _reaches(problems, frame.drift, tail)
    if form is Form.SIGNED:
        return _signed_grid(np.maximum(fall, rise))
    total, floating = total_mass(frame.stages), frame.floating
    width = np.maximum(_kink_width(problems, exposure), NARROWEST * (total + floating))
    if form is Form.POSITIVE:
        width = on_scale(np.minimum(width / total, 1.0), WIDTHS_AN_OCTAVE, np.rint)
        spacing, centre = _base_grid(np.arcsinh(fall / width), np.arcsinh(rise / width))
        return width, on_scale(spacing, SPACINGS_AN_OCTAVE, np.ceil), centre
    # A rise lifts the floating strike as well as the average, so it moves both edges.
    down, up = -np.expm1(-fall), np.expm1(rise)
    left, right = floating * up + total * down, total * up + floating * down
    return width, *_base_grid(np.arcsinh(left / width), np.arcsinh(right / width))


def longest_reach(tail: float) -> float:
    """By Markov's inequality, an edge at this log strike costs y * tail / CUT_MARGIN at most."""
    return float(np.log(CUT_MARGIN / tail))


def _reaches(problems: Problems, drift: Floats, tail: float) -> tuple[Floats, Floats]:
    """How far below and above 1, in log strike, a put and a call become worth less than `tail`.

    Chernoff's bound holds for any order of moment. A coarse search and a fine one find a good one.
    """
    jumps, shift = problems.intensity * problems.horizon, drift * problems.horizon
    log_tail, sides, columns = np.log(tail), np.arange(2)[:, None], np.arange(len(problems))
    order = np.sqrt(-2 * log_tail / problems.total_variance) + 0 * _CALL_SIDE
    for factors in (_COARSE_ORDERS, _FINE_ORDERS):
        orders = order * factors
        next_orders, power = 1 + orders, _CALL_SIDE + (2 * _CALL_SIDE - 1) * orders
        moments = np.minimum(problems.law.moment(problems.parameters, power), 1e100)
        cumulant = problems.variance / 2 * orders * next_orders + jumps * (moments - 1)
        bound = np.maximum(cumulant - shift * power, 0.0) - np.log(tail * next_orders)
        reach = np.maximum(bound, LEAST_DECAY) / (orders + (1 - _CALL_SIDE))
        best = reach.argmin(axis=0), sides, columns
        order = orders[best]
    fall, rise = reach[best]
    # A put is never worth more than its strike.
    return np.minimum(fall, -log_tail), np.minimum(rise, longest_reach(tail))


def log_width(form: Form, width: Floats, mass: Floats) -> Floats:
    """The slope of the log strike along the grid's axis, at the kink."""
    if form is Form.SIGNED:
        return np.hypot(width, np.arcsinh(1 / SIGNED_SCALE))
    return width / mass if form is Form.MOVING else width


def _kink_width(problems: Problems, exposure: Floats) -> Floats:
    """The scale of the grid's fine part: about the standard deviation of what the call is on."""
    segments, layout = problems.segments, problems.segments.layout
    jumps = exposure * problems.jump_variance[layout.owners] * segments.length
    # Paths without a jump keep a narrow kink, so jumps count only as those paths become rare.
    expected = problems.intensity * problems.horizon
    weight = np.expm1(-expected / SMOOTHING_JUMPS) ** SMOOTHING_POWER + LEAST_WEIGHT
    if isinstance(problems, MixtureProblems):
        # A Levy law leaves a peak as narrow as its equivalent diffusion's, whatever its mixture.
        peak = problems.equivalent_variance / layout.sum(exposure * segments.variance + jumps)
        weight = np.minimum(weight, peak + LEAST_WEIGHT) * (1 + SMOOTH_WIDENING * peak**2)
    variance = exposure * segments.variance + weight[layout.owners] * jumps
    whole = layout.sum(variance)
    window = layout.sum(variance * ~is_waiting(segments))
    return np.asarray(np.sqrt(np.clip(WINDOW_WEIGHT * window, LEAST_WINDOW * whole, whole)))


def _base_grid(left: Floats, right: Floats) -> tuple[Floats, Ints]:
    """The finest even spacing that covers both reaches with a node between them, and that node."""
    below = np.floor(BASE_CELLS * left / (left + right)).clip(1, BASE_CELLS - 2)
    one, other = (
        np.maximum(left / split, right / (BASE_CELLS - split)) for split in (below, below + 1)
    )
    return np.minimum(one, other), (below + (other < one)).astype(np.int64)


def _signed_grid(reach: Floats) -> tuple[Floats, Floats, Ints]:
    """A grid with zero in the middle, the kink at -1 on a node, and this log reach."""
    half, cells, kink = BASE_CELLS // 2, BASE_CELLS // 4, np.arcsinh(1 / SIGNED_SCALE)
    spacing = np.maximum(np.log1p(reach / kink) / (half - cells), LEAST_SIGNED_SPACING)
    return kink / np.sinh(cells * spacing), spacing, np.full(len(reach), half)
