"""The `numpy` back end's device: the host itself, with LAPACK for the tridiagonal systems."""

from typing import cast

import numpy as np
from scipy.linalg.lapack import dgtsv

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.array.updates import InPlace, Updates
from gpupricer.backends.namespace import DeviceArray, namespace

CHUNK_BYTES, SCRATCH_BYTES = 24 << 20, 2 << 20
"""Past these, arrays fall out of the caches faster than fewer calls can repay."""


class Lapack:
    """With no coupling between them, a batch of systems is one long system."""

    def solve(
        self, lower: DeviceArray, diagonal: DeviceArray, upper: DeviceArray, right: DeviceArray
    ) -> None:
        *_, solution, info = dgtsv(
            lower.ravel()[1:], diagonal.ravel(), upper.ravel()[:-1], right.ravel()
        )
        systems = right.shape[0]
        if systems > 1 and (info or not np.isfinite(solution).all()):
            # In one long system a NaN spreads from its own problem to all the others.
            for part in (slice(systems // 2), slice(systems // 2, None)):
                self.solve(lower[part], diagonal[part], upper[part], right[part])
        else:
            right[...] = np.nan if info else solution.reshape(right.shape)


class Host:
    xp = namespace(np)
    updates: Updates = InPlace(xp)
    out_of_memory: type[BaseException] = MemoryError

    def __enter__(self) -> None:
        pass

    def __exit__(self, *details: object) -> None:
        pass

    def upload(self, array: Floats | Ints) -> DeviceArray:
        return cast(DeviceArray, array)

    def download(self, array: DeviceArray) -> Floats:
        return np.asarray(array)

    def tridiagonal(self, systems: int, size: int) -> Lapack:
        return Lapack()

    def budget(self, memory: int) -> tuple[int, int]:
        return min(memory, CHUNK_BYTES), min(memory, SCRATCH_BYTES)

    def release(self) -> None:
        pass
