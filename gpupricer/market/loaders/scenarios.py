"""Scenarios: named moves of the market, under which every trade is priced again."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import polars as pl

from gpupricer.arrays import NONE, Ints
from gpupricer.book.columns import SCENARIOS_FILE
from gpupricer.cells import Cells
from gpupricer.column import squash
from gpupricer.errors import InputError
from gpupricer.files.reading import Source
from gpupricer.files.reshaping import is_total
from gpupricer.market.loaders.dated_rows import (
    FIELDS,
    CurvePoints,
    as_field,
    by_scenario,
    dated_rows,
    described,
)
from gpupricer.market.loaders.reading import read_table
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.shifts.shifts import Shifts
from gpupricer.notices import listed, warn

SHIFTS = tuple(name for name in SCENARIOS_FILE if name.endswith("_shift"))
MOST_SCENARIOS = 1_000


class Scenarios:
    def __init__(
        self, source: Source, today: int | None, traded: Collection[str], points: CurvePoints
    ) -> None:
        table = read_table(source, today)
        table.stop_at_any_fault()
        cells, is_dated = table.cells, dated_rows(table, today, points)
        self._points = by_scenario(cells, is_dated.nonzero()[0], today or 0)
        self._of_points = described(cells, is_dated.nonzero()[0], SHIFTS)
        self.names = cells.labels.get("scenario", [])
        if len(self.names) > MOST_SCENARIOS:
            raise InputError(
                f"{table.where} has {len(self.names):,} scenarios; the limit is {MOST_SCENARIOS:,}."
            )
        self._underlyings = cells.places("underlying")
        # (shift, scenario, underlying), with all other underlyings in the last place.
        shifts = np.full((len(SHIFTS), len(self.names), len(self._underlyings) + 1), np.nan)
        at = cells.numbers("scenario"), cells.numbers("underlying")
        for name, grid in zip(SHIFTS, shifts, strict=True):
            given = cells.given(name) & ~is_dated
            grid[at[0][given], at[1][given]] = cells[name][given]
            cells.reject(
                given & (grid[at] != cells[name]),
                f"the scenario {{scenario}} has another row for this underlying, with a "
                f"conflicting {name}.",
            )
        table.stop_at_any_fault()
        self._has_row = np.zeros(shifts.shape[1:], np.bool_)
        self._has_row[at[0][~is_dated], at[1][~is_dated]] = True
        self._shifts = np.nan_to_num(np.where(np.isnan(shifts), shifts[:, :, -1:], shifts))
        self._leave_out_totals(table)
        _check_names(table, self._underlyings, traded)

    def _leave_out_totals(self, table: MarketTable) -> None:
        """A scenario may be called Total. It is no scenario if it also sums the other rows."""
        cells = table.cells
        moves = np.array([cells.filled(name, 0) for name in SHIFTS])
        sums = np.isclose(2 * moves, moves.sum(axis=1, keepdims=True), atol=1e-9).all(axis=0)
        called_so = pl.select(is_total(pl.lit(pl.Series(self.names, dtype=pl.String)))).to_series()
        scenario = cells.numbers("scenario")
        rows = (sums & called_so.to_numpy()[scenario] & (cells.count > 2)).nonzero()[0]
        table.warn_of(rows, "This row has the totals of the others, and is left out.")
        kept = np.setdiff1d(np.arange(len(self.names)), scenario[rows])
        self.names = [self.names[place] for place in kept]
        self._shifts, self._has_row = self._shifts[:, kept], self._has_row[kept]

    def definitions(self) -> list[tuple[str, str | None, dict[str, float]]]:
        """Each scenario's shifts for each underlying that it names, and for None: all others."""
        underlyings = [*self._underlyings, None]
        whole = [
            (
                self.names[scenario],
                underlyings[underlying],
                dict(zip(SHIFTS, self._shifts[:, scenario, underlying].tolist(), strict=True)),
            )
            for scenario, underlying in np.argwhere(self._has_row).tolist()
        ]
        rank = {name: place for place, name in enumerate(self.names)}
        dated = (one for one in self._of_points if one[0] in rank)
        return sorted([*whole, *dated], key=lambda one: rank[one[0]])

    def shifts(self, cells: Cells, rows: Ints) -> Iterator[tuple[str, Shifts]]:
        """Each scenario, for these rows of a chunk."""
        underlying = cells.by_text("underlying", self._underlyings, NONE)[rows]
        for name, grid in zip(self.names, self._shifts.swapaxes(0, 1), strict=True):
            fields: dict[str, Any] = {
                FIELDS[shift]: as_field(shift, amounts[underlying])
                for shift, amounts in zip(SHIFTS, grid, strict=True)
            }
            if dated := self._points.get(name):
                fields["dated"] = dated._replace(number=dated.number[underlying])
            yield name, Shifts(**fields)


def _check_names(table: MarketTable, moved: Collection[str], traded: Collection[str]) -> None:
    spellings = set(map(squash, traded))
    table.refuse_look_alikes([name for name in moved if squash(name) in spellings], traded)
    if strangers := [name for name in moved if name not in traded]:
        warn(f"{table.where} moves {listed(strangers, 20)}, which no trade has as its underlying.")
