"""The report's ladder: the positions' delta and vega, by underlying and contract month."""

from typing import Any

import polars as pl

from gpupricer.notices import listed
from gpupricer.runs.report.bars import place_bars
from gpupricer.runs.totals.buckets import bucket_rows
from gpupricer.runs.totals.columns import CURRENCY

MOST_UNDERLYINGS, MOST_MONTHS, MOST_LABELS = 24, 60, 2

A_POINT = 0.01
"""Of volatility."""

_KEYS = ["underlying", "currency", "month"]
_GREEKS = ("delta", "vega")


class LadderTotals:
    def __init__(self) -> None:
        self._sums: list[pl.DataFrame] = []

    def add(self, result: pl.DataFrame) -> None:
        """The spot's row has no month."""
        rows = bucket_rows(result, CURRENCY).filter(pl.col("underlying").is_not_null())
        is_labelled = pl.col("contract") != pl.col("date").cast(pl.String)
        rows = rows.select(
            "underlying",
            currency=CURRENCY,
            month=pl.when(~pl.col("is_spot")).then(pl.col("date").dt.strftime("%Y-%m")),
            labels=pl.concat_list(pl.when(is_labelled & ~pl.col("is_spot")).then("contract")),
            delta="position_delta",
            vega=pl.col("position_vega") * A_POINT,
        )
        labels = pl.col("labels").explode().drop_nulls().unique().sort()
        self._sums = [
            pl.concat([*self._sums, rows]).group_by(_KEYS).agg(labels, pl.col(_GREEKS).sum())
        ]

    def panels(self, underlyings: pl.Series) -> tuple[list[dict[str, Any]], int]:
        """For the first of these that have any rows, and how many others do."""
        by_name = self._sums[0].sort(_KEYS).partition_by("underlying", "currency", as_dict=True)
        rank = {name: place for place, name in enumerate(underlyings)}
        keys = sorted(by_name, key=lambda key: rank[key[0]])
        panels = [_panel(by_name[key]) for key in keys[:MOST_UNDERLYINGS]]
        return panels, len(keys) - len(panels)


def _panel(rows: pl.DataFrame) -> dict[str, Any]:
    rungs = rows.head(MOST_MONTHS).to_dicts()
    if len(later := rows[MOST_MONTHS:]):
        rungs.append({"month": "later", "labels": [], **later[:, _GREEKS].sum().row(0, named=True)})
    for rung in rungs:
        rung["labels"] = listed(rung["labels"], MOST_LABELS)
    totals = rows[:, _GREEKS].sum().row(0, named=True)
    return rows.row(0, named=True) | totals | {"rungs": rungs, "zero": place_bars(rungs, "delta")}
