"""Negative prices, futures on the day, closed days, and the data that a trade needs.

Prices of six decimals are from the Fourier recursion that data/README.md describes.
"""

import math

import pytest

import gpupricer
from tests.desk import MARCH_FIXINGS, OIL, TERMS, history, march, night, one, table, weekdays, write

FUTURES = OIL | {"spot": 64, "dividend_yield": 0.04, "sigma": 0.35, "price_type": "futures"}
MAY = TERMS | {
    "strike": 63,
    "average_start_date": "2026-05-01",
    "expiry_date": "2026-05-29",
    "payment_date": "2026-06-05",
    "calendar": "XNYS",
}
CALL_AND_PUT = [MAY, MAY | {"trade_id": "B", "option_type": "put"}]
AVERAGE_STRIKE = {"payoff": "average_strike", "strike": None}


def close(value):
    return pytest.approx(value, abs=1e-5)


def may_until(day, **changes):
    return history(dict.fromkeys(weekdays("2026-05-01", day, but=["2026-05-25"]), 64) | changes)


def points(name="forward", **values):
    """Each is named by its month and day: d0519=..."""
    rows = ({"date": f"2026-{day[1:3]}-{day[3:]}", name: value} for day, value in values.items())
    return table(*({"underlying": "OIL"} | row for row in rows))


ROLLING = {"market": table(FUTURES), "curves": points(d0519=64, d0622=61, d0721=60)}


def test_a_negative_fixing_moves_the_strike():
    days = weekdays("2020-04-01", "2020-04-23", but=["2020-04-10"])
    prices = {day: 24 - 0.4 * step for step, day in enumerate(days)} | {"2020-04-20": -31.5}
    trade = MAY | {"option_type": "put", "strike": 17.5, "payment_date": "2020-05-07"}
    trade |= {"average_start_date": "2020-04-01", "expiry_date": "2020-04-30"}
    market = table(OIL | {"spot": 18, "rate": 0.01, "dividend_yield": 0.01, "sigma": 1.2})
    found = one(trade, "2020-04-23", market=market, fixings=history(prices))
    assert (found["price"], found["message"]) == (close(0.059376), "")


@pytest.mark.parametrize(("price", "average"), [(-38, 44.5), (-300, -21), (0, 54)])
def test_the_past_average_of_any_sign(price, average):
    found = march(history(MARCH_FIXINGS | {"2026-03-03": price}))
    assert (found["status"], found["past_average"]) == ("ok", pytest.approx(average))
    assert ("2026-03-03 is 0" in found["message"]) == (price == 0)


def test_a_negative_past_average():
    trade = {"option_type": "call", "strike": 20, "maturity": 0.05, "fixings": 18}
    market = {"model": "black_scholes", "spot": 24, "rate": 0.02, "sigma": 0.9}
    found = gpupricer.price(**trade, **market, past_weight=0.1, past_average=-4)
    assert found.price == close(1.725694)


@pytest.mark.parametrize("mark", ["#N/A N/A", "#N/A", "n/a", ".", "null", "NaN", "-", ""])
def test_a_vendors_mark_means_not_published(mark):
    def value(day):
        return march(write("fixings.csv", history(MARCH_FIXINGS | {day: mark}).write_csv()))

    today = value("2026-03-05")
    assert (today["status"], today["past_fixings"]) == ("ok", 3)
    assert "taken at the spot" in today["message"]
    assert "2026-03-03 is missing" in value("2026-03-03")["message"]


def test_todays_fixing_on_futures_is_its_contracts_forward(backend):
    fixings = may_until("2026-05-19")
    result = night(CALL_AND_PUT, "2026-05-20", **ROLLING, fixings=fixings, backend=backend)
    assert result["price"].to_list() == close([0.238554, 0.288467])
    assert "contract's forward" in result["message"][0]


@pytest.mark.parametrize("published", ["2026-05-18", "2026-05-19"])
def test_theta_on_the_day_of_a_roll(published):
    """The contract that expires today counts for today, whatever the spot."""
    inputs = ROLLING | {"market": table(FUTURES | {"spot": 70}), "fixings": may_until(published)}
    result = night(CALL_AND_PUT, "2026-05-19", **inputs, greeks=True)
    assert result["price"].to_list() == close([0.281173, 0.331080])
    assert result["theta"].to_list() == close([-0.042619, -0.042614])


def test_simulation_takes_the_contract_too():
    inputs = ROLLING | {"fixings": may_until("2026-05-19"), "method": "monte_carlo"}
    found = one(MAY, "2026-05-20", **inputs)
    assert abs(found["price"] - 0.238554) < found["error_estimate"] < 0.01


@pytest.mark.parametrize("later", [{}, {"d0622": 50}])
@pytest.mark.parametrize(("terms", "payoff"), [({}, 64.1 - 63), (AVERAGE_STRIKE, 66 - 64.1)])
def test_the_last_fixing_on_the_last_day_of_its_contract(later, terms, payoff):
    inputs = {"market": table(FUTURES), "curves": points(d0529=66, **later), "greeks": True}
    found = one(MAY | terms, "2026-05-29", **inputs, fixings=may_until("2026-05-28"))
    today, tomorrow = (payoff * math.exp(-0.04 * days / 365) for days in (7, 6))
    assert (found["price"], found["theta"]) == pytest.approx((today, tomorrow - today), abs=1e-12)


FIXED = (64 - 63) * math.exp(-0.04 * 3 / 365)
ONLY_A_RATE = dict.fromkeys(FUTURES) | {"underlying": "OIL", "rate": 0.04}


