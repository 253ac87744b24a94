"""Source files, and the downloads that are read with or without one."""

import hashlib
import json
import math
import shutil
from datetime import date
from pathlib import Path

import polars as pl
import pytest

import gpupricer
from gpupricer.files.formats import delimited
from tests.desk import (
    JUNE,
    JUNE_PRICE,
    MARCH,
    MARCH_FIXINGS,
    OIL,
    TERMS,
    advice,
    history,
    march,
    night,
    one,
    table,
    write,
)
from tests.helpers import ROOT, run

AVERAGE = pytest.approx(71.5)
ONE_SERIES = "Date,Price\n2026-03-02,71\n2026-03-03,70\n2026-03-04,72\n2026-03-05,73\n"
MONTH_FIRST = "underlying,date,price\n" + "".join(
    f"OIL,03/{day[-2:]}/2026,{price}\n" for day, price in MARCH_FIXINGS.items()
)

UNAMBIGUOUS = {
    "wide": "Date,OIL,GAS,OLD\n2026-03-05,73,3.1,N/A\n2026-03-04,72,3.2,N/A\n"
    "2026-03-03,70,3.0,N/A\n2026-03-02,71,3.1,N/A\n",
    "spaces": "date underlying price\n20260302 OIL 71\n20260303 OIL 70\n20260304 OIL 72\n"
    "20260305 OIL 73\n",
    "lined up": "date       underlying  price\n20260302   OIL   71\n20260303   OIL   70\n"
    "20260304   OIL   72 \n20260305   OIL   73\n",
    "totals": ONE_SERIES.replace("Price", "oil") + "Total,286\n",
}

DOWNLOADS = {
    "one series": ONE_SERIES,
    "a series' code": ONE_SERIES.replace("Price", "DCOIL") + "2026-02-16,.\n",
    "bars": "Date,Open,Close,Adj Close,Volume\n3/13/2026,null,null,null,null\n"
    + "".join(f"3/{day[-1]}/2026,1,{price},2,9000\n" for day, price in MARCH_FIXINGS.items()),
    "a title": "Security,CL1 Comdty\nPeriod,D\n\n" + ONE_SERIES.replace("Price", "PX_SETTLE"),
    "a symbol": history(MARCH_FIXINGS).rename({"underlying": "Ticker"}).write_csv(),
    "another language": ONE_SERIES.replace("Date,Price", "日付,価格"),
    "no header": "".join(f"{day} OIL {price}\n" for day, price in MARCH_FIXINGS.items()),
    "no header and no name": ONE_SERIES.partition("\n")[2],
    "a footer": history(MARCH_FIXINGS).write_csv() + "Downloaded from a vendor at noon\n",
    "wide, with another header for the date": UNAMBIGUOUS["wide"].replace("Date", "Dates"),
    "a decimal comma": "underlying;date;price\n"
    + "".join(f"OIL;{day};{price},000\n" for day, price in MARCH_FIXINGS.items()),
    "an order of dates": MONTH_FIRST,
}


@pytest.mark.parametrize("content", UNAMBIGUOUS.values(), ids=UNAMBIGUOUS)
def test_a_history_that_needs_no_source_file(content):
    assert march(write("fixings.txt", content))["past_average"] == AVERAGE


@pytest.mark.parametrize("content", DOWNLOADS.values(), ids=DOWNLOADS)
def test_the_advice_of_a_refusal_reads_the_download(content):
    source = advice(lambda: march(write("in/my prices, #1.csv", content)), "my prices")
    assert march(source)["past_average"] == AVERAGE


def test_the_command_prints_the_advice_and_ends_with_the_cause():
    arguments = [f"book={write('book.csv', [MARCH])}", "valuation_date=2026-03-05", "backend=numpy"]
    failed = run(*arguments, f"market.fixings={write('oil.csv', ONE_SERIES)}", status=1)
    lead, *lines, cause = failed.stderr.splitlines()
    assert "fixings.yaml" in lead
    assert cause.startswith("gpupricer: error: oil.csv has no column underlying")
    write("fixings.yaml", "\n".join(lines))
    run(*arguments, "market.fixings=fixings.yaml", "details=true", "output=out.csv")
    assert pl.read_csv("out.csv")["past_average"][0] == AVERAGE


def test_advice_keeps_what_the_source_file_already_says():
    write("oil.csv", MONTH_FIRST.replace("price", "Last"))
    first = write("first.yaml", "- path: oil.csv\n  columns: {price: Last}\n")
    assert march(advice(lambda: march(first), "ambiguous"))["past_average"] == AVERAGE


