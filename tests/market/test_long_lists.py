"""Costs that must not grow with the past, or with the number of names."""

import difflib
import tracemalloc

import numpy as np
import polars as pl
import pytest

from gpupricer.book.spelling import Spelling
from gpupricer.market.lookup import windows
from tests.desk import JUNE, OIL, TERMS, history, night, table, weekdays

DAYS = weekdays("2006-01-02", "2026-03-13")
PRICES = dict(zip(DAYS, 70 + np.sin(np.arange(len(DAYS))), strict=True))


def seasoned(starts, **changes):
    terms = JUNE | {"expiry_date": "2026-03-20", "trade_id": None} | changes
    return table(*(terms | {"average_start_date": start} for start in starts))


def peak_bytes(book):
    fixings = history(PRICES)
    night(book.head(1), fixings=fixings)  # Imports and caches are not to be counted.
    tracemalloc.start()
    try:
        assert set(night(book, fixings=fixings)["status"]) == {"ok"}
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_memory_does_not_grow_with_the_past():
    """The thousand windows of eighteen years have 4.7 million fixings, which is 38 MB a column."""
    assert peak_bytes(seasoned(DAYS[:1000])) < peak_bytes(seasoned(DAYS[-1000:])) + 2e6


@pytest.mark.parametrize("at_once", [1 << 17, 100])
def test_overlapping_windows_have_their_own_averages_and_faults(at_once, monkeypatch):
    """Against the mean of each window's prices."""
    monkeypatch.setattr(windows, "DAYS_AT_ONCE", at_once)
    gas = {day: price / 2 for day, price in PRICES.items() if day not in (DAYS[50], DAYS[60])}
    gas[DAYS[-400]] = -999.0
    starts = [DAYS[0], DAYS[55], DAYS[61], DAYS[-399], DAYS[-1]]
    books = (seasoned(starts), seasoned(starts, underlying="GAS"), seasoned(["2026-03-18"]))
    fixings = pl.concat([history(PRICES), history(gas, "GAS")])
    rows = night(pl.concat(books), fixings=fixings, details=True).to_dicts()
    for row in (row for row in rows[:-1] if row["status"] == "ok"):
        prices = PRICES if row["underlying"] == "OIL" else gas
        past = [prices[day] for day in DAYS if day >= str(row["average_start_date"])]
        assert row["past_fixings"] == len(past)
        assert row["past_average"] == pytest.approx(np.mean(past), rel=1e-12)
    assert [row["status"] for row in rows] == ["ok"] * 5 + ["rejected"] * 2 + ["ok"] * 4
    assert f"{DAYS[50]} is missing" in rows[5]["message"]
    assert "In all, 2 fixings" in rows[5]["message"]
    assert f"{DAYS[60]} is missing" in rows[6]["message"]
    assert ["is -999" in row["message"] for row in rows[7:9]] == [True, False]
    assert rows[-1]["past_fixings"] == 0


def test_unknown_underlyings_are_not_compared_with_every_known_one(monkeypatch):
    monkeypatch.delattr(difflib, "SequenceMatcher")
    market = table(*(OIL | {"underlying": f"CRUDE{n}A"} for n in range(2000)))
    book = table(*(TERMS | {"underlying": f"CRUDE{n}AX"} for n in range(2000)))
    hints = night(book, market=market)["message"].str.extract(r"Did you mean (\w+)\?")
    assert hints.equals(market["underlying"])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        *((slip, "BRENT") for slip in ("BRNT", "BRENNT", "BRANT", "BERNT", "b.r.e.n.t")),
        ("Brent crude", "BRENT"),
        ("HENRY", "Henry Hub"),
        ("ICE_BRENT", "BRENT"),
        ("HUB", "Henry Hub"),
        ("WIT", "WTI"),
        *((stranger, None) for stranger in ("GOLD", "W", "?")),
    ],
)
def test_suggestions(typed, meant):
    hint = Spelling(["WTI", "BRENT", "Henry Hub"]).suggestion(typed)
    assert hint == (f" Did you mean {meant}?" if meant else "")
