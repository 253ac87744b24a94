"""The private columns of a result that the report and the totals read."""

from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from gpupricer.arrays import Flags, Floats
from gpupricer.book.columns import DAYS_A_YEAR, LEVY_COLUMNS, MARKET, MODEL
from gpupricer.book.sizes import signed_quantity
from gpupricer.cells import Cells
from gpupricer.column import Kind
from gpupricer.files.blocks import PRIVATE
from gpupricer.files.output.writing import flattened
from gpupricer.files.parsing import trimmed
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.preparing import Prepared
from gpupricer.products.timeline import INSTANT
from gpupricer.runs.result_columns import numbers, texts

WEEK = 7

UNDERLYING, CURRENCY = PRIVATE + "underlying", PRIVATE + "currency"
QUANTITY = PRIVATE + "quantity"

GROUP = PRIVATE + "group "
"""Before its place in `group_by`, it names a column of texts."""

OF_THE_MARKET = ("underlying", "currency", "model")
"""The texts that a trade may have from the market file."""

LEVELS = [name for name, column in (MARKET | MODEL).items() if column.kind is Kind.NUMBER]
"""The market's figures that the report shows."""


def report_columns(prepared: Prepared, today: int, given: Collection[str]) -> list[pl.Series]:
    levels = [name for name in LEVELS if name in given or name not in LEVY_COLUMNS]
    periods = prepared.resolved.periods
    cells, trades, layout = periods.cells, periods.trades, periods.layout
    live = np.zeros(cells.count, np.bool_)
    fixes = np.zeros((cells.count, WEEK + 1), np.bool_)
    for group in prepared.groups:
        fixes[group.rows] = _fixing_days(group.trades.inputs)
        live[group.rows] = ~group.trades.inputs.is_fixed()
    days = cells.filled("expiry_date", today + _whole_days(cells["maturity"])) - today
    expires = days == np.arange(WEEK + 1)[:, None]
    return [
        *(texts(name, trades).alias(PRIVATE + name) for name in OF_THE_MARKET),
        pl.Series(PRIVATE + "live", layout.any(live)),
        *(numbers(PRIVATE + name, trades[name]) for name in levels),
        numbers(QUANTITY, signed_quantity(trades)),
        *(pl.Series(f"{PRIVATE}expiry_in_{day}", layout.any(on)) for day, on in enumerate(expires)),
        *(pl.Series(f"{PRIVATE}fixing_in_{day}", layout.any(on)) for day, on in enumerate(fixes.T)),
    ]


def group_columns(rows: pl.DataFrame, cells: Cells, names: Sequence[str | None]) -> list[pl.Series]:
    """A name of None is of a column that this book lacks."""

    def column(name: str | None) -> pl.Series:
        if name in OF_THE_MARKET:
            return texts(name, cells)
        if name not in rows.columns:
            return pl.Series([None] * len(rows), dtype=pl.String)
        return trimmed(flattened(rows[name].to_frame()).to_series())

    return [column(name).alias(f"{GROUP}{place}") for place, name in enumerate(names)]


def _fixing_days(inputs: PricingInputs) -> Flags:
    """For each trade and each day from today to a WEEK ahead, whether it fixes then."""
    pool = inputs.schedules
    day = _whole_days(pool.times).astype(np.int64)
    listed = np.zeros((len(pool.layout.counts) + 1, WEEK + 1), np.bool_)
    listed[pool.layout.owners[day <= WEEK], day[day <= WEEK]] = True
    start, count = inputs.average_start[:, None], inputs.fixings[:, None]
    window = np.maximum(inputs.average_end[:, None] - start, INSTANT)
    before = np.floor(((np.arange(WEEK + 2) - 1e-6) / DAYS_A_YEAR - start) / window * count)
    even = np.diff(before.clip(0, count)) > 0
    return np.asarray((listed[inputs.schedule] | even) & (inputs.future_weight > 0)[:, None])


def _whole_days(years: Floats) -> Floats:
    return np.floor(years * DAYS_A_YEAR + 1e-6)
