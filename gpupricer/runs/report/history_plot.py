"""A picture of a book's value by day, gathered as the chunks go by."""

from typing import BinaryIO

import polars as pl
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpupricer.cells import abridged
from gpupricer.notices import printable
from gpupricer.runs.report.pictures import (
    MOST_LINES,
    MOST_MARKERS,
    check_picture,
    drawing,
    rendered,
)
from gpupricer.runs.request import Plot
from gpupricer.runs.result_columns import VALUATION_DATE
from gpupricer.runs.totals.columns import CURRENCY, QUANTITY, UNDERLYING

_USUAL_COLUMN = "price"
"""The default of `plot_column`, which draws the `value`."""


class HistoryPlot:
    """A line for each trade, or with many for each total that can be added up."""

    def __init__(self, plot: Plot, trades: int) -> None:
        self.path, self._is_summed = plot.path, trades > MOST_LINES
        self._column = "value" if plot.column == _USUAL_COLUMN else plot.column
        self._parts: list[pl.DataFrame] = []

    def check(self, result: pl.DataFrame) -> None:
        """Refuse, from a result with no rows, a picture that could not be drawn."""
        results = result[:, result.columns.index("price") :]
        check_picture(
            self.path, self._column, [one.name for one in results if one.dtype.is_numeric()]
        )

    def add(self, result: pl.DataFrame) -> None:
        line, amount = pl.col("trade_id"), pl.col(self._column)
        if self._is_summed:
            is_money = self._column == "value" or self._column.startswith("pnl_")
            # Any other figure is for one unit, and only one underlying's can be added up.
            line = pl.coalesce(*[CURRENCY] * is_money, UNDERLYING, pl.lit("no underlying"))
            amount = amount if is_money else amount * pl.col(QUANTITY)
        self._parts.append(_totals(result.select(VALUATION_DATE, line=line, amount=amount)))

    def write(self, file: BinaryIO) -> None:
        lines = _totals(pl.concat(self._parts)).partition_by("line", maintain_order=True)
        with drawing():
            figure = Figure(figsize=(8, 4.6), layout="constrained")
            self._draw(figure.subplots(), lines)
            file.write(rendered(figure, self.path))

    def _draw(self, axes: Axes, lines: list[pl.DataFrame]) -> None:
        largest = sorted(lines, key=lambda line: -line["amount"].abs().sum())[:MOST_LINES]
        drawn = []
        for line in largest:
            days, amounts = line[VALUATION_DATE].to_numpy(), line["amount"].to_numpy()
            size = 4 if len(days) <= MOST_MARKERS else 1.5
            drawn += axes.plot(days, amounts, "o-", markersize=size, linewidth=1.2)
        if len(largest) < len(lines):
            axes.set_title(f"The {len(largest)} largest of {len(lines):,} totals", fontsize=10)
        if any(line["amount"].has_nulls() for line in largest):
            axes.set_xlabel("A gap is a day on which a trade has no such figure.", color="0.3")
        locator = dates.AutoDateLocator(minticks=2)  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        axes.yaxis.set_major_formatter("{x:,.10g}")
        axes.set_ylabel(f"{self._column} of the positions" if self._is_summed else self._column)
        axes.grid(alpha=0.3)
        labels = [abridged(printable(line["line"][0])) for line in largest]
        axes.legend(drawn, labels, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _totals(rows: pl.DataFrame) -> pl.DataFrame:
    """By day and line. One that would leave a trade out is empty."""
    whole = pl.when(~pl.col("amount").has_nulls()).then(pl.col("amount").sum())
    return rows.group_by(VALUATION_DATE, "line", maintain_order=True).agg(whole)
