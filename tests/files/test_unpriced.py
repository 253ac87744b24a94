"""Spreads, other currencies and quotes on averages are not priced, and must not pass as plain."""

import pytest

from tests.desk import JUNE, JUNE_PRICE, OIL, TERMS, advice, night, one, table, write

MARKET = table(OIL, OIL | {"underlying": "GAS"}, OIL | {"underlying": "NBP", "currency": "GBp"})
QUOTE = {"underlying": "OIL", "expiry_date": "2026-06-30", "strike": 75, "implied_volatility": 0.3}
ASIAN_QUOTE = QUOTE | {"implied_volatility": 0.17}


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ({"underlying_2": "GAS"}, "two averages"),
        ({"Underlying 2": "OIL"}, "two averages"),
        ({"Secondary Underlying": "Dubai"}, "two averages"),
        ({"Leg2 Ticker": "Dubai"}, "two averages"),
        ({"spot_2": 72}, "two averages"),
        ({"Leg 2": "gas"}, "two averages"),
        ({"Underlying.1": "GAS"}, "two averages"),
        ({"vs": "GAS"}, "two averages"),
        ({"settlement_currency": "EUR"}, "No exchange rate"),
        ({"Pay Ccy": "€"}, "No exchange rate"),
        ({"Currency of Payment": "Sterling"}, "No exchange rate"),
        ({"Strike Ccy": "USc"}, "No exchange rate"),
        ({"FX Type": "Quanto"}, "quanto or composite"),
        ({"Product": "Composite APO"}, "quanto or composite"),
        ({"Compo": "Y"}, "quanto or composite"),
    ],
    ids=str,
)
def test_a_second_leg_or_currency_rejects_only_its_trade(column, words):
    (header,) = column
    book = [TERMS | column, TERMS | {"trade_id": "B"}]
    marked, plain = night(book, market=MARKET).to_dicts()
    assert (marked["status"], plain["status"]) == ("rejected", "ok")
    assert marked["message"].startswith(f"{header} is ")
    assert words in marked["message"]
    assert set(night(book, market=MARKET, input={"unused": [header]})["status"]) == {"ok"}


def test_the_paid_currency_is_held_against_the_trades_own():
    assert one(JUNE | {"currency": "USD", "Settle Ccy": "EUR"})["status"] == "rejected"


@pytest.mark.parametrize(
    "columns",
    [
        {"underlying_2": "n/a"},
        {"Product 2": "Crude"},
        {"Leg": 2, "Leg 2": "Put"},
        {"Product Short Name": "GAS"},
        {"Benchmark": "GAS", "Correlation": "high"},
        {"Strategy": "Call Spread"},
        {"Settlement Currency": "US Dollar", "Strike Ccy": "usd/bbl"},
        {"Settlement Currency": "TBD"},
        {"Premium Currency": "EUR", "Reporting Currency": "EUR"},
        {"FX Type": "Non-Quanto", "Composite": "Global Energy"},
        {"underlying": "NBP", "Settlement Currency": "GBP"},
    ],
    ids=str,
)
def test_a_column_that_only_resembles_those_rejects_nothing(columns):
    assert one(TERMS | columns, market=MARKET)["price"] == pytest.approx(JUNE_PRICE, abs=1e-4)


def test_a_second_legs_term_is_not_taken_for_a_slip_of_the_first(caplog):
    assert one(JUNE | {"dividend_yield_2": 0.01})["status"] == "ok"
    assert "looks like a second dividend_yield" in caplog.text


@pytest.mark.parametrize("european", [None, "n/a", "2026-06-30"])
def test_a_quote_that_starts_at_its_expiry_or_never_is_european(european):
    quotes = table(QUOTE | {"average_start_date": european})
    assert one(TERMS, market=MARKET, quotes=quotes)["price"] == pytest.approx(JUNE_PRICE, abs=1e-4)


@pytest.mark.parametrize(
    ("header", "asian", "european"),
    [
        ("Averaging Start", "2026-06-01", None),
        ("Style", "Asian", "European"),
        ("Product", "Oil APO", "APO common stock"),
        ("Description", "Average Price Option", "Asian benchmark"),
        ("Fixings", "22", "1"),
        ("fixing_dates", "2026-06-29 2026-06-30", "2026-06-30"),
    ],
)
def test_the_advice_for_quotes_marked_as_asian_leaves_those_out(header, asian, european):
    quotes = write("quotes.csv", [ASIAN_QUOTE | {header: asian}, QUOTE | {header: european}])
    source = advice(lambda: night(TERMS, market=MARKET, quotes=quotes), "option on an average")
    assert one(TERMS, market=MARKET, quotes=source)["price"] == pytest.approx(JUNE_PRICE, abs=1e-4)


@pytest.mark.parametrize(
    "column", [{"Avg Price": 1.2}, {"Last Pricing Date": "2026-03-16"}, {"Region": "Asian"}]
)
def test_a_column_of_european_quotes_stops_nothing(column):
    assert one(TERMS, market=MARKET, quotes=table(QUOTE | column))["status"] == "ok"
