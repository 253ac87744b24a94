"""The private columns of a result that the report and the totals read."""

from collections.abc import Collection

import numpy as np
import polars as pl

from gpupricer.arrays import Flags, Floats
from gpupricer.book.columns import DAYS_A_YEAR, LEVY_COLUMNS, MARKET, MODEL
from gpupricer.book.sizes import signed_quantity
from gpupricer.column import Kind
from gpupricer.files.blocks import PRIVATE
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.preparing import Prepared
from gpupricer.products.timeline import INSTANT
from gpupricer.runs.result_columns import numbers, texts

WEEK = 7

UNDERLYING, CURRENCY = PRIVATE + "underlying", PRIVATE + "currency"
QUANTITY = PRIVATE + "quantity"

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
    names, expires = ("underlying", "currency", "model"), days == np.arange(WEEK + 1)[:, None]
    return [
        *(texts(name, trades).alias(PRIVATE + name) for name in names),
        pl.Series(PRIVATE + "live", layout.any(live)),
        *(numbers(PRIVATE + name, trades[name]) for name in levels),
        numbers(QUANTITY, signed_quantity(trades)),
        *(pl.Series(f"{PRIVATE}expiry_in_{day}", layout.any(on)) for day, on in enumerate(expires)),
        *(pl.Series(f"{PRIVATE}fixing_in_{day}", layout.any(on)) for day, on in enumerate(fixes.T)),
    ]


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
