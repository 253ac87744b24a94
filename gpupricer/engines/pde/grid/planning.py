"""Each problem's form, frame, grid and steps on level 1, as a batch that a back end can march."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table, distinct
from gpupricer.backends.batch import Batch, Form
from gpupricer.engines.pde.error_control.bounds import SINGLE_ROUNDING
from gpupricer.engines.pde.grid.frames import choose_frames, is_waiting, squared_exposure
from gpupricer.engines.pde.grid.mesh import choose_grids, log_width, on_scale
from gpupricer.engines.pde.grid.time_steps import choose_steps, stable_steps
from gpupricer.engines.pde.problems import MixtureProblems, Problems

SIGNED_VARIANCE = 1.0
"""Past this variance of the log spot, much of a two-strike solution lies in the decades around a
strike of zero, which a grid that moves with the kink does not resolve."""


EARLY_DIFFUSION, LATE_DIFFUSION = 0.2, 0.6
"""For a window that opens today, and for one that is all at the end of a wait. Its kink stays
narrower than a cell for longer. These gave the fewest refinements."""


DROPPED_JUMPS = 1000
"""The entries that a back end drops from a jump matrix cost this many times less than an edge."""

SINGLE_LEVEL = 4
"""Below it a jump matrix is too small to gain much by single precision."""


def choose_forms(has_two_strikes: Flags, total_variance: Floats) -> Ints:
    two_strikes = np.where(total_variance > SIGNED_VARIANCE, Form.SIGNED.value, Form.MOVING.value)
    return np.where(has_two_strikes, two_strikes, Form.POSITIVE.value)


def plan(problems: Problems, form: Form, tail: float) -> Batch:
    """Lay the problems out, with edges that are worth less than `tail` of their mass."""
    segments, frame = problems.segments, choose_frames(problems, form, problems.most_jumps())
    exposure = squared_exposure(segments, frame, form)
    width, spacing, centre = choose_grids(problems, frame, exposure, form, tail)
    least_steps = problems.jump_rate[segments.layout.owners]
    if isinstance(problems, MixtureProblems):
        cell = spacing * log_width(form, width, problems.most_exposed())
        least_steps = stable_steps(problems, cell)
    steps, extra_steps = choose_steps(problems, frame.stages, form, exposure, least_steps)
    # To a power of 16, so that it seldom keeps two problems from sharing a matrix.
    jumps = on_scale(np.maximum(problems.most_jumps(), 1.0), 1 / 4, np.ceil)
    waited = segments.layout.sum(segments.length * is_waiting(segments)) / problems.horizon
    has_matrix = problems.law.has_jumps and not problems.law.is_exponential
    batch = Batch(
        width=width,
        spacing=spacing,
        centre=centre,
        drift=frame.drift,
        growth=frame.growth,
        floating=frame.floating,
        intensity=problems.intensity,
        artificial_diffusion=EARLY_DIFFUSION + (LATE_DIFFUSION - EARLY_DIFFUSION) * waited,
        negligible=tail / DROPPED_JUMPS / jumps,
        operator=np.arange(len(problems)),
        coefficients=problems.law.coefficients(problems.parameters),
        stages=replace(frame.stages, steps=steps, extra_steps=extra_steps),
        law=problems.law,
        form=form,
        single_from=SINGLE_LEVEL if has_matrix and tail >= SINGLE_ROUNDING else np.inf,
    )
    return _sharing_operators(batch, problems)


def plan_like(problems: Problems, bases: Problems, their_batch: Batch, base: Ints) -> Batch:
    """Lay each problem out on the grid and steps of its `base`, which has like segments."""
    frame = choose_frames(problems, their_batch.form, bases.most_jumps()[base])
    theirs = their_batch.stages
    _, items = theirs.layout.select(base)
    steps, extra_steps = theirs.steps[items], theirs.extra_steps[items]
    batch = replace(
        Table.take(their_batch, base),
        drift=frame.drift,
        growth=frame.growth,
        floating=frame.floating,
        intensity=problems.intensity,
        operator=np.arange(len(problems)),
        coefficients=problems.law.coefficients(problems.parameters),
        stages=replace(frame.stages, steps=steps, extra_steps=extra_steps),
    )
    return _sharing_operators(batch, problems)


def _sharing_operators(batch: Batch, problems: Problems) -> Batch:
    if batch.form is Form.MOVING:
        return batch
    grid = batch.width, batch.spacing, batch.centre, batch.negligible
    _, operator = distinct([*grid, batch.intensity > 0, *problems.parameters.T])
    return replace(batch, operator=operator)
