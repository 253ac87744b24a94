"""The files that release 0.1.0 wrote, in data/release, open whole and mean what they did."""

import hashlib
import json
import shutil
from datetime import datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

import gpupricer
from gpupricer.runs.execution.checkpoint import Checkpoint
from tests.desk import JUNE, one, write
from tests.helpers import DATA, run
from tests.releases.interface import leaves

RELEASE = DATA / "release"
MARKET_DATA = ("market", "fixings", "curves", "holidays")
ARGUMENTS = (
    "book=book.csv valuation_date=2026-03-16 market.file=market.csv market.fixings=fixings.csv "
    "market.curves=curves.csv market.holidays=holidays.csv scenarios=scenarios.csv greeks=true "
    "backend=numpy chunk_size=5 output=result.csv"
)

STORED = pl.read_parquet(RELEASE / "result.parquet")
INPUTS = STORED.columns[: STORED.columns.index("price")]
SPOTS = pl.Series([73.4, 6012.5, 84.2, 73.4, 100, 100, 100, 100, 3.1])
SIZES = STORED["quantity"].abs()
# Each of two prices is within the tolerance of the true one.
PRICE_SLACK = 2e-6 * SPOTS


def numbers(cell):
    """As a list, whether the cell is empty or holds a number, a list or either as text."""
    if isinstance(cell, str):
        return [float(item) for item in cell.lstrip("'").split()]
    return cell if isinstance(cell, list) else [cell] * (cell is not None)


def differing(found, name, slacks):
    """The trades whose cell in `found` is further than their slack from the stored column's."""
    rows = zip(STORED["trade_id"], found.to_list(), STORED[name].to_list(), slacks, strict=True)
    return [
        trade
        for trade, new, old, slack in rows
        if numbers(new) != pytest.approx(numbers(old), rel=0, abs=slack)
    ]


def as_text(path):
    return pl.read_csv(path, infer_schema=False)


def record_in(folder):
    return json.loads((folder / "result.csv.audit.json").read_text("utf-8"))


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    """The release's command, run again where it left its checkpoint. A row is rejected."""
    folder = tmp_path_factory.mktemp("rerun").resolve()
    for role in ("book", "scenarios", *MARKET_DATA):
        shutil.copy(RELEASE / f"{role}.csv", folder)
    shutil.copytree(RELEASE / "unfinished", folder / ".result.csv.partial")
    log = run(*ARGUMENTS.split(), cwd=folder, status=3).stderr
    return SimpleNamespace(
        folder=folder, log=log, result=as_text(folder / "result.csv"), record=record_in(folder)
    )


def priced(book, **options):
    market = {role: RELEASE / f"{role}.csv" for role in MARKET_DATA}
    return gpupricer.price_book(book, **market, valuation_date="2026-03-16", **options)


each_format = pytest.mark.parametrize("extension", ["csv", "parquet", "xlsx", "jsonl"])


@each_format
def test_a_result_with_details_opens_as_a_book_time_and_again(extension):
    """Its `past_average` is an output, but the undated trade 0202 needs it too."""
    book = RELEASE / "details.csv"
    for output in (f"first.{extension}", f"second.{extension}", None):
        result, book = priced(book, details=True, output=output), output
        assert result["status"].to_list() == STORED["status"].to_list()
        assert differing(result["price"], "price", PRICE_SLACK) == []


@pytest.mark.parametrize("book", ["details.csv", "source.yaml"])
def test_a_result_with_details_opens_with_its_headers_retyped(book):
    retyped = as_text(RELEASE / "details.csv").rename(lambda name: name.replace("_", " ").title())
    retyped.write_csv("details.csv")
    write("source.yaml", "path: details.csv")
    result = priced(book)
    assert differing(result["price"], "price", PRICE_SLACK) == []


def test_a_dated_trade_with_a_past_average_of_its_own_is_still_rejected():
    found = one(JUNE | {"past_average": 70, "expected_average": 72})
    assert found["status"] == "rejected"
    assert "past_average" in found["message"]


