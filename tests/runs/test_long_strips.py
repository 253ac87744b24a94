"""A chunk of long strips is priced in batches."""

import numpy as np
import pytest

import gpupricer
from gpupricer.pricing_inputs import resolving
from gpupricer.runs.execution import sizing
from tests.commodities import TODAY, on_days, window
from tests.desk import LEVELS, table

MOST = 1000
"""Periods in a batch."""


@pytest.mark.parametrize("output", [None, "out.parquet"])
def test_no_more_periods_are_held_at_once_than_a_chunk_has_rows(output, monkeypatch):
    months = np.arange("2026-07", "2036-07", dtype="datetime64[M]").astype("datetime64[D]")
    terms = LEVELS | {"option_type": "swap", "settlement_frequency": "monthly", "trade_id": None}
    strips = [window("2026-07-01", "2036-06-30", **terms), on_days(*map(str, months), **terms)]
    others = [window("2026-07-01", "2026-07-31", **LEVELS), strips[0] | {"expiry_date": "soon"}]
    book = table(*(row | {"strike": strike} for strike in range(60, 80) for row in strips + others))
    whole = gpupricer.price_book(book, valuation_date=TODAY)
    held, cut = [], resolving.cut_strips

    def counting(*arguments):
        held.append((periods := cut(*arguments)).cells.count)
        return periods

    monkeypatch.setattr(resolving, "cut_strips", counting)
    monkeypatch.setattr(sizing, "UNWATCHED_ROWS", MOST)
    assert gpupricer.price_book(book, valuation_date=TODAY, output=output).equals(whole)
    assert MOST / 2 < max(held) < MOST + len(months)
