"""A Hydra multirun as a few batched solves, gathered into one table."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import polars as pl
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from gpupricer.book.columns import BOOK, DATE_COLUMNS, JUMP_COLUMNS, LATER_COLUMNS
from gpupricer.cli import configuration, terminal
from gpupricer.cli.schema import TRADE_KEYS
from gpupricer.cli.sweeps.points import Axis, Batch, make_batches, parse_axes, require_few
from gpupricer.column import Kind
from gpupricer.errors import BackendError, InputError
from gpupricer.files.blocks import from_values
from gpupricer.files.options import expanded
from gpupricer.files.output import writing
from gpupricer.files.output.destinations import explaining_disk_errors
from gpupricer.files.reading import Source
from gpupricer.notices import collecting
from gpupricer.runs import running
from gpupricer.runs.audit import Audit, describe_settings
from gpupricer.runs.execution.checkpoint import holding
from gpupricer.runs.execution.chunks import chunk_rows, price_chunks
from gpupricer.runs.execution.forks import refuse_if_forked
from gpupricer.runs.execution.job import POINT, ROW, Job, keep_as_input, public, with_ids
from gpupricer.runs.execution.progress import Progress
from gpupricer.runs.observers import Companions
from gpupricer.runs.opening import open_request
from gpupricer.runs.request import Request
from gpupricer.runs.result_columns import RESERVED
from gpupricer.runs.risk_options import SIDE_TABLES
from gpupricer.runs.totals.tally import Tally

SUMMARY_ROWS = 20

MOST_LISTED = 1000
"""Values of a swept key, in the saved configuration. Its overrides give any longer range."""

_RARE = {*DATE_COLUMNS, *LATER_COLUMNS, "underlying", "quantity", "long_short", "currency"}
_RARE |= {name for name in JUMP_COLUMNS if BOOK[name].kind is Kind.NUMBERS}
"""Columns that a sweep's table has only if a point uses them."""