@each_format
def test_a_stored_result_opens_whole_as_a_book_and_has_the_same_prices(extension):
    result = priced(RELEASE / f"result.{extension}", backend="numpy")
    for name in STORED.columns:
        kept = result[name if name in INPUTS or name.startswith("pnl_") else f"input_{name}"]
        if STORED[name].dtype == pl.String:
            assert kept.fill_null("").to_list() == STORED[name].fill_null("").to_list(), name
        else:  # A workbook has 16 digits.
            assert differing(kept, name, [1e-10] * len(STORED)) == [], name
    assert result["status"].to_list() == STORED["status"].to_list()
    assert differing(result["price"], "price", PRICE_SLACK) == []
    assert differing(result["value"], "value", PRICE_SLACK * SIZES) == []


def test_the_same_command_exits_with_3_and_writes_the_same_columns_and_cells(rerun):
    stored = as_text(RELEASE / "result.csv")
    assert [name for name in rerun.result.columns if name in stored.columns] == stored.columns
    assert rerun.result[[*INPUTS, "status"]].rows() == stored[[*INPUTS, "status"]].rows()


def test_the_same_command_gives_the_same_values(rerun):
    sensitivities = [name for name in STORED.columns if name.startswith("d_")]
    slacks = {"price": PRICE_SLACK, "value": PRICE_SLACK * SIZES}
    slacks |= dict.fromkeys(["pnl_crash", "pnl_oil_spike"], 2.5 * PRICE_SLACK * SIZES)
    # Twice what docs/book.md allows a Greek.
    slacks["delta"] = [1e-4] * len(STORED)
    slacks["gamma"] = 2e-3 * (STORED["gamma"].fill_null(0) + 1 / SPOTS)
    slacks |= dict.fromkeys(["vega", "rho", "dividend_rho", *sensitivities], 2e-4 * SPOTS)
    found = {name: differing(rerun.result[name], name, slack) for name, slack in slacks.items()}
    assert found == {name: [] for name in slacks}


def test_theta_is_the_same_but_for_futures_that_fix_tomorrow(rerun):
    """Trade 0101's next fixing takes its contract's forward. In the release it takes the spot."""
    assert differing(rerun.result["theta"], "theta", 2 * PRICE_SLACK) == ["0101"]


def test_the_audit_record_keeps_every_key_and_its_meaning(rerun):
    stored, found = dict(leaves(record_in(RELEASE))), dict(leaves(rerun.record))
    assert {key: type(found.get(key, ...)) for key in stored} == {
        key: type(value) for key, value in stored.items()
    }
    varying = ("version", "code_sha256", "libraries.", "started", "timings.", "output.sha256")
    expected = {key: value for key, value in stored.items() if not key.startswith(varying)}
    for key in (key for key in expected if key.endswith(".path")):
        expected[key] = str(rerun.folder / Path(stored[key]).name)
    assert {key: found[key] for key in expected} == expected
    assert found["version"] == gpupricer.__version__
    assert len(bytes.fromhex(found["code_sha256"])) == 32
    assert found["libraries.polars"] == pl.__version__
    assert datetime.fromisoformat(found["started"]).utcoffset() == timedelta(0)
    assert 0 < found["timings.price"] <= found["timings.total"]


def test_the_hashes_of_either_audit_record_verify_its_files(rerun):
    for folder in (RELEASE, rerun.folder):
        record = record_in(folder)
        for entry in (record["output"], *record["inputs"].values()):
            content = (folder / Path(entry["path"]).name).read_bytes()
            assert hashlib.sha256(content).hexdigest() == entry["sha256"], entry["path"]


def test_a_run_that_the_release_left_unfinished_starts_afresh_and_cleans_up(rerun):
    """A checkpoint is tied to the code that wrote it, and to its inputs' paths."""
    assert "starting afresh" in rerun.log
    assert rerun.record["resumed_rows"] == 0
    assert rerun.result["trade_id"].to_list() == STORED["trade_id"].to_list()
    assert list(rerun.folder.glob(".*")) == []


def test_a_stored_chunk_is_still_read_whole():
    """As if a run of today's code had left it."""
    (stored,) = (RELEASE / "unfinished").glob("*.chunk")
    checkpoint = Checkpoint(Path("result.csv"), Path(), identity="any", chunk_rows=5)
    checkpoint.save(STORED, 0)
    (own,) = Path().glob(stored.name.partition("-")[0] + "-*.chunk")  # It has the same version.
    shutil.copy(stored, own)
    chunk = checkpoint.load(0)
    assert chunk[STORED.columns].equals(STORED.head(5))
    assert chunk.width == STORED.width + 12  # The others are for the report.
