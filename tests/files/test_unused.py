"""Columns that play no part: each is named, and none may leave a value wrong."""

import json
import re
from pathlib import Path

import polars as pl
import pytest

import gpupricer
from tests.desk import (
    JUNE,
    JUNE_PRICE,
    MARCH_FIXINGS,
    OIL,
    TERMS,
    advice,
    history,
    night,
    one,
    table,
    write,
)
from tests.helpers import CONTRACT, KOU, run

HELD = JUNE | {"quantity": 1000}
FLOATING = {"strike": None, "payoff": "average_strike"}


def curves(**columns):
    points = {"underlying": "OIL", "date": ["2026-05-19", "2026-07-21"]}
    return write("curves.csv", pl.DataFrame(points | columns).write_csv())


@pytest.mark.slow
def test_every_input_has_its_unused_columns_named_once_everywhere():
    files = {
        "book": [TERMS | {"Trader": "x", "Broker": None, "calendar": "DESK"}],
        "market.file": [OIL | {"Sector": "energy"}],
        "market.fixings": history(MARCH_FIXINGS).with_columns(Turnover=9).to_dicts(),
        "market.curves": [
            {"underlying": "OIL", "date": "2026-07-21", "forward": 75, "Tenor": "4M"}
        ],
        "market.holidays": [{"calendar": "DESK", "date": "2026-12-25", "Occasion": "x"}],
        "scenarios": [{"scenario": "up", "spot_shift": 0.1, "Author": "x"}],
    }
    arguments = [f"{key}={write(f'{key}.csv', rows)}" for key, rows in files.items()]
    arguments += ["valuation_date=2026-03-16", "output=out.csv", "report=out.html", "backend=numpy"]
    headers = ["Trader", "Broker", "Sector", "Turnover", "Tenor", "Occasion", "Author"]

    def counts(*more):
        stderr = run(*arguments, *more).stderr
        audit = " ".join(json.loads(Path("out.csv.audit.json").read_text())["warnings"])
        texts = (stderr, audit, Path("out.html").read_text("utf-8"))
        return {text.count(header) for text in texts for header in headers}

    assert counts() == {1}
    assert counts(f"input.unused={','.join(headers)}", "input.strict=true") == {0}
    assert pl.read_csv("out.csv")["Trader"][0] == "x"


def test_strict_refuses_them_and_its_advice_lists_them():
    trade, strict = JUNE | {"Trader": "x", "P&L, USD": 1, "yes": "no"}, {"strict": True}
    source = advice(lambda: night(trade, input=strict), "3 columns that play no part: Trader")
    assert one(source, input=strict)["P&L, USD"] == 1


def test_a_column_that_another_reading_of_the_file_uses_plays_a_part(caplog):
    write("both.csv", [JUNE | {"Day": "2026-03-16", "Other": 1}])
    entry = "path: both.csv\ncolumns: {date: Day, price: spot}"
    night("both.csv", fixings=write("fixings.yaml", entry))
    (warning,) = caplog.messages
    assert "1 column that plays no part: Other" in warning


CONTRADICTIONS = [
    ({"B/S": "S"}, {}),
    ({"Bought/Sold": "Sold"}, {}),
    ({"Position": "Short"}, {}),
    ({"Buy/Sell": "SELL"}, {}),
    ({"Richtung": "we sell"}, {}),
    ({"Side": "Buy"}, {"quantity": -5}),
    ({"Txn": "S"}, {}),
    ({"Side": "SELL SHORT"}, {}),
    ({"Style": "American"}, {}),
    ({"Ex Type": "AM"}, {}),
    ({"x": "Bermudan call"}, {}),
    ({"AsianType": "Geometric"}, {}),
    ({"x": "harmonic average"}, {}),
    ({"Strike Type": "Floating"}, {}),
    ({"x": "Average Strike"}, {}),
    ({"x": "Fixed"}, FLOATING),
    ({"End Date": "15-Jun-26"}, {}),
    ({"last_fixing_date": "2026-06-29"}, {}),
    ({"Holiday Calendar": "XNYS"}, {}),
    ({"inverse": True}, {}),
]


@pytest.mark.parametrize(("column", "terms"), CONTRADICTIONS, ids=str)
def test_a_column_rejects_the_trades_that_it_contradicts_unless_it_is_unused(column, terms):
    (header,) = column
    book = [HELD | terms | column, HELD | {"trade_id": "B"}]
    result = night(book)
    assert result["status"].to_list() == ["rejected", "ok"]
    assert result["message"][0].startswith(f"{header} is ")
    assert set(night(book, input={"unused": [header]})["status"]) == {"ok"}


