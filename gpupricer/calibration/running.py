"""`calibrate`: from the market's files to the fitted ones."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from gpupricer.book.columns import NAME_COLUMNS
from gpupricer.calibration import report, tables
from gpupricer.calibration.choices import Choices
from gpupricer.calibration.underlyings import leave_out_unfit, outcomes_of, tasks_of
from gpupricer.cells import show_date
from gpupricer.errors import InputError, require_number
from gpupricer.files import dates
from gpupricer.files.blocks import with_headers
from gpupricer.files.options import InputOptions, expanded
from gpupricer.files.output.destinations import check_destination, explaining_disk_errors
from gpupricer.files.output.publishing import Publication
from gpupricer.files.output.writing import write_frames
from gpupricer.files.parts import Context
from gpupricer.files.reading import Source
from gpupricer.files.recipes import Recipe, paths_of
from gpupricer.files.schema import roles
from gpupricer.files.schema.unused import account_for
from gpupricer.files.source_files import recipes_of
from gpupricer.market.loaders.loading import load_market
from gpupricer.market.loaders.quotes import require_forwards, warn_of_left_out
from gpupricer.market.loaders.reading import read_table
from gpupricer.market.lookup.quotes import read_quotes
from gpupricer.market.volatility.smiles import build_smiles
from gpupricer.notices import collecting, warn
from gpupricer.runs.audit import Audit, as_json
from gpupricer.runs.average_quotes import QuoteSolver, RunAverages
from gpupricer.runs.execution.forks import refuse_if_forked
from gpupricer.runs.inputs import EVERY_FIGURE, names_in, open_sources
from gpupricer.settings import Settings

TABLES = ("market", "curves", "fit", "summary")
REPORT, RECORD = "report.html", "audit.json"


@dataclass(frozen=True)
class Calibration:
    """Polars tables, which are also written to `output` under these names."""

    market: pl.DataFrame
    curves: pl.DataFrame
    """With `market`, they go straight into `price_book`."""
    fit: pl.DataFrame
    """A row for each quote."""
    summary: pl.DataFrame
    """A row for each underlying, with its `error`, `status` and `message`."""
    warnings: list[str]


def calibrate(
    quotes: Any,
    *,
    valuation_date: date | str,
    market: Any,
    curves: Any = None,
    fixings: Any = None,
    holidays: Any = None,
    calendar: str | None = None,
    model: str | None = None,
    output: str | os.PathLike[str] | None = None,
    fixed: Mapping[str, Any] | None = None,
    bounds: Mapping[str, Any] | None = None,
    previous: Any = None,
    stiffness: float = Choices.stiffness,
    max_error: float = Choices.max_error,
    starts: int = Choices.starts,
    seed: int = Choices.seed,
    terms: int = Choices.terms,
    workers: int | None = None,
    input: Mapping[str, Any] | None = None,  # noqa: A002
) -> Calibration:
    """Fit each underlying's jumps, and a sigma for each expiry or contract, to quoted options.

    `quotes`, `market`, `curves` and `previous` are paths or tables, as for `price_book`. `fixed` is
    a mapping such as `{"p_up": 0.3}`, and `bounds` one such as `{"eta_down": (3, 30)}`. `previous`
    is an earlier fit's market file, which the jumps are then held near. `output` is a folder.
    `fixings`, `holidays` and `calendar` serve quotes on averages.

    A poor fit raises nothing: see `summary`. A fault of a whole file raises a `ValueError`.
    """
    refuse_if_forked()
    for name, value in (("quotes", quotes), ("market", market), ("valuation_date", valuation_date)):
        if value is None:
            raise InputError(f"{name} is None, but a calibration needs it.")
    if workers is not None:
        require_number("workers", workers, 1, 4096, whole=True)
    choices = Choices(
        model=model,
        fixed=fixed or {},
        bounds=bounds or {},
        stiffness=stiffness,
        max_error=max_error,
        starts=starts,
        seed=seed,
        terms=terms,
    )
    options = InputOptions.from_keys(input or {})
    today = dates.certain("valuation_date", str(valuation_date), options.date_format)
    given = {
        "quotes": quotes,
        "market": market,
        "curves": curves,
        "fixings": fixings,
        "holidays": holidays,
    }
    recipes = {
        role: recipes_of(table, roles.ROLES[role], options, today)
        for role, table in given.items()
        if table is not None
    }
    folder = expanded(output) if output else None
    if folder:
        _check_folder(folder, [path for some in recipes.values() for path in paths_of(some)])

    audit = Audit()
    settings = {"valuation_date": show_date(today), "calendar": calendar, "input": asdict(options)}
    audit.settings = as_json(asdict(choices) | settings)
    with collecting(audit.warnings):
        earlier = None if previous is None else recipes_of(previous, roles.MARKET, options, today)
        return _run(
            _open(recipes, earlier, today), today, calendar, choices, workers, folder, audit
        )


def _check_folder(folder: Path, inputs: list[Path]) -> None:
    """Before any work. The folder itself is made only once there is something to put in it."""
    if folder.is_dir():
        for name in (*(f"{table}.csv" for table in TABLES), REPORT, RECORD):
            check_destination(folder / name, "output", inputs)
    elif folder.exists():
        raise InputError(f"output={folder} is a file. Give the name of a folder.")
    else:
        check_destination(folder, "output", inputs)


def _open(
    recipes: Mapping[str, list[Recipe]], earlier: list[Recipe] | None, today: int
) -> dict[str, Source]:
    sources = open_sources(recipes, today, (), dict.fromkeys(NAME_COLUMNS, ()))
    if earlier:  # It is of another day, so its `as_of` is held against none.
        sources["previous"] = Source(earlier, Context(None, (), EVERY_FIGURE))
    account_for(sources.values())
    if not sources["quotes"].rows:
        raise InputError(f"{sources['quotes'].where} has no quotes to fit.")
    return sources


def _run(
    sources: Mapping[str, Source],
    today: int,
    calendar: str | None,
    choices: Choices,
    workers: int | None,
    folder: Path | None,
    audit: Audit,
) -> Calibration:
    with audit.timing("read"):
        levels = {role: one for role, one in sources.items() if role not in ("quotes", "previous")}
        named = {"underlying": (), "calendar": [calendar] if calendar else ()}
        reader = RunAverages(QuoteSolver.of(Settings()), lambda: [(None, calendar or "")])
        known = {name: names_in(levels, name, named) for name in named}
        market = load_market(today, levels, known, reader)
        table, forwards, quotes, averages = read_quotes(
            read_table(sources["quotes"], today), market, reader
        )
        require_forwards(table.cells, np.isnan(forwards.forward), forwards, "A fit")
        build_smiles(table, quotes, forwards, today, averages)  # For its checks.
        leave_out_unfit(table, quotes)
        warn_of_left_out(table)
        flat = read_table(sources["market"], today)
        previous = read_table(sources["previous"], None) if "previous" in sources else None
        tasks = tasks_of(table, quotes, choices, flat, previous)
        if not tasks:
            raise InputError(table.fault(0))
    with audit.timing("fit"):
        weights = table.cells.filled("weight", 1)
        outcomes = outcomes_of(tasks, quotes, averages, weights, choices, workers)
    for outcome in (outcome for outcome in outcomes if outcome.message):
        warn(f"{outcome.task.name}: {outcome.message}")

    contracts = market.curves.contract_days()
    fit = tables.fit_table(sources["quotes"], table, quotes, outcomes)
    frames = {
        "market": tables.market_table(sources["market"], outcomes),
        "curves": tables.curves_table(sources.get("curves"), outcomes, contracts),
        "fit": fit,
        "summary": tables.summary_table(outcomes),
    }
    if folder:
        audit.add_inputs(sources)
        audit.count(frames["summary"])
        audit.warn_of_changed_inputs()
        title = sources["quotes"].title
        page = report.html(title, today, choices, table, quotes, outcomes, audit.warnings)
        _publish(folder, frames, page, audit)
    return Calibration(**frames | {"fit": with_headers(fit)}, warnings=audit.warnings)


def _publish(folder: Path, frames: Mapping[str, pl.DataFrame], page: str, audit: Audit) -> None:
    """Jumps are wrong beside other sigmas, so the files are replaced together or not at all."""
    with explaining_disk_errors(folder):
        folder.mkdir(exist_ok=True)
    with Publication() as publication:
        for name, frame in frames.items():
            with publication.draft(path := folder / f"{name}.csv") as file:
                write_frames([frame], file, path)
            audit.outputs[name] = publication.describe(path)
        publication.add(folder / REPORT, page.encode())
        audit.outputs["report"] = publication.describe(folder / REPORT)
        publication.add(folder / RECORD, audit.record())
        publication.commit()
