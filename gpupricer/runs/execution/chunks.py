"""Chunks to their results, here or on a cluster, and in pieces where they are too much at once."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

import polars as pl

from gpupricer.files.output.writing import without_objects
from gpupricer.runs.audit import Audit
from gpupricer.runs.execution import sizing
from gpupricer.runs.execution.checkpoint import Checkpoint
from gpupricer.runs.execution.job import PLACE, Chunk, Job, Task
from gpupricer.runs.execution.progress import Progress
from gpupricer.runs.request import Request


class Workers(Protocol):
    backends: set[str]
    """Those that have done the tasks."""

    def map(self, task: Task, chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, Any]]:
        """Each chunk with its outcome, in order. Only a few are taken ahead."""


class _ThisProcess:
    def __init__(self, job: Job, backend: str) -> None:
        self._job, self.backends = job, {backend}

    def map(self, task: Task, chunks: Iterable[Chunk]) -> Iterator[tuple[Chunk, Any]]:
        return ((chunk, task(self._job, *chunk)) for chunk in chunks)


def _workers(request: Request, job: Job) -> AbstractContextManager[Workers]:
    if request.executor is None:
        return nullcontext(_ThisProcess(job, request.backend_name(job)))
    from gpupricer.runs.execution.cluster import open_cluster

    return open_cluster(request.executor, job)


def chunk_rows(request: Request, job: Job, *, watched: bool = True, backend: str = "") -> int:
    """On this `backend`, or else on the job's own."""
    return request.chunk_size or sizing.chunk_rows(
        request.settings,
        backend or request.backend_name(job),
        job.solves(),
        watched=watched,
        has_strips=job.has_strips,
    )


def price_chunks(
    request: Request,
    job: Job,
    chunks: Iterable[Chunk],
    deliver: Callable[[pl.DataFrame, int], object],
    audit: Audit,
    progress: Progress,
    *,
    watched: bool = True,
    checkpoint: Checkpoint | None = None,
) -> None:
    """Deliver each chunk's result and its first row, in order. `checkpoint` keeps the pieces."""
    task: Task = Job.price
    if not request.chunk_size:
        task = Job.price_or_divide if watched else Job.price_or_batch
    with _workers(request, job) as workers:
        for (rows, first), outcome in workers.map(task, chunks):
            results = checkpoint.pieces(first) if checkpoint else []
            if isinstance(outcome, pl.DataFrame):
                results.append(_without(outcome, results))
                progress.advance(len(results[-1]))
            else:
                # The whole chunk was divided, so that a resumed run has the pieces of an unbroken
                # one. On a GPU, a problem's last digits can depend on the size of its batch.
                pieces = (_without(_placed(rows)[some], results) for some in outcome)
                unfinished = [(piece, first) for piece in pieces if len(piece)]
                for _, result in workers.map(Job.price, unfinished):
                    if checkpoint:
                        checkpoint.save_piece(result, first)
                    results.append(result)
                    progress.advance(len(result))
            deliver(_joined(results), first)
        audit.backends |= workers.backends


def _placed(rows: pl.DataFrame) -> pl.DataFrame:
    return rows if PLACE in rows.columns else rows.with_row_index(PLACE)


def _without(rows: pl.DataFrame, finished: list[pl.DataFrame]) -> pl.DataFrame:
    if not finished:
        return rows
    places = pl.concat(result[PLACE] for result in finished)
    return _placed(rows).filter(~pl.col(PLACE).is_in(places.implode()))


def _joined(results: list[pl.DataFrame]) -> pl.DataFrame:
    if PLACE not in results[0].columns:
        return results[0]
    # Pieces from a checkpoint have Python's objects as text.
    joined = pl.concat(map(without_objects, results), how="diagonal")
    return joined.sort(PLACE).drop(PLACE).rechunk()
