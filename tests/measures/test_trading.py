"""The day's change with new, amended and closed trades, against the values of two plain runs."""

from datetime import date

import numpy as np
import polars as pl
import pytest

import gpupricer
from benchmarks.desk import EARLIER, TODAY, desk, levels
from gpupricer.measures.explain import PARTS
from tests.desk import JUNE_PRICE, OIL, TERMS, history, night, one, table, write

EXPLAIN = {"valuation_date": "2026-03-13", "market": table(OIL | {"spot": 74})}
MARKET = {"market": table(OIL), "explain": EXPLAIN}
HELD = TERMS | {"quantity": -1000}
NEW = HELD | {"trade_date": "2026-03-16", "premium": 4.5}
NEW_PROFIT = pytest.approx(-1000 * (JUNE_PRICE - 4.5), abs=0.1)


def test_a_new_trade_has_only_its_value_less_its_premium():
    new, old = night(
        [NEW, NEW | {"trade_id": "B", "trade_date": "2026-03-13"}], **MARKET
    ).to_dicts()
    assert new["explain_total"] == new["explain_trading"] == NEW_PROFIT
    assert [new[part] for part in PARTS[:-1]] == [0] * 6
    assert (old["explain_trading"], old["explain_total"]) == (
        0,
        one(HELD, **MARKET)["explain_total"],
    )


def test_a_new_trade_needs_no_earlier_market():
    explain = EXPLAIN | {"market": table(OIL | {"underlying": "GAS"})}
    row = one(NEW, **MARKET | {"explain": explain})
    assert (row["status"], row["explain_total"]) == ("ok", NEW_PROFIT)


@pytest.mark.parametrize(
    ("changes", "status", "words"),
    [
        ({"premium": None}, "ok", "premium is empty"),
        ({"premium": 4500}, "ok", "for one unit"),
        ({"premium": "paid"}, "inexact", "No explain_total: premium is 'paid'"),
        ({"premium": "5.3%"}, "inexact", "a percentage"),
        ({"trade_date": "last week"}, "ok", "taken as held since 2026-03-13"),
        ({"trade_date": "03/04/2026"}, "ok", "ambiguous"),
        ({"trade_date": "2026-03-17"}, "ok", "after the valuation date"),
    ],
)
def test_a_doubtful_deal_is_named(changes, status, words):
    row = one(NEW | changes, **MARKET)
    assert row["status"] == status
    assert words in row["message"]
    assert row["message"].count("No explain_total") <= 1


def test_a_blotters_own_columns_pass_through_and_stop_nothing():
    own = {"Trade Date": "03/04/2025", "Premium": "1,250", "premium (USD)": "x"}
    write("book.csv", [HELD | own, HELD | own | {"trade_id": "B", "Trade Date": "13/14/15"}])
    for keywords in ({"market": table(OIL)}, MARKET):
        result = night("book.csv", **keywords)
        assert result.select(*own).row(0) == tuple(own.values())
        assert set(result["status"]) == {"ok"}


def test_the_columns_are_read_as_the_file_writes_them():
    terms = ";".join(map(str, HELD.values()))
    write("book.csv", f"{';'.join(HELD)};Trade Date;Premium\n{terms};16.03.2026;4,5\n")
    assert one("book.csv", **MARKET)["explain_total"] == NEW_PROFIT
    write("deals.csv", [HELD | {"Done": "03/16/2026", "Premium": 450}])
    entry = "path: deals.csv\ncolumns: {trade_date: Done}\nscale: {premium: 0.01}"
    assert one(write("book.yaml", entry), **MARKET)["explain_total"] == NEW_PROFIT
    assert (
        one(HELD, **MARKET, trade_date=date(2026, 3, 16), premium=4.5)["explain_total"]
        == NEW_PROFIT
    )


