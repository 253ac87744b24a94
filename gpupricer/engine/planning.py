"""Each problem's form, frame, grid and steps on level 1, as a batch that a back end can march."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, distinct, exprel
from gpupricer.backends.batch import BASE_CELLS, RANNACHER_STEPS, SIGNED_SCALE, Batch, Form, Stages
from gpupricer.engine.masses import Legs
from gpupricer.engine.reduction import Problems
from gpupricer.engine.spreads import Spreads, reaches

BASE_STEPS = 6
"""Steps on level 1 for a plain average, from its last mass to today."""

LONGER_STEP = 0.4
"""A step may be longer than its share by this much, lest each uneven leg of a window take two."""

SIGNED_VARIANCE = 1.0
"""Past this variance of the log spot, much of a two-strike solution lies in the decades around a
strike of zero, which a grid that moves with the kink does not resolve."""

UNCOMPENSATED_JUMPS, COMPENSATED_JUMPS = 10.0, 20.0
"""Between these expected counts, the jumps go from uncompensated to compensated."""

CROWDING_JUMPS, CROWDING_POWER, LEAST_CROWDING = 3.0, 6, 1e-4
"""How the jumps come to count in the grid's width, as paths without one become rare. These gave
the fewest refinements on trades with little or no diffusion."""

WINDOW_WEIGHT, LEAST_WINDOW = 5.0, 1e-3
"""A short, late window moves the kink while it is still narrow. So the grid is made for at most
this many times the window's variance, but for no less than this share of the whole."""

WIDTHS_AN_OCTAVE, SPACINGS_AN_OCTAVE = 2, 24
"""Grids come from so small a family that trades under one law often share a jump matrix. The error
hardly depends on the width, and the spacing is 1.5% wider than it need be, on average."""

EARLY_BLUR, LATE_BLUR = 0.2, 0.6
"""For a window that opens today, and for one that is all at the end of a wait. Its kink stays
narrower than a cell for longer. These gave the fewest refinements."""

NARROWEST = 1e-10
"""Relative to the masses: a kink with no width at all still needs a grid."""

LEAST_SIGNED_SPACING = 0.1
"""However short its reach, a signed grid keeps some of its nodes for the decades around zero."""

SHARP_KINK = 0.25
"""A kink that has had less than this share of one step's diffusion needs Rannacher's start."""

DROPPED_JUMPS = 1000
"""The entries that a back end drops from a jump matrix cost this many times less than an edge."""

SINGLE_LEVEL, SINGLE_TAIL = 4, 1e-8
"""Below this level a jump matrix is too small to gain by single precision. Its rounding moves a
price by up to 1e-9 of the masses, and must be slight beside the error of the edges."""

MOST_STEPS = 1e9
"""Far beyond what is ever marched: it keeps the counts whole numbers."""


def choose_forms(has_two_strikes: Flags, total_variance: Floats) -> Ints:
    two_strikes = np.where(total_variance > SIGNED_VARIANCE, Form.SIGNED.value, Form.MOVING.value)
    return np.where(has_two_strikes, two_strikes, Form.POSITIVE.value)


