"""Faults in quotes. A right price is that of the same trade on the quotes without the fault."""

import math

import polars as pl
import pytest

import gpupricer
from tests.commodities import TODAY, discount, window, years
from tests.desk import table
from tests.helpers import black
from tests.quoted_markets import (
    AUTUMN,
    JULY,
    ON_CRUDE,
    PLAIN,
    SURFACE,
    index_row,
    on_crude,
    on_index,
)
from tests.smiles import EXPIRIES, INDEX, european, forward, model_call, quote, volatility_of

DAY = EXPIRIES[1]
SKEW = {70: 0.42, 80: 0.37, 90: 0.33, 100: 0.3, 110: 0.285, 120: 0.29, 130: 0.305}
DELTAS = {-0.1: 0.41, -0.25: 0.367, 0.5: 0.34, 0.25: 0.337, 0.1: 0.353}


def smile(volatilities=SKEW):
    return [quote(DAY, strike, volatility) for strike, volatility in volatilities.items()]


def by_delta(volatilities=DELTAS):
    return [quote(DAY, None, level, delta=delta) for delta, level in volatilities.items()]


def premiums(volatilities=SKEW, sides=("call", "put"), unit=1.0):
    """By Black's formula."""
    rows = []
    for strike, volatility in volatilities.items():
        call = black(forward(DAY), strike, volatility**2 * years(DAY))
        prices = {"call": call, "put": call - forward(DAY) + strike}
        for side in sides or ["put" if strike < forward(DAY) else "call"]:
            price = discount(DAY) * prices[side] / unit
            rows.append(quote(DAY, strike, None, option_type=side, price=price))
    return rows


def at(strikes, quotes):
    return on_index([european(quote(DAY, strike, None)) for strike in strikes], quotes=quotes)


def told(result):
    return [bool(message) for message in result["message"]]


def test_quotes_that_nearly_agree_are_averaged(caplog):
    twice = [*smile(), *smile({strike: level + 0.004 for strike, level in SKEW.items()})]
    result = at(SKEW, twice)
    expected = [level + 0.002 for level in SKEW.values()]
    assert result["quoted_volatility"].to_list() == pytest.approx(expected)
    assert (any(told(result)), "Left out" in caplog.text) == (False, False)


@pytest.mark.parametrize(
    "fault",
    [
        {"implied_volatility": 1e-5},
        {"implied_volatility": "n/a%"},
        {"implied_volatility": None, "bid": 0, "ask": 10, "option_type": "put"},
        {"implied_volatility": None, "bid": 2, "ask": 0, "option_type": "put"},
        {"as_of": "2026-05-11"},
    ],
    ids=str,
)
def test_a_trade_is_not_ok_where_quotes_were_left_out(fault):
    quotes = [row | fault if row["strike"] in (70, 90) else row for row in smile()]
    result = at([60, 75, 80, 85, 90, 100, 105], quotes)
    assert (result["status"] == "inexact").to_list() == [
        True,
        True,
        False,
        True,
        True,
        False,
        False,
    ]
    assert "row 3" in result["message"][4]


def test_one_lost_quote_between_two_alike_is_only_a_warning():
    flat = dict.fromkeys(SKEW, 0.3)
    one, two = (at([90], smile(flat | dict.fromkeys(lost, 1e-5))) for lost in ([90], [90, 100]))
    assert (one["status"][0], two["status"][0], told(one)) == ("ok", "inexact", [True])


def test_a_trade_is_not_ok_without_an_expiry_that_it_would_read():
    def spoilt(quotes, day):
        return [
            row | {"implied_volatility": 35} if row["expiry_date"] == day else row for row in quotes
        ]

    book = [AUTUMN, european(SURFACE[0]), european(SURFACE[-1])]
    result = on_index(book, quotes=spoilt(SURFACE, EXPIRIES[1]))
    assert result["status"].to_list() == ["inexact", "ok", "ok"]
    assert EXPIRIES[1] in result["message"][0]
    statuses = [
        on_crude(JULY, None, spoilt(ON_CRUDE, day))["status"]
        for day in ("2026-07-16", "2026-09-17")
    ]
    assert statuses == ["inexact", "ok"]


