"""The steps of a batch on one level, as arrays with one row a step and one column a problem.

Every step solves `(1 - length * A) w = u + length * J` for the values w in its middle, and goes
on to `u <- w + reflect * (w - u)`. With `reflect` 1 and half the step as `length`, that is
Crank-Nicolson. With 0 and the whole step it is implicit Euler.
"""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Ints, Ragged
from gpupricer.backends.array.device_batch import DeviceBatch
from gpupricer.backends.batch import Batch, Form
from gpupricer.backends.namespace import DeviceArray, Namespace


@dataclass(frozen=True)
class Steps:
    """On the device. A problem's column is meaningless past its own last step."""

    weights: DeviceArray
    """(step, problem, 1, term): the factors of `Grid.terms` in `1 - length * A`."""
    jumps: DeviceArray
    """The factor of P - xi: `length` times the intensity."""
    reflect: DeviceArray
    keep: DeviceArray
    """The share of the mass that was passed before a fixing at the start of the step, or 1."""
    offset: DeviceArray
    """x - y."""
    edge: DeviceArray
    """What the slope of -1 at the left edge adds to the right-hand side there."""


@dataclass(frozen=True)
class Calendar:
    """On the host: all that the time loop decides by, so that it never asks the device."""

    active: Ints
    """How many problems, the first ones, still take each step."""
    changes: Flags
    """Whether any problem's mass changes at each step."""
    fixes: Flags
    """Whether any problem crosses a fixing at the start of each step."""


def calendar(batch: Batch, level: int) -> Calendar:
    """For a batch in falling order of step counts."""
    stages, counts = batch.stages, batch.step_counts(level)
    total = int(counts[0])
    sizes = batch.stage_steps(level)
    first = sizes.cumsum() - sizes - (counts.cumsum() - counts)[batch.layout.owners]
    periods = Ragged(stages["periods"])
    stage, period = periods.owners, periods.positions
    starts = first[stage] + period * (stages["steps"] * level)[stage]
    starts += stages["extra_steps"][stage] * (period > 0)
    opens, fixes = np.zeros((2, total), np.bool_)
    opens[starts] = True
    fixes[starts[(starts > 0) & ((period > 0) | (stages["point"] > 0)[stage])]] = True
    flowing = np.bincount(first, stages["continuous"], total + 1)
    flowing -= np.bincount(first + sizes, stages["continuous"], total + 1)
    return Calendar(
        active=(-counts).searchsorted(-np.arange(total)),
        changes=opens | (flowing.cumsum()[:total] > 0),
        fixes=fixes & (batch.form is not Form.MOVING),
    )


def expand(
    xp: Namespace, batch: DeviceBatch, level: int, total: int, left_node: DeviceArray
) -> Steps:
    """Work out `total` steps for a batch on the device."""
    stages = batch.stages
    sizes = stages.step_counts
    ends = xp.cumsum(sizes)
    starts = ends - sizes
    # Number the steps of all stages in one run, and find the stage that each falls in.
    number = xp.minimum(starts[batch.first_stage] + xp.arange(total)[:, None], ends[-1:] - 1)
    stage = xp.searchsorted(ends, number, side="right")
    step = number - starts[stage]
    extra, each = stages.extra_steps[stage], stages.steps[stage] * level
    implicit = (extra > 0) & (step <= extra)
    whole = xp.maximum(step - extra, 0)
    periods, continuous = stages.periods[stage], stages.continuous[stage] > 0
    unit = 1 / (periods * each)
    share = xp.where(implicit, unit / (extra + 1), unit / 2)
    period = whole // each
    opens = xp.where(implicit, step, whole % each) == 0

    passed = stages.passed[stage]
    distributed, decay = stages.distributed[stage], stages.decay[stage]

    def mass_at(done: DeviceArray) -> DeviceArray:
        return passed + distributed * done * _exprel(xp, -decay * done)

    done = xp.where(implicit, (step + 1) * share, (whole + 1) * unit)
    mass = mass_at(xp.where(continuous, done, period / periods))
    # Before a step's fixing, if it has one, and after it.
    earlier = xp.concatenate([mass[:1], mass[:-1]])
    before = xp.where(continuous, xp.where(step == 0, passed, earlier), mass)
    fixing = opens & ((period > 0) | (stages.point[stage] > 0)) & (xp.arange(total)[:, None] > 0)
    middle = xp.where(implicit, mass, (before + mass) / 2)
    flow = (mass - before) / xp.where(implicit, middle, 2 * middle)
    length, diffusion = stages.length[stage] * share, stages.variance[stage] * share / 2
    drift, own = length * batch.drift, 1 - length * batch.growth
    if batch.form is Form.MOVING:
        offset = middle - batch.floating
        terms = [own, -drift, -diffusion, -drift * offset]
        terms += [-2 * diffusion * offset, -diffusion * offset * offset]
        edge = -drift * (left_node + offset)
    else:
        offset, terms = xp.zeros_like(flow), [own + flow, -drift, -diffusion, -flow]
        edge = flow - (drift + flow) * left_node
    return Steps(
        weights=xp.stack(terms, axis=2)[:, :, None],
        jumps=(length * batch.intensity)[:, :, None],
        reflect=xp.where(implicit, 0.0, 1.0)[:, :, None],
        keep=xp.where(fixing, earlier / before, 1.0)[:, :, None],
        offset=offset[:, :, None],
        edge=edge[:, :, None],
    )


def _exprel(xp: Namespace, x: DeviceArray) -> DeviceArray:
    """As `arrays.exprel`, on the device."""
    x = x + 1e-100
    return xp.expm1(x) / x
