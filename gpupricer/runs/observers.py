"""What is made of a run's chunks beside the result: its totals, side tables, report and plot."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from typing import BinaryIO

import polars as pl

from gpupricer.files.output import writing
from gpupricer.files.reading import Source
from gpupricer.measures.explain import PARTS, TOTAL
from gpupricer.notices import warn
from gpupricer.runs.audit import Audit
from gpupricer.runs.execution.job import Job
from gpupricer.runs.request import Request
from gpupricer.runs.totals.changes import ChangeTotals
from gpupricer.runs.totals.groups import TOTALS, GroupTotals
from gpupricer.runs.totals.tally import Tally
from gpupricer.runs.totals.trade_tables import TRADE_TABLES, TableFile
from gpupricer.runs.totals.value_at_risk import RiskTotals

Consumer = Callable[[pl.DataFrame], None]

Companions = dict[str, tuple[Path, Callable[[BinaryIO], object]]]
"""The files that go with a result, and their writers, by their keys in the audit record."""


class Observers:
    def __init__(
        self,
        request: Request,
        job: Job,
        book: Source,
        audit: Audit,
        stack: ExitStack,
        consumers: Mapping[str, Consumer],
    ) -> None:
        """The `consumers` take side tables. The stack closes the temporary files."""
        self._request, self._audit = request, audit
        self._is_by_day = request.valuation_dates is not None
        paths = {key: path for key, path in request.side_tables.items() if path}
        self._files = {key: stack.enter_context(TableFile.opened(key, paths[key])) for key in paths}
        self._takers = [*((key, file.add) for key, file in self._files.items()), *consumers.items()]
        self._tally, self.plot, self._report, self._groups = Tally(), None, None, None
        if request.var and job.risk.returns:
            audit.risk = RiskTotals(job.risk.returns, request.var)
        if request.explain:
            audit.change = ChangeTotals(request.earlier_day())
        if request.wants_totals():
            self._groups = stack.enter_context(closing(self._group_totals(job)))
        self._totals = [one for one in (self._tally, audit.risk, audit.change, self._groups) if one]
        if request.plot:
            from gpupricer.runs.report.history_plot import HistoryPlot

            self.plot = HistoryPlot(request.plot, book.rows)
        if request.report:
            from gpupricer.runs.report.nightly import Report

            self._report = Report(book.title, job, self._groups)

    def _group_totals(self, job: Job) -> GroupTotals:
        request = self._request
        if not (
            request.report or TOTALS in request.side_tables or writing.has_sheets(request.output)
        ):
            warn("group_by does nothing without totals, report, or an output in Excel.")
        scenarios = job.risk.scenarios.names if job.risk.scenarios else ()
        amounts = ["value", *(f"pnl_{name}" for name in scenarios)]
        amounts += (TOTAL, *PARTS) if request.explain else ()
        names = [name for name in job.group_by if name]
        return GroupTotals(names, amounts, self._audit.risk, by_day=self._is_by_day)

    def add(self, result: pl.DataFrame, typed: pl.DataFrame) -> None:
        """The second is the result as the user gets it."""
        self._audit.count(result)
        for observer in (*self._totals, self.plot, self._report):
            if observer:
                observer.add(result)
        for key, take in self._takers:
            if key in TRADE_TABLES:
                take(TRADE_TABLES[key].table(result, by_day=self._is_by_day))
        if self._groups:
            self._groups.take_types(typed.schema)

    def add_gone(self, result: pl.DataFrame, _first_row: int) -> None:
        """Trades that only the earlier book has are in the totals of the day's change alone."""
        self._tally.add(result)
        for totals in (self._audit.change, self._groups):
            if totals:
                totals.add(result, are_gone=True)

    def finish(self) -> None:
        for totals in self._totals:
            totals.announce()
        takers = [take for key, take in self._takers if key == TOTALS]
        for frame in self._groups.frames() if self._groups and takers else ():
            for take in takers:
                take(frame)

    def sheets(self) -> writing.Sheets:
        """For a result in Excel."""
        is_excel = writing.has_sheets(self._request.output)
        return {TOTALS: self._groups.frames()} if self._groups and is_excel else {}

    def companions(self) -> Companions:
        report, path = self._report, self._request.report
        companions: Companions = {key: (file.path, file.write) for key, file in self._files.items()}
        if (risk := self._audit.risk) and (profits := self._request.var_output()):
            companions["var_output"] = profits, partial(_write_profits, risk, profits)
        if self.plot:
            companions["plot"] = self.plot.path, self.plot.write
        if report and path:
            companions["report"] = path, lambda file: file.write(report.html(self._audit).encode())
        return companions


def _write_profits(risk: RiskTotals, path: Path, file: BinaryIO) -> None:
    writing.check_format(path, len(profits := risk.profits()), "var.output")
    writing.write_frames([profits], file, path)
