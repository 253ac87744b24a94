"""A suggested source file never changes a column's meaning or unit."""

import pytest

import gpupricer
from tests.desk import JUNE, JUNE_PRICE, OIL, TERMS, advice, night, one, write

POINT = {"underlying": "OIL", "date": "2026-07-21"}


def refusal(role, row):
    """Its text, and the lines that it suggests."""
    files = {"book": TERMS, "market": write("market.csv", [OIL]), role: write("file.csv", [row])}
    with pytest.raises(gpupricer.InputError) as raised:
        night(**files)
    text, _, lines = str(raised.value).partition("\n- path:")
    return text, lines


@pytest.mark.parametrize(
    ("role", "row", "header", "cell"),
    [
        ("scenarios", {"scenario": "up"}, "Spot Bump", 0.1),
        ("scenarios", {"scenario": "up", "rate_shift": 0.01}, "Price Move ($/bbl)", 2),
        ("scenarios", {"scenario": "up"}, "Spot", 60),
        ("scenarios", {"scenario": "up"}, "Vol Shift", 5),
        ("scenarios", {"scenario": "up"}, "Vol Multiplier", 1.2),
        ("curves", POINT, "Normal Vol", 22.5),
        ("curves", POINT, "Vol ($/bbl)", 22.5),
        ("curves", POINT, "Vol", 35),
        ("curves", POINT, "Par Yield", 0.04),
        ("book", {"C/P": "Call"}, "Qty (lots)", 10),
        ("book", {"C/P": "Call"}, "Volume/day", 10),
        ("book", {"C/P": "Call"}, "Notional USD", 1e6),
    ],
)
def test_a_column_in_doubt_is_named_but_not_mapped(role, row, header, cell):
    text, lines = refusal(role, row | {header: cell})
    assert f"{header!r} may differ" in text
    assert header not in lines


@pytest.mark.parametrize("header", ["Volume", "Open Int", "Change", "Return", "Open"])
def test_a_lone_number_that_is_no_price_is_not_offered_as_the_fixing(header):
    _, lines = refusal("fixings", {"Date": "2026-03-13", header: 66})
    assert header not in lines


@pytest.mark.parametrize(
    ("header", "cell", "name", "shift"),
    [
        ("Price Shock (%)", -5, "spot_shift", -0.05),
        ("Price Shock", "-5%", "spot_shift", -0.05),
        ("Vol Shift (pts)", 5, "sigma_shift", 0.05),
        ("Rate Shift (bp)", 25, "rate_shift", 0.0025),
    ],
)
def test_a_shift_whose_unit_is_plain_is_mapped_with_its_scale(header, cell, name, shift, caplog):
    theirs = write("theirs.csv", [{"scenario": "s", header: cell}])
    source = advice(lambda: night(JUNE, scenarios=theirs), "has a column")
    ours = write("ours.csv", [{"scenario": "s", name: shift}])
    assert one(JUNE, scenarios=source)["pnl_s"] == pytest.approx(one(JUNE, scenarios=ours)["pnl_s"])
    assert caplog.messages == []


@pytest.mark.parametrize(("scale", "is_warned"), [("", True), ("scale: {spot_shift: 1}", False)])
def test_a_source_file_that_maps_a_shift_in_dollars_is_warned(scale, is_warned, caplog):
    write("moves.csv", [{"scenario": "up", "price_shift": 1}])
    entry = f"path: moves.csv\ncolumns: {{spot_shift: price_shift}}\n{scale}"
    night(JUNE, scenarios=write("moves.yaml", entry))
    assert ("1 is 100%" in caplog.text) == is_warned


@pytest.mark.parametrize(
    "volume", [{"EST. VOL": 120}, {"Vol": 35, "Open Int": 900}, {"Vol.": "12.3K"}], ids=str
)
def test_a_volume_is_not_taken_for_a_sigma(volume):
    """Both the forward and the sigma are those of the trade of June."""
    curves = write("curves.csv", [POINT | {"Settle": 76.0511347} | volume])
    market = write("market.csv", [OIL])
    source = advice(lambda: night(TERMS, market=market, curves=curves), "looks like forward")
    assert one(TERMS, market=market, curves=source)["price"] == pytest.approx(JUNE_PRICE, abs=1e-4)