def plan(problems: Problems, spreads: Spreads, form: Form, tail: float) -> Batch:
    """Lay the problems out, with edges that are worth less than `tail` of their mass."""
    legs, frame = problems.legs, _frame(problems, spreads, spreads, form)
    exposure = _squared_exposure(legs, frame, form)
    fall, rise = reaches(problems, spreads, frame.drift, tail)

    if form is Form.SIGNED:
        width, spacing, centre = _signed_grid(np.maximum(fall, rise))
    else:
        total, floating = total_mass(frame.stages), frame.floating
        width = np.maximum(_kink_width(problems, spreads, exposure), NARROWEST * (total + floating))
        if form is Form.POSITIVE:
            width = _on_scale(np.minimum(width / total, 1.0), WIDTHS_AN_OCTAVE, np.rint)
            left, right = fall, rise
        else:  # A rise lifts the floating strike as well as the average, so it moves both edges.
            down, up = -np.expm1(-fall), np.expm1(rise)
            left, right = floating * up + total * down, total * up + floating * down
        spacing, centre = _base_grid(np.arcsinh(left / width), np.arcsinh(right / width))
        if form is Form.POSITIVE:
            spacing = _on_scale(spacing, SPACINGS_AN_OCTAVE, np.ceil)

    steps, is_sharp = _steps(legs, frame.stages, spreads, form, exposure)
    jumps = _on_scale(np.maximum(spreads.jump_rate * spreads.horizon, 1.0), 1 / 4, np.ceil)
    waited = legs.layout.sum(legs.length * _is_waiting(legs)) / spreads.horizon
    batch = Batch(
        width=width,
        spacing=spacing,
        centre=centre,
        drift=frame.drift,
        growth=frame.growth,
        floating=frame.floating,
        intensity=problems.intensity,
        blur=EARLY_BLUR + (LATE_BLUR - EARLY_BLUR) * waited,
        negligible=tail / DROPPED_JUMPS / jumps,
        operator=np.arange(len(problems)),
        coefficients=problems.law.coefficients(problems.parameters),
        stages=replace(frame.stages, steps=steps, extra_steps=(RANNACHER_STEPS - 1) * is_sharp),
        law=problems.law,
        form=form,
        is_rough_from=SINGLE_LEVEL if tail >= SINGLE_TAIL else np.inf,
    )
    return _sharing_operators(batch, problems)


def plan_like(problems: Problems, spreads: Spreads, anchors: Batch, theirs: Spreads) -> Batch:
    """Lay each problem out on the grid and steps of the anchor beside it, which has as many legs."""
    frame, lent = _frame(problems, spreads, theirs, anchors.form), anchors.stages
    batch = replace(
        anchors,
        drift=frame.drift,
        growth=frame.growth,
        floating=frame.floating,
        intensity=problems.intensity,
        operator=np.arange(len(problems)),
        coefficients=problems.law.coefficients(problems.parameters),
        stages=replace(frame.stages, steps=lent.steps, extra_steps=lent.extra_steps),
    )
    return _sharing_operators(batch, problems)


class _Frame(NamedTuple):
    """The columns of a batch that depend on the process that is marched."""

    drift: Floats
    growth: Floats
    floating: Floats
    stages: Stages


def _frame(problems: Problems, spreads: Spreads, chooser: Spreads, form: Form) -> _Frame:
    # Paths without a jump keep a sharp kink, which stays on its node if the jumps are left
    # uncompensated. Once such paths are rare, it matters more that the bulk stays near that node.
    jumps = chooser.jump_rate * chooser.horizon
    share = (jumps - UNCOMPENSATED_JUMPS) / (COMPENSATED_JUMPS - UNCOMPENSATED_JUMPS)
    drift = spreads.compensator * share.clip(0, 1)
    growth = spreads.compensator - drift
    floating = problems.floating * np.exp(-growth * spreads.horizon)
    stages = _stages(problems.legs, growth)
    if form is Form.SIGNED:
        stages = replace(stages, passed=stages.passed + floating[stages.layout.owners])
    return _Frame(drift, growth, floating, stages)


def _sharing_operators(batch: Batch, problems: Problems) -> Batch:
    if batch.form is Form.MOVING:
        return batch
    grid = batch.width, batch.spacing, batch.centre, batch.negligible
    _, operator = distinct([*grid, batch.intensity > 0, *problems.parameters.T])
    return replace(batch, operator=operator)


def _on_scale(values: Floats, an_octave: float, rounding: np.ufunc) -> Floats:
    """Rounded to a scale with so many even steps in each power of 2."""
    rounded: Floats = np.exp2(rounding(np.log2(values) * an_octave) / an_octave)
    return rounded


def total_mass(stages: Stages) -> Floats:
    """The mass that each problem has passed when it reaches today."""
    last = stages.layout.ends - 1
    inside = np.where(stages.continuous[last], 1.0, 1 - 1 / stages.periods[last])
    spread: Floats = stages.spread[last] * inside * exprel(-stages.decay[last] * inside)
    return stages.passed[last] + spread


