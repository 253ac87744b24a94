"""Fixings below zero, missing ones, and today's on futures.

Prices of six decimals are from the Fourier recursion that data/README.md describes.
"""

import math

import pytest

import gpupricer
from tests.desk import (
    AVERAGE_STRIKE,
    FUTURES,
    MARCH_FIXINGS,
    MAY,
    OIL,
    close,
    history,
    march,
    may_until,
    night,
    one,
    points,
    table,
    weekdays,
    write,
)

CALL_AND_PUT = [MAY, MAY | {"trade_id": "B", "option_type": "put"}]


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
