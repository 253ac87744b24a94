"""The columns that the first release passed through stop no book that they do not change."""

from pathlib import Path

import pytest

import gpupricer
from tests.commodities import MONTHLY, STRIP, TODAY, market, priced
from tests.desk import JUNE, OIL, TERMS, one, table
from tests.helpers import CONTRACT, KOU


def test_lots_with_no_size_stop_no_run_that_has_no_value():
    (row,) = gpupricer.price_book(table(CONTRACT | KOU | {"Lots": 3})).to_dicts()
    assert (row["status"], "value" in row, "no lot_size" in row["message"]) == ("ok", False, True)


@pytest.mark.parametrize(
    "terms",
    [
        MONTHLY | {"payment_date": "2026-06-30"},
        {"Settlement Frequency": "Bullet", "payment_business_days": 0, "gearing": 1},
        {"lot": 1, "Slots": 2, "roll_day": "x", "Gearings": "", "contract_offsets": 0},
        {"Gearing": "n/a", "Average Spread": "-", "Average Decimals": "None"},
        {"payment_date": "2026-06-30", "payment_business_days": "T+0"},
        {"Settlement Frequency": "Annual", "Gearing": "1x"},
        {"Settlement Frequency": "Cash", "Lot Size": 1, "LotSize": 1},
    ],
    ids=["one period", "idle", "look-alikes", "placeholders", "lag and date", "annual", "twins"],
)
def test_the_new_names_stop_no_book_that_they_do_not_change(terms):
    assert one(JUNE | terms)["price"] == one(JUNE)["price"]


def test_of_two_spellings_the_exact_one_is_read_and_the_other_is_named(caplog):
    row = one(JUNE | {"Gearing": 3, "gearing": "2x"})
    assert (row["price"], row["Gearing"]) == (one(JUNE | {"gearing": 2})["price"], 3)
    assert "'Gearing' that is not read. It spells gearing" in caplog.text


@pytest.mark.parametrize(
    ("header", "name"), [("gearng", "gearing"), ("Setlement Frequency", "settlement_frequency")]
)
def test_a_slip_in_a_new_header_is_pointed_out(caplog, header, name):
    one(JUNE | {header: "2"})
    assert f"{header!r} that is not read. Did you mean {name}?" in caplog.text


def test_a_source_file_maps_the_terms():
    terms = {"Settle": "Mth", "Lag": 3, "Pct": 150, "Volume": 2, "Size": 1000}
    plain = {name: STRIP[name] for name in STRIP if name not in (*MONTHLY, "payment_business_days")}
    table(plain | terms).write_csv("blotter.csv")
    Path("book.yaml").write_text(
        "- path: blotter.csv\n"
        "  columns: {settlement_frequency: Settle, payment_business_days: Lag, gearing: Pct,\n"
        "    lots: Volume, lot_size: Size}\n"
        "  words: {settlement_frequency: {Mth: monthly}}\n"
        "  scale: {gearing: 0.01}\n"
        "  values: {roll_days: 1}\n"
    )
    result = gpupricer.price_book("book.yaml", valuation_date=TODAY, **market())
    same = priced(STRIP | {"gearing": 1.5, "quantity": 2000, "roll_days": 1})
    assert result["value"].to_list() == [same["value"]]


def test_lots_beside_a_quantity_keep_their_header_and_leave_no_doubt_of_the_decimal_mark():
    trade = TERMS | {"Lot Size": "1,000", "Lots": 2}
    row = one(trade | {"quantity": 2000}, market=table(OIL))
    assert (row["Lot Size"], row["value"], row["message"]) == (1000, 2000 * row["price"], "")
    with pytest.raises(gpupricer.InputError, match="ambiguous"):
        one(trade, market=table(OIL))
