"""A market input as checked cells. It may take some columns from one day, and some from another."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from gpupricer.arrays import Floats
from gpupricer.book.checking import require
from gpupricer.book.units import warn_of_percentages
from gpupricer.cells import Cells, Places, show_date
from gpupricer.errors import InputError
from gpupricer.files.parsing import parse_cells
from gpupricer.files.reading import Source
from gpupricer.files.schema.roles import Role
from gpupricer.files.stamps import STAMP, check_stamps
from gpupricer.market.loaders.tables import MarketTable


def read_table(source: Source, today: int | None) -> MarketTable:
    table, frame = parse_table(source)
    stale = check_stamps(table.cells, frame, today, source.role.perishable)
    return _checked(replace(table, stale=stale), source.role)


class TableByDay:
    """An input of a run on several days. A row is of the day of its `as_of`, or else of all."""

    def __init__(self, source: Source) -> None:
        table, frame = parse_table(source)
        self._table, stamps = _checked(table, source.role), _stamps(table, frame)
        self._order = stamps.argsort(kind="stable")  # The empty ones come last.
        self._stamps, self._undated = stamps[self._order], np.isnan(stamps).nonzero()[0]
        self._names = [*table.rows_by("underlying")]

    def days(self) -> list[int]:
        return [*map(int, np.unique(self._stamps[~np.isnan(self._stamps)]))]

    def on(self, day: int) -> MarketTable:
        table, own = self._table, self._order[slice(*self._stamps.searchsorted([day, day + 1]))]
        rows = np.sort(np.append(own, self._undated))
        cells = table.cells.part(rows)
        cells.drop_unused_labels()
        present = cells.places("underlying")
        lacking = {
            name: f"{table.where} has {name}, but not as of {show_date(day)}."
            for name in self._names
            if name not in present
        }
        places, stale = table.places.take(rows), table.stale[rows]
        return MarketTable(table.where, cells, places, stale, table.other_days | lacking)


def _stamps(table: MarketTable, frame: pl.DataFrame) -> Floats:
    stamps = frame[STAMP].to_numpy() if STAMP in frame.columns else np.full(len(frame), np.nan)
    if len(rows := np.isinf(stamps).nonzero()[0]):
        raise InputError(
            f"{table.places.of(rows[0])}: as_of is not one certain date, so the row's day is not "
            "known. Write it as 2026-03-16, or give input.date_format."
        )
    return stamps


def parse_table(source: Source) -> tuple[MarketTable, pl.DataFrame]:
    """Its cells are not checked yet."""
    frame = source.whole()
    cells = parse_cells(frame, source.role.columns, source.dialect)
    other_days = {
        name: f"{part.where} has {source.role.name} of {name}, but none{part.recipe.choice()}."
        for part in source.parts
        for name in part.only_on_other_days
    }
    stale = np.zeros(cells.count, np.bool_)
    return MarketTable(source.where, cells, source.places(frame), stale, other_days), frame


def mixed(shares: Sequence[tuple[MarketTable, Collection[str]]], role: Role) -> MarketTable:
    """The rows of some parsed tables, each with only these columns. It is of no one day."""
    tables = [table for table, _ in shares]
    cells = Cells.stack(
        [table.cells.only({*names, *role.keys} - {"as_of"}) for table, names in shares]
    )
    places = Places.stack([table.places for table in tables])
    other_days = {name: fault for table in tables for name, fault in table.other_days.items()}
    stale = np.zeros(cells.count, np.bool_)
    return _checked(MarketTable(tables[0].where, cells, places, stale, other_days), role)


def _checked(table: MarketTable, role: Role) -> MarketTable:
    cells = table.cells
    cells.reject_unreadable([name for name in cells.columns if name not in role.lenient])
    for name in role.keys:
        require(cells, name)
    warn_of_percentages(cells)
    for warning in cells.warnings:
        table.warn_of(warning.rows, warning.first_text())
    return table