def test_a_blotter_is_mapped_by_its_advice():
    book = write(
        "blotter.csv",
        "Deal No,Product,C/P,B/S,Volume,Strike Price,Pricing Start,Expiry,Frequency\n"
        "007,OIL,C,Sold,1000,75,2026-06-01,2026-06-30,Daily\n",
    )
    market = table(OIL)
    found = one(advice(lambda: night(book, market=market), "underlying"), market=market)
    assert (found["trade_id"], found["value"]) == ("007", pytest.approx(-1000 * JUNE_PRICE))


def test_a_date_of_expiry_under_another_header():
    trade = {"Expiry" if name == "expiry_date" else name: cell for name, cell in JUNE.items()}
    source = advice(lambda: night(trade), "no column expiry_date. 'Expiry' looks like")
    assert one(source)["price"] == pytest.approx(JUNE_PRICE)
    trade["Maturity"] = trade.pop("Expiry")
    assert "expiry_date" in one(trade)["message"]


def test_a_header_with_nothing_known_is_listed():
    curves = write("curves.csv", "PRODUCT: Oil,May-26,Jun-26\n3/16/2026,75.1,74.6\n")
    with pytest.raises(
        ValueError, match=r"none of the known columns.*PRODUCT: Oil, May-26, Jun-26"
    ):
        night(JUNE, curves=curves)


def test_the_market_file_is_blamed_for_what_it_lacks():
    market = write("market.csv", table(OIL).rename({"spot": "Close"}).write_csv())
    source = advice(lambda: night(TERMS, market=market), "market.csv has no column spot")
    assert one(TERMS, market=source)["price"] == pytest.approx(JUNE_PRICE)


def test_tables_of_any_format_and_dialect_are_put_together(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 16)
    write(
        "in/2026-03-16.csv",
        "Nr;Seite;Menge;Vol;Beginn;Desk;Note\n01;V;1.000,0;30,0;01.06.2026;Crude;a\n"
        "02;K;5;oops;01.06.2026;crude ;b\n03;K;5;30;01.06.2026;Gas;c\n",
    )
    write("in/0316.txt", "NO|2|30%|6/1/2026\n")
    typed = JUNE | {"average_start_date": date(2026, 6, 1), "quantity": 3, "Note": 7}
    table(typed).write_parquet("in/typed.parquet")
    values = {
        name: JUNE[name] for name in JUNE.keys() - {"trade_id", "sigma", "average_start_date"}
    }
    book = write(
        "in/book.yaml",
        f"""
        - &common
          path: "{{valuation_date}}.csv"
          columns: {{trade_id: nr, long_short: Seite, quantity: Menge, sigma: Vol,
                    average_start_date: Beginn}}
          values: {json.dumps(values)}
          words: {{long_short: {{k: long, v: short}}}}
          scale: {{sigma: 0.01}}
          where: {{Desk: Crude}}
        - <<: *common
          path: "{{valuation_date:%m%d}}.txt"
          header: [trade_id, quantity, sigma, average_start_date]
          columns: {{}}
          words: {{}}
          where: {{}}
          date_format: "%m/%d/%Y"
        - path: typed.parquet
        """,
    )
    result = night(book, output="out.parquet")
    assert result["trade_id"].to_list() == ["01", "02", "NO", "A"]
    assert result["Note"].to_list() == ["a", "b", None, "7"]
    assert (result["value"] / JUNE_PRICE).to_list() == pytest.approx([-1000, None, 2, 3])
    assert "sigma is 'oops'" in result["message"][1]
    assert (
        night(book, chunk_size=1)
        .drop("price", "value", "error_estimate")
        .equals(result.drop("price", "value", "error_estimate"))
    )
    sources = json.loads(Path("out.parquet.audit.json").read_text())["inputs"]["book"]["sources"]
    assert [source["rows"] for source in sources] == [2, 1, 1]
    assert sources[1]["sha256"] == hashlib.sha256(Path("in/0316.txt").read_bytes()).hexdigest()


def test_a_cell_that_its_files_setting_refuses_is_still_refused():
    write("a.csv", [JUNE | {"expiry_date": "30/06/2026"}, JUNE | {"sigma": "0,3"}])
    book = write("book.yaml", "path: a.csv\ndate_format: '%m/%d/%Y'\ndecimal: point\n")
    assert night(book)["status"].to_list() == ["rejected", "rejected"]


def test_one_header_may_serve_twice_and_ours_gives_way():
    write("a.csv", [JUNE | {"End": "2026-06-30", "expiry_date": "2030-01-01", "quantity": 9}])
    entry = "path: a.csv\ncolumns: {expiry_date: End, average_end_date: End}\nunused: quantity\n"
    found = one(write("book.yaml", entry))
    assert found["value"] == pytest.approx(JUNE_PRICE)
    assert (found["input_expiry_date"], found["input_quantity"]) == ("2030-01-01", 9)


