"""The contract of the march, which is written three times: as array code in `array/`, as vector
loops in `compiled/`, and as a CUDA kernel in `fused/`. Change them together.

For each problem of a batch, and with tau running backwards in time, a back end marches

    u_tau = sigma^2 x^2 u'' / 2 + drift x u' + growth u - k (u + (1 - y) u') + intensity (P - xi) u

on nodes y. On a fixed grid x is y, k is the density of mass over the mass passed so far, and a
fixing shifts u along y. On a moving one k is zero, and x is y plus the mass passed, less
`floating`. It knows nothing of payoffs, dates or tolerances. docs/method.md has the scheme.

tests/backends/test_march_contract.py holds every back end to these rules.

1. It takes the steps of `array/steps.py`, so that all agree but for rounding.
2. Its error falls as the square of the level, on which the extrapolation relies.
3. No bit of a problem's values depends on the other problems, or on the other levels.
4. It leaves the batch as it was.
"""

from collections.abc import Sequence
from typing import Protocol

from gpupricer.arrays import Floats
from gpupricer.backends.array.march import ArrayBackend
from gpupricer.backends.batch import Batch
from gpupricer.backends.thread_pool import ThreadPool
from gpupricer.loops import Loop

TRADES_A_SECOND = {"auto": 8192, "numba": 8192, "numpy": 2048, "cupy": 32_768}
"""About how many plain trades one thread of each back end prices."""

MOST_CHUNK_BYTES = {"numba": 128 << 20}
"""A larger chunk outgrows the processor's cache. Easy trades took 12% longer in twice this."""


class Backend(Protocol):
    name: str
    memory: int
    """The bytes that a chunk of work may take."""
    pool: ThreadPool

    def compiled(self, loop: Loop) -> Loop:
        """The form of a loop that is to run on the host."""

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        """On each level, today's u at the `BASE_CELLS * level + 1` nodes, one row a problem."""

    def arrays(self) -> ArrayBackend:
        """The array back end to use for other work than this march."""
