"""One run, from its request to its files."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.backends.selection import BACKENDS
from gpupricer.errors import BackendError, InputError
from gpupricer.files.output import writing
from gpupricer.files.output.destinations import check_destination
from gpupricer.files.output.publishing import Publication
from gpupricer.files.parsing import Dialect
from gpupricer.files.plain import in_plain_dialect
from gpupricer.files.reading import Source
from gpupricer.files.schema.roles import BOOK
from gpupricer.notices import collecting, logger, warn
from gpupricer.runs.audit import Audit, audit_path, describe_settings, software
from gpupricer.runs.earlier_book import EarlierBook
from gpupricer.runs.execution.checkpoint import Checkpoint, holding, was_begun
from gpupricer.runs.execution.chunks import chunk_rows, price_chunks
from gpupricer.runs.execution.job import Chunk, public
from gpupricer.runs.execution.progress import Progress
from gpupricer.runs.execution.sizing import UNWATCHED_ROWS
from gpupricer.runs.history import chunks_by_day
from gpupricer.runs.observers import Companions, Consumer, Observers
from gpupricer.runs.opening import open_request
from gpupricer.runs.request import Request
from gpupricer.runs.risk_inputs import EARLIER_BOOK


def check_destinations(inputs: list[Path], output: Path | None, **others: Path | None) -> None:
    if output:
        writing.check_format(output, 0)
    taken = list(inputs)
    paths = {"output": output, "output's audit record": output and audit_path(output), **others}
    for key, path in paths.items():
        if path:
            check_destination(path, key, taken)
            taken.append(path)


def publish(
    frames: Iterable[pl.DataFrame],
    output: Path,
    companions: Companions,
    audit: Audit,
    folder: Path,
    sheets: writing.Sheets | None = None,
) -> None:
    """The result, its companions and the record of them all. They are drafted in `folder`.

    The record takes its place first, so if a kill parts them, its hashes show it.
    """
    with Publication(folder) as publication:
        with audit.timing("write"), publication.draft(output) as file:
            writing.write_frames(frames, file, output, sheets)
        audit.outputs["output"] = publication.describe(output)
        audit.warn_of_changed_inputs()
        for key, (path, write) in companions.items():
            with publication.draft(path) as file:
                write(file)
            audit.outputs[key] = publication.describe(path)
        publication.add(audit_path(output), audit.record())
        publication.commit()


def run(
    request: Request,
    consume: Consumer | None = None,
    *,
    consume_tables: Mapping[str, Consumer] | None = None,
    watched: bool = True,
) -> Audit:
    """Price the book, and hand over each chunk of the result, and of any side tables."""
    files = request.side_files()
    for key, path in files.items():
        writing.check_format(path, 0, key)
    others = {**files, "report": request.report, "plot": request.plot and request.plot.path}
    if request.output or any(others.values()):
        check_destinations(request.input_paths(), request.output, **others)
    if request.report and request.report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"report={request.report} is a web page, so its name must end in .html.")
    audit = Audit()
    with collecting(audit.warnings), ExitStack() as stack:
        opened = _Run(request, consume, watched, audit, stack, consume_tables or {})
        if request.output:
            opened.to_file(request.output)
        else:
            opened.to_consumer()
    return audit


def for_output(result: pl.DataFrame, output: Path | None, dialect: Dialect) -> pl.DataFrame:
    """Excel is to show dates and numbers in its reader's own way, whatever the book's was."""
    return in_plain_dialect(result, BOOK.columns, dialect) if writing.has_sheets(output) else result


class _Run:
    def __init__(
        self,
        request: Request,
        consume: Consumer | None,
        watched: bool,
        audit: Audit,
        stack: ExitStack,
        consume_tables: Mapping[str, Consumer],
    ):
        self._request, self._consume, self._watched, self._audit = request, consume, watched, audit
        with audit.timing("read"):
            self._sources, job = open_request(request)
            self._book: Source = self._sources["book"]
            earlier = self._sources.get(EARLIER_BOOK)
            self._earlier = earlier and request.memo.recall(
                "earlier book", (earlier, self._book), partial(EarlierBook, earlier, self._book)
            )
            self._is_by_day = request.valuation_dates is not None
            self._days = [market.today or 0 for market in job.markets]
            self._rows = self._book.rows * len(self._days)
            self._job = request.weighed(job, self._frames(UNWATCHED_ROWS), self._rows)
        self._observers = Observers(request, self._job, self._book, audit, stack, consume_tables)
        if plot := self._observers.plot:
            plot.check(self._job.price(next(self._frames(1)).clear(), 0))

    def _add_trades_that_are_gone(self) -> None:
        request, job = self._request, self._job.earlier
        if self._earlier and self._earlier.has_gone() and job:
            job = replace(job, settings=replace(self._job.settings, switches=job.settings.switches))
            chunks, add = self._earlier.gone(chunk_rows(request, job)), self._observers.add_gone
            price_chunks(request, job, chunks, add, self._audit, Progress(0, shown=False))

    def to_consumer(self) -> None:
        request, job, audit = self._request, self._job, self._audit
        watched = self._watched or request.executor is not None
        chunks = self._chunks(chunk_rows(request, job, watched=watched))
        self._add_trades_that_are_gone()
        with Progress(self._rows, shown=self._watched) as progress:
            price_chunks(request, job, chunks, self._observe, audit, progress, watched=watched)
        self._observers.finish()
        with Publication() as publication:
            for path, write in self._observers.companions().values():
                with publication.draft(path) as file:
                    write(file)
            publication.commit()

    def to_file(self, output: Path) -> None:
        writing.check_format(output, self._rows)
        with holding(output) as folder:
            results = self._price_resumably(output, folder)
            self._add_trades_that_are_gone()
            frames, observers = self._to_write(results, output), self._observers
            publish(frames, output, observers.companions(), self._audit, folder, observers.sheets())

    def _frames(self, size: int) -> Iterator[pl.DataFrame]:
        book, memo = self._book, self._request.memo
        read = partial(chunks_by_day, book, self._days) if self._is_by_day else book.chunks
        key = book, self._is_by_day and self._days
        frames = (
            read(size) if self._rows > size else memo.recall("rows", key, lambda: [*read(size)])
        )
        yield from map(self._earlier.beside, frames) if self._earlier else frames

    def _chunks(self, size: int) -> Iterator[Chunk]:
        return ((rows, index * size) for index, rows in enumerate(self._frames(size)))

    def _observe(self, result: pl.DataFrame, _first_row: int = 0) -> pl.DataFrame:
        """Show the result to all who need it, and return it with its columns' types."""
        self._observers.add(result, typed := self._book.with_types(public(result)))
        if self._consume:
            self._consume(typed)
        return typed

    def _to_write(self, results: Iterable[pl.DataFrame], output: Path) -> Iterator[pl.DataFrame]:
        as_typed = writing.is_text_format(output)
        for result in results:
            typed = self._observe(result)
            yield public(result) if as_typed else for_output(typed, output, self._job.dialect)
        self._observers.finish()

    def _settings(self, backend: str) -> dict[str, Any]:
        size = chunk_rows(self._request, self._job, backend=backend)
        return describe_settings(self._request) | {"chunk_size": size}

    def _identity(self, backend: str) -> list[Any]:
        """All that decides the chunks. Where they are priced moves at most a GPU's last digits."""
        settings = self._settings(backend) | {"backend": backend}
        for key in ("executor", "threads", "device"):
            del settings[key]
        audit, job = self._audit, self._job
        return [
            software(),
            settings,
            audit.inputs,
            job.nightly,
            job.reported,
            job.trade_tables,
            job.group_by,
            self._days,
        ]

    def _keep_the_backend(self, folder: Path) -> None:
        """`auto` goes on with the one that began the run, if that still works."""
        if self._job.settings.backend != "auto" or not any(folder.glob("*.chunk")):
            return
        for name in (name for name in BACKENDS if was_begun(folder, self._identity(name))):
            # Each worker must stay free to find that its own card fails.
            asked = "auto" if name == "cupy" else name
            settings = replace(self._job.settings, backend=asked, gpu_pays=True)
            job = replace(self._job, settings=settings)
            with suppress(BackendError):
                if self._request.backend_name(job) == name:
                    self._job = job
                    return
            warn(f"The unfinished run used backend={name}, which does not work now.")

    def _price_resumably(self, output: Path, folder: Path) -> Iterator[pl.DataFrame]:
        """Price what the checkpoint lacks. The iterator then reads every chunk back from it."""
        request, audit, rows = self._request, self._audit, self._rows
        with audit.timing("read"):
            audit.add_inputs(self._sources)
        self._keep_the_backend(folder)
        job, backend = self._job, request.backend_name(self._job)
        audit.settings = self._settings(backend)
        size = audit.settings["chunk_size"]
        checkpoint = Checkpoint(output, folder, self._identity(backend), size)

        every = range(0, max(rows, 1), size)
        lacking = {first for first in every if not checkpoint.has(first)}
        audit.resumed_rows = rows - sum(
            min(size, rows - first) - sum(map(len, checkpoint.pieces(first))) for first in lacking
        )
        if audit.resumed_rows:
            logger.info(
                "Resuming: %s of %s trades are priced already.",
                f"{audit.resumed_rows:,}",
                f"{rows:,}",
            )
        chunks = (chunk for chunk in self._chunks(size) if chunk[1] in lacking)
        progress = Progress(rows, audit.resumed_rows, shown=self._watched)
        with audit.timing("price"), progress:
            price_chunks(
                request, job, chunks, checkpoint.save, audit, progress, checkpoint=checkpoint
            )
        audit.backends = audit.backends or {backend}
        return map(checkpoint.load, every)