@dataclass(frozen=True)
class _Work:
    request: Request
    job: Job
    rows: pl.DataFrame

    def share(self, index: int, count: int) -> "_Work":
        first, last = (len(self.rows) * place // count for place in (index, index + 1))
        return replace(self, rows=self.rows[first:last])

    def price(self, audit: Audit, progress: Progress) -> list[pl.DataFrame]:
        request, job, results = self.request, self.job, list[pl.DataFrame]()
        size = chunk_rows(request, job)
        starts = range(0, max(len(self.rows), 1), size)
        chunks = ((self.rows[start : start + size], start) for start in starts)
        price_chunks(request, job, chunks, lambda one, _: results.append(one), audit, progress)
        return [running.for_output(result, request.output, job.dialect) for result in results]


def run_sweep(
    context: HydraContext, master: DictConfig, arguments: Sequence[str], jobs: int
) -> pl.DataFrame:
    audit = Audit()
    HydraConfig.instance().set_config(master)
    fixed, axes = parse_axes(context.config_loader, arguments)
    folder = Path(master.hydra.sweep.dir)
    batches = make_batches(context.config_loader, master, fixed, axes)
    requests = [
        Request(
            **configuration.request_arguments(batch.config),
            warnings=configuration.unused_model_files(batch.config, batch.overrides),
        )
        for batch in batches
    ]
    first, output = batches[0].config, requests[0].output
    plot = expanded(first["plot"]) if first["plot"] else None
    if any(request.valuation_dates is not None for request in requests):
        raise InputError(
            "valuation_dates is priced as one batch, not as a sweep. Leave out -m, and list the "
            "days in brackets: valuation_dates=[2026-03-13,2026-03-16]."
        )
    for key in ("report", *SIDE_TABLES, "group_by", "var.window", "explain.valuation_date"):
        name = key.partition(".")[0]
        if any(name in one.side_tables or getattr(one, name, None) for one in requests):
            raise InputError(
                f"{key}= describes one valuation, not a sweep. Leave out -m, or leave out {key}=."
            )
    running.check_destinations(
        [path for request in requests for path in request.input_paths()], output, plot=plot
    )

    with audit.timing("read"), collecting(audit.warnings):
        work = _prepare(batches, requests, audit)
    labels = [_label(axis) for axis in axes]
    if plot:
        from gpupricer.cli.sweeps import plotting

        empty = [each.job.price(each.rows.clear(), 0) for each in work]
        plotting.check(
            plot, first["plot_column"], [name for frame in empty for name in frame.columns], labels
        )
    if output:
        writing.check_format(output, sum(len(each.rows) for each in work))
    else:
        _save_configuration(folder, first, axes, arguments)
        output = folder / "sweep.csv"

    with holding(output) as scratch:
        with audit.timing("price"):
            in_process = master.hydra.launcher._target_.endswith("BasicLauncher")
            results = (
                _price(work, audit)
                if in_process
                else _launch(context, master, work, jobs, batches[0].overrides, audit)
            )
        with collecting(audit.warnings):
            _warn_of_trades(results)
        table = _gather(results, axes)
        audit.count(table)
        audit.settings = describe_settings(requests[0]) | {"sweep": list(arguments)}
        labels += ["trade_id"] * bool(first["book"])
        companions: Companions = {}
        if plot:
            companions["plot"] = plot, lambda file: file.write(_picture(table, labels, first, plot))
        with collecting(audit.warnings):
            running.publish([table], output, companions, audit, scratch)
    if not requests[0].output:
        printer = terminal.TablePrinter(labels, SUMMARY_ROWS, optional=True)
        printer.print(table)
        printer.print_range(table)
    terminal.conclude(audit, [output, plot])
    return table


def _save_configuration(
    folder: Path, first: dict[str, Any], axes: list[Axis], arguments: Sequence[str]
) -> None:
    swept = {axis.key: axis.values for axis in axes if len(axis.values) <= MOST_LISTED}
    content = configuration.escaped(first) | {"swept": swept, "overrides": list(arguments)}
    with explaining_disk_errors(folder / "config.yaml"):
        folder.mkdir(parents=True, exist_ok=True)
        OmegaConf.save(OmegaConf.create(content), folder / "config.yaml")


def _picture(
    table: pl.DataFrame, labels: list[str], config: Mapping[str, Any], path: Path
) -> bytes:
    from gpupricer.cli.sweeps import plotting

    beside = {key: config[key] for key in ("book", "valuation_date") if key not in labels}
    return plotting.draw(table, labels, config["plot_column"], path, beside)


def _warn_of_trades(results: list[pl.DataFrame]) -> None:
    tally = Tally()
    for result in results:
        tally.add(result)
    tally.announce()


def _label(axis: Axis) -> str:
    """The swept key's column."""
    if axis.key == "model":  # A user's own files in the group may share one model's name.
        return "model" if set(axis.values) <= set(BOOK["model"].words) else "model_config"
    return TRADE_KEYS.get(axis.key) or (
        f"swept_{axis.key}" if axis.key in {*BOOK, *RESERVED} else axis.key
    )


def _prepare(batches: list[Batch], requests: list[Request], audit: Audit) -> list[_Work]:
    """Open each batch's inputs and lay out its rows."""
    work: list[_Work] = []
    total = 0
    for batch, request in zip(batches, requests, strict=True):
        rows = pl.DataFrame([*batch.trades, pl.Series(POINT, batch.points)])
        has_book = request.tables["book"] is not None
        typed = [cells for cells in batch.trades if has_book or cells.null_count() < len(cells)]
        sources, job = open_request(request, pl.DataFrame(typed))
        audit.add_inputs(sources)
        if job.settings.backend != "auto":
            request.backend_name(job, for_workers=True)  # One that can't run stops the sweep now.
        total += len(rows) * (sources["book"].rows if has_book else 1)
        require_few(total, "rows or more")
        rows = _crossed(rows, sources["book"]) if has_book else _configured_rows(rows)
        work.append(_Work(request, request.weighed(job, [rows], len(rows)), rows))
    return work


def _crossed(points: pl.DataFrame, source: Source) -> pl.DataFrame:
    """The whole book at each point, whose columns replace the book's own."""
    book = with_ids(source.with_types(source.whole()), 0).with_row_index(ROW)
    kept = book.drop(points.columns, strict=False)
    rows = points.join(kept, how="cross", maintain_order="left_right")
    return rows[:, list(dict.fromkeys(book.columns + points.columns))]


def _configured_rows(rows: pl.DataFrame) -> pl.DataFrame:
    if rows["strike"].has_nulls():
        kinds = rows.select("floating_strike", "payoff").unique()
        strikes = [configuration.default_strike(*kind) for kind in kinds.iter_rows()]
        defaults = kinds.hstack([pl.Series("default", strikes, pl.Float64)])
        matched = rows.join(
            defaults, kinds.columns, "left", nulls_equal=True, maintain_order="left"
        )
        default = matched["default"].cast(rows["strike"].dtype)
        rows = rows.with_columns(pl.col("strike").fill_null(default))
    ids = pl.col("trade_id").cast(pl.String).fill_null((pl.col(POINT) + 1).cast(pl.String))
    used = [name for name in BOOK if name not in _RARE or rows[name].null_count() < len(rows)]
    return rows.with_columns(ids).select(*used, POINT, pl.lit(0, pl.UInt32).alias(ROW))


def _price(work: Sequence[_Work], audit: Audit) -> list[pl.DataFrame]:
    with Progress(sum(len(each.rows) for each in work)) as progress:
        return [result for each in work for result in each.price(audit, progress)]


def _launch(
    context: HydraContext,
    master: DictConfig,
    work: list[_Work],
    jobs: int,
    overrides: list[str],
    audit: Audit,
) -> list[pl.DataFrame]:
    """Through Hydra's launcher. Each job takes an equal share of every batch."""
    jobs = max(min(jobs, max(len(each.rows) for each in work)), min(jobs, len(work)), 1)

    def task(config: DictConfig) -> tuple[list[pl.DataFrame], set[str]] | Exception:
        number, own = int(HydraConfig.get().job.num), Audit()
        try:
            refuse_if_forked()
            shares = [each.share((number + turn) % jobs, jobs) for turn, each in enumerate(work)]
            return _price(shares, own), own.backends
        except (InputError, BackendError) as error:
            return error  # To be told once, by the process that launched.

    launcher = Plugins.instance().instantiate_launcher(
        hydra_context=context, task_function=task, config=master
    )
    results = []
    for job in launcher.launch([overrides] * jobs, initial_job_idx=0):
        if isinstance(job.return_value, Exception):
            raise job.return_value
        frames, backends = job.return_value
        results += frames
        audit.backends |= backends
    return results


def _gather(results: list[pl.DataFrame], axes: list[Axis]) -> pl.DataFrame:
    """One table in Hydra's order of points, with a column for each swept key."""
    table = pl.concat(results, how="diagonal_relaxed").sort(POINT, ROW)
    points = table[POINT].to_numpy()
    added = [
        from_values(_label(axis), axis.values, None, "The sweep").gather(axis.places(points))
        for axis in axes
        if _label(axis) not in BOOK
    ]
    table = keep_as_input(public(table), {series.name for series in added})
    # Batches may differ in their columns. Every input goes before the results.
    headers = (public(frame).columns for frame in results)
    outputs = list(dict.fromkeys(name for own in headers for name in own[own.index("price") :]))
    inputs = [name for name in table.columns if name not in outputs]
    return pl.DataFrame([*added, *table[:, inputs], *table[:, outputs]])
