"""One run, from its request to its files."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import polars as pl

from gpupricer.book.columns import BOOK
from gpupricer.errors import InputError
from gpupricer.files import writing
from gpupricer.files.parsing import Dialect
from gpupricer.files.plain import in_plain_dialect
from gpupricer.files.reading import Source
from gpupricer.notices import collecting
from gpupricer.runs.audit import Audit, audit_path, describe_settings
from gpupricer.runs.job import Job, public
from gpupricer.runs.progress import Progress
from gpupricer.runs.request import Request
from gpupricer.runs.tally import Tally
from gpupricer.settings import Fast

logger = logging.getLogger("gpupricer")

Consumer = Callable[[pl.DataFrame], None]

CHUNK_ROWS = {"auto": 8192, "numba": 8192, "numpy": 2048, "cupy": 65_536}
"""For plain prices: a second or so of work, which is what a kill can lose."""

UNWATCHED_ROWS = 100_000
"""For a run with no checkpoint and no progress bar, whose rows had better share their solves."""


def chunk_rows(request: Request, job: Job, *, watched: bool = True) -> int:
    """It depends on the request alone, so that a resumed run cuts the book as the first one did."""
    if request.chunk_size:
        return request.chunk_size
    settings = request.settings
    if not isinstance(settings.method, Fast):
        return 8
    rows = CHUNK_ROWS[request.backend_name()]
    solves = (
        1
        + 7 * settings.greeks
        + 5 * settings.implied_volatility
        + len(job.scenarios.names if job.scenarios else ())
    )
    return max((rows if watched else UNWATCHED_ROWS) // solves, 64)


def price_chunks(
    request: Request, job: Job, chunks: Iterable[tuple[pl.DataFrame, int]], audit: Audit
) -> Iterator[pl.DataFrame]:
    """The results of chunks, each given with the number of its first row, in order."""
    if request.executor:
        from gpupricer.runs.cluster import price_on_cluster

        for result, backend in price_on_cluster(request.executor, job, chunks):
            audit.backends.add(backend)
            yield result
    else:
        audit.backends.add(request.backend_name())
        yield from (job.price(chunk, first_row) for chunk, first_row in chunks)


def check_destinations(inputs: list[Path], output: Path | None, **others: Path | None) -> None:
    taken = list(inputs)
    if output:
        writing.check_format(output, 0)
    for key, path in {
        "output": output,
        "output's audit record": output and audit_path(output),
        **others,
    }.items():
        if path:
            writing.check_destination(path, key, taken)
            taken.append(path)


@contextmanager
def explaining_disk_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Can't write {path}: {error.strerror or error}. Any previous result is untouched. "
            "Free space or choose another path; the same command resumes from the finished chunks."
        ) from None


def publish(
    frames: Iterable[pl.DataFrame],
    output: Path,
    folder: Path,
    audit: Audit,
    last: Callable[[], None],
) -> None:
    """Write the result in `folder`, call `last`, and only then replace the output."""
    with writing.replacing(output, folder) as file:
        with audit.timing("write"):
            writing.write_frames(frames, file, output)
            file.flush()
        last()
        audit.save(output, Path(file.name), folder)


def run(request: Request, consume: Consumer | None = None, *, watched: bool = True) -> Audit:
    """Price the book, and hand each chunk of the result to `consume`."""
    audit = Audit()
    with collecting(audit.warnings):
        _run(request, consume, watched, audit)
    return audit


def for_output(result: pl.DataFrame, output: Path | None, dialect: Dialect) -> pl.DataFrame:
    """Excel is to show dates and numbers in its reader's own way, whatever the book's was."""
    is_excel = output is not None and output.suffix.lower() == ".xlsx"
    return in_plain_dialect(result, BOOK, dialect) if is_excel else result


def _run(request: Request, consume: Consumer | None, watched: bool, audit: Audit) -> None:
    check_destinations(request.input_paths(), request.output, report=request.report)
    if request.report and request.report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"report={request.report} is a web page, so its name must end in .html.")
    with audit.timing("read"):
        sources, job = request.open()
    book, report, tally = sources["book"], None, Tally()
    if request.report:
        from gpupricer.runs.report import Report

        report = Report(book.path.name if book.path else book.where, job)

    def observed(results: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for result in results:
            audit.count(result)
            tally.add(result)
            if report:
                report.add(result)
            result = public(result)
            typed = book.with_types(result)
            if consume:
                consume(typed)
            as_typed = request.output and writing.is_text_format(request.output)
            yield result if as_typed else for_output(typed, request.output, job.dialect)
        tally.announce()

    def write_report() -> None:
        if report and request.report:
            with explaining_disk_errors(request.report), writing.replacing(request.report) as file:
                file.write(report.html(audit).encode())

    if request.output:
        from gpupricer.runs.checkpoint import holding

        writing.check_format(request.output, book.rows)
        with explaining_disk_errors(request.output), holding(request.output) as folder:
            results = _price_resumably(request, sources, job, folder, audit, watched)
            publish(observed(results), request.output, folder, audit, write_report)
    else:
        size = chunk_rows(request, job, watched=watched or request.executor is not None)
        chunks = ((chunk, index * size) for index, chunk in enumerate(book.chunks(size)))
        with Progress(book.rows, shown=watched) as progress:
            for result in observed(price_chunks(request, job, chunks, audit)):
                progress.advance(len(result))
        write_report()


def _price_resumably(
    request: Request,
    sources: Mapping[str, Source],
    job: Job,
    folder: Path,
    audit: Audit,
    watched: bool,
) -> Iterator[pl.DataFrame]:
    """Price what the checkpoint lacks. The iterator then reads every chunk back from it."""
    from gpupricer.runs.checkpoint import Checkpoint

    book, size = sources["book"], chunk_rows(request, job)
    with audit.timing("read"):
        audit.hash_inputs(sources)
    audit.settings = describe_settings(request) | {"chunk_size": size}
    # Where and on how many threads the chunks are priced changes none of their bytes.
    settings = {
        key: value
        for key, value in audit.settings.items()
        if key not in ("executor", "threads", "device")
    }
    settings["backend"] = request.backend_name()
    identity = [audit.software(), settings, audit.inputs, job.nightly, job.reported]
    checkpoint = Checkpoint(folder, identity)

    every = range(max(-(-book.rows // size), 1))
    lacking = [index for index in every if not checkpoint.has(index)]
    audit.resumed_rows = book.rows - sum(min(size, book.rows - index * size) for index in lacking)
    if audit.resumed_rows:
        logger.info(
            "Resuming: %s of %s trades are priced already.",
            f"{audit.resumed_rows:,}",
            f"{book.rows:,}",
        )
    wanted = set(lacking)
    chunks = (
        (chunk, index * size) for index, chunk in enumerate(book.chunks(size)) if index in wanted
    )
    with audit.timing("price"), Progress(book.rows, audit.resumed_rows, shown=watched) as progress:
        for index, result in zip(lacking, price_chunks(request, job, chunks, audit), strict=True):
            checkpoint.save(index, result)
            progress.advance(len(result))
    audit.backends = audit.backends or {settings["backend"]}
    return map(checkpoint.load, every)
