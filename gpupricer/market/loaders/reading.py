"""A market input as checked cells. It may take some columns from one day, and some from another."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from gpupricer.book.checking import require
from gpupricer.book.units import warn_of_percentages
from gpupricer.cells import Cells, Places
from gpupricer.files.parsing import parse_cells
from gpupricer.files.reading import Source
from gpupricer.files.schema.roles import Role
from gpupricer.files.stamps import check_stamps
from gpupricer.market.loaders.tables import MarketTable


def read_table(source: Source, today: int | None) -> MarketTable:
    table, frame = parse_table(source)
    stale = check_stamps(table.cells, frame, today, source.role.perishable)
    return _checked(replace(table, stale=stale), source.role)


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
        table.warn_of(warning.rows, warning.texts[0])
    return table
