"""Files as people save them must price as the clean one does, or say what is ambiguous."""

import json
from datetime import date, datetime
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import gpupricer
from gpupricer.files import dates, numbers
from gpupricer.files.formats import delimited
from tests.helpers import CONTRACT, KOU, KOU_PRICE

CLEAN = """trade_id,model,option_type,spot,strike,maturity,rate,sigma,fixing_times,desk
007,black_scholes,call,1250.5,1200,0.5,-0.01,0.2,0.25 0.5,Zürich
008,black_scholes,put,1250.5,1300,1.125,0.03,0.205,,Köln
"""
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
DATED = (
    "model,option_type,spot,strike,rate,sigma,expiry_date,fixing_dates\n"
    + "bs,c,100,100,0,0.2,{0},{0}\nbs,c,100,100,0,0.2,{1},{1}\n"
)


def price(content, name="book.csv", **options):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return gpupricer.price_book(name, backend="numba", **options)


def workbook(rows, **other_sheets):
    book = openpyxl.Workbook()
    for sheet, content in [
        (book.active, rows),
        *((book.create_sheet(title), rows) for title, rows in other_sheets.items()),
    ]:
        for row in content:
            sheet.append(row)
    book.save("book.xlsx")
    return Path("book.xlsx").read_bytes()


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r").rstrip(),
    "decimal commas": CONTINENTAL,
    "grouped by dots": CONTINENTAL.replace("1250,5", "1.250,5").replace("1200", "1.200"),
    "grouped by spaces": CONTINENTAL.replace("1250,5", "1\N{NARROW NO-BREAK SPACE}250,5"),
    "grouped by commas": CLEAN.replace("1250.5", '"1,250.5"').replace("1200", '"1,200"'),
    "percent and minus": CLEAN.replace("0.205", "20.5%").replace("-0.01", "\N{MINUS SIGN}1 %"),
    "accounting": CLEAN.replace("-0.01", "(0.01)").replace("1200", "$1200"),
    "trailing minus and full width": CLEAN.replace("-0.01", "0.01-").replace(
        "1200", "\uff11\uff1200"
    ),
    "title and empty rows": "sep=,\nAsian book, as of today\n\n"
    + CLEAN.replace("\n", "\n,,,,,,,,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "padded": CLEAN.replace(",", " , "),
    "all quoted and padded": '"' + CLEAN.rstrip().replace(",", '" , "').replace("\n", '"\n"') + '"',
    "any spelling": CLEAN.replace("option_type", "Option Type")
    .replace("trade_id", "TradeID")
    .replace("call", "C")
    .replace("put", "PUT")
    .replace("black_scholes", "Black-Scholes"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it(content, monkeypatch):
    expected = price(CLEAN).select("trade_id", "desk", "spot", "price", "status")
    assert expected["trade_id"].to_list() == ["007", "008"]
    assert set(expected["status"]) == {"ok"}
    assert price(content).select(expected.columns).equals(expected)
    monkeypatch.setattr(delimited, "BLOCK", 16)
    assert (
        price(content, chunk_size=1)
        .select("trade_id", "desk", "status")
        .equals(expected.drop("spot", "price"))
    )


def test_another_code_page_is_detected_and_told(caplog):
    result = price(
        CLEAN.replace("Zürich", "Московская нефтяная биржа")
        .replace("Köln", "Санкт-Петербург")
        .encode("cp1251")
    )
    assert result["desk"][1] == "Санкт-Петербург"
    assert "input.encoding" in caplog.text


@pytest.mark.parametrize(
    ("encoding", "desks"),
    [
        ("gbk", ["原油", "黄金"]),
        ("gbk", ["螺纹钢", "铁矿石"]),
        ("gbk", ["豆粕", "豆粕"]),
        ("cp949", ["원유", "원유"]),
        ("cp949", ["휘발유", "경유"]),
    ],
)
def test_a_few_words_of_chinese_are_told_from_korean(encoding, desks):
    text = CLEAN.replace("Zürich", desks[0]).replace("Köln", desks[1])
    assert price(text.encode(encoding))["desk"].to_list() == desks


SETTLEMENTS = """SETTLEMENT PRICES
MONTH     OPEN    SETT    VOL    SETT
JUL26    67.10   67.52   1200   67.00
AUG26     ----   66.73          66.20
SEP26    66.00   66.02     15   65.90
"""
TRADES = "<Trades>\n  <Trade id='1'>\n    <Strike>70</Strike>\n  </Trade>\n</Trades>\n"
OTHER_FORMATS = {
    "declared": ('<?xml version="1.0"?>\n' + TRADES, "is XML"),
    "bare": ("\n" + TRADES, "is XML"),
    "utf-16": (TRADES.encode("utf-16"), "is XML"),
    "one line": ('<Trades><Trade strike="70" spot="70"/></Trades>', "is XML"),
    "a web page": ("<table>\n<tr><td>strike</td></tr>\n</table>", "is HTML"),
    "a report": (SETTLEMENTS, "is fixed-width"),
    "a blank cell": (
        "model   strike   spot\nkou         70     70\nkou                70\n",
        "is fixed-w",
    ),
    "two words": (
        "Option Type   Strike\ncall              70\nput               71\n",
        "is fixed-w",
    ),
    "thousands": (
        "Deal      Size     Cost\nA B      1,000    2,500\nC        2,000      900\n"
        "D        3,000    1,500\n",
        "is fixed-width",
    ),
}


@pytest.mark.parametrize(("content", "words"), OTHER_FORMATS.values(), ids=OTHER_FORMATS)
def test_a_format_that_is_not_read_is_called_what_it_is(content, words):
    with pytest.raises(gpupricer.InputError, match=f"{words}.*CSV"):
        price(content, "book.xls")


def test_csv_is_not_taken_for_another_format():
    header, _, rows = CLEAN.partition("\n")
    tagged = ",".join(f"<{name}>" for name in header.split(","))
    assert price(f"{tagged}\n{rows}")["price"].equals(price(CLEAN)["price"])
    with pytest.raises(gpupricer.InputError, match=r"2 cells.*10"):
        price((CLEAN + "009,kou\n").replace(",", ",   "))


def test_a_quoted_cell_may_span_lines_and_blocks(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 16)
    assert price(CLEAN.replace("Zürich", '"one,\n""two"""'))["desk"].to_list() == [
        'one,\n"two"',
        "Köln",
    ]


@pytest.mark.parametrize("text", ["1,2,3", "12 34", "1.2.3", "1e", "--1", "5%%", "1/2", "0x10"])
def test_what_is_not_a_number(text):
    assert numbers.parse(pl.Series([text]), ".")[0] is None


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-16",
        "2026/3/16",
        "20260316",
        "16.03.2026",
        "16/03/2026",
        "3/16/26",
        "16-Mar-26",
        "16MAR2026",
        "March 16th, 2026",
        "Mon, 16 March 2026",
        "2026-03-16T00:00:00Z",
        "3/16/2026 12:00:00 AM",
        "46097",
        "46097.0",
    ],
)
def test_spellings_of_a_date(text):
    assert set(dates.readings(text)) - {None} == {(date(2026, 3, 16) - date(1970, 1, 1)).days}