@pytest.mark.parametrize(
    ("column", "terms", "value"),
    [
        ({"B/S": "S"}, {}, -1000 * JUNE_PRICE),
        ({"Way": "Sell to open"}, {}, -1000 * JUNE_PRICE),
        ({"Holiday Calendar": "XNYS"}, {"strike": 70, "spot": 70, "dividend_yield": 0.04}, 2330.57),
        ({"Kind": "Floating"}, {"strike": 0, "spot": 70, "dividend_yield": 0.04}, 1374.89),
    ],
)
def test_the_mapping_in_the_message_gives_the_right_value(column, terms, value):
    """The last two values are of 1,000 units, from the Fourier recursion of data/README.md."""
    today = "2026-05-12" if terms else "2026-03-16"
    message = one(HELD | terms | column, today)["message"]
    lines = re.findall(r"`((?:columns|words): .*?)`", message)
    found = one(write("book.yaml", "\n".join(["path: book.csv", *lines])), today)
    assert found["value"] == pytest.approx(value, abs=0.1)


@pytest.mark.parametrize(
    "trade",
    [
        {"B/S": "S", "quantity": -5},
        {"Side": "Sell", "quantity": -5},
        {"Position": "Short", "long_short": "short"},
        {"Position": "Long"},
        {"Position": 1000},
        {"Grade": "S", "Region": "AMER"},
        {"Cpty Side": "Sell", "long_short": "long"},
        {"Avg": "Arith", "Exercise": "E"},
        {"Style": "European", "Averaging": "Arithmetic", "Strike Type": "Fixed"},
        {"Strike Type": "Floating"} | FLOATING,
        {"End Date": "30/06/2026", "Trade Date": "2026-01-05"},
        {"End Date": "2026-06-26", "expiry_date": "2026-06-28"},
        {"Holiday Calendar": "XLON"},
        {"Payment Calendar": "XNYS"},
        {"as_of": "EOD", "Valuation Date": "2026-01-02", "zero_rate": "none"},
        {"B/S": "S", "average_start_date": "2026-01-01", "expiry_date": "2026-01-30"},
    ],
    ids=str,
)
def test_a_column_that_contradicts_nothing_rejects_nothing(trade):
    result = night(HELD | trade)
    assert result["status"][0] == "ok"
    assert set(trade) <= set(result.columns)


def test_a_column_is_judged_by_all_of_its_cells():
    def statuses(header, *cells):
        book = [HELD | {"trade_id": row, header: cell} for row, cell in enumerate(cells)]
        return night(book, chunk_size=1)["status"].str.head(1).str.join().item()

    assert statuses("Tenor", "Short", "Long", "Short", "Short", "Medium") == "ooooo"
    assert statuses("x", "B", None, "-", "B", "S") == "oooor"
    assert statuses("Position", "Short", "Flat") == "ro"


def test_a_price_with_no_value_has_no_side():
    book = table(CONTRACT | KOU | {"Position": "Short"})
    assert gpupricer.price_book(book)["status"][0] == "ok"


@pytest.mark.parametrize(
    ("trade", "words"),
    [
        ({"Notional": 25_000}, "valued as 1 unit"),
        ({"Volume (bbl)": "25,000"}, "valued as 1 unit"),
        ({"Contract Size": 1000, "quantity": 10}, "size of a lot"),
        ({"Multiplier": 1000, "quantity": 10}, "size of a lot"),
        ({"payment_lag": 30}, "would change the value"),
        ({"settlement_currency": "EUR"}, "would change the value"),
    ],
    ids=str,
)
def test_a_size_or_a_term_gets_a_pointed_warning(trade, words, caplog):
    assert one(JUNE | trade)["status"] == "ok"
    (warning,) = caplog.messages
    assert repr(next(iter(trade))) in warning
    assert words in warning


def test_the_advice_for_an_unpriced_payoff_leaves_those_trades_out():
    book = [JUNE | {"barrier": 90}, JUNE | {"trade_id": "B"}]
    assert one(advice(lambda: night(book), "not priced"))["trade_id"] == "B"


