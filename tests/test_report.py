import re
from html.parser import HTMLParser
from pathlib import Path

import polars as pl
import pytest

import gpupricer
from tests.helpers import CONTRACT, NIGHTLY


class Page(HTMLParser):
    """A report's tags, and the cells of its tables' rows."""

    def __init__(self, path="report.html"):
        super().__init__()
        self.tags, self.rows, self.source = [], [], Path(path).read_text("utf-8")
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        if tag == "tr":
            self.rows.append([])
        elif tag == "td":
            self.rows[-1].append("")

    def handle_data(self, data):
        if self.tags and self.tags[-1] == "td":
            self.rows[-1][-1] += data.strip()

    def starting(self, *cells):
        return [row for row in self.rows if row[: len(cells)] == list(cells)]


def number(text):
    return float(text.replace(",", "").replace("\N{MINUS SIGN}", "-"))


def test_the_report_of_the_reference_night():
    currencies = pl.Series("currency", ["USD", "USD", None])
    result = gpupricer.price_book(
        **NIGHTLY | {"market": pl.read_csv(NIGHTLY["market"]).with_columns(currencies)},
        greeks=True,
        report="report.html",
        chunk_size=5,
    )
    page, dollars = Page(), result.filter(pl.col("underlying").is_in(["OIL", "INDEX"]))
    assert page.rows[1][:3] == ["0015", "INDEX", "rejected"]
    ((_, currency, trades, left_out, value, *_),) = page.starting("Total")
    assert (currency, trades, left_out) == ("USD", "13", "1")
    assert number(value) == pytest.approx(
        (dollars["expected_price"] * dollars["quantity"]).sum(), rel=1e-5
    )
    oil = result.filter(underlying="OIL")
    assert number(page.starting("OIL")[0][5]) == pytest.approx(
        (oil["delta"] * oil["quantity"]).sum(), rel=1e-3
    )
    assert number(page.starting("crash")[0][2]) == pytest.approx(
        dollars["expected_pnl_crash"].sum(), rel=1e-5
    )
    assert page.tags.count("svg") == 6
    assert page.starting("2026-03-16", "expiry", "INDEX", "1", "0012")
    assert [row[0][-2:] for row in page.rows if row[1:3] == ["fixing", "OIL"]] == [
        "17",
        "18",
        "19",
        "20",
        "23",
    ]
    assert not re.search(r"https?:|<script|<link|src=", page.source)


def test_text_stays_text_and_the_page_stays_small():
    attack, count = '<script>alert("x")</script>', 20_000
    book = pl.DataFrame(
        {
            "trade_id": [attack] * count,
            "underlying": [f"{attack}{row}" for row in range(count)],
            "spot": [100, -1] * (count // 2),
        }
    )
    fixed = {name: value for name, value in CONTRACT.items() if name != "spot"}
    gpupricer.price_book(
        book,
        **fixed,
        model="black_scholes",
        scenarios=pl.DataFrame({"scenario": [attack], "spot_shift": [0.1]}),
        report="report.html",
    )
    page = Page()
    assert "script" not in page.tags
    assert page.rows[1][0] == attack
    assert not page.starting("Total")
    assert len(page.source) < 100_000
