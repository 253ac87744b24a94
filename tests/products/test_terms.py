"""Swaps, gearing, rounding, lots and frequencies.

Expected values are arithmetic, or the prices of plain trades that say the same thing.
"""

import math

import numpy as np
import pytest

import gpupricer
from tests.commodities import (
    CONTRACTS,
    MONTHLY,
    MONTHS,
    STRIP,
    TODAY,
    changed,
    discount,
    on_days,
    priced,
)
from tests.desk import JUNE, history, night, one, table, weekdays
from tests.helpers import CONTRACT, KOU

JULY = MONTHS[1]


@pytest.mark.parametrize("method", ["fast", "fourier", "paper", "monte_carlo"])
def test_every_method_gives_a_swap_exactly(method):
    result = gpupricer.price(**CONTRACT | KOU | {"option_type": "swap"}, method=method)
    assert result.price == pytest.approx(100 * -math.expm1(-0.15) / 0.15 - 100 * math.exp(-0.15))
    assert result.status == "ok"


@pytest.mark.parametrize(
    "terms", [{}, {"floating_strike": 0.5}, {"gearing": -2, "average_spread": 310}]
)
def test_a_swap_is_a_call_less_a_put(terms):
    trades = CONTRACT | KOU | terms | {"option_type": ["swap", "call", "put"], "fixings": 12}
    result = gpupricer.price(**trades | {"jump_intensity": 0.01}, greeks=True)
    for name in ("price", "delta", "gamma", "vega", "rho", "theta", "d_jump_intensity"):
        swap, call, put = getattr(result, name)
        assert swap == pytest.approx(call - put, abs=1e-6), name


def test_a_swap_needs_no_model_and_no_sigma():
    contracts = [{key: row[key] for key in ("underlying", "date", "forward")} for row in CONTRACTS]
    flat = table({"underlying": "OIL", "price_type": "futures", "rate": 0.04})
    swap = on_days("2026-06-10", "2026-07-15", option_type="swap")
    row = one(swap, TODAY, market=flat, curves=table(*contracts), greeks=True)
    assert row["price"] == pytest.approx(discount("2026-07-15") * 0.5)
    assert row["delta"] == pytest.approx(discount("2026-07-15") * 69.5 / 71)


@pytest.mark.parametrize(
    ("terms", "same", "factor"),
    [
        ({"gearing": 2, "average_spread": -90}, {"strike": 95}, 2),
        ({"gearing": -0.5, "average_spread": 151}, {"strike": 102, "option_type": "put"}, 0.5),
        ({"gearing": 2, "floating_strike": 1}, {"strike": 50, "floating_strike": 0.5}, 2),
        (
            {"gearing": 0.5, "average_spread": 50, "payoff": "average_strike", "strike": None},
            {"strike": -100, "floating_strike": 2, "option_type": "put"},
            0.5,
        ),
    ],
)
def test_gearing_and_spread(terms, same, factor):
    trade = CONTRACT | KOU | {"fixings": 4, "past_weight": 0.25, "past_average": 96}
    geared, plain = (gpupricer.price(**trade | one, details=True) for one in (terms, same))
    assert geared.price == pytest.approx(factor * plain.price, abs=2e-4)
    assert geared.expected_average == plain.expected_average


@pytest.mark.parametrize(
    ("prices", "decimals", "average"),
    [((1.0, 1.01), 2, 1.01), ((-1.0, -1.01), 2, -1.01), ((64.1, 64.149), 2, 64.12), ((2, 3), 0, 3)],
)
def test_a_fixed_average_is_rounded_half_away_from_zero_and_then_geared(prices, decimals, average):
    days = ("2026-05-11", TODAY)
    swap = on_days(*days, option_type="swap", strike=0, average_decimals=decimals, gearing=1.5)
    row = priced(swap, fixings=history(dict(zip(days, prices, strict=True))))
    assert row["price"] == pytest.approx(1.5 * average, abs=1e-12)


def test_an_open_average_is_not_rounded():
    swap = on_days("2026-05-11", TODAY, option_type="swap", strike=0, average_decimals=0)
    assert priced(swap, fixings=history({"2026-05-11": 70.5}))["price"] == pytest.approx(70.75)