@pytest.mark.parametrize(
    ("columns", "name", "price"),
    [
        *(
            ({header: [67, 65], "discount_factor": [0.993, 0.986]}, "forward", 1.0835)
            for header in ("Settle", "price", "PX_LAST", "Fwd Mid")
        ),
        *(
            ({"forward": 75, header: [0.55 * scale, 0.5 * scale]}, "term_sigma", 7.5090)
            for header, scale in (("volatility", 1), ("ATM Vol", 100), ("impliedVol", 1), ("IV", 1))
        ),
        ({"sigma": [0.55, 0.5], "forward": 75}, "term_sigma", 7.5090),
        ({"rate": 0.04}, "zero_rate", JUNE_PRICE),
        ({"SOFR (%)": 4}, "zero_rate", JUNE_PRICE),
    ],
    ids=str,
)
def test_a_curve_under_another_name_stops_the_run(columns, name, price):
    """The prices are from the Fourier recursion of data/README.md."""
    market, found = table(OIL), f"looks like {name}.*found are underlying, date, "
    source = advice(lambda: night(TERMS, market=market, curves=curves(**columns)), found)
    assert one(TERMS, market=market, curves=source)["price"] == pytest.approx(price, abs=1e-4)


def test_other_figures_beside_a_curve_are_only_named(caplog):
    others = {"Settle": 1, "Volume": 90, "Vol.": 90_000, "Open Interest": 5, "Hist Vol": 0.2}
    assert one(JUNE, curves=curves(forward=75, **others))["status"] == "ok"
    assert "5 columns that play no part" in caplog.text


@pytest.mark.parametrize(
    ("role", "row", "words"),
    [
        ("curves", {"date": "2026-07-21", "Strip": "x"}, "nothing usable.*underlying, date, Strip"),
        ("curves", {"date": "2026-07-21", "forward": None}, "nothing usable"),
        ("market", {"Sector": "energy"}, "nothing usable.*underlying, Sector"),
        ("market", OIL | {"3M Forward": 70}, "looks like a forward"),
    ],
)
def test_a_market_file_that_would_be_lost_stops_the_run(role, row, words):
    with pytest.raises(ValueError, match=words):
        night(JUNE, **{role: write("file.csv", [{"underlying": "OIL"} | row])})


def test_a_volatility_in_the_market_file_stops_only_a_book_that_needs_it():
    market = table(OIL).rename({"sigma": "ATM Vol"})
    with pytest.raises(ValueError, match="'ATM Vol' that looks like sigma"):
        night(TERMS, market=market)
    assert one(TERMS | {"sigma": 0.3}, market=market)["price"] == pytest.approx(JUNE_PRICE)


@pytest.mark.parametrize("header", ["Vol", "Roll Yield", "Funding Rate"])
def test_a_curve_that_the_book_outranks_stops_nothing(header):
    assert one(JUNE, curves=curves(forward=75, **{header: 0.3}))["status"] == "ok"


def test_a_bare_bid_is_a_forward_only_if_it_is_the_size_of_one():
    assert one(JUNE, curves=curves(term_sigma=0.3, Bid=0.29))["status"] == "ok"
    for header in ("Bid", "OIL", "USD/bbl"):
        with pytest.raises(ValueError, match="looks like forward"):
            night(JUNE, curves=curves(term_sigma=0.3, **{header: 74}))


def test_forward_points_are_not_offered_as_forwards():
    with pytest.raises(ValueError, match="forward points") as refusal:
        night(JUNE, curves=curves(**{"Fwd Pts": 35}))
    assert "path:" not in str(refusal.value)


def test_choosing_rows_by_a_column_does_not_excuse_it():
    write("a.csv", [HELD | {"B/S": "Buy"}, HELD | {"trade_id": "B", "B/S": "Sell"}])
    book = write("book.yaml", "path: a.csv\nwhere: {B/S: [Buy, Sell]}")
    assert night(book)["status"].to_list() == ["ok", "rejected"]


def test_sides_that_are_not_all_understood_stop_the_run_with_advice():
    with pytest.raises(ValueError, match="looks like long_short"):
        night([HELD | {"Side": "Buy"}, HELD | {"Side": "SS"}])
    source = advice(lambda: night([HELD | {"Direction": sign} for sign in (1, -1)]), "long_short")
    assert (night(source)["value"] / JUNE_PRICE).to_list() == pytest.approx([1000, -1000])


def test_a_currency_under_another_header():
    book = [TERMS | {"Ccy": "USD"}, TERMS | {"trade_id": "B", "Ccy": "EUR"}]
    assert night(book, market=table(OIL))["status"].to_list() == ["ok", "rejected"]


def test_a_result_with_greeks_is_a_book_though_it_has_no_jumps():
    book = pl.DataFrame([CONTRACT | {"model": "black_scholes"}])
    result = gpupricer.price_book(book, greeks=True)
    assert gpupricer.price_book(result)["price"].equals(result["price"])
