import re
from html.parser import HTMLParser
from pathlib import Path

import polars as pl
import pytest

import gpupricer
from tests.desk import MARCH_FIXINGS, OIL, TERMS, history, march, night, table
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
    assert page.starting("0015", "INDEX", "rejected")
    ((_, currency, value, *_, trades, left_out),) = page.starting("Total")
    assert (currency, trades, left_out) == ("USD", "13", "1")
    assert number(value) == pytest.approx(
        (dollars["expected_price"] * dollars["quantity"]).sum(), rel=1e-5
    )
    oil = result.filter(underlying="OIL")
    assert number(page.starting("OIL")[0][3]) == pytest.approx(
        (oil["parallel_delta"] * oil["quantity"]).sum(), rel=1e-3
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
    assert page.starting(attack)
    assert not page.starting("Total")
    assert len(page.source) < 100_000


def test_greeks_have_a_desks_units_and_are_added_where_they_may_be():
    market = table(OIL, OIL | {"underlying": "GAS", "spot": 80, "rate": 0.035})
    book = [TERMS | {"quantity": 1000}, TERMS | {"underlying": "GAS", "quantity": -300}]
    scenarios = table(
        {"scenario": "squeeze", "spot_shift": -0.1, "rate_shift": 0.0025},
        {"scenario": "squeeze", "underlying": "GAS", "spot_shift": 0.2, "sigma_shift": 0.05},
    )
    result = night(book, market=market, scenarios=scenarios, greeks=True, report="report.html")
    page = Page()
    ((_, _, _, delta, gamma, vega, theta, rho, *_),) = page.starting("Total")
    assert (delta, gamma) == ("", "")
    for name, shown, unit in (("vega", vega, 0.01), ("rho", rho, 1e-4), ("theta", theta, 1)):
        assert number(shown) == pytest.approx(unit * result[name].dot(result["quantity"]), rel=1e-3)
    assert re.search(r"Vega<small>for 1 point.*Rho<small>for 1 bp", page.source)
    assert page.starting("squeeze", "GAS", "+20%", "+5 points", "+25 bp")
    assert page.starting("squeeze", "all others", "\N{MINUS SIGN}10%", "\N{EN DASH}", "+25 bp")
    assert page.starting("GAS", "80", "\N{EN DASH}", "3.5%", "\N{EN DASH}", "30%", "black_scholes")


def test_the_banner_reflects_warnings_and_assumed_fixings_are_listed():
    def report(fixings, **options):
        march(history(fixings), report="report.html", **options)
        return Page().source

    assert 'class="verdict"' in report(MARCH_FIXINGS)
    curves = table({"underlying": "<b>CL", "date": "2026-07-21", "forward": 70})
    source = report(dict(list(MARCH_FIXINGS.items())[:3]), curves=curves)
    assert re.search('class="verdict warned">.*<strong>2 warnings', source)
    assert re.search(r"<li>Trade A: Today.*OIL, 2026-03-05.*taken at the spot", source)
    assert "curves of &lt;b&gt;CL" in source
    assert "72 on 2026-03-04" in source
