"""The error that a kink narrower than a cell hides from Richardson's table.

Where the last fixings are close together, one of them shifts u before the kink has spread. The
shifted kink is seen at one node, which overstates its variance until the grid resolves it.
"""

import numpy as np

from gpupricer.backends.batch import Form
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.grid.placement import PlacedCalls

_LEVELS = np.array([4.0, 8.0, 16.0, 32.0, 64.0])
"""The error on each of these is taken for those up to the next."""

_AT_THE_MONEY = 0.2
"""A call moves by this times a change in the variance, over the deviation."""

_PEAK = 0.8
"""A kink of deviation d is 0.4 d high, and seen at one node it has twice that times a cell."""


def narrow_kinks(placed: PlacedCalls) -> Hidden:
    batch = placed.batch
    stages, layout = batch.stages, batch.stages.layout
    # Of a stage's fixings, the first two have the narrowest kinks.
    inner = (stages.periods > 1) * stages.distributed / stages.periods
    first = (layout.positions > 0) * stages.point
    if batch.form is not Form.POSITIVE or not (inner + first).any():
        return Hidden.none(len(placed.calls))
    early = stages.passed + stages.distributed
    added = (early**2 + early * stages.passed + stages.passed**2) / 3 * stages.variance
    before = layout.previous(layout.cumsum(added))
    variance = np.append(before, before + stages.passed**2 * stages.variance / stages.periods)
    fixing, passed = np.append(first, inner), np.append(stages.passed, stages.passed + inner)
    owner = np.tile(layout.owners, 2)
    cell = (batch.width * batch.spacing)[owner] * passed
    resolved_at = guards.NARROW_KINK_CELLS * cell / np.sqrt(variance)
    rows = ((fixing > 0) & (variance > 0) & (resolved_at > _LEVELS[0])).nonzero()[0]

    new, variance, cell = fixing[rows] / passed[rows], variance[rows], cell[rows]
    errors = np.zeros((len(_LEVELS) + 1, len(batch)))
    for error, level in zip(errors, _LEVELS, strict=False):
        excess = new * np.minimum(variance / (1 - new), _PEAK * np.sqrt(variance) * cell / level)
        error += np.bincount(owner[rows], excess * (resolved_at[rows] > level), len(batch))
    deviation = np.sqrt(np.maximum(layout.sum(added), placed.problems.least_variance()) + 1e-300)
    scale = guards.NARROW_KINK_SAFETY * _AT_THE_MONEY / deviation
    levels, widths = np.meshgrid(2 * _LEVELS, deviation)
    return Hidden.of((scale * -np.diff(errors, axis=0)).T, levels, widths).seen_from(placed)
