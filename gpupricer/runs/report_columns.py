"""The private columns of a result that only the report reads."""

import numpy as np
import polars as pl

from gpupricer.arrays import Flags, Floats
from gpupricer.book.checking import Group, signed_quantity
from gpupricer.book.columns import BOOK, DAYS_A_YEAR, MARKET, MODEL
from gpupricer.cells import Cells
from gpupricer.column import Kind
from gpupricer.engine.trades import INSTANT, Trades
from gpupricer.files.blocks import PRIVATE
from gpupricer.runs.result_columns import numbers

WEEK = 7

LEVELS = [name for name, column in (MARKET | MODEL).items() if column.kind is Kind.NUMBER]
"""The market's figures that the report shows."""


def report_columns(cells: Cells, groups: list[Group], today: int) -> list[pl.Series]:
    live = np.zeros(cells.count, np.bool_)
    fixes = np.zeros((cells.count, WEEK + 1), np.bool_)
    for group in groups:
        fixes[group.rows] = _fixing_days(group.trades)
        live[group.rows] = ~group.trades.is_fixed()
    expiry = cells.filled("expiry_date", today + _whole_days(cells["maturity"]))
    return [
        *(_texts(cells, name) for name in ("underlying", "currency", "model")),
        pl.Series(PRIVATE + "live", live),
        *(numbers(PRIVATE + name, cells[name]) for name in LEVELS),
        numbers(PRIVATE + "quantity", signed_quantity(cells)),
        numbers(PRIVATE + "expiry_in", expiry - today),
        *(pl.Series(f"{PRIVATE}fixes_in_{day}", flags) for day, flags in enumerate(fixes.T)),
    ]


def _texts(cells: Cells, name: str) -> pl.Series:
    labels = cells.labels.get(name, BOOK[name].words)
    pool = pl.Series(PRIVATE + name, [None, *map(str, labels)], pl.String)
    return pool.gather(cells.numbers(name) + 1)


def _fixing_days(trades: Trades) -> Flags:
    """For each trade and each day from today to a WEEK ahead, whether it fixes then."""
    pool = trades.schedules
    day = _whole_days(pool.times).astype(np.int64)
    listed = np.zeros((len(pool.layout.counts) + 1, WEEK + 1), np.bool_)
    listed[pool.layout.owners[day <= WEEK], day[day <= WEEK]] = True
    start, count = trades.average_start[:, None], trades.fixings[:, None]
    window = np.maximum(trades.average_end[:, None] - start, INSTANT)
    before = np.floor(((np.arange(WEEK + 2) - 1e-6) / DAYS_A_YEAR - start) / window * count)
    even = np.diff(before.clip(0, count)) > 0
    fixes: Flags = (listed[trades.schedule] | even) & (trades.future_weight > 0)[:, None]
    return fixes


def _whole_days(years: Floats) -> Floats:
    return np.floor(years * DAYS_A_YEAR + 1e-6)
