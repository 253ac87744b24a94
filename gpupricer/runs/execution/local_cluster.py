"""A Dask cluster on this machine, which leaves Ctrl-C to its owner and stops at once."""

import asyncio
import logging
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import resource_tracker
from typing import Any

GRACE = 0.25
"""Seconds that a worker has to stop, before it is killed. It holds nothing that is worth saving."""

_CONFIGURATION = {
    # Dask has `malloc` give back all that is freed, and each chunk then faults it in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # Only the dashboard would show the samples.
    "distributed.worker.profile.enabled": False,
}


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_cluster(workers: int) -> Iterator[Any]:
    import dask

    with (
        dask.config.set(_CONFIGURATION),
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        ThreadPoolExecutor(1, initializer=_block_interrupts) as starter,
    ):
        starting = starter.submit(_start, workers, folder)
        try:
            yield starting.result()
        finally:
            _stop(starting)


def _block_interrupts() -> None:
    """A terminal sends Ctrl-C to the workers too. What this thread starts inherits its mask."""
    if sys.platform == "win32":
        return
    # The tracker unblocks the signal in the thread that starts it, and so goes first. It outlives
    # us, and after a sudden exit would print below our last line that it has tidied up.
    filters = os.environ.get("PYTHONWARNINGS", "")
    os.environ["PYTHONWARNINGS"] = f"{filters},ignore:resource_tracker".lstrip(",")
    resource_tracker.ensure_running()
    os.environ["PYTHONWARNINGS"] = filters
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _start(workers: int, folder: str) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=folder,
        silence_logs=logging.CRITICAL,
    )


def _stop(starting: Future[Any]) -> None:
    if starting.exception():
        return
    cluster = starting.result()

    with suppress(Exception):  # The run's own outcome is the one to tell.
        cluster.sync(_stop_workers, [*cluster.workers.values()])
        cluster.close()


async def _stop_workers(nannies: list[Any]) -> None:
    """A nanny whose own timeout passes stays half closed, and its cluster waits for it for ever.

    So each is left its usual timeout, and we cut its wait short by killing its worker.
    """
    workers = [nanny.process.process for nanny in nannies if nanny.process]
    closing = asyncio.gather(*(nanny.close() for nanny in nannies))
    await asyncio.wait([closing], timeout=GRACE)
    for worker in workers:
        if worker and worker.is_alive():
            with suppress(ValueError):  # It has ended meanwhile.
                await worker.kill()
    await closing
