"""What a run is asked to do."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from gpupricer.errors import InputError, require_number
from gpupricer.files import dates
from gpupricer.files.options import InputOptions
from gpupricer.files.output.destinations import as_destination
from gpupricer.files.recipes import Recipe, paths_of
from gpupricer.files.schema import roles
from gpupricer.files.schema.roles import ROLES
from gpupricer.files.source_files import names_the_day, recipes_of
from gpupricer.market.loaders.loading import LEVELS
from gpupricer.memo import NO_MEMO, Memo, Same
from gpupricer.runs.execution import sizing
from gpupricer.runs.execution.forks import refuse_if_forked
from gpupricer.runs.execution.job import Job
from gpupricer.runs.risk_inputs import EARLIER, EXPIRIES, HISTORY
from gpupricer.runs.risk_options import ExplainOptions, VarOptions
from gpupricer.runs.totals.groups import TOTALS
from gpupricer.settings import Dask, Settings, require_columns


class Plot(NamedTuple):
    """Of a run on several days."""

    path: Path
    column: str


@dataclass(frozen=True, kw_only=True)
class Request:
    tables: Mapping[str, Any]
    """A path or a table for any of the ROLES."""
    settings: Settings
    valuation_date: date | str | None = None
    valuation_dates: Any = None
    """Some days, or `all`."""
    overrides: Mapping[str, Any] = field(default_factory=dict)
    options: InputOptions = field(default_factory=InputOptions)
    output: Path | None = None
    report: Path | None = None
    side_tables: Mapping[str, Path | None] = field(default_factory=dict)
    """Those of the SIDE_TABLES that are wanted, each with any file."""
    group_by: Sequence[str] = ()
    plot: Plot | None = None
    var: VarOptions | None = None
    explain: ExplainOptions | None = None
    executor: Dask | None = None
    chunk_size: int | None = None
    warnings: Sequence[str] = ()
    """What the caller has to say, among the run's own."""
    memo: Memo = NO_MEMO

    def __post_init__(self) -> None:
        refuse_if_forked()
        require_columns(self.overrides)
        if self.chunk_size is not None:
            require_number("chunk_size", self.chunk_size, 1, 1e9, whole=True)
        of_one_day: dict[str, Any] = {"valuation_date": self.valuation_date, "report": self.report}
        of_one_day |= {"var.window": self.var, "explain.valuation_date": self.explain}
        for key, value in of_one_day.items() if self.valuation_dates is not None else ():
            if value is not None:
                raise InputError(
                    f"{key} is of one day. Leave it out, or leave out valuation_dates."
                )

    def _is_remote(self) -> bool:
        return bool(self.executor and self.executor.address)

    def backend_name(self, job: Job, *, for_workers: bool = False) -> str:
        """Of one that works here, or as it was asked for if the user's own cluster is to choose."""
        if self._is_remote():
            return job.settings.backend
        return job.settings.backend_name(for_workers=for_workers or self.executor is not None)

    def weighed(self, job: Job, chunks: Iterable[pl.DataFrame], count: int) -> Job:
        """The job, knowing whether its `count` rows pay for a GPU. It reads them only for that."""
        if not count or not job.settings.may_take_gpu(elsewhere=self._is_remote()):
            return job
        sample = sizing.sample(chunks, count)
        seconds = job.core_seconds(sample, len(sample) / count)
        return replace(job, settings=job.settings.for_work(seconds))

    @cached_property
    def recipes(self) -> dict[str, list[Recipe]]:
        """Of several days, they are the last one's."""
        day = max(self.days, default=self.today())
        tables = {role: table for role, table in self.tables.items() if table is not None}
        return {
            role: self._recipes(role, table, ROLES[role], day) for role, table in tables.items()
        }

    @cached_property
    def risk_recipes(self) -> dict[str, list[Recipe]]:
        found = {}
        for key, kind in (
            {HISTORY: roles.HISTORY, EXPIRIES: roles.EXPIRIES}.items() if self.var else ()
        ):
            if (table := getattr(self.var, kind.name)) is not None:
                found[key] = self._recipes(key, table, kind, self.today())
        for role in ("book", *LEVELS) if self.explain else ():
            if (table := getattr(self.explain, role)) is not None:
                key = EARLIER + role
                found[key] = self._recipes(key, table, ROLES[role], self.earlier_day())
        return found

    def _recipes(self, key: str, table: Any, role: roles.Role, day: int | None) -> list[Recipe]:
        read = partial(recipes_of, table, role, self.options, day)
        return self.memo.recall(("recipes", key), (Same(table), self.options, day), read)

    def recipes_by_day(self, role: str) -> dict[int, list[Recipe]]:
        """In a run on several, those of a source file that names the day. Else there are none."""
        days = self.days if names_the_day(self.recipes[role]) else ()
        return {day: recipes_of(self.tables[role], ROLES[role], self.options, day) for day in days}

    def input_paths(self) -> list[Path]:
        by_day = (some for role in self.recipes for some in self.recipes_by_day(role).values())
        every = (*self.recipes.values(), *self.risk_recipes.values(), *by_day)
        return paths_of([recipe for some in every for recipe in some])

    def var_output(self) -> Path | None:
        return as_destination("var.output", self.var.output) if self.var else None

    def var_end(self) -> int | None:
        if not self.var or self.var.end is None:
            return None
        return dates.certain("var.end", str(self.var.end), self.options.date_format)

    def earlier_day(self) -> int:
        assert self.explain
        text = str(self.explain.valuation_date)
        return dates.certain("explain.valuation_date", text, self.options.date_format)

    def today(self) -> int | None:
        """The valuation date's day number."""
        if self.valuation_date is None:
            return None
        return dates.certain("valuation_date", str(self.valuation_date), self.options.date_format)

    @cached_property
    def days(self) -> list[int]:
        """The day numbers of a list of `valuation_dates`, in order. Otherwise there are none."""
        given = self.valuation_dates
        if given is None or (isinstance(given, str) and given == "all"):
            return []
        listed = [given] if isinstance(given, str) or not np.iterable(given) else given
        read = partial(dates.certain, "valuation_dates", date_format=self.options.date_format)
        if not (days := sorted({read(str(day)) for day in listed})):
            raise InputError("valuation_dates is empty. Give some days, or all.")
        return days

    def wants_totals(self) -> bool:
        return bool(self.group_by) or TOTALS in self.side_tables

    def side_files(self) -> dict[str, Path]:
        """By their keys: those of the side tables, and of the profits in the value at risk."""
        paths = {**self.side_tables, "var.output": self.var_output()}
        return {key: path for key, path in paths.items() if path}