@pytest.mark.parametrize(
    ("trade", "market", "curves"),
    [
        ({}, FUTURES, points(d0529=64)),
        ({}, FUTURES, None),
        ({}, ONLY_A_RATE, None),
        ({}, FUTURES | {"spot": "#N/A", "model": "kou"}, points("term_sigma", d0701=30)),
        ({"rate": 0.04, "spot": "#N/A"}, FUTURES | {"underlying": "OTHER"}, None),
        ({}, FUTURES | {"rate": "#N/A"}, points("zero_rate", d0701=0.04, d0801=9)),
    ],
)
def test_a_fixed_trade_needs_only_its_discounting(trade, market, curves):
    scenarios = table({"scenario": "calm", "sigma_shift": -0.5, "spot_shift": 0.1})
    inputs = {"market": table(market), "curves": curves, "fixings": may_until("2026-05-29")}
    found = one(MAY | trade, "2026-06-02", **inputs, scenarios=scenarios, greeks=True)
    assert (found["status"], found["price"]) == ("ok", pytest.approx(FIXED, abs=1e-12))
    assert (found["delta"], found["vega"], found["pnl_calm"]) == pytest.approx((0, 0, 0), abs=1e-9)
    assert found["rho"] == pytest.approx(-3 / 365 * FIXED)


@pytest.mark.parametrize(
    ("market", "words"),
    [
        ({"rate": None}, "rate is empty"),
        ({"rate": "#N/A"}, "rate is '#N/A'"),
        ({"underlying": "OTHER"}, "not in"),
        ({"as_of": "2026-06-01"}, "as_of is"),
    ],
)
def test_a_fixed_trade_does_need_its_discounting(market, words):
    found = one(MAY, "2026-06-02", market=table(FUTURES | market), fixings=may_until("2026-05-29"))
    assert (found["status"], words in found["message"]) == ("rejected", True)


def test_a_paid_trade_needs_nothing():
    book = [MAY, MAY | {"underlying": "GONE", "calendar": "OLD", "rate": "#N/A"} | AVERAGE_STRIKE]
    result = night(book, "2026-06-08", market=table(FUTURES), greeks=True, report="report.html")
    assert result.select("status", "value", "delta", "theta").rows() == [("ok", 0, 0, 0)] * 2


def test_a_fault_further_along_a_curve_spares_a_short_trade():
    curves = table(
        {"underlying": "OIL", "date": "2027-02-24", "forward": 4.2, "term_sigma": 0.58},
        {"underlying": "OIL", "date": "2027-03-29", "forward": 3.5, "term_sigma": 0.42},
    )
    trade = TERMS | {"strike": 4.2, "average_start_date": "2027-02-01", "calendar": "XNYS"}
    book = [trade | {"expiry_date": day} for day in ("2027-02-24", "2027-02-25")]
    result = night(book, "2026-11-16", market=table(FUTURES | {"spot": 4}), curves=curves)
    assert result["price"].to_list() == [close(0.458940), None]
    assert result["message"].str.contains("variance falls").all()


def test_a_bad_cell_of_the_market_file_spares_a_trade_with_its_own():
    result = night([TERMS, TERMS | {"sigma": 0.3}], market=table(OIL | {"sigma": 30}))
    assert result["status"].to_list() == ["rejected", "ok"]


@pytest.mark.parametrize(("today", "status"), [("2026-03-16", "ok"), ("2026-06-02", "rejected")])
def test_an_expiry_on_a_closed_day_is_told_from_the_start(today, status):
    sunday = MAY | {"expiry_date": "2026-05-31"}
    inputs = {"market": table(OIL), "fixings": may_until("2026-05-29")}
    result = night([sunday | AVERAGE_STRIKE, sunday], today, **inputs)
    assert result["status"].to_list() == [status, "ok"]
    assert result["message"].str.contains("not a business day").to_list() == [True, False]


@pytest.mark.parametrize(
    ("reopened", "price"), [(None, 0.684460), (True, 0.727411), ("Y", 0.727411)]
)
def test_the_holidays_file_can_reopen_a_day(reopened, price):
    days = weekdays("2025-01-02", "2025-01-15")
    prices = {day: 70 + 0.3 * step for step, day in enumerate(days)} | {"2025-01-09": 75}
    trade = MAY | {"strike": 72, "payment_date": "2025-02-07"}
    found = one(
        trade | {"average_start_date": "2025-01-01", "expiry_date": "2025-01-31"},
        "2025-01-15",
        market=table(OIL | {"spot": 72.7, "dividend_yield": 0.04}),
        fixings=history(prices),
        holidays=table({"calendar": "XNYS", "date": "2025-01-09", "open": reopened}),
    )
    assert found["price"] == close(price)
    assert ("2025-01-09" in found["message"]) == (not reopened)


def test_a_day_cannot_be_both_open_and_closed():
    day = {"calendar": "XNYS", "date": "2026-05-04"}
    with pytest.raises(ValueError, match="both open and closed on 2026-05-04"):
        night(MAY, market=table(OIL), holidays=table(day, day | {"open": "true"}))


def test_zero_rates_are_interpolated_as_discount_factors():
    """Log-linear between 30 and 120 days, at 106."""
    curves = points("zero_rate", d0316=0.5, d0415=0.02, d0714=0.05)
    found = one(TERMS, market=table(OIL), curves=curves, details=True)
    exponent = (0.02 * 30 * 14 + 0.05 * 120 * 76) / 90 / 365
    assert found["discount_factor"] == pytest.approx(math.exp(-exponent), abs=1e-14)


def test_a_book_of_expired_trades_needs_no_columns_for_the_market():
    book = [MAY | {"rate": 0.04}, MAY | {"trade_id": "paid", "payment_date": "2026-06-01"}]
    result = night(book, "2026-06-02", fixings=may_until("2026-05-29"))
    assert result["price"].to_list() == pytest.approx([FIXED, 0])
