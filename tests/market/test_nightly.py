"""Dated trades, market files and scenarios, against data/nightly/ and Black's formula."""

import math
from datetime import date, timedelta

import polars as pl
import pytest

import gpupricer
from tests.desk import table
from tests.helpers import NIGHTLY, black

TODAY = date(2026, 3, 16)
MARKET = {"underlying": "X", "model": "black_scholes", "spot": 100.0, "rate": 0.05, "sigma": 0.3}
EUROPEAN = {
    "underlying": "X",
    "option_type": "call",
    "strike": 100,
    "expiry_date": "2026-09-12",
    "fixing_dates": "2026-09-12",
}
WINDOW = {"fixing_dates": None, "average_start_date": "2026-04-01", "fixing_frequency": "daily"}
YEARS = 180 / 365


def curve(name, **points):
    """Points are named by their days from today: d90=..."""
    return table(
        *(
            {"underlying": "X", "date": TODAY + timedelta(int(day[1:])), name: value}
            for day, value in points.items()
        )
    )


def value(trade=None, market=None, today=TODAY, **options):
    book, flat = table(EUROPEAN | (trade or {})), table(MARKET | (market or {}))
    return gpupricer.price_book(
        book, market=flat, valuation_date=today, backend="numba", **options
    ).row(0, named=True)


def test_the_reference_night(backend):
    result = gpupricer.price_book(**NIGHTLY, backend=backend)
    spots = dict(pl.read_csv(NIGHTLY["market"]).select("underlying", "spot").iter_rows())
    assert result["trade_id"][0] == "0001"
    for row in result.to_dicts():
        if row["blame"]:
            assert (row["status"], row["value"]) == ("rejected", None)
            assert row["blame"] in row["message"]
            continue
        spot = spots[row["underlying"]]
        assert row["status"] == "ok"
        assert row["price"] == pytest.approx(row["expected_price"], abs=1e-6 * spot)
        assert row["value"] == row["price"] * row["quantity"]
        for name in ("pnl_crash", "pnl_rally", "pnl_rates_up"):
            assert row[name] == pytest.approx(
                row[f"expected_{name}"], abs=2.5e-6 * spot * abs(row["quantity"])
            )


@pytest.mark.parametrize("strikes", [{"strike": 101}, {"strike": 0, "floating_strike": 1}])
def test_a_trade_on_every_day_of_its_life(strikes):
    """Against the same trade written out by hand in years, while the spot wanders."""
    fixing_days = [
        date(2026, 3, 30),
        date(2026, 3, 31),
        date(2026, 4, 1),
        date(2026, 4, 2),
        date(2026, 4, 6),
    ]  # Good Friday is the 3rd.
    expiry, payment = date(2026, 4, 7), date(2026, 4, 10)
    trade = (
        WINDOW
        | strikes
        | {"average_start_date": "2026-03-28", "average_end_date": "2026-04-06", "calendar": "XNYS"}
    )
    trade |= {"expiry_date": expiry, "payment_date": payment}
    days = [date(2026, 3, 25) + timedelta(step) for step in range(19)]
    prices = {day: 100 + 3 * math.sin(step) for step, day in enumerate(days)}
    history = table(
        *({"underlying": "X", "date": day, "price": price} for day, price in prices.items())
    )
    for today in days:
        found = value(
            trade, {"spot": prices[today]}, today, fixings=history, greeks=True, details=True
        )
        past = [prices[day] for day in fixing_days if day <= today]
        future = [(day - today).days / 365 for day in fixing_days if day > today]
        if today > payment:
            expected = 0
        elif today >= expiry:
            expected = max(
                sum(past) / 5
                - strikes["strike"]
                - strikes.get("floating_strike", 0) * prices[expiry],
                0,
            )
            expected *= math.exp(-0.05 * (payment - today).days / 365)
        else:
            in_years = (
                MARKET
                | strikes
                | {
                    "spot": prices[today],
                    "maturity": (expiry - today).days / 365,
                    "fixing_times": future,
                }
            )
            in_years |= {
                "past_weight": len(past) / 5,
                "past_average": sum(past) / max(len(past), 1),
            }
            expected = gpupricer.price(option_type="call", **in_years).price * math.exp(
                -0.05 * 3 / 365
            )
        assert (found["status"], found["price"]) == ("ok", pytest.approx(expected, abs=1e-9)), today
        if today <= payment:
            assert (found["past_fixings"], found["future_fixings"]) == (len(past), len(future))


@pytest.mark.parametrize(
    ("window", "count"),
    [
        ({"calendar": None}, 22),
        ({"calendar": "xnys"}, 21),  # Good Friday
        ({"calendar": "XLON"}, 20),  # and Easter Monday
        ({"calendar": "XNAS"}, 20),  # Good Friday, and the file's own day
        ({"calendar": "OURS"}, 21),
        (
            {"calendar": "XNYS", "fixing_frequency": "weekly"},
            4,
        ),  # The 2nd, 10th, 17th and 24th, but not Thursday the 30th.
        ({"fixing_frequency": "monthly", "expiry_date": "2026-06-29"}, 2),
    ],
)
def test_the_fixings_of_april_2026(window, count):
    own = table(
        {"calendar": "XNAS", "date": "2026-04-15"}, {"calendar": "ours", "date": "2026-04-15"}
    )
    assert (
        value(WINDOW | {"expiry_date": "2026-04-30"} | window, holidays=own, details=True)[
            "future_fixings"
        ]
        == count
    )


