"""Headers and paths that a library could take for more than names."""

import json
import os
import shutil
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import pytest

import gpupricer
from tests.desk import write
from tests.helpers import CONTRACT, KOU, KOU_PRICE, run

TRADE = CONTRACT | KOU

PATTERNS = ["^x$", "*", "^.*$", "^($"]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl", "xlsx"])
def test_a_header_that_looks_like_a_pattern_is_only_a_name(suffix):
    book = pd.DataFrame([TRADE | dict(zip(PATTERNS, ["a", 1, 2.5, "=b"], strict=True))])
    first = gpupricer.price_book(book, output=f"first.{suffix}", report="report.html")
    again = gpupricer.price_book(f"first.{suffix}", input={"unused": ["^x$"]})
    for result in (first, again):
        assert [result.get_column(name)[0] for name in PATTERNS] == ["a", 1, 2.5, "=b"]
        assert result.get_column("price")[0] == pytest.approx(KOU_PRICE, abs=1e-4)
    if suffix == "xlsx":
        assert set(PATTERNS) < set(next(openpyxl.load_workbook("first.xlsx").active.values))


@pytest.mark.slow
def test_a_file_name_need_not_be_utf8():
    name = os.fsdecode(b"caf\xe9")
    write(f"{name}.csv", [TRADE | {"underlying": "OIL"}, TRADE | {"underlying": "GAS"}])
    write(f"{name} market.csv", [{"underlying": "OIL", "currency": "USD"}])
    files = (f"book={name}.csv", f"output={name}.jsonl", f"market.file={name} market.csv")
    assert r"Wrote caf\xe9.jsonl" in run(*files, f"report={name}.html", status=3).stderr
    assert r"not in caf\\xe9 market.csv" in Path(f"{name}.jsonl").read_text()
    record = json.loads(Path(f"{name}.jsonl.audit.json").read_text("utf-8"))
    assert Path(record["inputs"]["book"]["path"]).samefile(f"{name}.csv")
    shutil.copy(f"{name}.csv", "b.csv")
    run("-m", f"book={name}.csv,b.csv", f"contract.trade_id={name}", "plot=p.svg")


def test_a_book_may_be_standard_input_from_a_file_with_no_name():
    with Path(write("book.csv", [TRADE])).open() as book:
        Path("book.csv").unlink()
        assert str(KOU_PRICE)[:6] in run("book=/dev/stdin", stdin=book).stdout


@pytest.mark.slow
def test_a_dollar_and_braces_in_a_path_that_exists_are_no_interpolation():
    write("${day}/a${backend}.csv", [TRADE])
    write("anumpy.csv", [TRADE | {"sigma": 0.3}])
    run("book=${day}/a${backend}.csv", "output=${day}/b.csv")
    assert pl.read_csv("${day}/b.csv")["sigma"][0] == 0.2
    run("book=a${backend}.csv", "output=${backend}.csv", "backend=numpy")
    assert pl.read_csv("numpy.csv")["sigma"][0] == 0.3


@pytest.mark.parametrize("key", ["book", "output"])
def test_the_home_of_an_unknown_user_is_only_a_folder_that_is_missing(key):
    paths = {"book": write("book.csv", [TRADE]), key: "~nobody-of-this-name/a.csv"}
    with pytest.raises(gpupricer.InputError, match="nobody-of-this-name"):
        gpupricer.price_book(**paths)
