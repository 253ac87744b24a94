"""Curves of forwards that have a bad point, lack a contract, or are dated wrongly.

The expected prices are arithmetic, Black's formula, or those of a run on the sound curve.
"""

import math

import numpy as np
import pytest

from tests.commodities import (
    CALL,
    CONTRACTS,
    TODAY,
    changed,
    discount,
    market,
    on_days,
    priced,
    window,
    years,
)
from tests.desk import history, night, one, table, weekdays
from tests.helpers import black
from tests.smiles import quote

SWAP = {"option_type": "swap", "calendar": "XNYS"}
MAY, JULY = window("2026-05-13", "2026-05-19", **SWAP), window("2026-07-01", "2026-07-31", **SWAP)
OCTOBER = window("2026-10-01", "2026-10-20", **SWAP)


def without(*places):
    return [row for place, row in enumerate(CONTRACTS) if place not in places]


def dated(days, labels=None):
    rows = zip(days, labels or [None] * len(days), strict=True)
    return [CONTRACTS[0] | {"date": str(day), "contract": label} for day, label in rows]


def test_a_negative_forward_rejects_only_the_trades_that_fix_on_it():
    day = "2026-10-15"
    book = [MAY, OCTOBER | {"strike": 60}, on_days(day)]
    result = night(book, TODAY, **market(None, changed(0, forward=-0.85)))
    assert result["status"].to_list() == ["rejected", "ok", "ok"]
    assert all("forward is -0.85" in message for message in result["message"])
    call = discount(day) * black(66, 69, 0.36**2 * years(day))
    assert result["price"][1:].to_list() == pytest.approx([6 * discount("2026-10-20"), call], 1e-5)


READERS = [
    JULY,
    JULY | {"contract_offset": 2},
    on_days("2026-06-22", "2026-10-20"),
    on_days("2026-06-22", "2026-11-02", roll_days=1),
    on_days("2026-05-15", expiry_date="2026-09-01", floating_strike=0.5, strike=30),
    CALL | {"average_start": 0.15, "maturity": 0.3},
    CALL | {"fixings": 2, "maturity": 0.7 - 0.2},
    window("2026-06-01", "2026-08-31", settlement_frequency="monthly", **SWAP),
]


@pytest.mark.parametrize("price_type", ["futures", "spot"])
@pytest.mark.parametrize("place", range(len(CONTRACTS)))
def test_a_bad_forward_rejects_a_trade_if_and_only_if_it_would_move_it(price_type, place):
    crude = {"price_type": price_type, "spot": 70, "sigma": 0.3}
    plain = [row | {"contract_sigma": None} for row in CONTRACTS]
    book = [*READERS, *[CALL | {"maturity": 2, "fixings": 1}] * (price_type == "spot")]
    sound, moved, spoilt = (
        night(book, TODAY, **market(crude, changed(place, plain, **cells)))
        for cells in ({}, {"forward": 80}, {"forward": "#N/A"})
    )
    is_moved = (moved["price"] - sound["price"]).abs() > 2e-4
    assert (spoilt["status"] == "rejected").to_list() == is_moved.to_list()
    assert (spoilt["price"] - sound["price"]).abs().max() < 1e-4


@pytest.mark.parametrize("price_type", ["futures", "spot"])
def test_no_smile_is_read_at_a_bad_forward(price_type):
    crude = {"price_type": price_type, "spot": 70}
    plain = [row | {"contract_sigma": None} for row in changed(1, forward=0)]
    quotes = [
        quote(day, 69, volatility) | {"underlying": "OIL"}
        for day, volatility in (("2026-06-22", 0.9), ("2026-10-20", 0.4))
    ]
    row = priced(on_days("2026-10-20"), crude, plain, quotes=table(*quotes))
    call = discount("2026-10-20") * black(66, 69, 0.16 * years("2026-10-20"))
    assert row["price"] == (pytest.approx(call, 1e-5) if price_type == "futures" else None)


@pytest.mark.parametrize(
    ("trade", "crude", "cause"),
    [
        (READERS[-1] | {"expiry_date": "2026-09-30"}, {}, "forward is '#N/A'"),
        (JULY, {"rate": None}, "rate is empty"),
    ],
    ids=["a strip", "another cause"],
)
def test_a_rejected_trade_is_not_said_to_be_priced(trade, crude, cause, caplog):
    message = priced(trade, crude, changed(4, forward="#N/A"))["message"]
    assert (message.count(cause), "is priced" in message + caplog.text) == (1, False)


def test_nothing_is_said_of_the_price_type_of_an_underlying_that_the_market_file_lacks(caplog):
    quotes = table(quote("2026-07-16", 69, 0.3) | {"underlying": "OIL", "contract_date": TODAY})
    trade = window("2026-07-01", "2026-07-31", roll_days=1)
    for options in ({}, {"quotes": quotes}):
        row = priced(trade, {"underlying": "GAS"}, **options)
        assert row["message"].startswith("underlying is 'OIL', which is not in")
    assert "price_type" not in caplog.text


@pytest.mark.parametrize("has_labels", [True, False])
@pytest.mark.parametrize(
    ("missing", "trade"),
    [
        ((2,), JULY),
        ((2, 3), JULY),
        ((2, 4), JULY),
        ((1,), window("2026-06-01", "2026-06-19", **SWAP)),
        ((6,), window("2026-11-02", "2026-11-30", **SWAP)),
        ((1,), MAY | {"contract_offset": 3}),
        ((0,), MAY),
    ],
)
def test_a_trade_that_fixes_in_a_gap_is_told(missing, trade, has_labels):
    contracts = [row | ({} if has_labels else {"contract": None}) for row in without(*missing)]
    row = priced(trade, None, contracts)
    assert (row["status"], "If the market lists" in row["message"]) == ("ok", True)
    assert priced(trade)["message"] == ""