@pytest.mark.parametrize("law", ["black_scholes", "kou"])
def test_the_totals_are_the_change_in_the_books_value_and_its_cash(law):
    today, earlier, random = desk(law), levels(law, 1, EARLIER), np.random.default_rng(5)
    book = today["book"].with_columns(
        quantity=random.integers(-9, 9, len(today["book"])),
        portfolio=random.choice(["A", "B"], len(today["book"])),
        currency=pl.lit("USD"),
        fate=random.choice(["held", "amended", "new", "gone"], len(today["book"])),
    )
    # These expire on the 13th. Now they pay on it too.
    pays = pl.col("expiry_date").fill_null(TODAY) < TODAY
    book = book.with_columns(payment_business_days=pl.when(~pays).then("payment_business_days"))
    old, is_amended = book.filter(pl.col("fate") != "new"), pl.col("fate") == "amended"
    new = book.filter(pl.col("fate") != "gone", ~pays | (pl.col("fate") == "held")).with_columns(
        quantity=pl.col("quantity") + 2 * is_amended,
        strike=pl.col("strike") + is_amended,
        premium=pl.when(fate="new").then(1.25),
    )
    explain = {"valuation_date": EARLIER, "book": old.reverse(), **earlier}
    keywords = {"valuation_date": TODAY, "explain": explain, "group_by": "portfolio"}
    found = gpupricer.Pricer(**today | {"book": new}, **keywords).tables(chunk_size=7)
    assert set(found.result["status"]) == {"ok"}

    def values(trades, day, tables):
        return gpupricer.price_book(**today | tables | {"book": trades}, valuation_date=day)

    paid = values(old.filter(pays), date(2026, 3, 13), {})
    premiums = new.filter(fate="new").with_columns(value=pl.col("premium") * pl.col("quantity"))
    terms = (
        (1, values(new, TODAY, {})),
        (-1, values(old, EARLIER, earlier)),
        (1, paid),
        (-1, premiums),
    )
    expected = [
        sum(sign * own.filter(portfolio=name)["value"].sum() for sign, own in terms)
        for name in "AB"
    ]
    assert found.totals["explain_total"].to_list() == pytest.approx(expected, abs=1e-9)
    assert found.explain["explain_total"].item() == pytest.approx(sum(expected), abs=1e-9)
    assert found.explain["gone"].item() == len(old.join(new, "trade_id", "anti"))
    assert found.totals["trades"].sum() == len(new)
    np.testing.assert_allclose(found.totals[:, PARTS].sum_horizontal(), expected, 0, 1e-9)

    rows = found.result
    assert (rows.filter(fate="held")["explain_trading"] == 0).all()
    amended = rows.filter(is_amended)
    before = values(
        amended.select("trade_id").join(old, "trade_id", maintain_order="left"), TODAY, {}
    )
    np.testing.assert_allclose(
        amended["explain_trading"], amended["value"] - before["value"], 0, 1e-9
    )


def test_a_level_in_the_books_is_no_amendment():
    own = {"spot": 75, "sigma": 0.3}
    explain = {"valuation_date": "2026-03-13", "book": table(HELD | {"spot": 74, "sigma": 0.28})}
    found = one(HELD | own, market=table(OIL), explain=explain)
    by_market = EXPLAIN | {"market": table(OIL | {"spot": 74, "sigma": 0.28})}
    expected = one(HELD, market=table(OIL), explain=by_market)
    assert [found[part] for part in PARTS] == [expected[part] for part in PARTS]


def test_a_trade_that_is_gone_with_its_market_is_still_in_the_totals(caplog):
    gas, lost = (HELD | {"trade_id": name, "underlying": name} for name in ("GAS", "LOST"))
    market = table(OIL, OIL | {"underlying": "GAS"})
    explain = {"valuation_date": "2026-03-13", "market": market, "book": table(HELD, gas, lost)}
    pricer = gpupricer.Pricer(
        table(HELD), market=table(OIL), valuation_date="2026-03-16", explain=explain
    )
    found, then = pricer.tables(), one(gas, "2026-03-13", market=market)["value"]
    assert found.explain["explain_total"][0] == pytest.approx(
        found.result["explain_total"][0] - then
    )
    assert "Trade LOST, which only the book of 2026-03-13 has" in caplog.text


def test_what_may_be_gone_by_mistake_is_named(caplog):
    days = {"average_start_date": "2026-03-13", "expiry_date": "2026-03-13"}
    due = HELD | days | {"trade_id": "DUE", "strike": 70, "payment_date": "2026-03-20"}
    explain = {"valuation_date": "2026-03-13", "book": table(due, HELD | {"trade_id": "0a"})}
    night(HELD, market=table(OIL), fixings=history({"2026-03-13": 75}), explain=explain)
    assert "Trade DUE: It has expired, and is gone from the book before its payment" in caplog.text
    assert "'0a' and 'A'" in caplog.text


def test_a_trade_that_changes_its_currency_has_no_figures():
    market = table(OIL, OIL | {"underlying": "TTF", "currency": "EUR"})
    explain = {"valuation_date": "2026-03-13", "book": table(HELD | {"underlying": "TTF"})}
    row = one(HELD, market=market, explain=explain)
    assert (row["status"], row["explain_total"]) == ("inexact", None)
    assert row["message"].endswith("Give it a new trade_id.")


def test_an_empty_book_on_either_day():
    empty = table(HELD).clear()
    assert (
        one(NEW, market=table(OIL), explain=EXPLAIN | {"book": empty})["explain_total"]
        == NEW_PROFIT
    )
    explain = EXPLAIN | {"book": table(HELD)}
    found = gpupricer.Pricer(
        empty, market=table(OIL), valuation_date="2026-03-16", explain=explain
    ).tables()
    then = one(HELD, "2026-03-13", market=EXPLAIN["market"])["value"]
    assert found.explain["explain_total"].item() == pytest.approx(-then)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ([HELD, HELD], [HELD], "'A' is there more than once: old.csv, lines 2 and 3"),
        ([HELD], [HELD, HELD], "'A' is there more than once: book.csv"),
        ([HELD, HELD | {"trade_id": None}], [HELD], "it is empty at old.csv, line 3"),
        ([{name: HELD[name] for name in [*HELD][1:]}], [HELD], "old.csv has no such column"),
    ],
)
def test_ids_must_tell_the_trades_apart(old, new, words):
    with pytest.raises(gpupricer.InputError, match=words):
        night(new, market=table(OIL), explain=EXPLAIN | {"book": write("old.csv", old)})