def test_the_rest_of_the_file_or_a_setting_settles_a_date():
    def prices(*days, **options):
        return price(DATED.format(*days), valuation_date="2026-01-01", **options)["price"].to_list()

    assert prices("03/04/2026", "25/04/2026") == prices("2026-04-03", "2026-04-25")
    assert prices("03/04/2026", "04/25/2026") == prices("2026-03-04", "25 Apr 2026")
    assert prices("03/04/2026", "05/04/2026", input={"date_format": "%m/%d/%Y"}) == prices(
        "2026-03-04", "2026-05-04"
    )
    with pytest.raises(ValueError, match=r"line 2 has expiry_date '03/04/2026'.*input.date_format"):
        prices("03/04/2026", "05/04/2026")
    with pytest.raises(ValueError, match="two orders"):
        prices("25/04/2026", "04/25/2026")


def test_a_number_that_nothing_settles_needs_a_setting():
    content = "model;option_type;spot;strike;maturity;rate;sigma\nbs;call;1,250;1;1;0;20%\n"
    with pytest.raises(ValueError, match=r"line 2 has spot '1,250'.*input.decimal"):
        price(content)
    assert [price(content, input={"decimal": mark})["spot"][0] for mark in ",."] == [1.25, 1250]


@pytest.mark.parametrize(
    ("content", "name", "words"),
    [
        (CLEAN.replace("desk", "Sigma"), "book.csv", "line 1, has a duplicate header: sigma"),
        (CLEAN.replace(",Köln", ""), "book.csv", "line 3, has 9 cells"),
        (CLEAN.replace("1200", "1,200"), "book.csv", "line 2, has 11 cells"),
        (CLEAN.replace(",Zürich", "").replace("Köln", "K,n"), "book.csv", "line 2, has 9 cells"),
        (CLEAN.replace("Zürich", "Z,h").replace(",Köln", ""), "book.csv", "line 2, has 11 cells"),
        (CLEAN.replace("Zürich", '"Zürich'), "book.csv", "line 2, has a quotation mark"),
        (
            CLEAN.encode().replace(b"007", b"\xff") + "ü,,,,,,,,,ü\n".encode(),
            "book.csv",
            "stray byte",
        ),
        ("", "book.csv", "is empty"),
        ("1,2\n3,4\n", "book.csv", "no header"),
        (
            CLEAN.replace("desk", ",".join(f"c{n}" for n in range(1000))),
            "book.csv",
            "limit is 1,000",
        ),
        (CLEAN.replace("Köln", "x" * 4_000_001), "book.csv", "line 3"),
        (CLEAN + "x" * 13_000_000, "book.csv", "line of more than"),
        (b"PAR1 and no more", "book.parquet", "not a whole Parquet"),
        (b"PK\x03\x04 and no more", "book.xlsx", "not a whole Excel"),
        ('{"spot": 1}\n{"spot": ', "book.jsonl", "line 2, is not JSON"),
        ('{"spot": 1, "Spot": 2}', "book.jsonl", "duplicate header"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_a_broken_file_is_named_with_its_line(content, name, words):
    with pytest.raises(ValueError, match=words):
        price(content, name)


def test_repeated_ids_get_a_warning(caplog):
    assert len(price(CLEAN.replace("008", "007"))) == 2
    assert "repeat an earlier trade_id" in caplog.text


def test_excel_with_its_own_dates_and_mixed_cells():
    header = [
        "Trade ID",
        "Model",
        "Option Type",
        "Spot",
        "Strike",
        "Rate",
        "Sigma",
        "Dividend Yield",
        "Expiry Date",
        "Fixing Dates",
    ]
    rows = [
        [
            "007",
            "bs",
            "call",
            1.125,
            1.125,
            0,
            0.2,
            None,
            datetime(2026, 4, 3),
            datetime(2026, 4, 3),
        ],
        [8, "bs", "call", "1,125", 1.125, "0,0", "20%", 0, 46115, "3 April 2026"],
        ["error", "bs", "call", 1, 1, 0, 0.2, "#N/A", "2026-04-03", "2026-04-03"],
        ["formula", "bs", "call", 1, 1, 0, 0.2, "=A1", "2026-04-03", "2026-04-03"],
    ]
    result = price(
        workbook([["Notes"]], Trades=[["Our book"], [], header, *rows, []]),
        "book.xlsx",
        valuation_date="2026-01-01",
    )
    expected = gpupricer.price(
        model="bs",
        option_type="call",
        spot=1.125,
        strike=1.125,
        rate=0,
        sigma=0.2,
        maturity=92 / 365,
        fixings=1,
    )
    np.testing.assert_allclose(result["price"][:2], expected.price, atol=1e-12)
    assert result["trade_id"][:2].to_list() == ["007", "8"]
    assert result["message"][2:].str.contains("dividend_yield is").all()


def test_excel_text_that_could_be_thousands_needs_a_setting():
    trade = CONTRACT | KOU | {"quantity": "1.500"}
    with pytest.raises(ValueError, match=r"input\.decimal"):
        price(workbook([list(trade), [*trade.values()]]), "book.xlsx")


def test_two_likely_sheets_need_a_setting():
    trade = CONTRACT | KOU
    content = workbook([list(trade), [*trade.values()]], Old=[list(trade)])
    with pytest.raises(ValueError, match=r"input\.sheet"):
        price(content, "book.xlsx")
    assert price(content, "book.xlsx", input={"sheet": "sheet"})["price"][0] == pytest.approx(
        KOU_PRICE, abs=1e-4
    )


def test_json_lines_with_lists_and_mixed_types():
    trades = [
        CONTRACT | KOU | {"fixing_times": [0.5, 1], "tags": {"a": [1]}},
        CONTRACT | KOU | {"sigma": "20%", "Fixings": 2},
    ]
    first, second = price("\n\n".join(map(json.dumps, trades)), "book.jsonl")["price"]
    assert first == pytest.approx(second, abs=1e-9)


@pytest.mark.parametrize("suffix", ["csv", "tsv", "parquet", "xlsx", "jsonl"])
def test_each_format_gives_back_the_text_that_it_was_given(suffix):
    texts = ["=1+1", "'=quoted", "{=A1}", "@x", "-0.5", "+cmd", "a\tb,c", "007", "http://x"]
    book = pl.DataFrame(
        [
            CONTRACT | KOU | {"trade_id": text, "=note": text, "fixing_times": [0.5, 1.0]}
            for text in texts
        ]
    )
    first = gpupricer.price_book(book, output=f"first.{suffix}")
    again = gpupricer.price_book(f"first.{suffix}")
    assert again["trade_id"].to_list() == again["=note"].to_list() == texts
    np.testing.assert_allclose(
        again.select("price", "input_price").to_numpy().T, [first["price"]] * 2, rtol=1e-14
    )
    gpupricer.price_book(book, output=f"second.{suffix}")
    assert Path(f"first.{suffix}").read_bytes() == Path(f"second.{suffix}").read_bytes()
    if suffix == "csv":
        assert pl.read_csv("first.csv")["'=note"][:2].to_list() == ["'=1+1", "''=quoted"]
    if suffix == "xlsx":
        assert "f" not in {
            cell.data_type for row in openpyxl.load_workbook("first.xlsx").active for cell in row
        }


def test_a_result_can_be_priced_again_and_again():
    price(CLEAN, output="again.csv")
    for _ in range(3):
        Path("again.csv").rename("book.csv")
        result = gpupricer.price_book("book.csv", output="again.csv")
    assert result["input_input_input_price"].to_list() == result["price"].to_list()


def test_an_input_keeps_its_fraction_beside_an_earlier_one_of_whole_numbers():
    pl.DataFrame([CONTRACT | KOU | {"price": 8.5, "input_price": 8}]).write_csv("book.csv")
    kept = gpupricer.price_book("book.csv")["input_price", "input_input_price"]
    assert (kept.row(0), kept.dtypes) == ((8, 8.5), [pl.Int64, pl.Float64])


def test_excel_refuses_a_cell_that_it_would_cut_short():
    with pytest.raises(ValueError, match="32,767"):
        gpupricer.price_book(
            pl.DataFrame([CONTRACT | KOU | {"note": "x" * 40_000}]), output="out.xlsx"
        )
    assert not Path("out.xlsx").exists()
