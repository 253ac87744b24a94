"""The report's picture of vega by expiry and strike, for each underlying with quotes."""

from typing import Any

import polars as pl

from gpupricer.measures.buckets import QUOTE_RISK
from gpupricer.runs.report.figures import amount, decimals_typed
from gpupricer.runs.report.ladder import A_POINT, first_panels
from gpupricer.runs.report.pages import round_ticks
from gpupricer.runs.totals.columns import CURRENCY
from gpupricer.runs.totals.trade_tables import TRADE_TABLES, TRUE_STRIKE

MOST_EXPIRIES = 36

RADIUS, LEAST_RADIUS = 11.0, 1.0
"""In pixels: that of the largest vega, and of a dot that is too small to see."""

MARGIN = 0.06
"""Of the chart's width, on each side of the strikes."""

_KEYS = ["underlying", "currency", "expiry_date", "strike", "moneyness", "delta", "place"]


class QuoteVegaTotals:
    def __init__(self) -> None:
        self._sums: list[pl.DataFrame] = []

    def add(self, result: pl.DataFrame) -> None:
        rows = TRADE_TABLES[QUOTE_RISK].rows(result, CURRENCY)
        rows = rows.with_columns(currency=CURRENCY, place=TRUE_STRIKE)
        rows = rows.select(*_KEYS, vega=pl.col("position_vega") * A_POINT)
        self._sums = [pl.concat([*self._sums, rows]).group_by(_KEYS).sum()]

    def panels(self, underlyings: pl.Series) -> tuple[list[dict[str, Any]], int]:
        some, more = first_panels(self._sums[0].sort(_KEYS), underlyings)
        return [*map(_panel, some)], more


def _panel(quotes: pl.DataFrame) -> dict[str, Any]:
    """Without a forward, a quote by moneyness or delta has no strike to be placed at."""
    placed = quotes.drop_nulls("place")
    low, high = (min(placed["place"], default=1.0), max(placed["place"], default=1.0))
    room = (high - low) or high / 10
    start, span = low - MARGIN * room - (high == low) * room / 2, (1 + 2 * MARGIN) * room
    largest = max(quotes["vega"].abs()) or 1.0

    def dot(quote: dict[str, Any]) -> dict[str, Any]:
        radius = max(RADIUS * (abs(quote["vega"]) / largest) ** 0.5, LEAST_RADIUS)
        own = next(name for name in ("strike", "moneyness", "delta") if quote[name] is not None)
        label = f"{own} {amount(quote[own], decimals_typed([quote[own]]))}"
        return {"at": (quote["place"] - start) / span, "radius": radius, "label": label} | quote

    expiries = [
        {"date": own["expiry_date"][0], "vega": own["vega"].sum()}
        | {
            "dots": [
                *map(
                    dot,
                    own.drop_nulls("place").sort(pl.col("vega").abs(), descending=True).to_dicts(),
                )
            ]
        }
        for own in quotes.partition_by("expiry_date")
    ]
    if later := expiries[MOST_EXPIRIES:]:
        expiries[MOST_EXPIRIES:] = [
            {"date": "later", "vega": sum(one["vega"] for one in later), "dots": []}
        ]
    ticks = [((at - start) / span, f"{at:,.6g}") for at in round_ticks(start, start + span)]
    return quotes.row(0, named=True) | {
        "expiries": expiries,
        "vega": quotes["vega"].sum(),
        "ticks": ticks,
    }
