"""Where the time of a run on a card goes. What the card does is timed by CUDA's events."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import pairwise
from typing import Any
from unittest import mock

from gpupricer.backends.array.march import ArrayBackend
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.backends.gpu import Gpu, import_cupy
from gpupricer.backends.thread_pool import ThreadPool

PARTS = ("kernel", "cusparse", "transfers", "numba", "host")
"""The fused kernel; all of cuSPARSE's march, with the gaps between its launches; the copies both
ways; the marches on the CPU; and the rest, which is the host's."""


def chunks_in_turn() -> AbstractContextManager[Any]:
    each = ThreadPool.each
    return mock.patch.object(
        ThreadPool, "each", lambda pool, job, items, _, in_turn: each(pool, job, items, 1)
    )


class Stopwatch:
    def __init__(self) -> None:
        self._marks: list[tuple[Any, str]] = []
        """Events of the one stream, each with the part that it begins."""
        self._part, self._seconds, self._numba_seconds = "host", 0.0, 0.0
        self._calls = Counter[str]()

    @contextmanager
    def running(self) -> Iterator[None]:
        """Chunks take turns meanwhile, so that the parts add up to the whole, and no wait for the
        interpreter's lock falls between two events. It is slower than a plain run."""
        raw_kernel = Gpu.raw_kernel
        march_chunk, on_cpu = ArrayBackend._march_chunk, NumbaBackend.march

        def array_march(backend: ArrayBackend, *arguments: Any) -> Any:
            is_on_card = isinstance(backend.device, Gpu)  # A kernel's check marches on the host.
            march = self._timed("cusparse", march_chunk) if is_on_card else march_chunk
            return march(backend, *arguments)

        def numba_march(*arguments: Any) -> Any:
            start = time.perf_counter()
            results = on_cpu(*arguments)
            self._numba_seconds += time.perf_counter() - start
            self._calls["numba"] += 1
            return results

        patches: list[tuple[type, str, Callable[..., Any]]] = [
            (Gpu, "raw_kernel", lambda *source: self._timed("kernel", raw_kernel(*source))),
            (Gpu, "upload", self._timed("transfers", Gpu.upload)),
            (Gpu, "download", self._timed("transfers", Gpu.download)),
            (ArrayBackend, "_march_chunk", array_march),
            (NumbaBackend, "march", numba_march),
        ]
        with chunks_in_turn(), ExitStack() as stack:
            for patch in patches:
                stack.enter_context(mock.patch.object(*patch))
            start = time.perf_counter()
            yield
            self._seconds = time.perf_counter() - start

    def figures(self) -> dict[str, Any]:
        cuda, parts = import_cupy().cuda, dict.fromkeys(PARTS, 0.0)
        self._marks[-1][0].synchronize()
        for (start, part), (end, _) in pairwise(self._marks):
            if part != "host":
                parts[part] += cuda.get_elapsed_time(start, end) / 1e3
        parts["numba"] = self._numba_seconds
        parts["host"] = self._seconds - sum(parts.values())
        return {"seconds": self._seconds, "parts": parts, "calls": dict(self._calls)}

    def _timed(self, part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **keywords: Any) -> Any:
            outer = self._part
            self._mark(part)
            result = function(*arguments, **keywords)
            self._mark(outer)
            self._calls[part] += 1
            return result

        return timed

    def _mark(self, part: str) -> None:
        event = import_cupy().cuda.Event()
        event.record()
        self._marks.append((event, part))
        self._part = part
