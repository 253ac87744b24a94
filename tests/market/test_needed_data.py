"""A trade is held only to the market data that moves it."""

import math

import pytest

from tests.desk import (
    AVERAGE_STRIKE,
    FUTURES,
    MAY,
    OIL,
    TERMS,
    close,
    may_until,
    night,
    one,
    points,
    table,
)

FIXED = (64 - 63) * math.exp(-0.04 * 3 / 365)

ONLY_A_RATE = dict.fromkeys(FUTURES) | {"underlying": "OIL", "rate": 0.04}


@pytest.mark.parametrize(
    ("trade", "market", "curves"),
    [
        ({}, FUTURES, points(d0529=64)),
        ({}, FUTURES, None),
        ({}, ONLY_A_RATE, None),
        ({}, FUTURES | {"spot": "#N/A", "model": "kou"}, points("term_sigma", d0701=30)),
        ({"rate": 0.04, "spot": "#N/A"}, FUTURES | {"underlying": "OTHER"}, None),
        ({}, FUTURES | {"rate": "#N/A"}, points("zero_rate", d0701=0.04, d0801=9)),
    ],
)
def test_a_fixed_trade_needs_only_its_discounting(trade, market, curves):
    scenarios = table({"scenario": "calm", "sigma_shift": -0.5, "spot_shift": 0.1})
    inputs = {"market": table(market), "curves": curves, "fixings": may_until("2026-05-29")}
    found = one(MAY | trade, "2026-06-02", **inputs, scenarios=scenarios, greeks=True)
    assert (found["status"], found["price"]) == ("ok", pytest.approx(FIXED, abs=1e-12))
    assert (found["delta"], found["vega"], found["pnl_calm"]) == pytest.approx((0, 0, 0), abs=1e-9)
    assert found["rho"] == pytest.approx(-3 / 365 * FIXED)


@pytest.mark.parametrize(
    ("market", "words"),
    [
        ({"rate": None}, "rate is empty"),
        ({"rate": "#N/A"}, "rate is '#N/A'"),
        ({"underlying": "OTHER"}, "not in"),
        ({"as_of": "2026-06-01"}, "as_of is"),
    ],
)
def test_a_fixed_trade_does_need_its_discounting(market, words):
    found = one(MAY, "2026-06-02", market=table(FUTURES | market), fixings=may_until("2026-05-29"))
    assert (found["status"], words in found["message"]) == ("rejected", True)


def test_a_paid_trade_needs_nothing():
    book = [MAY, MAY | {"underlying": "GONE", "calendar": "OLD", "rate": "#N/A"} | AVERAGE_STRIKE]
    result = night(book, "2026-06-08", market=table(FUTURES), greeks=True, report="report.html")
    assert result.select("status", "value", "delta", "theta").rows() == [("ok", 0, 0, 0)] * 2


def test_a_fault_further_along_a_curve_spares_a_short_trade():
    curves = table(
        {"underlying": "OIL", "date": "2027-02-24", "forward": 4.2, "term_sigma": 0.58},
        {"underlying": "OIL", "date": "2027-03-29", "forward": 3.5, "term_sigma": 0.42},
    )
    trade = TERMS | {"strike": 4.2, "average_start_date": "2027-02-01", "calendar": "XNYS"}
    book = [trade | {"expiry_date": day} for day in ("2027-02-24", "2027-02-25")]
    result = night(book, "2026-11-16", market=table(FUTURES | {"spot": 4}), curves=curves)
    assert result["price"].to_list() == [close(0.458940), None]
    assert result["message"].str.contains("variance falls").all()


def test_a_bad_cell_of_the_market_file_spares_a_trade_with_its_own():
    result = night([TERMS, TERMS | {"sigma": 0.3}], market=table(OIL | {"sigma": 30}))
    assert result["status"].to_list() == ["rejected", "ok"]


def test_zero_rates_are_interpolated_as_discount_factors():
    """Log-linear between 30 and 120 days, at 106."""
    curves = points("zero_rate", d0316=0.5, d0415=0.02, d0714=0.05)
    found = one(TERMS, market=table(OIL), curves=curves, details=True)
    exponent = (0.02 * 30 * 14 + 0.05 * 120 * 76) / 90 / 365
    assert found["discount_factor"] == pytest.approx(math.exp(-exponent), abs=1e-14)


def test_a_book_of_expired_trades_needs_no_columns_for_the_market():
    book = [MAY | {"rate": 0.04}, MAY | {"trade_id": "paid", "payment_date": "2026-06-01"}]
    result = night(book, "2026-06-02", fixings=may_until("2026-05-29"))
    assert result["price"].to_list() == pytest.approx([FIXED, 0])