@pytest.mark.parametrize(
    ("terms", "crude", "units", "words"),
    [
        ({"lots": 3, "lot_size": 100, "long_short": "short"}, {"lot_size": 1000}, -300, ""),
        ({"lots": -3}, {"lot_size": 1000}, -3000, ""),
        ({"quantity": 7}, {"lot_size": 1000}, 7, ""),
        ({"quantity": 7, "lots": "n/a"}, {"lot_size": "1000 bbl"}, 7, ""),
        ({"quantity": 7, "lot_size": 1000}, {}, 7, "no quantity is multiplied"),
        ({"quantity": 7, "lots": 2, "lot_size": 1000}, {}, 7, "not lots (2) times lot_size (1000)"),
        ({"quantity": 2, "lots": 2}, {"lot_size": 1000}, 2, "not lots (2) times lot_size (1000)"),
    ],
)
def test_sizes(terms, crude, units, words):
    row = priced(JULY | terms, crude)
    assert row["value"] == units * row["price"]
    assert words in row["message"] if words else row["message"] == ""


@pytest.mark.parametrize(
    ("trade", "names"),
    [
        (STRIP | {"payment_date": "2026-09-03"}, "payment_date settlement_frequency"),
        (STRIP | {"fixing_frequency": "quarterly"}, "fixing_frequency settlement_frequency"),
        (JULY | {"payment_business_days": 5}, "payment_date payment_business_days 2026-08-07"),
        (JULY | {"lots": 3}, "lots lot_size"),
        (JULY | {"lots": -3, "lot_size": 10, "long_short": "short"}, "lots long_short"),
        (JULY | {"lots": "many", "lot_size": 10}, "lots many"),
        (JULY | {"gearing": 0}, "gearing"),
        (JULY | {"settlement_frequency": "weekly"}, "settlement_frequency monthly"),
        (STRIP | {"expiry_date": "2026-05-31"}, "no daily fixing"),
        (CONTRACT | MONTHLY | KOU, "settlement_frequency expiry_date"),
        (CONTRACT | KOU | {"payment_business_days": 2}, "payment_business_days expiry_date"),
    ],
    ids=lambda case: case if isinstance(case, str) else "",
)
def test_terms_that_contradict_each_other_reject_the_row_by_name(trade, names):
    row = priced(trade)
    assert row["status"] == "rejected"
    assert [name for name in names.split() if name not in row["message"]] == []


def test_a_fixed_trade_names_the_fault_in_the_markets_lot_size():
    swap = on_days("2026-05-11", option_type="swap", lots=2, payment_business_days=5)
    row = priced(swap, {"lot_size": "1000 bbl"}, fixings=history({"2026-05-11": 70}))
    assert (row["status"], "lot_size is '1000 bbl'" in row["message"]) == ("rejected", True)


@pytest.mark.parametrize("place", ["book", "market"])
def test_a_swap_needs_no_correlation(place):
    swap, bad = JULY | {"option_type": "swap"}, {"correlation_decay": -1}
    row = priced(swap | bad) if place == "book" else priced(swap, bad)
    assert row["price"] == priced(swap)["price"]


def test_an_offset_onto_a_bad_forward_gives_its_fault_once():
    contracts = changed(4, forward=-1)
    assert "earlier points" in priced(JULY, contracts=contracts)["message"]
    row = priced(JULY | {"contract_offset": 1}, contracts=contracts)
    assert (row["status"], row["message"].count("forward is -1")) == ("rejected", 1)


def test_every_calendar_day():
    """The price is from the recursion of data/README.md."""
    trade = JUNE | {"strike": 70, "spot": 70, "dividend_yield": 0.04}
    trade |= {"fixing_frequency": "calendar_daily"}
    assert one(trade, TODAY)["price"] == pytest.approx(2.368429, abs=7e-5)
    row = one(
        trade,
        "2026-06-08",
        fixings=history(dict.fromkeys(weekdays("2026-06-01", "2026-06-08"), 70)),
    )
    assert (row["status"], "2026-06-06" in row["message"]) == ("rejected", True)


def test_each_quarters_last_business_day():
    trade = JUNE | {"expiry_date": "2028-12-30", "average_start_date": "2028-02-01"}
    listed = {"fixing_dates": "2028-03-31 2028-06-30 2028-09-29 2028-12-29"}
    listed |= {"average_start_date": None, "fixing_frequency": None}
    result = night([trade | {"fixing_frequency": "quarterly"}, trade | listed])
    np.testing.assert_array_equal(*result["price"])
