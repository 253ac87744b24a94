"""Results as a table on standard output, and their summary on standard error."""

import logging
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.cli import streams
from gpupricer.errors import InputError
from gpupricer.files.output.writing import flattened
from gpupricer.notices import counted, enumerated, printable
from gpupricer.runs.audit import Audit

logger = logging.getLogger("gpupricer")

TERMINAL_ROWS = 40
_TRADE = (
    "trade_id",
    "underlying",
    "model",
    "option_type",
    "strike",
    "floating_strike",
    "maturity",
    "expiry_date",
)

exit_statuses: list[int] = []
"""One for each run or sweep of this command, since Hydra drops what a task returns."""


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return format(
            value,
            ".1e" if name == "error_estimate" else ".9g" if name in ("price", "value") else ".7g",
        )
    return printable(str(value))


class TablePrinter:
    """Prints chunks as they come. A terminal gets the first rows, and a pipe all of them."""

    def __init__(
        self,
        leading: Sequence[str] = _TRADE,
        most_rows: int | None = None,
        *,
        optional: bool,
        first_result: str = "price",
    ) -> None:
        """The table is `optional` if the run has a file to write, which it then goes on to do."""
        self._leading, self._optional, self._first_result = leading, optional, first_result
        self._room = most_rows or (TERMINAL_ROWS if sys.stdout.isatty() else sys.maxsize)
        self._widths: dict[str, int] = {}
        self.hidden = 0

    def print(self, result: pl.DataFrame) -> None:
        with self._printing():
            self._print(result)

    def print_range(self, result: pl.DataFrame) -> None:
        """Of a whole result that has been printed in part."""
        if self.hidden and result["price"].null_count() < len(result):
            low, high = (_cell("", end) for end in (result["price"].min(), result["price"].max()))
            with self._printing():
                print(f"... and {self.hidden:,} more rows. Prices run from {low} to {high}.")

    @contextmanager
    def _printing(self) -> Iterator[None]:
        try:
            if sys.__stdout__ is None and not self._optional:
                raise BrokenPipeError
            yield
            sys.stdout.flush()
        except OSError as error:
            streams.discard(streams.OUTPUT)
            is_closed = isinstance(error, BrokenPipeError)
            if not (is_closed and self._optional):
                cause = "it is closed, or its reader has left" if is_closed else error.strerror
                raise InputError(
                    f"Can't print to standard output: {cause}. output=FILE writes all the rows."
                ) from None
            self._room = 0

    def _print(self, result: pl.DataFrame) -> None:
        shown = flattened(result.head(min(self._room, len(result))))
        self._room, self.hidden = self._room - len(shown), self.hidden + len(result) - len(shown)
        first = not self._widths
        if first:
            leading = [
                name
                for name in self._leading
                if name in shown.columns and shown[name].null_count() < len(shown)
            ]
            results = [
                name
                for name in shown.columns[shown.columns.index(self._first_result) :]
                if name != "message"
            ]
            unused = {
                name
                for name in results
                if name.startswith("d_") and result[name].null_count() == len(result)
            }
            self._widths = {name: len(name) for name in [*leading, *results] if name not in unused}
        texts = {name: [_cell(name, value) for value in shown[name]] for name in self._widths}
        self._widths = {
            name: max([width, *map(len, texts[name])]) for name, width in self._widths.items()
        }
        if not first and not len(shown):
            return
        columns = [
            [
                text.rjust(width) if shown[name].dtype.is_numeric() else text.ljust(width)
                for text in [_cell("", name), *texts[name]]
            ]
            for name, width in self._widths.items()
        ]
        messages = ["", *(_cell("", message) for message in shown["message"])]
        if not sys.stdout.isatty():
            messages[0] = "message" * any(messages)
            lines = ["  ".join(cells).rstrip() for cells in zip(*columns, messages, strict=True)]
            print(*lines[not first :], sep="\n", flush=True)
            return
        for index, panel in enumerate(_panels(columns)):
            print(end="\n" * bool(index))
            for cells, message in list(zip(zip(*panel, strict=True), messages, strict=True))[
                not first :
            ]:
                print("  ".join(cells).rstrip())
                if message and not index:
                    print(
                        textwrap.fill(
                            message,
                            shutil.get_terminal_size().columns,
                            initial_indent="    ",
                            subsequent_indent="    ",
                        )
                    )


def _panels(columns: list[list[str]]) -> list[list[list[str]]]:
    """The columns in groups that fit the terminal's width, each led by the first column."""
    width = shutil.get_terminal_size().columns
    panels = [[columns[0]]]
    for column in columns[1:]:
        if (
            sum(len(other[0]) + 2 for other in panels[-1]) + len(column[0]) > width
            and len(panels[-1]) > 1
        ):
            panels.append([columns[0]])
        panels[-1].append(column)
    return panels


def conclude(audit: Audit, written: Sequence[Path | None], hidden: int = 0) -> None:
    """Say how the run went, and record its exit status."""
    for line in (
        line for totals in (audit.risk, audit.change) if totals for line in totals.lines()
    ):
        logger.info("%s", printable(line))
    counts = audit.counts
    total = sum(counts.values())
    statuses = ", ".join(f"{rows:,} {status}" for status, rows in counts.items() if rows)
    summary = f"{counted(total, 'row')}: {statuses or 'nothing to price'}."
    if audit.warnings:
        summary += f" {counted(len(audit.warnings), 'warning')}."
    if paths := [printable(str(path)) for path in written if path]:
        summary += f" Wrote {enumerated(paths)}."
    elif hidden:
        summary += f" {hidden:,} are not shown: output=FILE writes them all."
    logger.info("%s", summary)
    exit_statuses.append(0 if counts["ok"] == total else 3)
