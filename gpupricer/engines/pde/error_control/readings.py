"""What a level shows of each call: u at its place, and at the nodes of level 1 around it."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Ints, in_use
from gpupricer.backends.backend import Backend
from gpupricer.backends.batch import BASE_CELLS, Batch, Plan
from gpupricer.engines.pde.grid.placement import Place, inside
from gpupricer.engines.pde.grid.readout import derivatives_at, value_at
from gpupricer.loops import Matrix, Records

NEAR = (-2, 2, -1, 1, 0)
VALUE = len(NEAR)
"""A reading has u at these nodes of level 1 around its place, and then at the place itself. Any
u' and u'' there follow."""


def readings(
    backend: Backend,
    batch: Batch,
    places: Records[Place],
    rows: Ints,
    levels: Sequence[int],
    orders: int = 1,
) -> dict[int, Matrix]:
    """March the problems of these rows. On each level every place has a row, but only they fill it.

    With 3 `orders`, a place that wants derivatives gets them.
    """
    needed, marched = in_use(places["problem"][rows], len(batch))
    batch = batch.take(needed) if len(needed) < len(batch) else batch
    read, found = backend.compiled(_read), {}
    for level, values in zip(levels, backend.march(batch, levels), strict=True):
        found[level] = np.empty((len(places), VALUE + orders))
        read(values, level, marched, batch.plans, places, rows, found[level])
    return found


def _read(
    all_values: Matrix,
    level: int,
    marched: Ints,
    plans: Records[Plan],
    places: Records[Place],
    rows: Ints,
    out: Matrix,
) -> None:
    for number, row in enumerate(rows):
        place, values = places[row], all_values[marched[number]]
        for column in range(VALUE):
            out[row, column] = values[min(max(place.node + NEAR[column], 0), BASE_CELLS) * level]
        plan, cell = plans[marched[number]], inside(place)
        out[row, VALUE] = value_at(values, plan, level, cell)
        if place.wants_derivatives and out.shape[1] > VALUE + 1:
            out[row, VALUE + 1], out[row, VALUE + 2] = derivatives_at(values, plan, level, cell)