def test_wide_columns_and_conflicts_between_files():
    write("rates.csv", "Date;USD;JPY\n02.03.2026;71,0;1\n03.03.2026;70,0;N/A\n")
    write("later.csv", "Date,Price\n2026-03-04,72\n2026-03-05,73\n")
    text = "- {path: rates.csv, wide: {OIL: USD, Y: JPY}}\n"
    text += "- {path: later.csv, values: {underlying: oil}}\n"
    assert march(write("fixings.yaml", text))["past_average"] == AVERAGE
    write("later.csv", "Date,Price\n2026-03-03,69\n2026-03-04,72\n")
    assert "rates.csv, line 3 and later.csv, line 2" in march("fixings.yaml")["message"]


def test_where_finds_the_valuation_date_in_any_spelling():
    days = {"13-Mar-26": 60, "16-Mar-26": 75}
    write("marks.csv", [OIL | {"Day": day, "spot": spot} for day, spot in days.items()])
    market = write("market.yaml", "path: marks.csv\nwhere: {Day: '{valuation_date}'}")
    assert one(TERMS, market=market)["price"] == pytest.approx(JUNE_PRICE)
    write("marks.csv", [OIL | {"Day": "03/02/2026", "spot": 60}, OIL | {"Day": "03/16/2026"}])
    source = advice(lambda: night(TERMS, market=market), "days or months")
    assert one(TERMS, market=source)["price"] == pytest.approx(JUNE_PRICE)


def test_a_curve_of_small_values_is_offered_as_zero_rates():
    curves, market = write("zero.csv", "Date,Value\n2026-06-30,0.04\n"), table(OIL | {"rate": None})
    source = advice(lambda: night(TERMS, market=market, curves=curves), "no column underlying")
    assert one(TERMS, market=market, curves=source)["price"] == pytest.approx(JUNE_PRICE)


def test_a_zero_curve_among_others():
    """The discount factor of a zero rate, by its definition."""
    write(
        "zero.csv",
        "Valuation Date,Curve,Date,Value\n,,,,\n2026-03-16,USD,2026-06-30,2.5\n"
        "2026-03-16,GBP,2026-06-30,4\n",
    )
    entry = "path: zero.csv\nwhere: {Curve: USD}\ncolumns: {zero_rate: Value}\n"
    curves = write("curves.yaml", entry + "scale: {zero_rate: 1%}\nvalues: {underlying: OIL}")
    found = one(TERMS, market=table(OIL), curves=curves, details=True, input={"strict": True})
    assert found["discount_factor"] == pytest.approx(math.exp(-0.025 * 106 / 365), abs=1e-14)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "lists no sources"),
        ("- oil.csv", "source 1: it has no path"),
        ("- path: {valuation_date}.csv", "line 1, is not YAML"),
        ("- path: nowhere.csv", "nowhere.csv, which fixings.yaml lists"),
        ("- path: fixings.yaml", "must be a table"),
        ("- path: oil.csv\n  colums: {}", "Did you mean columns"),
        ("- path: oil.csv\n  path: b.csv", "line 2, gives path a second time"),
        ("- path: oil.csv\n  columns: {Close: price}", "Our name goes first"),
        ("- path: oil.csv\n  columns: {price: Prize}", "no column 'Prize'.*Did you mean Price"),
        ("- path: oil.csv\n  columns: [price]", "must be a mapping"),
        ("- path: oil.csv\n  values: {date: 03/04/2026}", "ambiguous"),
        ("- path: oil.csv\n  values: {price: '1,250'}", "must be a number"),
        ("- path: oil.csv\n  scale: {date: 2}", "not a column of numbers"),
        ("- path: oil.csv\n  wide: {OIL: Price}\n  values: {underlying: X}", "also by"),
        ("- path: oil.csv\n  columns: {price: Price}\n  unused: [Price]", "also by"),
        ("- path: oil.csv\n  version: 2", "version is 2"),
        ("- path: oil.csv\n  strict: perhaps", "true or false"),
        ("- &a {path: oil.csv, unused: *a}", "anchor"),
        ("- {path: oil.csv, <<: [x]}", "merges"),
    ],
)
def test_a_fault_in_a_source_file_is_named(content, words):
    write("oil.csv", ONE_SERIES)
    with pytest.raises(gpupricer.InputError, match=words):
        march(write("fixings.yaml", content))


