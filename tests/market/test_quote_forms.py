"""Quotes as brokers send them: labelled deltas, risk reversals and butterflies, and averages."""

import numpy as np
import polars as pl
import pytest

import gpupricer
from benchmarks.desk import LAWS
from gpupricer.book.deltas import delta_of_label
from tests.desk import advice, history, night, one, table, weekdays, write

TODAY = "2026-05-29"
MARKET = {"underlying": "WTI", "price_type": "futures", "rate": 0.04, "model": "black_scholes"}
CURVES = table(
    *(
        {"underlying": "WTI", "date": day, "forward": forward}
        for day, forward in {
            "2026-06-22": 68,
            "2026-07-21": 67.5,
            "2026-08-20": 67,
            "2026-09-22": 66,
        }.items()
    )
)
DESK = {"market": table(MARKET), "curves": CURVES}
JULY = {"average_start_date": "2026-07-01", "expiry_date": "2026-07-31"}
PUT = {"underlying": "WTI", "option_type": "put", "strike": 58, "fixing_frequency": "daily"} | JULY
PUT["calendar"] = "XNYS"
EXPIRIES = {"2026-07-16": 0.34, "2026-08-17": 0.33}


def by_delta(deltas, **others):
    """The smile of a risk reversal of -0.03 and a butterfly of 0.012."""
    return [
        {"underlying": "WTI", "expiry_date": day, "delta": delta, "implied_volatility": atm + wing}
        | others
        for day, atm in EXPIRIES.items()
        for delta, wing in zip(deltas, (0.027, 0, -0.003), strict=True)
    ]


def price(quotes, **keywords):
    row = one(PUT | {"strike": 64}, TODAY, **DESK | keywords, quotes=quotes)
    assert row["status"] == "ok", row["message"]
    return row["price"]


@pytest.fixture
def expected():
    return pytest.approx(price(table(*by_delta((-0.25, 0.5, 0.25)))), abs=1e-9)


@pytest.mark.parametrize(
    "labels", [("25P", "ATM", "25C"), ("25 delta put", "atm", "25D Call"), ("P25", "50C", "0.25")]
)
def test_a_label_is_its_delta(labels, expected):
    assert price(write("quotes.csv", by_delta(labels))) == expected


def test_labels_take_no_scale(expected):
    write("quotes.csv", by_delta(("25P", "50", "25C")))
    assert price(write("quotes.yaml", "path: quotes.csv\nscale: {delta: 0.01}")) == expected


@pytest.mark.parametrize("text", ["0.25P", "250C", "25", "P", "25RR", "ATM+5", "-25P"])
def test_other_text_is_no_label(text):
    assert np.isnan(delta_of_label(text))


def test_a_calls_label_beside_a_put_is_left_out(caplog):
    night(PUT, TODAY, **DESK, quotes=table(*by_delta(("25P", "ATM", "25C"), option_type="put")))
    assert "Left out 2 quotes" in caplog.text
    assert "labelled as a call's, but option_type is put" in caplog.text


def broker(unit=1.0, **changes):
    wings = {"RR25": -0.03 * unit, "BF25": 0.012 * unit}
    rows = (
        {"underlying": "WTI", "expiry_date": day, "ATM": atm * unit}
        for day, atm in EXPIRIES.items()
    )
    return write("quotes.csv", [row | wings | changes for row in rows])


def test_a_brokers_row_is_its_options(expected):
    assert price(broker()) == expected
    deep = [
        {"underlying": "WTI", "expiry_date": day, "delta": delta, "implied_volatility": atm + wing}
        for day, atm in EXPIRIES.items()
        for delta, wing in ((-0.1, 0.07), (0.1, 0.01))
    ]
    five = price(table(*by_delta((-0.25, 0.5, 0.25)), *deep))
    assert price(broker(rr10=-0.06, bf10=0.04)) == pytest.approx(five, abs=1e-9)


def test_percentages_need_a_scale_for_each_column(expected):
    assert "percentages" in one(PUT, TODAY, **DESK, quotes=broker(100))["message"]
    write("atm.yaml", "path: quotes.csv\nscale: {atm: 0.01}")
    assert price(advice(lambda: price("atm.yaml"), "none for rr25, bf25")) == expected
    write("mapped.yaml", "path: quotes.csv\ncolumns: {implied_volatility: ATM}")
    with pytest.raises(gpupricer.InputError, match="has rr25, bf25, but no atm"):
        price("mapped.yaml")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"BF25": None}, "bf25 is empty"),
        ({"ATM": None}, "atm is empty"),
        ({"RR25": -0.5}, "percent"),
    ],
)
def test_a_faulty_row_is_left_out(changes, words):
    assert words in one(PUT, TODAY, **DESK, quotes=broker(**changes))["message"]


def test_those_names_change_no_row_that_has_a_strike(expected):
    assert price(table(*by_delta((-0.25, 0.5, 0.25), ATM="yes", rr25=7))) == expected


def asian_quotes(trades, premiums):
    names = ("underlying", "average_start_date", "expiry_date", "option_type", "strike")
    return table(*({name: trade[name] for name in names} for trade in trades)).with_columns(
        price=premiums
    )


