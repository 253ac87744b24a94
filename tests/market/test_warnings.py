"""Data that is stale, in other units or on the wrong calendar."""

import json
from pathlib import Path

import polars as pl
import pytest

import gpupricer
from gpupricer.runs.execution.job import Job
from gpupricer.runs.totals import tally
from tests.desk import (
    JUNE,
    LEVELS,
    MARCH_FIXINGS,
    OIL,
    TERMS,
    history,
    march,
    night,
    one,
    table,
    weekdays,
    write,
)
from tests.helpers import NIGHTLY, run

POINT = {"underlying": "OIL", "date": "2026-07-21", "forward": 75}


def test_the_reference_night_warns_only_of_its_answers(caplog):
    night(NIGHTLY["book"], **{role: NIGHTLY[role] for role in ("market", "curves", "scenarios")})
    (warning,) = caplog.messages
    assert "play no part: expected_price" in warning


@pytest.mark.parametrize(
    ("trade", "status", "words"),
    [
        (
            TERMS | {"currency": "AUD"},
            "rejected",
            "'AUD', but 'OIL' is quoted in 'USD'",
        ),
        (TERMS | {"currency": "usd/bbl"}, "ok", ""),
        (TERMS | {"currency": "USc"}, "rejected", "no exchange rate"),
        (TERMS | {"currency": "$"}, "ok", "no exchange rate"),
        (JUNE | {"currency": "AUD"}, "ok", "no exchange rate"),
    ],
)
def test_a_currency_that_differs_from_the_underlyings(trade, status, words):
    found = one(trade, market=table(OIL))
    assert (found["status"], bool(found["message"])) == (status, bool(words))
    assert words in found["message"]


@pytest.mark.parametrize("header", ["as_of", "As Of Date", "COB"])
@pytest.mark.parametrize(
    ("role", "row", "status"),
    [
        ("market", OIL, "rejected"),
        ("curves", POINT, "rejected"),
        ("book", JUNE, "rejected"),
        ("book", TERMS, "ok"),
        ("fixings", {"underlying": "OIL", "date": "2026-02-02", "price": 70}, "ok"),
        ("holidays", {"calendar": "XNYS", "date": "2026-12-24"}, "ok"),
        ("scenarios", {"scenario": "up", "spot_shift": 0.1}, "ok"),
    ],
)
def test_a_stale_stamp_in_any_file(header, role, row, status, caplog):
    def value(day):
        inputs = {"book": table(TERMS), "market": table(OIL), role: table(row | {header: day})}
        return one(**inputs, calendar="XNYS")

    assert (value("16/03/2026")["status"], caplog.messages) == ("ok", [])
    found = value("2026-02-13")
    assert found["status"] == status
    assert "as_of is 2026-02-13" in found["message"] + caplog.text


def test_a_history_may_stamp_each_row_with_its_own_day(caplog):
    assert march(history(MARCH_FIXINGS).with_columns(as_of="date"))["status"] == "ok"
    assert caplog.messages == []