def test_a_gap_is_named_to_no_other_trade():
    assert "between CLN6 (2026-06-22) and CLU6" in priced(JULY, None, without(2))["message"]
    assert priced(JULY)["price"] == pytest.approx(discount("2026-07-31") * -2 * 8 / 22)
    book = [MAY, OCTOBER, on_days("2026-06-01", "2026-09-01")]
    assert set(night(book, TODAY, **market(None, without(2)))["message"]) == {""}
    assert priced(OCTOBER, None, CONTRACTS[5:])["message"] == ""


@pytest.mark.parametrize(
    "labels",
    [
        ["CLM6", "CLN6", "CLU6", "CLV6"],
        ["Jun 26", "July 2026", "SEP26", "Oct-26"],
        ["2026-06", "2026-07", "2026-09", "2026-10"],
    ],
)
def test_labels_that_skip_a_month_show_a_gap_that_the_dates_hide(labels):
    days = [row["date"] for row in CONTRACTS[:4]]
    assert f"between {labels[1]}" in priced(JULY, None, dated(days, labels))["message"]
    assert priced(JULY, None, dated(days, ["M1", "M2", "M3", "M4"]))["message"] == ""


@pytest.mark.parametrize(
    "cycle",
    ["HMUZ", "HKNUZ", "HKNV", "GJMQVZ", "FHKNQUX", "GJKMNQVZ", "FHKNQUVZ", "FHJKQUVX"],
    ids=["index", "corn", "sugar", "gold", "soybeans", "hogs", "soy meal", "feeder cattle"],
)
def test_a_market_that_lists_only_some_months_has_a_gap_only_if_it_lacks_one(cycle):
    months = [
        (np.datetime64(f"{year}-01") + "FGHJKMNQUVXZ".index(code), f"X{code}{year % 10}")
        for year in range(2026, 2030)
        for code in cycle
    ]

    def message(today, listed):
        days = [np.busday_offset(month, 1, "forward", weekmask="Wed") for month, _ in listed]
        trade = window(f"{today}-21", str(days[-1]), option_type="swap")
        curve = dated(days, [label for _, label in listed])
        return priced(trade, None, curve, f"{today}-20")["message"]

    for first in range(len(cycle)):
        today, _ = months[first]
        listed = months[first + 1 :][: 2 * len(cycle) + 1]
        assert message(today, listed) == ""
        assert f"no contract between {listed[0][1]}" in message(today, [listed[0], *listed[2:]])


def test_a_curve_may_thin_out():
    daily, later = weekdays("2026-05-13", "2026-06-17"), [row["date"] for row in CONTRACTS[2:]]
    days = [*daily, "2026-06-24", "2026-07-01", "2026-07-08", *later, "2027-03-22", "2027-06-22"]
    assert priced(window("2026-05-13", "2027-06-22", **SWAP), None, dated(days))["message"] == ""


MONTHS = np.arange("2026-06", "2027-01", dtype="datetime64[M]").astype("datetime64[D]")


@pytest.mark.parametrize(
    ("days", "terms", "words"),
    [
        (MONTHS, {}, "start of a month"),
        (np.busday_offset(MONTHS, 0, "forward"), {}, "start of a month"),
        (MONTHS + 14, {"expiry_date": "2026-07-10"}, "2026-08-15 of 'OIL'"),
        (
            ["2026-06-19", "2026-07-21", "2026-08-20"],
            {},
            "2026-06-19 of 'OIL'",
        ),
        (["2026-06-19", "2026-07-21", "2026-08-20"], {"calendar": "XNYS+XLON"}, None),
        (["2026-07-06", "2026-08-06", "2026-09-07"], {}, None),
        (MONTHS - 1, {}, None),
        (np.arange("2026-07-01", "2026-08-05", dtype="datetime64[D]"), {}, None),
    ],
    ids=["firsts", "rolled", "middles", "holiday", "joined", "not reached", "month ends", "daily"],
)
def test_contracts_that_are_not_dated_at_their_expiries(days, terms, words):
    row = priced(JULY | terms, None, dated(days))
    assert row["status"] == "ok"
    assert words in row["message"] if words else row["message"] == ""


def seasoned(fixing, contracts=CONTRACTS, **terms):
    fixings = history(dict.fromkeys(weekdays("2026-05-01", TODAY), fixing))
    trade = window("2026-05-01", "2026-05-29", **SWAP) | terms
    return one(trade, TODAY, **market(None, contracts), fixings=fixings)


def test_todays_fixing_is_held_against_its_contract():
    row = seasoned(70)
    assert all(name in row["message"] for name in ("fixing of 'OIL' is 70", "CLM6"))
    assert math.isclose(row["price"], discount("2026-05-29") * (15 * 70 + 5 * 71 - 20 * 69) / 20)
    assert "whose forward is 71" in seasoned(70, expiry_date=TODAY)["message"]
    assert "contract CLN6" in seasoned(71, contract_offset=1)["message"]
    assert "contract CLM6" in seasoned(70.98, changed(1, forward=70.98))["message"]
    sound = [seasoned(71), seasoned(71.02), seasoned(70, roll_days=6)]
    sound += [seasoned(70, average_start_date="2026-05-13")]
    assert [row["message"] for row in sound] == [""] * 4
