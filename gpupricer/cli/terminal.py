"""Results as a table on standard output, and their summary on standard error."""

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
from gpupricer.notices import counted, enumerated, logger, printable
from gpupricer.runs.audit import Audit

TERMINAL_ROWS = 40
_TERMS = ("option_type", "strike", "floating_strike", "maturity", "expiry_date")
_TRADE = ("valuation_date", "trade_id", "underlying", "model", *_TERMS)
_FORMATS = {"error_estimate": ".1e", "price": ".9g", "value": ".9g"}

exit_statuses: list[int] = []
"""One for each run or sweep of this command, since Hydra drops what a task returns."""


def _cell(name: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return format(value, _FORMATS.get(name, ".7g"))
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
        has_header = not self._widths
        if has_header:
            self._widths = {name: len(name) for name in self._column_names(result, shown)}
        elif not len(shown):
            return
        columns = [self._padded(shown[name], has_header) for name in self._widths]
        messages = [_cell("", message) for message in shown["message"]]
        if sys.stdout.isatty():
            _print_panels(columns, [""] * has_header + messages)
        else:
            columns.append(["message" if any(messages) else ""] * has_header + messages)
            lines = ("  ".join(cells).rstrip() for cells in zip(*columns, strict=True))
            print(*lines, sep="\n", flush=True)

    def _column_names(self, result: pl.DataFrame, shown: pl.DataFrame) -> list[str]:
        """Without the empty ones among the leading columns and the parameters' Greeks."""
        filled = {cells.name for cells in shown if cells.null_count() < len(cells)}
        leading = [name for name in self._leading if name in filled]
        results = shown.columns[shown.columns.index(self._first_result) :]
        greeks = (name for name in results if name.startswith("d_"))
        unused = {name for name in greeks if result[name].null_count() == len(result)}
        return leading + [name for name in results if name not in ("message", *unused)]

    def _padded(self, cells: pl.Series, has_header: bool) -> list[str]:
        """To the widest that the column has been so far."""
        name = cells.name
        texts = [printable(name)] * has_header + [_cell(name, value) for value in cells]
        self._widths[name] = max(self._widths[name], *map(len, texts))
        pad = str.rjust if cells.dtype.is_numeric() else str.ljust
        return [pad(text, self._widths[name]) for text in texts]


def _print_panels(columns: list[list[str]], messages: list[str]) -> None:
    """In the first panel, each row has its message under it."""
    width = shutil.get_terminal_size().columns
    wrapper = textwrap.TextWrapper(width, initial_indent="    ", subsequent_indent="    ")
    for index, panel in enumerate(_panels(columns, width)):
        print(end="\n" * bool(index))
        for *cells, message in zip(*panel, messages, strict=True):
            print("  ".join(cells).rstrip())
            if message and not index:
                print(wrapper.fill(message))


def _panels(columns: list[list[str]], width: int) -> list[list[list[str]]]:
    """The columns in groups that fit this width, each led by the first column."""
    panels = [[columns[0]]]
    for column in columns[1:]:
        used = sum(len(other[0]) + 2 for other in panels[-1])
        if used + len(column[0]) > width and len(panels[-1]) > 1:
            panels.append([columns[0]])
        panels[-1].append(column)
    return panels


def conclude(audit: Audit, written: Sequence[Path | None], hidden: int = 0) -> None:
    """Say how the run went, and record its exit status."""
    for totals in (audit.risk, audit.change):
        for line in totals.lines() if totals else ():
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
