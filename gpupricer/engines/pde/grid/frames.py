"""The process that is marched, and a problem's segments as masses on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Flags, Floats, exprel
from gpupricer.backends.batch import Form, Stages
from gpupricer.engines.pde.problems import Problems
from gpupricer.pricing_inputs.segments import Segments

UNCOMPENSATED_JUMPS, COMPENSATED_JUMPS = 10.0, 20.0
"""Between these expected counts, the jumps go from uncompensated to compensated."""


class Frame(NamedTuple):
    """The columns of a batch that depend on the process that is marched."""

    drift: Floats
    growth: Floats
    floating: Floats
    stages: Stages


def choose_frames(problems: Problems, form: Form, jumps: Floats) -> Frame:
    """The expected `jumps`, of each problem or of its base, decide how far it is compensated."""
    # Paths without a jump keep a sharp kink, which stays on its node if the jumps are left
    # uncompensated. Once such paths are rare, it matters more that the bulk stays near that node.
    share = (jumps - UNCOMPENSATED_JUMPS) / (COMPENSATED_JUMPS - UNCOMPENSATED_JUMPS)
    drift = problems.compensator * share.clip(0, 1)
    growth = problems.compensator - drift
    floating = problems.floating * np.exp(-growth * problems.horizon)
    stages = _stages(problems.segments, growth)
    if form is Form.SIGNED:
        stages = replace(stages, passed=stages.passed + floating[stages.layout.owners])
    return Frame(drift, growth, floating, stages)


def total_mass(stages: Stages) -> Floats:
    """The mass that each problem has passed when it reaches today."""
    last = stages.layout.ends - 1
    inside = np.where(stages.continuous[last], 1.0, 1 - 1 / stages.periods[last])
    distributed: Floats = stages.distributed[last] * inside * exprel(-stages.decay[last] * inside)
    return stages.passed[last] + distributed


def _stages(segments: Segments, growth: Floats) -> Stages:
    """The segments as masses on a process that grows at this rate, still without their steps."""
    rate = growth[segments.layout.owners]
    tilt = np.exp(-rate * segments.end)
    segments = replace(
        segments,
        point=segments.point * tilt,
        height=segments.height * tilt,
        decay=segments.decay - rate * segments.length,
    )
    passed = segments.layout.cumsum(
        segments.point + segments.layout.previous(segments.distributed())
    )
    return Stages(
        length=segments.length,
        variance=segments.variance,
        point=segments.point,
        passed=np.maximum(passed, 1e-100),
        distributed=segments.height / exprel(segments.decay * segments.period),
        decay=segments.decay,
        continuous=(segments.periods == 0).astype(np.int64),
        periods=np.maximum(segments.periods, 1),
        steps=segments.periods,
        extra_steps=segments.periods,
        layout=segments.layout,
    )


def squared_exposure(segments: Segments, frame: Frame, form: Form) -> Floats:
    """The mean square, over each segment, of the mass still to come less the floating strike."""
    # On a signed grid, the mass passed counts that strike too.
    stages, floating = frame.stages, frame.floating * (1 + (form is Form.SIGNED))
    late = stages.passed - floating[segments.layout.owners]
    early = late + stages.distributed * (1 - segments.period) * exprel(-segments.decay)
    return np.asarray((early**2 + early * late + late**2) / 3)


def is_waiting(segments: Segments) -> Flags:
    """Whether a segment is the wait from today to the first of several masses."""
    layout = segments.layout
    is_last = (layout.positions > 0) & (layout.positions == layout.counts[layout.owners] - 1)
    return np.asarray(is_last & (segments.height == 0))
