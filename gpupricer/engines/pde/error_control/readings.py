"""What a level shows of each call: u at its place, and at the nodes of level 1 around it."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Floats, Ints, in_use
from gpupricer.backends.backend import Backend
from gpupricer.backends.batch import BASE_CELLS, Batch
from gpupricer.engines.pde.error_control.estimates import NEAR
from gpupricer.engines.pde.grid.readout import read


def readings(
    backend: Backend,
    batch: Batch,
    levels: Sequence[int],
    problem: Ints,
    place: Floats,
    *,
    around: Floats | None = None,
    derived: Ints | None = None,
) -> list[Floats]:
    """March these problems on each level, for a column a call: the rows of `NEAR`, then of `read`.

    The nodes are those `around` other places, if any are given.
    """
    needed, problem = in_use(problem, len(batch))
    batch = batch.take(needed) if len(needed) < len(batch) else batch
    nearest = np.rint(place if around is None else around).astype(np.int64)
    near = np.minimum(np.maximum(nearest + NEAR[:, None], 0), BASE_CELLS)
    return [
        np.vstack(
            [
                values.take(problem * values.shape[1] + near * level),
                *read(batch, level, values, problem, place, derived),
            ]
        )
        for level, values in zip(levels, backend.march(batch, levels), strict=True)
    ]