def test_a_placeholder_gives_way_to_the_premium_beside_it():
    quotes = [row | {"implied_volatility": SKEW[row["strike"]]} for row in premiums(sides=())]
    quotes[2]["implied_volatility"] = 1e-5
    result = at([90, 120], quotes)
    assert result["quoted_volatility"].to_list() == pytest.approx([0.33, 0.29])
    assert (told(result), set(result["status"])) == ([True, False], {"ok"})


@pytest.mark.parametrize(
    ("strike", "typed"),
    [(90, 0.63), (90, 0.39), (90, 0.033), (100, 0.25), (110, 0.385), (70, 0.042), (130, 3.05)],
)
def test_a_mistyped_quote_is_named_to_the_trades_that_read_it(strike, typed):
    result = at(SKEW, smile(SKEW | {strike: typed}))
    assert told(result) == [one == strike for one in SKEW]
    place = list(SKEW).index(strike)
    assert f"row {place + 1}:" in result["message"][place]


def test_a_mistyped_quote_by_delta_is_named_in_a_calibration_too(caplog):
    quotes = by_delta(DELTAS | {-0.25: 0.637})
    assert "row 2: with it, the premiums" in at([88], quotes)["message"][0]
    caplog.clear()
    gpupricer.calibrate(table(*quotes), market=table(INDEX | PLAIN), valuation_date=TODAY)
    assert "row 2: The quote is doubtful" in caplog.text


def test_a_puts_delta_may_lack_its_sign_only_beside_its_type():
    right = at([80, 120], by_delta())
    unsigned = [row | {"delta": abs(row["delta"])} for row in by_delta()]
    sides = ["put", "put", "call", "call", "call"]
    typed = [row | {"option_type": side} for row, side in zip(unsigned, sides, strict=True)]
    assert at([80, 120], typed).equals(right)
    result = at([80, 120], unsigned)
    assert set(result["status"]) == {"inexact"}
    assert "negative delta" in result["message"][0]


@pytest.mark.parametrize(
    ("sides", "status"), [(("call", "put"), "rejected"), (("call",), "rejected"), ((), "inexact")]
)
def test_premiums_in_units_of_the_underlying_give_no_ok_price(sides, status):
    result = at([75, 100, 125], premiums(sides=sides, unit=100))
    assert set(result["status"]) == {status}
    assert all("units of the strike" in message for message in result["message"])


def test_a_smile_in_percent_is_doubtful():
    assert "% sign" in at([100], smile({90: 4.6, 100: 4.5, 110: 4.6}))["message"][0]


def test_a_real_chains_roughness_is_no_fault(caplog):
    """It has Cboe's traits: two roots, far strikes, and calls well above the puts throughout."""
    strikes = [4, 8, *range(60, 141)]
    quotes = [
        quote(DAY, strike, level * (1 + root) + step, option_type=side)
        for strike in strikes
        for level in [0.2 + 0.1 * math.log(strike / 110) ** 2]
        for root in (0, 0.08 if strike < 10 else 0.004)
        for side, step in (("put", 0), ("call", 0.045))
    ]
    result = at(range(90, 111), quotes)
    assert (any(told(result)), [text for text in caplog.messages if "uote" in text]) == (False, [])


@pytest.mark.parametrize("model", ["merton", "black_scholes"])
def test_variance_may_fall_at_one_strike_where_the_forward_moves(model):
    """The quotes are of Merton's series, so that model must give the price of its own sigma."""
    jumps = {"model": "merton", "jump_intensity": 1, "jump_mean": 0.25, "jump_std": 0.2}
    forwards = {"2026-10-30": 100, "2026-11-30": 120}
    quotes = [
        quote(day, strike, volatility_of(call, level, strike, years(day)))
        for day, level in forwards.items()
        for strike in range(80, 160, 10)
        for call in [model_call(jumps, level, strike, 0.25, years(day))]
    ]
    curves = pl.DataFrame(
        {"underlying": "IDX", "date": [*forwards], "forward": [*forwards.values()]}
    )
    trade = window("2026-11-01", "2026-11-30", underlying="IDX", strike=110)
    right = index_row(trade, jumps | {"sigma": 0.25}, None, curves=curves)["price"]
    row = index_row(trade, jumps if model == "merton" else PLAIN, quotes, curves=curves)
    assert row["status"] == "ok"
    assert row["price"] == pytest.approx(right, rel=2e-4 if model == "merton" else 5e-3)
