"""Totals by any columns. Where no history has gaps, each is what its trades give alone."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import gpupricer
from tests.desk import JUNE, OIL, TERMS, history, night, table, weekdays
from tests.helpers import failure, run
from tests.runs.test_report import Page, number

NAMES = {"OIL": "USD", "GAS": "USD", "TTF": "EUR"}
DAYS, RANDOM = weekdays("2026-01-01", "2026-03-16"), np.random.default_rng(1)
DESK = {
    "market": table(*(OIL | {"underlying": name, "currency": own} for name, own in NAMES.items())),
    "fixings": pl.concat(
        history(dict(zip(DAYS, RANDOM.uniform(73, 77, len(DAYS)), strict=True)), n) for n in NAMES
    ),
    "scenarios": table({"scenario": "up", "price_shift": 1}),
    "valuation_date": "2026-03-16",
    "var": {"window": 40, "confidence": 0.9},
    "explain": {"valuation_date": "2026-03-13"},
}
BOOK = table(
    *(
        TERMS
        | {
            "trade_id": f"T{n}",
            "underlying": [*NAMES, "oil"][n % 4],
            "strike": 70 + n,
            "quantity": n - 5,
        }
        | {"Portfolio": ["=A", "B", None][n % 3], "desk": 9 + n % 2}
        for n in range(14)
    )
)


def totals(book=BOOK, **keywords):
    return gpupricer.Pricer(book, **DESK | keywords).tables().totals


@pytest.mark.parametrize("group_by", [["Portfolio", "desk"], ["trade_id"]])
def test_a_group_has_what_its_trades_have_alone(group_by):
    found = totals(group_by=group_by)
    assert found["trades"].sum() == len(BOOK)
    for row in found.to_dicts():
        own = BOOK.filter(pl.col(name).eq_missing(row[name]) for name in group_by)
        own = own.filter((pl.col("underlying") == "TTF") == (row["currency"] == "EUR"))
        alone = gpupricer.value_at_risk(own, **DESK)
        for name in ("value", "pnl_up", "explain_total", "explain_time"):
            assert row[name] == pytest.approx(alone.result[name].sum(), abs=1e-9)
        for name in ("value_at_risk", "expected_shortfall"):
            assert row[name] == pytest.approx(alone.currencies[name].item(), abs=1e-9)


def test_the_chunks_move_no_bit_and_no_row(caplog):
    whole = totals(group_by=["desk", "underlying"])
    assert "1 column that plays no part: Portfolio" in caplog.text
    assert whole.equals(totals(group_by=["DESK", "Underlying", "currency"], chunk_size=3))
    assert whole["desk", "underlying"].rows() == [(9, "OIL"), (9, "TTF"), (10, "GAS"), (10, "OIL")]


def test_with_no_groups_they_are_by_currency_and_count_what_they_leave_out():
    book = BOOK.with_columns(strike=pl.when(pl.col("trade_id") != "T0").then("strike"))
    found = totals(book, totals=True)
    assert found["currency", "trades", "left_out"].rows() == [("EUR", 3, 0), ("USD", 11, 1)]


def test_a_history_has_them_by_day():
    days = ["2026-03-13", "2026-03-16"]
    keywords = {"valuation_date": None, "var": None, "explain": None, "group_by": "desk"}
    both = totals(**keywords, valuation_dates=days)
    alone = pl.concat(totals(**keywords | {"valuation_date": day}) for day in days)
    assert both.drop("valuation_date").equals(alone)


def test_underlyings_of_no_known_currency_bring_a_warning(caplog):
    night([JUNE, JUNE | {"underlying": "GAS"}], totals="totals.csv")
    assert "add up several underlyings" in caplog.text


def test_the_file_the_sheet_and_the_report_agree():
    files = {"output": "prices.xlsx", "totals": "totals.csv", "report": "report.html"}
    gpupricer.price_book(BOOK, **DESK, **files, group_by="portfolio")
    expected = totals(group_by="portfolio")
    assert pl.read_csv("totals.csv")["Portfolio"][0] == "'=A"
    header, *rows = openpyxl.load_workbook("prices.xlsx")["totals"].iter_rows()
    assert [cell.value for cell in header] == expected.columns
    assert (rows[0][0].value, rows[0][0].data_type) == ("=A", "s")
    assert [row[-2].value for row in rows] == pytest.approx(expected["value_at_risk"].to_list())
    shown = [number(row[2]) for row in Page().starting("B")]
    assert shown == pytest.approx(expected.filter(Portfolio="B")["value"].to_list(), abs=0.01)
    assert "totals" in json.loads(Path("prices.xlsx.audit.json").read_text())


def test_a_group_keeps_its_text_unless_a_type_holds_it_all():
    book = BOOK[:2].with_columns(desk=pl.Series(["1.1", "1.10"]), price=pl.Series(["low", "high"]))
    book.write_csv("book.csv")
    found = totals("book.csv", group_by=["desk", "price"])
    assert found["desk", "price"].rows() == [("1.1", "low"), ("1.10", "high")]
    old = BOOK[:2].with_columns(desk=pl.Series(["9", "OLD"]))
    found = totals(BOOK[:1], group_by="desk", explain=DESK["explain"] | {"book": old})
    assert found["desk", "trades", "value"].rows()[0] == ("OLD", 0, 0)


def test_a_group_that_is_no_column_is_named():
    with pytest.raises(gpupricer.InputError, match=r"group_by has 'desks'.* Did you mean desk"):
        totals(group_by=["desks"])


def test_the_command():
    BOOK.rename({"Portfolio": "My Book"}).write_csv("book.csv")
    DESK["market"].write_csv("market.csv")
    DESK["fixings"].filter(pl.col("underlying") != "GAS").write_csv("fixings.csv")
    files = ("book=book.csv", "market.file=market.csv", "market.fixings=fixings.csv")
    night = (*files, "valuation_date=2026-03-16", "totals=totals.csv", "var.window=40")
    run(*night, "group_by=[My Book,desk]", "var.proxy={GAS:OIL}", "output=prices.csv")
    expected = totals(group_by=["Portfolio", "desk"], var={"window": 40, "proxy": {"GAS": "OIL"}})
    np.testing.assert_allclose(
        pl.read_csv("totals.csv")["value_at_risk"], expected["value_at_risk"]
    )
    assert "totals= describes one valuation" in failure("-m", "model.sigma=0.2,0.3", "totals=t.csv")
