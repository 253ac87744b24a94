"""The same chunks on a Dask cluster. Each travels with its task, so workers need no shared disk."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

from gpupricer.errors import BackendError, InputError
from gpupricer.runs.execution.job import Chunk, Job, Task
from gpupricer.runs.execution.local_cluster import GRACE, cores, local_cluster
from gpupricer.settings import Dask
from gpupricer.version import __version__

CHUNKS_A_WORKER = 2
"""In flight: one being priced, and one waiting."""

PATIENCE = 60
"""Seconds to wait for a cluster that has no workers, or a scheduler that does not answer."""

_REMEDY = "Mend the cluster and run the same command again: a single run with output= resumes."


class Cluster:
    def __init__(self, client: Any, job: Job, gpus: int) -> None:
        """Local workers divide this many `gpus` between them."""
        self._client, self._gpus, self.backends = client, gpus, set[str]()
        self._address = client.scheduler.address
        with self._explaining():
            # A task, unlike scattered data, is made again if the worker that holds it dies.
            self._job = client.submit(_same_version, job, __version__, pure=False)

    def map(self, task: Task, chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, Any]]:
        pending: deque[tuple[Chunk, Any]] = deque()
        for chunk in chunks:
            with self._explaining():
                future = self._client.submit(_do, task, self._job, chunk, self._gpus, pure=False)
                pending.append((chunk, future))
                room = CHUNKS_A_WORKER * max(self._count_threads(), 1)
            while len(pending) >= room:
                yield self._collect(*pending.popleft())
        while pending:
            yield self._collect(*pending.popleft())

    def _count_threads(self) -> int:
        return sum(self._client.nthreads(callback_timeout=PATIENCE).values())

    def _collect(self, chunk: Chunk, future: Any) -> tuple[Chunk, Any]:
        with self._explaining():
            while True:
                with suppress(TimeoutError):
                    outcome, backend = future.result(timeout=PATIENCE)
                    self.backends.add(backend)
                    return chunk, outcome
                if not self._count_threads():
                    raise BackendError(f"The Dask cluster has no workers. {_REMEDY}")

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        """Dask tells of a lost scheduler in many ways, most of them an OSError."""
        from distributed import KilledWorker

        try:
            yield
        except (InputError, BackendError):
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            if isinstance(error, TimeoutError) or not self._answers():
                raise BackendError(
                    f"The Dask scheduler at {self._address} was lost. {_REMEDY}"
                ) from error
            if isinstance(error, KilledWorker | CancelledError | OSError):
                raise BackendError(f"The Dask cluster lost a chunk ({cause}). {_REMEDY}") from error
            raise

    def _answers(self) -> bool:
        with suppress(Exception):
            return self._client.status == "running" and self._count_threads() >= 0
        return False


@contextmanager
def open_cluster(executor: Dask, job: Job) -> Iterator[Cluster]:
    try:
        import dask
        from distributed import Client
    except ImportError:
        raise BackendError(
            'executor=dask needs Dask. Install gpupricer with the extra: pip install ".[dask]".'
        ) from None
    with ExitStack() as stack:
        stack.enter_context(
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"})
        )
        target, gpus = executor.address, 0
        if target is None:
            if job.settings.backend_name(for_workers=True) == "cupy":
                from gpupricer.backends.gpu import count_devices

                gpus = count_devices()
            workers = executor.workers or gpus or cores()
            threads = job.settings.threads or max(cores() // workers, 1)
            job = replace(job, settings=replace(job.settings, threads=threads))
            target = _started(stack, workers)
        try:
            client = Client(target, timeout=10, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at executor.address={executor.address} ({error}). "
                "Start one, or leave the address out for a local cluster."
            ) from None
        stack.callback(_close, client)
        yield Cluster(client, job, gpus)


def _started(stack: ExitStack, workers: int) -> Any:
    try:
        return stack.enter_context(local_cluster(workers))
    except (OSError, RuntimeError) as error:
        raise BackendError(
            f"The local Dask cluster did not start ({error.__cause__ or error}). It needs room in "
            'the temporary folder, and a script needs the guard if __name__ == "__main__".'
        ) from error


def _close(client: Any) -> None:
    """It may have no scheduler to take leave of, and would log a traceback for each attempt."""
    logger = logging.getLogger("distributed.client")
    was_disabled, logger.disabled = logger.disabled, True
    with suppress(Exception):
        client.close(timeout=GRACE)
    logger.disabled = was_disabled


def _same_version(job: Job, version: str) -> Job:
    if __version__ != version:
        raise BackendError(
            f"A worker has gpupricer {__version__}, not {version}. Install one version everywhere."
        )
    return job


def _do(task: Task, job: Job, chunk: Chunk, gpus: int) -> tuple[Any, str]:
    """The outcome, and the back end that found it."""
    if gpus:
        from distributed import get_worker

        job = replace(job, settings=replace(job.settings, device=int(get_worker().name) % gpus))
    return task(job, *chunk), job.settings.backend_name()
