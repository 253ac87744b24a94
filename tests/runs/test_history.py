"""`valuation_dates`, against a run on each day alone."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gpupricer
from gpupricer.backends.compiled import NumbaBackend
from tests.desk import JUNE, OIL, TERMS, history, table, weekdays, write
from tests.helpers import MERTON, ROOT, run

DAYS = ["2026-03-13", "2026-03-31", "2026-04-01", "2026-05-12", "2026-07-02"]

STRIP = TERMS | {"average_start_date": "2026-03-01", "settlement_frequency": "monthly"}
BOOK = table(
    STRIP | {"trade_id": None, "quantity": 1000},
    STRIP | {"trade_id": "swap", "option_type": "swap", "underlying": "GAS", "quantity": -50},
    TERMS | {"trade_id": "put", "option_type": "put", "underlying": "GAS", "quantity": 10},
    TERMS | {"trade_id": "bad", "strike": None, "quantity": 1},
)


def markets(days=DAYS):
    """OIL is a spot with jumps, and GAS is futures."""
    levels = [
        row | {"as_of": day, "spot": 75 + number, "sigma": 0.3 + number / 100}
        for number, day in enumerate(days)
        for row in (OIL | MERTON, OIL | {"underlying": "GAS", "price_type": "futures"})
    ]
    curves = [
        {
            "as_of": day,
            "underlying": name,
            "date": f"2026-{month:02}-21",
            "forward": 70 + month + at,
        }
        for at, day in enumerate(days)
        for name in ("OIL", "GAS")
        for month in (4, 5, 7, 8)
    ]
    prices = dict(zip(weekdays("2026-03-01", "2026-07-31"), np.linspace(70, 80, 200), strict=False))
    fixings = pl.concat(history(prices, name) for name in ("OIL", "GAS"))
    return {"market": table(*levels), "curves": table(*curves), "fixings": fixings}


def of_day(tables, day):
    return {
        role: rows.filter(pl.col("as_of") == day) if "as_of" in rows.columns else rows
        for role, rows in tables.items()
    }


def day_by_day(book, tables, days=DAYS, **options):
    results = (
        gpupricer.price_book(
            book, **of_day(tables, day), valuation_date=day, **options
        ).insert_column(0, pl.lit(date.fromisoformat(day)).alias("valuation_date"))
        for day in days
    )
    return pl.concat(results)


@pytest.mark.parametrize(
    "options",
    [
        {"greeks": True, "details": True},
        {"scenarios": table({"scenario": "up", "spot_shift": 0.1, "sigma_shift": 0.02})},
        {"implied_volatility": True, "chunk_size": 3},
        {"solve_for": "strike", "quoted_price": 2.0, "chunk_size": 9},
    ],
    ids=lambda options: next(iter(options)),
)
def test_each_row_is_what_a_run_on_its_day_gives(options):
    options = options | {"backend": "numba"}
    found = gpupricer.price_book(BOOK, **markets(), valuation_dates="all", **options)
    assert_frame_equal(found, day_by_day(BOOK, markets(), **options), check_exact=True)
    assert found["trade_id"].to_list() == ["1", "swap", "put", "bad"] * len(DAYS)
    assert set(found.filter(pl.col("trade_id") != "bad")["status"]) == {"ok"}


def test_so_it_is_under_quotes():
    folder, days = ROOT / "examples" / "quotes", ["2026-03-13", "2026-03-16"]
    tables = {role: pl.read_csv(folder / f"{role}.csv") for role in ("market", "curves", "quotes")}
    tables = {role: rows.drop("as_of", strict=False) for role, rows in tables.items()}
    dearer = (pl.col("implied_volatility") + at / 100 for at in range(2))
    tables["quotes"] = pl.concat(
        tables["quotes"].with_columns(level, as_of=pl.lit(day))
        for day, level in zip(days, dearer, strict=True)
    )
    book, options = folder / "book.csv", {"details": True, "backend": "numba", **MERTON}
    found = gpupricer.price_book(book, **tables, valuation_dates="all", **options)
    assert_frame_equal(found, day_by_day(book, tables, days, **options), check_exact=True)


def test_a_books_stamp_and_its_unread_columns_are_held_against_each_day():
    tables = markets()
    is_later = pl.col("as_of") > DAYS[1]
    currency = pl.when(is_later).then(pl.lit("EUR")).otherwise(pl.lit("USD"))
    tables["market"] = tables["market"].with_columns(currency=currency)
    book = BOOK.with_columns(as_of=pl.lit(DAYS[1]), **{"Settlement Ccy": pl.lit("USD")})
    found = gpupricer.price_book(book, **tables, valuation_dates="all")
    assert_frame_equal(found, day_by_day(book, tables), check_exact=True)
    messages = found.filter(trade_id="1")["message"]
    assert messages.str.contains("Settlement Ccy").to_list()[:3] == [False, False, True]


def test_the_days_are_marched_together(monkeypatch):
    sizes, march = [], NumbaBackend.march
    monkeypatch.setattr(
        NumbaBackend, "march", lambda *call: sizes.append(len(call[1])) or march(*call)
    )
    days = weekdays("2026-03-02", "2026-03-31")
    gpupricer.price_book(table(JUNE), valuation_dates=days, backend="numba")
    assert sizes[0] == len(days)


def test_a_list_is_put_in_order_and_a_table_with_no_as_of_serves_every_day():
    tables = markets() | {"curves": of_day(markets(), DAYS[0])["curves"].drop("as_of")}
    listed = [np.datetime64(DAYS[3]), date.fromisoformat(DAYS[0]), DAYS[3]]
    found = gpupricer.price_book(BOOK, **tables, valuation_dates=listed)
    assert_frame_equal(found, day_by_day(BOOK, tables, [DAYS[0], DAYS[3]]), check_exact=True)


@pytest.mark.parametrize("role", ["market", "curves"])
def test_a_day_that_an_underlying_lacks_rejects_its_trades_on_that_day(role):
    tables = markets()
    tables[role] = tables[role].remove(as_of=DAYS[1], underlying="OIL")
    found = gpupricer.price_book(BOOK[:2], **tables, valuation_dates="all")
    (row,) = found.filter(status="rejected").to_dicts()
    assert (str(row["valuation_date"]), row["underlying"]) == (DAYS[1], "OIL")
    assert f"not as of {DAYS[1]}" in row["message"]


def test_a_source_file_may_name_each_days_own_file():
    tables = markets()
    for day in DAYS:
        of_day(tables, day)["curves"].drop("as_of").write_csv(f"curves-{day}.csv")
    by_files = tables | {"curves": write("curves.yaml", '- path: "curves-{valuation_date}.csv"')}
    found = gpupricer.price_book(BOOK, **by_files, valuation_dates=DAYS, output="out.csv")
    assert found["price"].equals(day_by_day(BOOK, tables)["price"])
    inputs = json.loads(Path("out.csv.audit.json").read_text("utf-8"))["inputs"]
    assert {f"curves {day}" for day in DAYS} <= inputs.keys()


def test_the_buckets_have_their_days():
    pricer, tables = gpupricer.Pricer(BOOK, **markets(), valuation_dates="all"), markets()
    found = pricer.tables(buckets=True).buckets
    for day in DAYS[:4]:
        alone = pricer.tables(buckets=True, valuation_date=day, **of_day(tables, day)).buckets
        own = found.filter(valuation_date=date.fromisoformat(day)).drop("valuation_date")
        assert_frame_equal(own, alone, check_exact=True)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"valuation_date": DAYS[0]}, "valuation_date is of one day"),
        ({"report": "night.html"}, "report is of one day"),
        ({"var": {"window": 5}}, "var.window is of one day"),
        ({"valuation_dates": []}, "valuation_dates is empty"),
        ({"valuation_dates": ["soon"]}, "valuation_dates is 'soon'"),
        ({"market": table(OIL), "curves": None}, "they have none"),
        ({"market": table(OIL | {"as_of": "then"})}, "as_of is not one certain date"),
        ({"market": table(OIL | {"COB": "03/04/2026"})}, "as_of is not one certain date"),
        ({"scenarios": table({"scenario": "a", "date": "2026-08-21", "spot_shift": 0.1})}, "dates"),
    ],
)
def test_what_it_cannot_do_is_refused(changes, cause):
    with pytest.raises(gpupricer.InputError, match=cause):
        gpupricer.price_book(BOOK, **markets() | {"valuation_dates": "all"} | changes)


@pytest.mark.parametrize(("copies", "lines"), [(1, ["swap", "put"]), (4, ["USD"])])
def test_the_command_draws_the_value_by_day(copies, lines):
    for role, rows in (markets() | {"book": pl.concat([BOOK[:3]] * copies)}).items():
        rows.write_csv(f"{role}.csv")
    files = [
        f"market.{key}={key.replace('file', 'market')}.csv" for key in ("file", "curves", "fixings")
    ]
    done = run("book=book.csv", *files, f"valuation_dates=[{','.join(DAYS)}]", "plot=days.svg")
    assert done.stdout.splitlines()[-1].startswith(DAYS[-1])
    picture = Path("days.svg").read_text("utf-8")
    assert all(f">{line}<" in picture for line in lines)


@pytest.mark.parametrize("spoilt", [0, 1])
def test_a_day_that_lacks_some_quotes_gives_no_trade_another_smile(spoilt):
    """On the second day A has none, and C's are in percent. B's first may be bad too."""
    folder, days = ROOT / "examples" / "quotes", ["2026-03-13", "2026-03-16"]

    def copies(role, names):
        rows = pl.read_csv(folder / f"{role}.csv").filter(underlying="CRUDE")
        return pl.concat(rows.with_columns(underlying=pl.lit(name)) for name in names)

    def quotes(name, day, factor, bad=0):
        scale = pl.when(pl.int_range(pl.len()) < bad).then(100).otherwise(factor)
        level = pl.col("implied_volatility") * scale
        return copies("quotes", name).with_columns(level, as_of=pl.lit(day))

    first = [quotes(name, days[0], factor) for name, factor in (("A", 1.0), ("B", 1.5), ("C", 0.7))]
    tables = {
        role: copies(role, "ABC").drop("as_of", strict=False) for role in ("market", "curves")
    }
    tables["quotes"] = pl.concat(
        [*first, quotes("B", days[1], 1.5, spoilt), quotes("C", days[1], 100.0)]
    )
    book = copies("book", "ABC").drop("trade_id").unique("underlying", maintain_order=True)
    options = {"model": "black_scholes", "backend": "numba"}
    found = gpupricer.price_book(book, **tables, valuation_dates=days, **options)
    assert found["status"].to_list() == [*["ok"] * 3, "rejected", "ok", "rejected"]
    assert found["price"][4] == day_by_day(book, tables, days[1:], **options)["price"][1]


def test_the_days_may_come_from_a_generator():
    found = gpupricer.price_book(table(JUNE), valuation_dates=(day for day in DAYS[:2]))
    assert found["valuation_date"].cast(pl.String).to_list() == DAYS[:2]