MONTHS = [
    PUT | {"average_start_date": start, "expiry_date": end, "option_type": side, "strike": strike}
    for start, end, strikes in (
        ("2026-05-01", "2026-06-30", (66, 68, 70)),
        ("2026-07-01", "2026-07-31", (60, 67, 75)),
        ("2026-08-01", "2026-08-31", (58, 67, 77)),
        ("2026-07-01", "2026-08-31", (59, 67, 76)),
    )
    for side, strike in zip(("put", "put", "call"), strikes, strict=True)
]
FIXINGS = history(dict.fromkeys(weekdays("2026-05-01", TODAY, but=["2026-05-25"]), 68.0), "WTI")


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("price_type", ["futures", "spot"])
def test_a_quoted_average_gives_back_its_premium(law, price_type):
    """The premiums are Fourier's, on a calendar with holidays. The first window has begun."""
    plain = MARKET | {"price_type": price_type, "spot": 68}
    desk = {"curves": CURVES, "fixings": FIXINGS}
    sigmas = [0.44, 0.41, 0.4] * 4
    trades = [trade | {"sigma": sigma} for trade, sigma in zip(MONTHS, sigmas, strict=True)]
    premiums = night(trades, TODAY, **desk, market=table(plain), method="fourier")["price"]
    quotes, market = asian_quotes(MONTHS, premiums), table(plain | {"model": law} | LAWS[law])
    for own in (quotes, quotes.drop("price").with_columns(implied_volatility=pl.Series(sigmas))):
        found = night(MONTHS, TODAY, **desk, market=market, quotes=own, details=True)
        assert set(found["status"]) == {"ok"}
        np.testing.assert_allclose(found["price"], premiums, 0, 2e-6 * 68)
        np.testing.assert_allclose(found["quoted_volatility"], sigmas, 0, 1e-5)


def test_each_calendar_reads_the_premium_by_itself():
    trades = [PUT | {"calendar": name} for name in ("XNYS", "XLON", None)]
    found = night(trades, TODAY, **DESK, quotes=asian_quotes([PUT], pl.Series([0.7])), details=True)
    np.testing.assert_allclose(found["price"], 0.7, 0, 2e-6 * 68)
    assert found["quoted_volatility"][0] != found["quoted_volatility"][1]


def test_europeans_serve_what_the_quoted_averages_do_not_cover():
    asian = {"underlying": "WTI", "strike": 58, "implied_volatility": 0.5} | JULY
    longer = PUT | {"expiry_date": "2026-08-14"}
    both = table(asian, *by_delta((-0.25, 0.5, 0.25)))
    found = night([PUT, longer], TODAY, **DESK, quotes=both, details=True)
    assert found["quoted_volatility"][0] == 0.5
    assert found["quoted_volatility"][1] < 0.37
    alone = one(longer, TODAY, **DESK, quotes=table(asian), details=True)
    assert alone["quoted_volatility"] == pytest.approx(0.5)
    assert "covers the fixing on 2026-08-03" in alone["message"]


def test_an_average_that_lacks_its_fixings_is_left_out(caplog):
    quotes = asian_quotes(MONTHS[1::3], pl.Series([1.0, 3.4, 4.5, 4.0]))
    found = night([PUT, PUT | {"average_start_date": "2026-06-15"}], TODAY, **DESK, quotes=quotes)
    assert found["status"].to_list() == ["ok", "inexact"]
    assert "Its average can't be worked out" in caplog.text


@pytest.mark.parametrize("price_type", ["futures", "spot"])
def test_a_fit_to_averages_finds_the_jumps_that_made_them(price_type):
    plain = MARKET | {"price_type": price_type, "spot": 68}
    jumps = {"jump_intensity": 1.0, "jump_mean": -0.1, "jump_std": 0.12}
    desk = {"curves": CURVES, "fixings": FIXINGS}
    market = table(plain | jumps | {"model": "merton", "sigma": 0.3})
    premiums = night(MONTHS, TODAY, **desk, market=market, method="fourier")["price"]
    fitted = gpupricer.calibrate(
        asian_quotes(MONTHS, premiums),
        **desk,
        market=table(plain),
        model="merton",
        calendar="XNYS",
        valuation_date=TODAY,
        output="fitted",
    )
    assert fitted.summary["error"][0] < 1e-5
    assert fitted.summary.select(*jumps).row(0) == pytest.approx([*jumps.values()], rel=0.05)
    again = night(MONTHS, TODAY, market=fitted.market, curves=fitted.curves, fixings=FIXINGS)
    np.testing.assert_allclose(again["price"], premiums, 0, 3e-4)


def test_a_fit_takes_a_brokers_rows_and_labels():
    fits = [
        gpupricer.calibrate(
            quotes, **DESK, model="black_scholes", valuation_date=TODAY, max_error=1
        ).fit
        for quotes in (broker(), table(*by_delta(("25P", "ATM", "25C"))))
    ]
    ours, theirs = (fit.sort("expiry_date", "strike")["strike", "error"] for fit in fits)
    np.testing.assert_allclose(ours, theirs, 0, 1e-9)