@pytest.mark.parametrize(
    ("trade", "inputs", "words"),
    [
        ({"rate": 1.75}, {}, "Trade A: rate is 1.75, which is read as 175%"),
        ({}, {"market": OIL | {"dividend_yield": 1.2}}, "row 1: dividend_yield is 1.2"),
        ({}, {"scenarios": {"scenario": "a", "spot_shift": 10}}, "read as 1,000%"),
        ({}, {"scenarios": {"scenario": "a", "sigma_shift": 2}}, "read as 200%"),
        ({}, {"scenarios": {"scenario": "a", "underlying": "CL", "spot_shift": 0.1}}, "moves CL"),
        ({}, {"curves": POINT | {"zero_rate": 1.75}}, "zero_rate is 1.75"),
        ({"spot": 1.085, "strike": 1}, {"curves": POINT | {"forward": 15.2}}, "14 times the spot"),
        ({}, {"curves": POINT | {"forward": 0.4}}, "not forward points"),
        ({"strike": 7500}, {}, "strike is 7500 and the spot is 75"),
        (
            {"average_start_date": "2026-03-16"},
            {"fixings": {"underlying": "OIL", "date": "2026-03-16", "price": 7500}},
            "past fixings is 7500 and the spot is 75",
        ),
        ({}, {"curves": POINT | {"underlying": "CL"}}, "curves of CL, which The market file lacks"),
        ({}, {"market": None, "curves": POINT | {"underlying": "CL"}}, "the book lacks"),
        (
            {},
            {"holidays": {"calendar": "DESK", "date": "2026-06-01"}},
            "days of DESK, which no trade",
        ),
        (
            {"calendar": "DESK", "expiry_date": "2027-01-29"},
            {"holidays": {"calendar": "DESK", "date": "2026-12-25"}},
            "no holidays listed in 2027",
        ),
        (
            {},
            {"curves": POINT | {"discount_factor": 0.99, "zero_rate": 0.1}},
            "does not agree with discount_factor",
        ),
        (
            {"calendar": "XNYS"},
            {"holidays": {"calendar": "XNYS", "date": "2026-06-01", "Open": "09:30"}},
            "neither true nor false",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_priced_with_one_warning(trade, inputs, words, caplog):
    tables = {role: table(row) for role, row in ({"market": OIL} | inputs).items() if row}
    assert one((TERMS if "market" in tables else JUNE) | trade, **tables)["status"] == "ok"
    (warning,) = caplog.messages
    assert words in warning


def test_an_empty_quantity_among_filled_ones(caplog):
    assert one(JUNE | {"quantity": None})["message"] == ""
    result = night([JUNE | {"quantity": -500}, JUNE | {"trade_id": "B"}], chunk_size=1)
    assert result["message"].str.starts_with("quantity is empty").to_list() == [False, True]
    (warning,) = caplog.messages
    assert warning.startswith("Trade B: quantity is empty")


@pytest.mark.parametrize(
    ("frequency", "day", "warned"),
    [
        ("daily", "2026-01-19", True),
        ("daily", "2026-01-17", True),
        ("daily", "2026-01-01", False),  # Before the window.
        ("weekly", "2026-01-19", False),  # A Monday would not have fixed.
        ("weekly", "2026-04-03", True),  # Good Friday would.
    ],
)
def test_a_supplied_fixing_that_the_calendar_skips(frequency, day, warned):
    days = weekdays("2026-01-02", "2026-04-08", but=("2026-01-19", "2026-02-16", "2026-04-03"))
    trade = {"average_start_date": "2026-01-02", "calendar": "XNYS", "fixing_frequency": frequency}
    found = one(JUNE | trade, "2026-04-08", fixings=history(dict.fromkeys([*days, day], 75)))
    assert found["status"] == "ok"
    assert (f"on {day}, which the calendar XNYS skips" in found["message"]) == warned


def test_many_trades_make_a_short_list(caplog):
    night(
        [JUNE | {"trade_id": row, "rate": 1 + row % 50 / 100} for row in range(1000)], chunk_size=64
    )
    assert len(caplog.messages) == tally.MOST_TEXTS + 1
    assert caplog.messages[0].startswith("20 trades (0, 50, 100,")
    assert caplog.messages[-1].startswith("600 trades (20,")


def test_a_resumed_run_has_the_warnings_of_its_finished_chunks(monkeypatch):
    book, price = write("book.csv", [JUNE | {"rate": 1.75}, JUNE | {"trade_id": "B"}]), Job.price
    with monkeypatch.context() as patch:
        patch.setattr(
            Job, "price", lambda job, chunk, row: 1 / 0 if row else price(job, chunk, row)
        )
        with pytest.raises(ZeroDivisionError):
            night(book, output="out.csv", chunk_size=1)
    night(book, output="out.csv", chunk_size=1)
    audit = json.loads(Path("out.csv.audit.json").read_text())
    assert (audit["resumed_rows"], audit["warnings"][0][:21]) == (1, "Trade A: rate is 1.75")


def test_a_sweep_says_each_warning_once():
    book = write("book.csv", [JUNE | {"Trader": "x", "quantity": 1, "B/S": "S", "rate": 1.75}])
    swept = ("valuation_date=2026-03-16,2026-03-17", "model.sigma=0.2,0.3", "backend=numpy")
    stderr = run("-m", f"book={book}", *swept, "output=out.csv", status=3).stderr
    assert (stderr.count("Trader"), stderr.count("175%")) == (1, 1)
    assert set(pl.read_csv("out.csv")["status"]) == {"rejected"}
    assert len(json.loads(Path("out.csv.audit.json").read_text())["warnings"]) == 3


def test_a_stamp_follows_the_order_of_its_files_dates():
    point = POINT | {"date": "07/21/2026", "as_of": "02/03/2026 17:00 EST"}
    assert "as_of is 2026-02-03" in one(JUNE, "2026-03-02", curves=table(point))["message"]


def test_a_stamp_that_is_no_date_is_told(caplog):
    assert one(JUNE, curves=table(POINT | {"as_of": "Friday"}))["status"] == "ok"
    assert "as_of is not a date" in caplog.text


def test_choosing_the_day_does_not_hide_a_stale_curve():
    source = write("curves.yaml", "path: curves.csv\nwhere: {as_of: '{valuation_date}'}")
    old, new = POINT | {"as_of": "2026-03-13"}, POINT | {"as_of": "2026-03-16"}
    write("curves.csv", [old, new])
    assert one(JUNE, curves=source)["status"] == "ok"
    write("curves.csv", [old, new | {"underlying": "GAS"}])
    assert (
        "curves of OIL, but none where as_of is '2026-03-16'" in one(JUNE, curves=source)["message"]
    )
    write("curves.csv", [old])
    with pytest.raises(ValueError, match="no rows where as_of is '2026-03-16'"):
        night(JUNE, curves=source)


@pytest.mark.parametrize("day", ["2026-03-02", "2026-03-03", "2026-03-05"])
@pytest.mark.parametrize("price", [-99.99, 7050, 0.705])
def test_one_fixing_that_is_unlike_the_others(day, price):
    found = march(history(MARCH_FIXINGS | {day: price}))
    assert found["status"] == "ok"
    assert f"on {day} is {price}," in found["message"]


def test_a_zero_rate_in_percent_does_not_spoil_discount_factors(caplog):
    factor = POINT | {"discount_factor": 0.99}
    curves = table(factor, {"underlying": "OIL", "date": "2026-03-17", "Zero Rate": 3.9})
    market = table(OIL)
    assert one(TERMS, market=market, curves=curves) == one(
        TERMS, market=market, curves=table(factor)
    )
    assert "zero_rate is not allowed" in caplog.text


@pytest.mark.parametrize(("shift", "is_scenario"), [(-0.1, False), (0.3, True)])
def test_a_scenario_called_total_is_left_out_if_it_sums_the_others(shift, is_scenario, caplog):
    shifts = {"down": -0.2, "up": 0.1, "Total": shift}
    scenarios = table(*({"scenario": name, "spot_shift": shifts[name]} for name in shifts))
    found = one(JUNE, scenarios=scenarios, report="report.html")
    assert found["pnl_down"] < 0 < found["pnl_up"]
    assert ("pnl_Total" in found, "totals" in caplog.text) == (is_scenario, not is_scenario)


def test_a_slip_in_a_scenarios_underlying_is_not_ignored():
    with pytest.raises(ValueError, match=r"'OIL\.', which is nearly 'OIL'"):
        night(JUNE, scenarios=table({"scenario": "up", "underlying": "OIL.", "spot_shift": 0.1}))


def test_a_market_file_beside_trades_with_no_underlying(caplog):
    trade = {"option_type": "call", "strike": 75, "maturity": 1} | LEVELS
    gpupricer.price_book(table(trade), market=table(OIL))
    assert "no trade has an underlying" in caplog.text


@pytest.mark.slow
def test_a_model_file_of_ones_own_beside_a_book():
    Path("mine").mkdir()
    write("mine/model/calm.yaml", "name: black_scholes\nsigma: 0.1\n")
    book = write("book.csv", [{"option_type": "call", "strike": 75, "maturity": 1} | LEVELS])
    done = run("--config-dir", "mine", "model=calm", f"book={book}")
    assert "model=calm" in done.stderr
