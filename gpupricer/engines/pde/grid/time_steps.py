"""Each problem's steps on level 1."""

import numpy as np

from gpupricer.arrays import Floats, Ints, sum_in_order
from gpupricer.backends.batch import Form, Stages
from gpupricer.engines.pde.grid.frames import is_waiting
from gpupricer.engines.pde.problems import Problems

BASE_STEPS = 6
"""Steps on level 1 for a plain average, from its last mass to today."""

LONGER_STEP = 0.4
"""A step may be longer than its share by this much, or else each uneven segment would take two."""

SHARP_KINK, IMPLICIT_STEPS = 0.25, 4
"""A kink that has had less than this share of one step's diffusion needs Rannacher's start, which
takes the first step as so many implicit ones."""

SHARP_FLOWING_KINK, FLOWING_IMPLICIT_STEPS = 0.1, 3
"""The same where mass flows, and artificial diffusion damps it too. They gave the least work."""

MOST_STEPS = 1e9
"""Far beyond what is ever marched: it keeps the counts whole numbers."""

_LEVELS = 2.0 ** np.arange(0, 7, 0.5)[:, None]
"""They span those of the refinement. What a level needs varies slowly from one to the next."""


def stable_steps(problems: Problems, cell: Floats) -> Floats:
    """A year of each segment, for a mixture on a grid whose finest cell spans this log strike.

    Most of its jumps are far shorter than a cell, and need no step each. A wave is stable if the
    steps outnumber the rate at which the jumps damp it, less half that of the diffusion.
    """
    up, up_rate, down, down_rate = np.hsplit(problems.parameters, 4)
    terms = zip(np.hstack([up, down]).T, np.hstack([up_rate, down_rate]).T, strict=True)
    segments, owner, half = problems.segments, problems.segments.layout.owners, cell / _LEVELS / 2
    by_jumps = problems.intensity * sum_in_order(p * _damping(rate * half) for p, rate in terms)
    by_diffusion = segments.variance / segments.length / half[:, owner] ** 2 / 2
    return np.asarray(((by_jumps[:, owner] - by_diffusion / 2) / _LEVELS).max(axis=0))


def _damping(lengths: Floats) -> Floats:
    """What one jump takes from a grid's wave, where half a cell is so many of its mean lengths.

    The first is exact for the sawtooth. Under long jumps a longer wave loses about the second.
    """
    return np.maximum((1 - 1 / np.cosh(lengths)) / lengths**2, 1 / (1 + lengths) ** 2)


def choose_steps(
    problems: Problems, stages: Stages, form: Form, exposure: Floats, for_jumps: Floats
) -> tuple[Ints, Ints]:
    """The steps in each period of each segment, and those that a Rannacher start adds.

    A year of a segment has at least those `for_jumps`.
    """
    segments = problems.segments
    layout, owner = segments.layout, segments.layout.owners
    # Two strikes have a larger third-order error in time, which extrapolation leaves in.
    base = BASE_STEPS if form is Form.POSITIVE else 2 * BASE_STEPS
    period = segments.length / stages.periods
    # Steps are measured against the window, and before it against the age of the kink, so that a
    # short late window gets its share,
    age = problems.horizon[owner] - segments.end + segments.length
    age = np.maximum(age, layout.sum(segments.length * ~is_waiting(segments))[owner])
    # against the mass that a window adds, however short it is, and against the jumps.
    whole_mass = (stages.passed + stages.distributed)[layout.ends - 1]
    added = stages.continuous * stages.distributed / whole_mass[owner]
    wanted = np.ceil(base * np.maximum(period / age, added) - LONGER_STEP)
    wanted = np.fmax(wanted, np.ceil(period * for_jumps - 1e-9))
    steps = np.minimum(wanted, MOST_STEPS).astype(np.int64).clip(1)

    smoothing = exposure * segments.variance
    smoothed = layout.previous(layout.cumsum(smoothing))
    least = np.where(stages.continuous, SHARP_FLOWING_KINK, SHARP_KINK)
    is_sharp = (smoothed < least * smoothing / (stages.periods * steps)) | (layout.positions == 0)
    implicit = np.where(stages.continuous, FLOWING_IMPLICIT_STEPS, IMPLICIT_STEPS)
    return steps, is_sharp * (implicit - 1)
