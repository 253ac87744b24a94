"""The `numpy` back end's device: the host itself, with LAPACK for the tridiagonal systems."""

from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy.linalg.lapack import dgtsv
from scipy.special import erfcx

from gpupricer.arrays import Floats
from gpupricer.backends.array_march import Namespace

CHUNK_BYTES, SCRATCH_BYTES = 24 << 20, 2 << 20
"""Past these, arrays fall out of the caches faster than fewer calls can repay."""


class Lapack:
    """With no coupling between them, a batch of systems is one long system."""

    def solve(self, lower: Floats, diagonal: Floats, upper: Floats, right: Floats) -> None:
        *_, solution, info = dgtsv(
            lower.ravel()[1:], diagonal.ravel(), upper.ravel()[:-1], right.ravel()
        )
        if len(right) > 1 and (info or not np.isfinite(solution).all()):
            # In one long system a NaN spreads from its own problem to all the others.
            for part in (slice(len(right) // 2), slice(len(right) // 2, None)):
                self.solve(lower[part], diagonal[part], upper[part], right[part])
        else:
            right[...] = np.nan if info else solution.reshape(right.shape)


class Host(nullcontext[None]):
    xp = Namespace(np, erfcx)
    out_of_memory: type[BaseException] = MemoryError

    def upload(self, array: Any) -> Any:
        return array

    def download(self, array: Any) -> Floats:
        return np.asarray(array)

    def tridiagonal(self, systems: int, size: int) -> Lapack:
        return Lapack()

    def budget(self, memory: int) -> tuple[int, int]:
        return min(memory, CHUNK_BYTES), min(memory, SCRATCH_BYTES)

    def release(self) -> None:
        pass
