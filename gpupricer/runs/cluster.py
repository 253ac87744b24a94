"""The same chunks on a Dask cluster. Each travels with its task, so workers need no shared disk."""

import logging
import os
import tempfile
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import polars as pl

import gpupricer
from gpupricer.backends.selection import backend_for
from gpupricer.errors import BackendError, InputError
from gpupricer.runs.job import Job
from gpupricer.settings import Dask, Settings

CHUNKS_A_WORKER = 2
"""In flight: one being priced, and one waiting."""

PATIENCE = 60
"""Seconds to wait for a cluster that has no workers."""


def price_on_cluster(
    executor: Dask, job: Job, chunks: Iterable[tuple[pl.DataFrame, int]]
) -> Iterator[tuple[pl.DataFrame, str]]:
    """Each chunk's result and the back end that priced it, in order."""
    with _client(executor, job.settings) as (client, gpus):
        if executor.address is None and job.settings.threads is None:
            share = max(_cores() // len(client.nthreads()), 1)
            job = replace(job, settings=replace(job.settings, threads=share))
        # A task, unlike scattered data, is made again if the worker that holds it dies.
        shared = client.submit(_same_version, job, gpupricer.__version__, pure=False)
        flying: deque[Any] = deque()
        for chunk, first_row in chunks:
            flying.append(client.submit(_price, shared, chunk, first_row, gpus, pure=False))
            while len(flying) >= CHUNKS_A_WORKER * max(sum(client.nthreads().values()), 1):
                yield _result(client, flying.popleft())
        while flying:
            yield _result(client, flying.popleft())


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _client(executor: Dask, settings: Settings) -> Iterator[tuple[Any, int]]:
    """A client, and the number of GPUs that its local workers divide between them."""
    try:
        import dask
        from distributed import Client, LocalCluster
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
            if backend_for(settings).name == "cupy":
                from gpupricer.backends.gpu import count_devices

                gpus = count_devices()
            local = LocalCluster(
                n_workers=executor.workers or gpus or _cores(),
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                local_directory=stack.enter_context(tempfile.TemporaryDirectory()),
                silence_logs=logging.ERROR,
            )
            target = stack.enter_context(local)
        try:
            client = stack.enter_context(Client(target, timeout=10, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at executor.address={executor.address} ({error}). "
                "Start one, or leave the address out for a local cluster."
            ) from None
        yield client, gpus


def _result(client: Any, future: Any) -> tuple[pl.DataFrame, str]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    remedy = "Mend the cluster and run the same command again: finished chunks are kept."
    try:
        while True:
            try:
                result: tuple[pl.DataFrame, str] = future.result(timeout=PATIENCE)
                return result
            except TimeoutError:
                if not client.nthreads():
                    raise BackendError(f"The Dask cluster has no workers. {remedy}") from None
    except (KilledWorker, CancelledError, OSError) as error:
        raise BackendError(
            f"The Dask cluster lost a chunk ({type(error).__name__}: {error}). {remedy}"
        ) from None


def _same_version(job: Job, version: str) -> Job:
    if gpupricer.__version__ != version:
        raise BackendError(
            f"A worker has gpupricer {gpupricer.__version__}, not {version}. Install one "
            "version everywhere."
        )
    return job


def _price(job: Job, chunk: pl.DataFrame, first_row: int, gpus: int) -> tuple[pl.DataFrame, str]:
    if gpus:
        from distributed import get_worker

        job = replace(job, settings=replace(job.settings, device=int(get_worker().name) % gpus))
    return job.price(chunk, first_row), backend_for(job.settings).name
