"""Greeks by contract. They are held against the reference desk's, and against pricing again."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import polars as pl
import pytest

import gpupricer
from gpupricer.engines.pde import fast
from gpupricer.measures.buckets import refining
from tests.commodities import CALL, CONTRACTS, DESK, JUMPS, TODAY, changed, market, priced, window
from tests.desk import night, table
from tests.helpers import CONTRACT, DATA, KOU, failure
from tests.stopping import stopping_at

HALF_YEAR = window("2026-05-12", "2026-11-30")
CONTINUOUS = CALL | {"maturity": 0.5, "average_start": 0.05}
FLOATING = {"payoff": "average_strike", "strike": None}


def buckets(*arguments, **options):
    row = priced(*arguments, **options, buckets="buckets.parquet", greeks=True)
    return row, pl.read_parquet("buckets.parquet")


@pytest.mark.slow_on_the_double
@pytest.mark.slow_on_numpy
def test_the_reference_desk(backend):
    expected = pl.read_csv(DATA / "futures" / "buckets.csv")
    book = pl.read_csv(DESK["book"]).join(expected, on="trade_id", how="semi")
    gpupricer.price_book(**DESK | {"book": book}, buckets="buckets.csv", backend=backend)
    found = pl.read_csv("buckets.csv").join(
        pl.read_csv(DESK["curves"]), on=["underlying", "date", "contract"], maintain_order="left"
    )
    assert found[:, ["trade_id", "date"]].equals(expected[:, ["trade_id", "date"]])
    assert (found["delta"] - expected["expected_delta"]).abs().max() < 1e-4
    assert ((found["vega"] - expected["expected_vega"]).abs() / found["forward"]).max() < 1e-4


def test_an_average_across_a_roll_is_hedged_in_two_contracts():
    """The deltas are from bumps of the recursion of data/README.md."""
    contracts = [
        {"underlying": "OIL", "date": day, "forward": forward}
        for day, forward in (("2026-09-22", 70), ("2026-10-20", 69))
    ]
    trade = window("2026-09-01", "2026-09-30", strike=70, calendar="XNYS", quantity=-10)
    _, found = buckets(trade, {"spot": 72, "sigma": 0.4}, contracts)
    assert found["delta"].to_list() == pytest.approx([0.377997, 0.152595], abs=1e-5)
    assert found["contract"].to_list() == ["2026-09-22", "2026-10-20"]
    np.testing.assert_array_equal(
        found[:, ["position_delta", "position_vega"]], -10 * found[:, ["delta", "vega"]].to_numpy()
    )


def curve(column):
    sigmas = [0.4, 0.39, 0.41, 0.4, 0.39, 0.38, 0.38, 0.37]
    return [
        row | {"contract_sigma": None, column: sigma}
        for row, sigma in zip(CONTRACTS, sigmas, strict=True)
    ]


ORDINARY = {"price_type": "spot", "spot": 72}
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("trade", "crude", "column"),
    [
        pytest.param(HALF_YEAR | {"strike": 80}, {"roll_days": 1}, "contract_sigma", id="no jumps"),
        pytest.param(
            HALF_YEAR, JUMPS | {"correlation_decay": 1}, "contract_sigma", id="jumps", marks=SLOW
        ),
        pytest.param(
            CONTINUOUS, {"correlation_decay": 1}, "contract_sigma", id="continuous", marks=SLOW
        ),
        pytest.param(HALF_YEAR, ORDINARY, "term_sigma", id="term", marks=SLOW),
        pytest.param(CONTINUOUS, ORDINARY | JUMPS, "forward_sigma", id="forward", marks=SLOW),
        pytest.param(HALF_YEAR | FLOATING, ORDINARY, "term_sigma", id="floating", marks=SLOW),
        pytest.param(
            window("2026-11-02", "2027-02-26"), ORDINARY, "forward_sigma", id="beyond", marks=SLOW
        ),
    ],
)
def test_each_is_what_moving_that_point_gives(trade, crude, column):
    contracts = CONTRACTS if column == "contract_sigma" else curve(column)
    row, found = buckets(trade, crude, contracts)
    assert row["status"] == "ok"
    by_label = {one["contract"]: one for one in found.to_dicts()}
    for place, point in enumerate(contracts):
        own = by_label.get(point["contract"], {"delta": 0, "vega": 0})
        for greek, name, step, within in (
            ("delta", "forward", 0.1, 1e-4),
            ("vega", column, 2e-3, 7e-3),
        ):
            down, up = (
                priced(
                    trade,
                    crude,
                    changed(place, contracts, **{name: point[name] + move}),
                    tolerance=2e-8,
                )
                for move in (-step, step)
            )
            assert own[greek] == pytest.approx(
                (up["price"] - down["price"]) / (2 * step), abs=within
            )
    spot = crude.get("spot", 71)
    levels = {point["contract"]: point["forward"] for point in contracts} | {"spot": spot}
    assert found["delta"].dot(found["contract"].replace_strict(levels)) / spot == pytest.approx(
        row["delta"]
    )
    assert found["vega"].sum() == pytest.approx(row["vega"])


@pytest.mark.parametrize("trade", [HALF_YEAR, CONTINUOUS], ids=["daily", "continuous"])
def test_a_flat_sigma_on_futures_is_split_as_if_each_contract_had_it(trade):
    _, flat = buckets(trade | {"sigma": 0.4})
    _, each = buckets(trade, None, [row | {"contract_sigma": 0.4} for row in CONTRACTS])
    assert flat["vega"].to_list() == pytest.approx(each["vega"].to_list(), abs=3e-3)


def test_a_floating_strike_across_contracts_keeps_its_vega_whole():
    row, found = buckets(window("2026-07-01", "2026-07-31", sigma=0.4, **FLOATING))
    assert found["contract"].to_list() == ["spot", "CLQ6", "CLU6"]
    assert found["vega"].to_list() == [pytest.approx(row["vega"]), 0, 0]
    assert "spot's row" in row["message"]


def test_a_trade_with_no_curves_has_the_spots_row_and_a_fixed_or_rejected_one_has_none():
    trade = CONTRACT | KOU
    book = table(trade | {"past_weight": 1, "past_average": 110}, trade, trade | {"sigma": -1})
    result = gpupricer.price_book(book, greeks=True, buckets="buckets.xlsx")
    header, row = openpyxl.load_workbook("buckets.xlsx").active.values
    assert header == (
        "trade_id",
        "underlying",
        "date",
        "contract",
        "delta",
        "vega",
        "position_delta",
        "position_vega",
    )
    assert row[:6] == (
        "2",
        None,
        None,
        "spot",
        pytest.approx(result["delta"][1]),
        pytest.approx(result["vega"][1]),
    )
    gpupricer.price_book(book[2], buckets="none.csv")
    assert Path("none.csv").read_text().split() == [",".join(header)]


def test_the_bumps_do_not_grow_with_the_contracts(monkeypatch):
    counts, solve = [], fast.solve_thinned
    monkeypatch.setattr(
        fast, "solve_thinned", lambda *call: counts.append(len(call[0])) or solve(*call)
    )
    days = np.datetime64("2026-05-19") + 7 * np.arange(40)
    weekly = [CONTRACTS[0] | {"date": str(day), "contract": None} for day in days]
    priced(HALF_YEAR, JUMPS, weekly, buckets="buckets.csv")
    assert (len(pl.read_csv("buckets.csv")), counts) == (29, [2, 5])  # Two bases, and five bumps.


def test_buckets_that_do_not_settle_say_so(monkeypatch):
    monkeypatch.setattr(refining, "LATER_DEGREES", ())
    monkeypatch.setattr(refining, "SETTLED", 1e-9)
    row, _ = buckets(HALF_YEAR)
    assert (row["status"], "did not settle" in row["message"]) == ("inexact", True)


def test_they_are_resumed_and_published_with_the_result():
    files = {"output": "out.csv", "buckets": "buckets.csv", "chunk_size": 5}
    gpupricer.price_book(**DESK, buckets="whole.csv")
    with stopping_at(10, KeyboardInterrupt):
        gpupricer.price_book(**DESK, **files)
    assert not Path("buckets.csv").exists()
    gpupricer.price_book(**DESK, **files)
    record = json.loads(Path("out.csv.audit.json").read_text())
    assert (record["resumed_rows"], Path(record["buckets"]["path"]).name) == (10, "buckets.csv")
    assert Path("buckets.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_the_report_has_the_ladder():
    contracts = changed(2, contract="<b>=Q6")
    book = [
        window("2026-06-23", "2026-07-21", quantity=size, trade_id=size) for size in (3000, -1000)
    ]
    night(
        book, TODAY, **market(None, contracts), buckets="b.csv", report="report.html", chunk_size=1
    )
    page, rows = Path("report.html").read_text("utf-8"), pl.read_csv("b.csv")
    (rung,) = (line for line in page.splitlines() if ">Aug 2026</td>" in line)
    assert "&lt;b&gt;=Q6" in rung
    assert f">{rows['position_delta'].sum():,.0f}<" in rung
    assert f">{rows['position_vega'].sum() / 100:.1f}<" in rung


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"buckets": "b.txt"}, "buckets=b.txt has no known format"),
        ({"buckets": "nowhere/b.csv"}, "does not exist"),
        ({"buckets": "a.csv", "output": "a.csv"}, "would overwrite"),
        ({"buckets": "b.csv", "method": "fourier"}, "which buckets needs"),
    ],
)
def test_a_bad_request_is_refused(options, words):
    with pytest.raises(gpupricer.InputError, match=words):
        gpupricer.price_book(**DESK, **options)


def test_a_sweep_has_no_buckets():
    assert "not a sweep" in failure("-m", "contract.strike=90,100", "buckets=b.csv")
