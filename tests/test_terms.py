"""Strips, swaps, lags, gearing, rounding, lots and frequencies.

Expected values are arithmetic, or the prices of plain trades that say the same thing.
"""

import math
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.runs.execution import sizing
from tests.commodities import (
    CONTRACTS,
    DESK,
    JUMPS,
    TODAY,
    changed,
    discount,
    market,
    on_days,
    priced,
    window,
)
from tests.desk import JUNE, OIL, TERMS, history, night, one, table, weekdays
from tests.helpers import CONTRACT, KOU

MONTHLY = {"settlement_frequency": "monthly"}
STRIP = window("2026-05-31", "2026-08-31", **MONTHLY, payment_business_days=3, calendar="XNYS")
MONTHS = [
    window(start, end, payment_date=paid, calendar="XNYS")
    for start, end, paid in (
        ("2026-06-01", "2026-06-30", "2026-07-06"),
        ("2026-07-01", "2026-07-31", "2026-08-05"),
        ("2026-08-01", "2026-08-31", "2026-09-03"),
    )
]
JULY = MONTHS[1]


def test_a_strip_is_the_sum_of_its_periods_and_shares_their_solves(monkeypatch):
    marched, march = [], NumbaBackend.march
    monkeypatch.setattr(
        NumbaBackend, "march", lambda *call: marched.append(len(call[1])) or march(*call)
    )
    night(MONTHS, TODAY, **market(JUMPS))
    night([STRIP, *MONTHS], TODAY, **market(JUMPS))
    assert marched[: len(marched) // 2] == marched[len(marched) // 2 :] != []
    crash = table({"scenario": "crash", "spot_shift": -0.2, "sigma_shift": 0.1})
    result = night(
        [STRIP, *MONTHS], TODAY, **market(JUMPS), greeks=True, details=True, scenarios=crash
    )
    summed = result.select("price", "error_estimate", "delta", "gamma", "vega", "rho", "theta")
    summed = summed.hstack(result.select("d_jump_mean", "pnl_crash", "future_fixings"))
    assert summed.row(0) == pytest.approx(summed[1:].sum().row(0), rel=1e-12)
    means = result.select("expected_average", "discount_factor")
    assert means.row(0) == pytest.approx(means[1:].mean().row(0), rel=1e-12)


def test_a_strips_implied_volatility_gives_its_price():
    row = priced(STRIP, JUMPS, implied_volatility=True)
    again = priced(STRIP | {"sigma": row["implied_volatility"]})
    assert again["price"] == pytest.approx(row["price"], abs=2e-4)


def test_listed_dates_are_cut_with_their_weights():
    days = ("2026-06-10", "2026-06-25", "2026-07-15", "2026-10-15")
    swap = on_days(*days, option_type="swap", fixing_weights="1 3 0 5", settlement_frequency="Q")
    expected = discount(days[1]) * ((70 + 3 * 69) / 4 - 69) + discount(days[3]) * (66 - 69)
    assert priced(swap)["price"] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("option_type", [pytest.param("swap", marks=pytest.mark.slow), "put"])
def test_a_strip_walked_through_its_life_changes_only_by_time_and_its_payments(option_type):
    """The market holds still, so each fixing is its contract's forward."""
    strip = window("2026-05-20", "2026-07-08", **MONTHLY, payment_business_days=2, strike=70.5)
    strip |= {"option_type": option_type, "roll_days": 1, "average_decimals": 2}
    days = weekdays("2026-05-20", "2026-07-08")
    prices = {day: 70.0 if day < "2026-06-22" else 69.0 for day in days}
    sign = {"swap": lambda gain: gain, "put": lambda gain: max(-gain, 0)}[option_type]
    payments = {"2026-06-02": 70, "2026-07-02": 69.68, "2026-07-10": 69}
    before = None
    for step in range(57):
        today = str(date(2026, 5, 18) + timedelta(step))
        row = priced(strip, today=today, fixings=history(prices), greeks=True)
        assert row["status"] == "ok"
        if before:
            yesterday = str(date.fromisoformat(today) - timedelta(1))
            paid = sign(payments[yesterday] - 70.5) if yesterday in payments else 0
            assert row["price"] + paid == pytest.approx(before["price"] + before["theta"], abs=3e-4)
        before = row
    assert (row["price"], row["message"]) == (0, "Paid on 2026-07-10, so worth nothing.")


def test_a_paid_period_needs_no_fixings_and_a_faulty_one_is_named():
    fixings = history(dict.fromkeys(weekdays("2026-07-01", "2026-07-07", ["2026-07-03"]), 69))
    row = priced(STRIP, today="2026-07-07", fixings=fixings)
    assert (row["status"], row["message"]) == ("ok", "")
    row = priced(STRIP, today="2026-07-06", fixings=fixings)
    assert row["price"] is None
    assert row["message"].startswith("In the period to 2026-06-30: The fixing of OIL on 2026-06-01")
    row = priced(STRIP, contracts=changed(4, contract_sigma=None))
    assert (row["status"], "to 2026-08-31" in row["message"]) == ("rejected", True)


def test_a_fault_of_a_whole_strip_names_no_period_though_one_is_paid():
    fixings = history(dict.fromkeys(weekdays("2026-07-01", "2026-07-07", ["2026-07-03"]), 69))
    row = priced(STRIP, {"rate": None}, today="2026-07-07", fixings=fixings)
    assert row["message"].startswith("rate is empty")


def test_an_inexact_strip_says_whose_error_it_quotes():
    row = priced(STRIP, method={"name": "monte_carlo", "paths": 100})
    assert row["message"].startswith("In the period to 2026-06-30, and likewise in 2 more: The est")


def test_a_yearly_strip_is_cut_at_the_years_end():
    days = ("2026-06-10", "2026-12-15", "2027-01-15")
    swap = {
        "option_type": "swap",
        "strike": 0,
        "spot": 70,
        "rate": 0,
        "fixing_dates": " ".join(days),
    }
    row = one(swap | {"expiry_date": days[-1], "settlement_frequency": "Annual"}, TODAY)
    assert row["price"] == pytest.approx(2 * 70)


def test_a_strips_later_expiry_is_said_to_play_no_part():
    row = priced(STRIP | {"average_end_date": "2026-08-31", "expiry_date": "2026-12-31"})
    assert (row["price"], "plays no part" in row["message"]) == (priced(STRIP)["price"], True)


def test_a_warning_of_every_period_is_given_once(caplog):
    row = priced(STRIP | {"calendar": "XCME"})
    assert row["message"].count("XCME") == caplog.text.count("Trade A: calendar is") == 1


def test_strips_change_no_bit_of_their_neighbours_in_any_chunks_or_pieces(monkeypatch):
    whole = gpupricer.price_book(**DESK, greeks=True, buckets="whole.csv")
    assert gpupricer.price_book(**DESK, greeks=True, buckets="rows.csv", chunk_size=1).equals(whole)
    monkeypatch.setattr(sizing, "PIECE_SECONDS", 2e-3)
    assert gpupricer.price_book(**DESK, greeks=True, buckets="cut.csv", output="x.csv").equals(
        whole
    )
    assert pl.read_csv("whole.csv").equals(pl.read_csv("rows.csv"))
    assert pl.read_csv("whole.csv").equals(pl.read_csv("cut.csv"))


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


def test_lots_with_no_size_stop_no_run_that_has_no_value():
    (row,) = gpupricer.price_book(table(CONTRACT | KOU | {"Lots": 3})).to_dicts()
    assert (row["status"], "value" in row, "no lot_size" in row["message"]) == ("ok", False, True)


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


@pytest.mark.parametrize(
    "terms",
    [
        MONTHLY | {"payment_date": "2026-06-30"},
        {"Settlement Frequency": "Bullet", "payment_business_days": 0, "gearing": 1},
        {"lot": 1, "Slots": 2, "roll_day": "x", "Gearings": "", "contract_offsets": 0},
        {"Gearing": "n/a", "Average Spread": "-", "Average Decimals": "None"},
        {"payment_date": "2026-06-30", "payment_business_days": "T+0"},
        {"Settlement Frequency": "Annual", "Gearing": "1x"},
        {"Settlement Frequency": "Cash", "Lot Size": 1, "LotSize": 1},
    ],
    ids=["one period", "idle", "look-alikes", "placeholders", "lag and date", "annual", "twins"],
)
def test_the_new_names_stop_no_book_that_they_do_not_change(terms):
    assert one(JUNE | terms)["price"] == one(JUNE)["price"]


def test_of_two_spellings_the_exact_one_is_read_and_the_other_is_named(caplog):
    row = one(JUNE | {"Gearing": 3, "gearing": "2x"})
    assert (row["price"], row["Gearing"]) == (one(JUNE | {"gearing": 2})["price"], 3)
    assert "'Gearing' that is not read. It spells gearing" in caplog.text


@pytest.mark.parametrize(
    ("header", "name"), [("gearng", "gearing"), ("Setlement Frequency", "settlement_frequency")]
)
def test_a_slip_in_a_new_header_is_pointed_out(caplog, header, name):
    one(JUNE | {header: "2"})
    assert f"{header!r} that is not read. Did you mean {name}?" in caplog.text


def test_a_source_file_maps_the_terms():
    terms = {"Settle": "Mth", "Lag": 3, "Pct": 150, "Volume": 2, "Size": 1000}
    plain = {name: STRIP[name] for name in STRIP if name not in (*MONTHLY, "payment_business_days")}
    table(plain | terms).write_csv("blotter.csv")
    Path("book.yaml").write_text(
        "- path: blotter.csv\n"
        "  columns: {settlement_frequency: Settle, payment_business_days: Lag, gearing: Pct,\n"
        "    lots: Volume, lot_size: Size}\n"
        "  words: {settlement_frequency: {Mth: monthly}}\n"
        "  scale: {gearing: 0.01}\n"
        "  values: {roll_days: 1}\n"
    )
    result = gpupricer.price_book("book.yaml", valuation_date=TODAY, **market())
    same = priced(STRIP | {"gearing": 1.5, "quantity": 2000, "roll_days": 1})
    assert result["value"].to_list() == [same["value"]]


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
    assert "is priced on the earlier points" in priced(JULY, contracts=contracts)["message"]
    row = priced(JULY | {"contract_offset": 1}, contracts=contracts)
    assert (row["status"], row["message"].count("forward is -1")) == ("rejected", 1)


def test_lots_beside_a_quantity_keep_their_header_and_leave_no_doubt_of_the_decimal_mark():
    trade = TERMS | {"Lot Size": "1,000", "Lots": 2}
    row = one(trade | {"quantity": 2000}, market=table(OIL))
    assert (row["Lot Size"], row["value"], row["message"]) == (1000, 2000 * row["price"], "")
    with pytest.raises(gpupricer.InputError, match="ambiguous"):
        one(trade, market=table(OIL))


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
