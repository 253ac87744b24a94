"""The report's ladder: the positions' delta and vega, by underlying and contract month."""

import math
from datetime import date
from typing import Any

import polars as pl

from gpupricer.market.loaders.listings import MONTH_NAMES, delivery_month
from gpupricer.measures.buckets import BUCKETS
from gpupricer.notices import listed
from gpupricer.runs.report.bars import place_bars
from gpupricer.runs.totals.columns import CURRENCY
from gpupricer.runs.totals.trade_tables import IS_SPOT, TRADE_TABLES

MOST_UNDERLYINGS, MOST_MONTHS, MOST_LABELS = 24, 60, 2

A_POINT = 0.01
"""Of volatility."""

LATE_EXPIRY = 1
"""Months. A contract on a month's average may expire just after its month of delivery."""

_KEYS = ["underlying", "currency", "date", "label"]
_GREEKS = ("delta", "vega")


class LadderTotals:
    def __init__(self) -> None:
        self._sums: list[pl.DataFrame] = []

    def add(self, result: pl.DataFrame) -> None:
        """The spot's row has no date."""
        rows = (
            TRADE_TABLES[BUCKETS].rows(result, CURRENCY).filter(pl.col("underlying").is_not_null())
        )
        is_point, is_labelled = (
            ~pl.col(IS_SPOT),
            pl.col("contract") != pl.col("date").cast(pl.String),
        )
        rows = rows.select(
            "underlying",
            currency=CURRENCY,
            date=pl.when(is_point).then("date"),
            label=pl.when(is_point & is_labelled).then("contract"),
            delta="position_delta",
            vega=pl.col("position_vega") * A_POINT,
        )
        self._sums = [pl.concat([*self._sums, rows]).group_by(_KEYS).sum()]

    def panels(self, underlyings: pl.Series) -> tuple[list[dict[str, Any]], int]:
        some, more = first_panels(self._sums[0].sort(_KEYS), underlyings)
        return [*map(_panel, some)], more


def first_panels(rows: pl.DataFrame, underlyings: pl.Series) -> tuple[list[pl.DataFrame], int]:
    """The rows of the first of these that have any, and how many others do."""
    by_name = rows.partition_by("underlying", "currency", as_dict=True)
    rank = {name: place for place, name in enumerate(underlyings)}
    keys = sorted(by_name, key=lambda key: rank[key[0]])
    return [by_name[key] for key in keys[:MOST_UNDERLYINGS]], len(keys[MOST_UNDERLYINGS:])


def _month(day: date | None, label: str | None) -> str:
    """That of delivery, where the label shows it. Otherwise it is that of the date."""
    if day is None:
        return "spot"
    if label is None or math.isnan(delivery := delivery_month(label)):
        return f"{day:%Y-%m}"
    earliest = 12 * day.year + day.month - 1 - LATE_EXPIRY
    year, month = divmod(earliest + (int(delivery) - earliest) % 12, 12)
    return f"{MONTH_NAMES[month].title()} {year}"


def _panel(rows: pl.DataFrame) -> dict[str, Any]:
    months = rows.with_columns(month=pl.Series([*map(_month, rows["date"], rows["label"])]))
    months = months.group_by("month", maintain_order=True).agg(
        pl.col("label").drop_nulls().unique(maintain_order=True), pl.col(_GREEKS).sum()
    )
    rungs = months.head(MOST_MONTHS).to_dicts()
    if len(later := months[MOST_MONTHS:]):
        rungs.append({"month": "later", "label": [], **later[:, _GREEKS].sum().row(0, named=True)})
    for rung in rungs:
        rung["label"] = listed(rung["label"], MOST_LABELS)
    totals = rows[:, _GREEKS].sum().row(0, named=True)
    return rows.row(0, named=True) | totals | {"rungs": rungs, "zero": place_bars(rungs, "delta")}
