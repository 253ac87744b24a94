"""Each problem's form, frame, grid and steps on level 1, as a batch that a back end can march."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Floats, Ints, exprel
from gpupricer.backends.batch import BASE_CELLS, RANNACHER_STEPS, SIGNED_SCALE, Batch, Form, Stages
from gpupricer.engine.masses import Legs
from gpupricer.engine.reduction import Problems
from gpupricer.engine.spreads import Spreads, reaches

BASE_STEPS = 6
"""Steps on level 1 for a plain average, from its last mass to today."""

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

NARROWEST = 1e-10
"""Relative to the masses: a kink with no width at all still needs a grid."""

LEAST_SIGNED_SPACING = 0.1
"""However short its reach, a signed grid keeps some of its nodes for the decades around zero."""

SHARP_KINK = 0.25
"""A kink that has had less than this share of one step's diffusion needs Rannacher's start."""

DROPPED_JUMPS = 1000
"""The entries that a back end drops from a jump matrix cost this many times less than an edge."""

MOST_STEPS = 1e9
"""Far beyond what is ever marched: it keeps the counts whole numbers."""


def choose_forms(problems: Problems, spreads: Spreads) -> Ints:
    wide = spreads.total_variance[problems.anchor] > SIGNED_VARIANCE
    two_strikes = np.where(wide, Form.SIGNED.value, Form.MOVING.value)
    return np.where(problems.floating > 0, two_strikes, Form.POSITIVE.value)


def plan(problems: Problems, spreads: Spreads, form: Form, tail: float) -> Batch:
    """Lay the problems out, with edges that are worth less than `tail` of their mass."""
    legs, anchor = problems.legs, problems.anchor
    # Paths without a jump keep a sharp kink, which stays on its node if the jumps are left
    # uncompensated. Once such paths are rare, it matters more that the bulk stays near that node.
    jumps = (spreads.jump_rate * spreads.horizon)[anchor]
    share = (jumps - UNCOMPENSATED_JUMPS) / (COMPENSATED_JUMPS - UNCOMPENSATED_JUMPS)
    drift = spreads.compensator * share.clip(0, 1)
    growth = spreads.compensator - drift
    floating = problems.floating * np.exp(-growth * spreads.horizon)
    stages = _stages(legs, growth)
    exposure = _squared_exposure(legs, stages, floating)
    fall, rise = reaches(problems, spreads, drift, tail)

    if form is Form.SIGNED:
        width, spacing, centre = _signed_grid(np.maximum(fall, rise))
        stages = replace(stages, passed=stages.passed + floating[legs.layout.owners])
    else:
        total = total_mass(stages)
        width = np.maximum(_kink_width(problems, spreads, exposure), NARROWEST * (total + floating))
        if form is Form.POSITIVE:
            width, left, right = np.minimum(width / total, 1.0), fall, rise
        else:  # A rise lifts the floating strike as well as the average, so it moves both edges.
            down, up = -np.expm1(-fall), np.expm1(rise)
            left, right = floating * up + total * down, total * up + floating * down
        spacing, centre = _base_grid(np.arcsinh(left / width), np.arcsinh(right / width))

    steps, is_sharp = _steps(legs, stages, spreads, form, exposure)
    # Steps are borrowed leg by leg, so only from an anchor with as many legs.
    lender = np.where(
        legs.layout.counts == legs.layout.counts[anchor], anchor, np.arange(len(anchor))
    )
    lent = legs.layout.starts[lender][legs.layout.owners] + legs.layout.positions
    return Batch(
        width=width[anchor],
        spacing=spacing[anchor],
        centre=centre[anchor],
        drift=drift,
        growth=growth,
        floating=floating,
        intensity=problems.intensity,
        coefficients=problems.law.coefficients(problems.parameters),
        stages=replace(
            stages, steps=steps[lent], extra_steps=(RANNACHER_STEPS - 1) * is_sharp[lent]
        ),
        law=problems.law,
        form=form,
        negligible=tail / DROPPED_JUMPS,
    )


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


def _squared_exposure(legs: Legs, stages: Stages, floating: Floats) -> Floats:
    """The mean square, over each leg, of the mass still to come less the floating strike."""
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
    waiting = (layout.positions > 0) & (layout.positions == layout.counts[layout.owners] - 1)
    window = layout.sum(variance * ~(waiting & (legs.height == 0)))
    width: Floats = np.sqrt(np.clip(WINDOW_WEIGHT * window, LEAST_WINDOW * whole, whole))
    return width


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
    # Steps are measured against the age of the kink, so that a short late window gets its share,
    age = spreads.horizon[owner] - legs.end + legs.length
    # against the mass that a window adds, however short it is, and against the jumps.
    added = stages.continuous * stages.spread / (stages.passed + stages.spread)
    wanted = np.maximum(base * np.maximum(period / age, added), period * spreads.jump_rate[owner])
    steps = np.ceil(np.minimum(wanted, MOST_STEPS) - 1e-9).astype(np.int64).clip(1)

    smoothing = exposure * legs.variance
    smoothed = layout.previous(layout.cumsum(smoothing))
    sharp = smoothed < SHARP_KINK * smoothing / (stages.periods * steps)
    return steps, (sharp | (layout.positions == 0)).astype(np.int64)