def _stages(legs: Legs, growth: Floats) -> Stages:
    """The legs as masses on a process that grows at this rate, still without their steps."""
    rate = growth[legs.layout.owners]
    tilt = np.exp(-rate * legs.end)
    legs = replace(
        legs,
        point=legs.point * tilt,
        height=legs.height * tilt,
        decay=legs.decay - rate * legs.length,
    )
    passed = legs.layout.cumsum(legs.point + legs.layout.previous(legs.spread()))
    return Stages(
        length=legs.length,
        variance=legs.variance,
        point=legs.point,
        passed=np.maximum(passed, 1e-100),
        spread=legs.height / exprel(legs.decay * legs.period),
        decay=legs.decay,
        continuous=(legs.periods == 0).astype(np.int64),
        periods=np.maximum(legs.periods, 1),
        steps=legs.periods,
        extra_steps=legs.periods,
        layout=legs.layout,
    )


def _squared_exposure(legs: Legs, frame: _Frame, form: Form) -> Floats:
    """The mean square, over each leg, of the mass still to come less the floating strike."""
    # On a signed grid, the mass passed counts that strike too.
    stages, floating = frame.stages, frame.floating * (1 + (form is Form.SIGNED))
    late = stages.passed - floating[legs.layout.owners]
    early = late + stages.spread * (1 - legs.period) * exprel(-legs.decay)
    mean_square: Floats = (early**2 + early * late + late**2) / 3
    return mean_square


def _kink_width(problems: Problems, spreads: Spreads, exposure: Floats) -> Floats:
    """The scale of the grid's fine part: about the standard deviation of what the call is on."""
    legs, layout = problems.legs, problems.legs.layout
    jumps = exposure * spreads.jump_variance[layout.owners] * legs.length
    # Paths without a jump keep a narrow kink, so jumps count only as those paths become rare.
    expected = problems.intensity * spreads.horizon
    crowding = np.expm1(-expected / CROWDING_JUMPS) ** CROWDING_POWER + LEAST_CROWDING
    variance = exposure * legs.variance + crowding[layout.owners] * jumps
    whole = layout.sum(variance)
    window = layout.sum(variance * ~_is_waiting(legs))
    width: Floats = np.sqrt(np.clip(WINDOW_WEIGHT * window, LEAST_WINDOW * whole, whole))
    return width


def _is_waiting(legs: Legs) -> Flags:
    """Whether a leg is the wait from today to the first of several masses."""
    layout = legs.layout
    is_last = (layout.positions > 0) & (layout.positions == layout.counts[layout.owners] - 1)
    waiting: Flags = is_last & (legs.height == 0)
    return waiting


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


def _steps(
    legs: Legs, stages: Stages, spreads: Spreads, form: Form, exposure: Floats
) -> tuple[Ints, Ints]:
    """The steps in each period of each leg, and whether the leg starts from a sharp kink."""
    layout, owner = legs.layout, legs.layout.owners
    # Two strikes have a larger third-order error in time, which extrapolation leaves in.
    base = BASE_STEPS if form is Form.POSITIVE else 2 * BASE_STEPS
    period = legs.length / stages.periods
    # Steps are measured against the window, and before it against the age of the kink, so that a
    # short late window gets its share,
    age = spreads.horizon[owner] - legs.end + legs.length
    age = np.maximum(age, layout.sum(legs.length * ~_is_waiting(legs))[owner])
    # against the mass that a window adds, however short it is, and against the jumps.
    added = (
        stages.continuous * stages.spread / (stages.passed + stages.spread)[layout.ends - 1][owner]
    )
    wanted = np.ceil(base * np.maximum(period / age, added) - LONGER_STEP)
    wanted = np.fmax(wanted, np.ceil(period * spreads.jump_rate[owner] - 1e-9))
    steps = np.minimum(wanted, MOST_STEPS).astype(np.int64).clip(1)

    smoothing = exposure * legs.variance
    smoothed = layout.previous(layout.cumsum(smoothing))
    sharp = smoothed < SHARP_KINK * smoothing / (stages.periods * steps)
    return steps, (sharp | (layout.positions == 0)).astype(np.int64)
