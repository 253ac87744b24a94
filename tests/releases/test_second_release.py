"""The interface of the release at commit 20ee9a4, and the files that it wrote."""

import json
import shutil

import numpy as np
import polars as pl
import pytest

import gpupricer
from gpupricer.cli import doctor, timing
from tests.helpers import DATA, run
from tests.releases.interface import described, leaves

RELEASE = DATA / "second_release"
STORED = RELEASE / "stored"
MARKET = {role: RELEASE / "futures" / f"{role}.csv" for role in ("market", "curves", "fixings")}

TABLES = sorted(str(path.relative_to(STORED)) for path in STORED.rglob("*.csv"))
SHARE = 1e-3
"""Of a column's largest figure. It allows for the Greeks' bounds, but no change of meaning."""


def stored_json(path):
    return json.loads(path.read_text("utf-8"))


def kinds(record):
    return {key: type(value) for key, value in leaves(record) if value is not None}


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    """The folder of what the release's commands write today."""
    folder = shutil.copytree(RELEASE, tmp_path_factory.mktemp("rerun") / "desk")
    (folder / "out").mkdir()
    for line in (RELEASE / "commands.txt").read_text("utf-8").splitlines():
        program, *arguments = line.split()
        run(*arguments, program=program, cwd=folder)
    return folder / "out"


def test_every_name_argument_column_word_and_key_is_kept():
    stored, found = stored_json(RELEASE / "interface.json"), described()
    assert {key: found.get(key, "gone") for key in stored} == stored


@pytest.mark.slow
@pytest.mark.parametrize("name", TABLES)
def test_a_table_keeps_its_columns_and_their_meaning(rerun, name):
    stored, found = (pl.read_csv(folder / name) for folder in (STORED, rerun))
    assert [column for column in found.columns if column in stored] == stored.columns
    for old in stored.drop("error_estimate", "message", strict=False):
        new = found[old.name]
        if old.dtype.is_float():
            np.testing.assert_allclose(new, old, 0, SHARE * old.abs().max(), err_msg=old.name)
        else:
            assert new.equals(old), old.name


@pytest.mark.slow
@pytest.mark.parametrize("name", ["futures.csv.audit.json", "fitted/audit.json"])
def test_an_audit_record_keeps_its_keys(rerun, name):
    stored, found = (kinds(stored_json(folder / name)) for folder in (STORED, rerun))
    assert stored.items() <= found.items()


@pytest.mark.slow
def test_the_doctors_benchmark_keeps_its_keys(tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "FEWEST_TRADES", 2)
    monkeypatch.setattr(timing, "MOST_TRADES", 2)
    assert doctor.examine(0, tmp_path / "speed.json")
    stored, found = (stored_json(folder / "speed.json") for folder in (STORED, tmp_path))
    assert kinds(stored).items() <= kinds(found).items()
    assert kinds(stored["figures"][0]).items() <= kinds(found["figures"][0]).items()


@pytest.mark.parametrize(
    ("name", "market"), [("futures", MARKET | {"valuation_date": "2026-05-12"}), ("levy", {})]
)
def test_a_result_opens_as_a_book(name, market):
    stored = pl.read_csv(path := STORED / f"{name}.csv")
    found = gpupricer.price_book(path, **market)
    assert set(found["status"]) == {"ok"}
    slack = found["error_estimate"] + stored["error_estimate"] + 1e-12
    assert ((found["price"] - stored["price"]).abs() <= slack).all()