def test_cme_comes_with_a_warning(caplog):
    value(WINDOW | {"calendar": "XCME"})
    assert "no settlement" in caplog.text


@pytest.mark.parametrize(
    ("curves", "forward", "discount", "variance"),
    [
        (curve("forward", d90=104, d270=109), math.sqrt(104 * 109), None, None),
        (curve("forward", d90=104), 104**2 / 100, None, None),
        (curve("discount_factor", d60=0.99, d120=0.97), 100 * 0.99 / 0.97**2, 0.97**2 / 0.99, None),
        (curve("forward_sigma", d60=0.5, d120=0.2), None, None, (0.25 * 60 + 0.04 * 120) / 365),
        (curve("term_sigma", d90=0.5, d270=0.4), None, None, (0.25 * 90 + 0.16 * 270) / 730),
    ],
)
def test_curves_against_blacks_formula(curves, forward, discount, variance):
    expected = (discount or math.exp(-0.05 * YEARS)) * black(
        forward or 100 * math.exp(0.05 * YEARS), 100, variance or 0.09 * YEARS
    )
    assert value(curves=curves)["price"] == pytest.approx(expected, abs=1e-4)


def test_futures_take_the_next_contract():
    curves = curve("forward", d90=104, d180=107, d270=120)
    for day, forward in (("2026-09-12", 107), ("2026-09-13", 120)):
        found = value(
            {"expiry_date": day, "fixing_dates": day},
            {"price_type": "futures"},
            curves=curves,
            details=True,
        )
        assert found["expected_average"] == pytest.approx(forward)
    assert (
        "2026-12-11"
        in value(
            {"expiry_date": "2027-01-01", "fixing_dates": "2027-01-01"},
            {"price_type": "futures"},
            curves=curves,
        )["message"]
    )


@pytest.mark.parametrize("schedule", [{}, {"fixings": 7}, {"floating_strike": 1, "strike": 0}])
def test_rows_in_years_share_the_book_and_the_curves(schedule):
    curves = pl.concat(
        [curve("forward", d30=104, d100=97), curve("forward_sigma", d50=0.6, d120=0.2)],
        how="diagonal",
    )
    book = table(
        EUROPEAN,
        {"underlying": "X", "option_type": "put", "strike": 100, "maturity": 0.5} | schedule,
    )
    fast, simulated = (
        gpupricer.price_book(
            book, market=table(MARKET), curves=curves, valuation_date=TODAY, method=method
        )
        for method in ("fast", gpupricer.MonteCarlo(steps=64))
    )
    assert set(fast["status"]) == {"ok"}
    assert ((fast["price"] - simulated["price"]).abs() < 1.3 * simulated["error_estimate"]).all()


def test_the_command_line_outranks_the_book_a_curve_and_the_market_file():
    curves = curve("forward_sigma", d90=0.4)
    found = (
        value(),
        value(curves=curves),
        value({"sigma": 0.5}, curves=curves),
        value({"sigma": 0.5}, curves=curves, sigma=0.6),
    )
    for row, sigma in zip(found, (0.3, 0.4, 0.5, 0.6), strict=True):
        assert row["price"] == pytest.approx(
            black(100, 100 * math.exp(-0.05 * YEARS), sigma**2 * YEARS), abs=1e-4
        )


def test_greeks_and_shifts_under_curves():
    def exact(spot=1.0, shift=0.0, rate=0.05, days=180):
        variance = ((0.4 + shift) ** 2 * 270 + (0.5 + shift) ** 2 * 90) / 730 - (
            180 - days
        ) * 0.25 / 365
        return math.exp(-rate * days / 365) * black(107 * spot, 100, variance)

    curves = pl.concat(
        [curve("forward", d180=107), curve("term_sigma", d90=0.5, d270=0.4)], how="diagonal"
    )
    scenarios = table(
        {"scenario": "all", "spot_shift": 0.1, "sigma_shift": -0.2, "rate_shift": 0.01},
        {"scenario": "own", "spot_shift": 0.5, "sigma_shift": 0.1},
        {"scenario": "own", "underlying": "X", "spot_shift": -0.1},
    )
    found = value(
        {"quantity": 2, "long_short": "Sell"}, curves=curves, scenarios=scenarios, greeks=True
    )
    assert found["pnl_all"] == pytest.approx(-2 * (exact(1.1, -0.2, 0.06) - exact()), abs=4e-4)
    assert found["pnl_own"] == pytest.approx(-2 * (exact(0.9, 0.1) - exact()), abs=4e-4)
    assert found["delta"] == pytest.approx((exact(1 + 1e-7) - exact()) / 1e-5, abs=5e-5)
    assert found["vega"] == pytest.approx((exact(shift=1e-7) - exact()) / 1e-7, abs=1e-2)
    assert (found["rho"], found["dividend_rho"]) == (pytest.approx(-YEARS * exact(), abs=1e-4), 0)
    assert found["theta"] == pytest.approx(exact(days=179) - exact(), abs=1e-4)


