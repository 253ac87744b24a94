"""The contract of a back end."""

from collections.abc import Sequence
from typing import Protocol

from gpupricer.arrays import Floats
from gpupricer.backends.array.march import ArrayBackend
from gpupricer.backends.batch import Batch
from gpupricer.backends.thread_pool import ThreadPool


class Backend(Protocol):
    name: str
    memory: int
    """The bytes that a chunk of work may take."""
    pool: ThreadPool

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        """On each level, today's u at the `BASE_CELLS * level + 1` nodes, one row a problem."""

    def arrays(self) -> ArrayBackend:
        """The array back end to use for other work than this march."""