def test_a_result_never_overwrites_a_listed_table():
    write("a.csv", [JUNE])
    with pytest.raises(ValueError, match="would overwrite"):
        night(write("book.yaml", "path: a.csv"), output="a.csv")


def test_a_filter_that_matches_nothing_is_told(caplog):
    write("a.csv", [JUNE | {"Desk": "Crude"}])
    assert night(write("book.yaml", "path: a.csv\nwhere: {Desk: Crud}")).is_empty()
    assert "no rows where Desk is 'Crud'" in caplog.text


@pytest.mark.parametrize(
    ("where", "unmatched"),
    [
        ("Desk: [crude, Gas]", "Desk is 'Gas'. Those that are left out have, for example, 'Nat G"),
        ("Desk: [Gas, Crude, Coal]", "Desk is 'Gas' or 'Coal'"),
        ("Day: [2026-03-13, 2026-03-12]", "Day is '2026-03-12'"),
        ("Desk: [CRUDE, nat gas, '']", None),
        ("Day: [2026-03-13, 2026-03-16]", None),
        ("Desk: [Crude, Nat Gas], Day: 2026-03-13", None),
    ],
)
def test_each_value_of_a_filter_that_no_row_has_is_told(where, unmatched, caplog, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 16)
    gas = JUNE | {"trade_id": "B", "Desk": "Nat Gas", "Day": "16-Mar-26"}
    write("a.csv", [JUNE | {"Desk": "Crude", "Day": "13-Mar-26"}, gas])
    night(write("book.yaml", f"path: a.csv\nwhere: {{{where}}}\nunused: [Desk, Day]"))
    assert len(caplog.messages) == bool(unmatched)
    assert not unmatched or f"a.csv has no rows where {unmatched}" in caplog.text


def test_the_first_of_a_list_of_merged_mappings_outranks_the_others():
    """As yaml.org/type/merge.html has it."""
    write("a.csv", [JUNE])
    write("b.csv", [JUNE | {"trade_id": "B"}])
    entries = "- &a {path: a.csv}\n- &b {path: b.csv, values: {quantity: 2}}\n- <<: [*a, *b]"
    result = night(write("book.yaml", entries))
    assert result.select("trade_id", "quantity").rows() == [("A", None), ("B", 2), ("A", 2)]


def anchored(first, form, levels):
    """Each item is the `form`, with an alias of the one before in the place of every @."""
    later = (f"&a{n + 1} " + form.replace("@", f"*a{n} ") for n in range(levels))
    return ", ".join([f"&a0 {first}", *later])


@pytest.mark.parametrize(
    ("items", "words"),
    [
        (anchored("x", "[@, @, @]", 60), "limit is 10,000,000 characters"),
        (anchored("{a: x}", "{<<: [@, @]}", 60), "limit is 10,000,000 characters"),
        (anchored("x" * 20_000, f"[{'@, ' * 1000}]", 1), "limit is 10,000,000 characters"),
        (anchored("x", "[@]", 400), "nested too deeply"),
        ("[" * 2000 + "]" * 2000, "nested too deeply"),
    ],
    ids=["lists", "merges", "a long text", "a chain", "no anchor"],
)
def test_a_source_file_past_a_limit_is_refused(items, words):
    with pytest.raises(gpupricer.InputError, match=words):
        night(write("book.yaml", f"path: a.csv\nunused: [{items}]"))


@pytest.mark.parametrize(
    ("setting", "fixings", "trade"),
    [
        (
            {"date_format": "%m/%d/%Y"},
            MONTH_FIRST,
            {"average_start_date": "02/03/2026", "expiry_date": "31/03/2026"},
        ),
        ({"date_format": "%m/%d/%Y"}, MONTH_FIRST, {"average_start_date": "02.03.2026"}),
        ({"separator": " "}, UNAMBIGUOUS["spaces"], {}),
        ({"decimal": ","}, UNAMBIGUOUS["spaces"].replace(" ", ";").replace(";70", ";70,000"), {}),
        ({"encoding": "cp1251"}, UNAMBIGUOUS["spaces"], {"trade_id": "Zürich"}),
    ],
)
def test_a_setting_settles_only_the_file_that_it_fits(setting, fixings, trade):
    options = {"fixings": write("fixings.csv", fixings), "details": True, "input": setting}
    found = one(MARCH | trade, "2026-03-05", **options)
    assert (found["trade_id"], found["past_average"]) == ((MARCH | trade)["trade_id"], AVERAGE)


def test_a_setting_binds_the_only_file_and_is_named():
    found = one(JUNE | {"expiry_date": "30/06/2026"}, input={"date_format": "%m/%d/%Y"})
    assert "read with input.date_format" in found["message"]


