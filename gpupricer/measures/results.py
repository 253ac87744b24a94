"""The results of a chunk, as they are filled in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged, Table
from gpupricer.cells import Cells, Rows
from gpupricer.products.periods import Periods

STATUSES = ("ok", "inexact", "rejected")

MOVE_PROFITS = "move profits"
"""A matrix among the results: for one unit, under each past move. The run only sums it."""

OverPeriods = Callable[[Ragged, Floats], Floats]


def total(layout: Ragged, values: Floats) -> Floats:
    return np.asarray(np.add.reduceat(values, layout.starts))


def known_total(layout: Ragged, values: Floats) -> Floats:
    """Over the periods that have a figure, as is `known_mean`."""
    return np.where(layout.any(~np.isnan(values)), layout.sum(np.nan_to_num(values)), np.nan)


def known_mean(layout: Ragged, values: Floats) -> Floats:
    return known_total(layout, values) / layout.sum(~np.isnan(values))


@dataclass(frozen=True)
class Ladder(Table):
    """Sensitivities to points of curves. A trade may have several rows for one point."""

    row: Ints
    years: Floats
    """To the point's date. The spot has NaN."""
    delta: Floats
    vega: Floats


@dataclass(frozen=True)
class QuoteVegas(Table):
    """Sensitivities to quoted volatilities. A trade may have several rows for one quote."""

    row: Ints
    quote: Ints
    """Its place among the options of the trade's day."""
    vega: Floats


@dataclass(frozen=True)
class Results(Rows):
    """It is read and written at its `rows` of the chunk. Messages stay with the cells."""

    columns: dict[str, Floats]
    ladders: list[Ladder | QuoteVegas]

    @classmethod
    def blank(cls, cells: Cells) -> "Results":
        return cls(cells, np.arange(cells.count), {}, [])

    def at(self, rows: Ints) -> "Results":
        """A view of these rows of the chunk."""
        return replace(self, rows=rows)

    def by_trade(self, periods: Periods, rules: Mapping[str, OverPeriods]) -> "Results":
        """From the results of all these periods. A column with no rule is added up."""
        layout = periods.layout
        return Results(
            periods.trades,
            np.arange(periods.trades.count),
            {name: rules.get(name, total)(layout, cells) for name, cells in self.columns.items()},
            [replace(ladder, row=layout.owners[ladder.row]) for ladder in self.ladders],
        )

    def __getitem__(self, name: str) -> Floats:
        """NaN where a row has no such result, or is rejected."""
        if name not in self.columns:
            return np.full(len(self.rows), np.nan)
        values = self.columns[name][self.rows]
        values[self.cells.rejected[self.rows]] = np.nan
        return values

    def __setitem__(self, name: str, values: Floats) -> None:
        if name not in self.columns:
            self.columns[name] = np.full((self.cells.count, *values.shape[1:]), np.nan)
        self.columns[name][self.rows] = values

    def is_inexact(self) -> Flags:
        return self.cells.inexact[self.rows]

    def status(self) -> Ints:
        """Each row's place in STATUSES."""
        return np.where(self.cells.rejected[self.rows], 2, self.is_inexact())
