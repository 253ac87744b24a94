"""Strips.

Expected values are arithmetic, or the prices of plain trades that say the same thing.
"""

from datetime import date, timedelta

import polars as pl
import pytest

import gpupricer
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.runs.execution import sizing
from tests.commodities import (
    DESK,
    JUMPS,
    MONTHLY,
    MONTHS,
    STRIP,
    TODAY,
    changed,
    discount,
    market,
    on_days,
    priced,
    window,
)
from tests.desk import history, night, one, table, weekdays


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