@pytest.mark.parametrize(
    "total", ["Total,,,150,,,,,,,", ",Grand total:,,150,,,,,,,", "TOTAL,,,150"]
)
def test_a_row_of_totals_is_left_out_and_told(total, caplog):
    trades = table(JUNE, JUNE | {"trade_id": "Total", "underlying": "TOTAL"}).write_csv()
    assert night(write("book.csv", f"{trades}{total}\n"))["status"].to_list() == ["ok", "ok"]
    assert "line 4" in caplog.text


@pytest.mark.parametrize("note", ["one \ntwo", 'a,"" b \n"c" d', 'x\n" y'])
def test_a_quoted_note_keeps_its_spaces(note):
    assert one(JUNE | {"note": note})["note"] == note


def test_the_example_of_downloads_against_the_same_night_in_our_own_columns(caplog):
    shutil.copytree(ROOT / "examples" / "downloads", ".", dirs_exist_ok=True)
    sources = {role: f"{role}.yaml" for role in ("market", "fixings", "curves", "holidays")}
    result = night("book.yaml", **sources, input={"strict": True}, details=True)
    assert (set(result["status"]), caplog.messages) == ({"ok"}, [])
    contracts = {"2026-05-19": 72.35, "2026-06-22": 71.9, "2026-07-21": 71.55}
    rates = {"2026-06-16": 0.0397, "2027-03-16": 0.0381}
    curves = table(
        *({"date": day, "forward": forward} for day, forward in contracts.items()),
        *({"date": day, "zero_rate": rate} for day, rate in rates.items()),
    ).with_columns(underlying=pl.lit("OIL"))
    market = OIL | {"model": "merton", "spot": 73.4, "sigma": 0.34, "price_type": "futures"}
    market |= {"jump_intensity": 1.5, "jump_mean": -0.04, "jump_std": 0.13}
    put = TERMS | {"option_type": "put", "strike": 68, "quantity": -20_000, "calendar": "XNYS"}
    expected = one(put | {"payment_date": "2026-07-07"}, market=table(market), curves=curves)
    assert result.filter(trade_id="004102")["value"][0] == pytest.approx(expected["value"])


def test_a_trade_that_was_cut_short_is_no_row_of_totals():
    text = table({"counterparty": "Total"} | JUNE | {"long_short": "short"}).write_csv()
    with pytest.raises(ValueError, match="line 2, has 12 cells"):
        night(write("book.csv", text.replace(",short\n", "\n")))


def test_a_number_for_a_word_is_not_in_the_files_dialect():
    write(
        "a.csv", table(JUNE | {"quantity": "a\xa0lot"}).write_csv(separator=";").replace(".", ",")
    )
    book = write("book.yaml", "path: a.csv\ndecimal: comma\nwords: {quantity: {A Lot: 1.125}}")
    assert one(book)["quantity"] == 1.125


def test_a_trade_that_two_sources_give_is_told(caplog):
    write("a.csv", [JUNE])
    assert len(night(write("book.yaml", "- path: a.csv\n- path: a.csv"))) == 2
    assert "book.yaml has repeated ids" in caplog.text


def test_files_may_each_give_some_of_an_underlyings_levels():
    write("spots.csv", [{"underlying": "OIL", "spot": 75}])
    write("rest.csv", [OIL | {"spot": None}])
    market = write("market.yaml", "- path: spots.csv\n- path: rest.csv")
    assert one(TERMS, market=market)["price"] == pytest.approx(JUNE_PRICE)
    write("rest.csv", [OIL | {"spot": 76}])
    assert "conflict in spot" in one(TERMS, market=market)["message"]


def test_a_repeated_header_is_called_by_its_place():
    rows = "".join(f"2020-01-0{day[-1]},9,{day},{price}\n" for day, price in MARCH_FIXINGS.items())
    write("both.csv", "Date,Last,Date,Last\n" + rows)
    entry = "path: both.csv\ncolumns: {date: column_3, price: column_4}\nvalues: {underlying: OIL}"
    assert march(write("fixings.yaml", entry))["past_average"] == AVERAGE


def test_joining_files_keeps_a_gap_in_a_list():
    trade = JUNE | {"average_start_date": None, "fixing_frequency": None}
    table(trade | {"fixing_dates": [date(2026, 6, 1), None]}).write_parquet("a.parquet")
    write("b.csv", [trade | {"trade_id": "B", "fixing_dates": "2026-06-01"}])
    result = night(write("book.yaml", "- path: a.parquet\n- path: b.csv"))
    assert result["status"].to_list() == ["rejected", "ok"]