@pytest.mark.parametrize("curves", [None, curve("forward_sigma", d30=0.6, d400=0.3)])
def test_a_scenario_that_leaves_no_model_has_no_pnl(curves):
    found = value(scenarios=table({"scenario": "{calm}", "sigma_shift": -0.35}), curves=curves)
    assert (found["status"], found["pnl_{calm}"]) == ("inexact", None)
    assert "{calm}" in found["message"]


HISTORY = {"underlying": "X", "date": "2026-03-13", "price": 99}
SEASONED = {"fixing_dates": "2026-03-13 2026-09-12"}


@pytest.mark.parametrize(
    ("trade", "market", "options", "words"),
    [
        (SEASONED, {}, {}, "2026-03-13"),
        (SEASONED, {}, {"fixings": table(HISTORY, HISTORY | {"price": 98})}, "conflicting prices"),
        (SEASONED, {}, {"fixings": table(HISTORY | {"price": "9x"})}, "price is '9x'"),
        ({"underlying": "Y"}, {}, {}, "'Y', which is not in"),
        (WINDOW | {"calendar": "XNYZ"}, {}, {}, "calendar is 'XNYZ'"),
        (WINDOW | {"calendar": "XETR", "average_start_date": "2010-01-01"}, {}, {}, "known from"),
        (WINDOW | {"fixing_frequency": None}, {}, {}, "fixing_frequency is empty"),
        (WINDOW | {"average_start_date": "2026-09-12"}, {}, {}, "no daily fixing"),
        ({"payment_date": "2026-09-11"}, {}, {}, "payment_date"),
        ({"fixing_dates": "2026-09-13"}, {}, {}, "fixing_dates has 2026-09-13"),
        ({"fixing_dates": "2026-02-30"}, {}, {}, "2026-02-30"),
        ({"maturity": 1}, {}, {}, "maturity is 1"),
        ({"expiry_date": None, "maturity": 1}, {}, {}, "needs an expiry_date"),
        ({}, {"as_of": "2026-03-13"}, {}, "as_of is 2026-03-13"),
        ({}, {"sigma": 30}, {}, "sigma is 30"),
        ({}, {"price_type": "futures"}, {}, "needs forwards"),
        ({}, {}, {"curves": curve("forward", d90=-5)}, "forward is -5"),
        ({}, {}, {"curves": curve("discount_factor", d90=99.1)}, "2026-06-14"),
        ({}, {}, {"curves": curve("term_sigma", d90=0.5, d100=0.2)}, "variance falls"),
        ({}, {}, {"curves": curve("forward", d90=101, d090=102)}, "conflicting"),
        ({}, {}, {"curves": curve("forward", d0=100)}, "no forward after"),
    ],
)
def test_faults_of_the_data_reject_the_trade_and_say_where(trade, market, options, words):
    found = value(trade, market, **options)
    assert (found["status"], found["price"]) == ("rejected", None)
    assert words in found["message"]


def test_a_name_in_another_case_is_the_same_and_a_slip_is_not_ignored():
    curves = curve("forward", d90=104, d270=109)
    assert (
        value(curves=curves.with_columns(underlying=pl.Series(["x\0", "X"])))["price"]
        == value(curves=curves)["price"]
    )
    with pytest.raises(ValueError, match=r"'X\.', which is nearly 'X'"):
        value(curves=curves.with_columns(underlying=pl.Series(["X.", "X"])))


def test_conflicting_market_rows_reject_only_their_own_trades():
    market = table(
        MARKET, MARKET | {"spot": 101.0}, MARKET | {"underlying": "Y"}, MARKET | {"underlying": "Y"}
    )
    result = gpupricer.price_book(
        table(EUROPEAN, EUROPEAN | {"underlying": "Y"}), market=market, valuation_date=TODAY
    )
    assert result["status"].to_list() == ["rejected", "ok"]
    assert "conflict in spot" in result["message"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"today": None}, "needs a valuation_date"),
        ({"today": "03/04/2026"}, "ambiguous"),
        ({"curves": curve("sigma", d90=0.3)}, "forward_sigma"),
        ({"scenarios": table({"scenario": "a", "spot_shift": -15})}, "spot_shift is -15"),
        (
            {
                "scenarios": table(
                    {"scenario": "a", "spot_shift": 0.1}, {"scenario": "a", "spot_shift": 0.2}
                )
            },
            "conflicting",
        ),
        (
            {"scenarios": table({"scenario": "a", "spot_shift": 0.1, "dividend_shift": 0.1})},
            "dividend_shift",
        ),
    ],
)
def test_faults_that_stop_the_run(options, words):
    with pytest.raises(ValueError, match=words):
        value(**options)
