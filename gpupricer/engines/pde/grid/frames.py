"""The process that is marched, and a problem's legs as masses on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Floats, exprel
from gpupricer.backends.batch import Form, Stages
from gpupricer.engines.pde.dispersion import Spreads
from gpupricer.engines.pde.reduction import Problems
from gpupricer.pricing_inputs.segments import Legs

UNCOMPENSATED_JUMPS, COMPENSATED_JUMPS = 10.0, 20.0
"""Between these expected counts, the jumps go from uncompensated to compensated."""


class Frame(NamedTuple):
    """The columns of a batch that depend on the process that is marched."""

    drift: Floats
    growth: Floats
    floating: Floats
    stages: Stages


def choose_frames(problems: Problems, spreads: Spreads, chooser: Spreads, form: Form) -> Frame:
    """How far the jumps are compensated goes by the `chooser`: its own spreads, or an anchor's."""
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
    return Frame(drift, growth, floating, stages)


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


def squared_exposure(legs: Legs, frame: Frame, form: Form) -> Floats:
    """The mean square, over each leg, of the mass still to come less the floating strike."""
    # On a signed grid, the mass passed counts that strike too.
    stages, floating = frame.stages, frame.floating * (1 + (form is Form.SIGNED))
    late = stages.passed - floating[legs.layout.owners]
    early = late + stages.spread * (1 - legs.period) * exprel(-legs.decay)
    mean_square: Floats = (early**2 + early * late + late**2) / 3
    return mean_square


def is_waiting(legs: Legs) -> Flags:
    """Whether a leg is the wait from today to the first of several masses."""
    layout = legs.layout
    is_last = (layout.positions > 0) & (layout.positions == layout.counts[layout.owners] - 1)
    waiting: Flags = is_last & (legs.height == 0)
    return waiting
