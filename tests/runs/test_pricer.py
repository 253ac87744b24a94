"""`Pricer`, against `price_book` on the same inputs."""

import pickle
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import gpupricer
from gpupricer.files import parts
from gpupricer.market.lookup import joining
from gpupricer.pricing_inputs import resolving
from tests.helpers import CONTRACT, KOU, NIGHTLY, ROOT

FUTURES = ROOT / "examples" / "futures"
NIGHT = {role: FUTURES / f"{role}.csv" for role in ("book", "market", "fixings", "curves")}
NIGHT |= {"valuation_date": "2026-05-12", "backend": "numba"}
EARLIER = {"valuation_date": "2026-05-11", "curves": FUTURES / "curves-2026-05-11.csv"}
VAR = {"window": 20, "history": FUTURES / "history.csv"}


def assert_same(found, expected):
    assert_frame_equal(found, expected, check_exact=True)


def test_each_call_gives_the_bits_and_the_warnings_of_price_book(caplog):
    curves = pl.read_csv(NIGHTLY["curves"]).with_columns(pl.col("forward") * 1.05)
    law = gpupricer.JumpLaw.from_table([-0.1, 0.05], [0.5, 0.5])
    calls = [
        {},
        {"sigma": 0.31},
        {"sigma": 7.0, "rate": 0.02},
        {"sigma": -1.0},
        {"sigma": None},
        {"curves": curves, "greeks": True},
        {"valuation_date": "2026-03-13", "scenarios": None},
        {"option_type": "put", "calendar": "XLON"},
        {"option_type": "call", "calendar": "XNYS", "tolerance": 1e-4},
        {"model": law, "jump_intensity": 1},
        {"book": pl.read_csv(NIGHTLY["book"]).tail(5), "chunk_size": 2},
        {},
    ]
    pricer = gpupricer.Pricer(**NIGHTLY, backend="numba")
    for changes in calls:
        caplog.clear()
        expected, warnings = (
            gpupricer.price_book(**NIGHTLY | changes, backend="numba"),
            caplog.messages,
        )
        caplog.clear()
        assert_same(pricer.price(**changes), expected)
        assert caplog.messages == warnings


@pytest.mark.parametrize("tables", [NIGHT, NIGHTLY], ids=["futures", "nightly"])
def test_no_call_takes_over_what_another_column_decided(tables):
    """Each column in turn takes two values, beside those of the calls before."""
    columns = {
        "sigma": (0.3, -1.0),
        "spot": (70.0, 9000.0),
        "rate": (0.01, "low"),
        "strike": (60.0, 0.0),
        "roll_days": (2, 0),
        "expiry_date": ("2026-09-30", "2026-01-30"),
        "settlement_frequency": ("monthly", "once"),
    }
    pricer, changes = gpupricer.Pricer(**tables), {}
    for name, (sound, other) in columns.items():
        for value in (sound, other, sound):
            changes[name] = value
            assert_same(pricer.price(**changes), gpupricer.price_book(**tables | changes))


def test_schedules_and_curves_are_worked_out_only_when_they_may_have_changed(monkeypatch):
    dating, rolling = Mock(wraps=resolving.with_dates), Mock(wraps=joining.rolled)
    monkeypatch.setattr(resolving, "with_dates", dating)
    monkeypatch.setattr(joining, "rolled", rolling)
    pricer, counts = gpupricer.Pricer(**NIGHT, sigma=0.3, rate=0.03, strike=70), []
    for changes in ({}, {"sigma": 0.4}, {"rate": 0.01}, {"strike": 60}):
        pricer.price(**changes)
        counts.append((dating.call_count, rolling.call_count))
    assert counts == [(1, 1), (1, 1), (1, 2), (2, 3)]


def test_only_what_is_new_is_read(monkeypatch):
    pricer, read, part = gpupricer.Pricer(**NIGHT), [], parts.Part.__init__

    def logged(self, recipe, *others):
        read.append(recipe.role.name)
        part(self, recipe, *others)

    monkeypatch.setattr(parts.Part, "__init__", logged)
    pricer.price(greeks=True, strike=60)
    pricer.price(curves=pl.read_csv(NIGHT["curves"]))
    pricer.price()
    assert read == ["curves"]


def test_it_keeps_files_as_they_were_until_they_are_given_again():
    shutil.copytree(FUTURES, "own")
    own = NIGHT | {role: f"own/{role}.csv" for role in ("book", "market", "fixings", "curves")}
    pricer, before = gpupricer.Pricer(**own), gpupricer.price_book(**own | EARLIER)
    pl.read_csv("own/book.csv").head(2).write_csv("own/book.csv")
    Path("own/market.csv").unlink()
    assert_same(pricer.price(**EARLIER), before)
    assert len(pricer.price(book="own/book.csv")) == 2


def test_a_table_that_is_changed_in_place_counts_only_once_it_is_given_again():
    book, times = pd.DataFrame([CONTRACT | KOU]), np.array([0.5, 1.0])
    pricer = gpupricer.Pricer(book, fixing_times=times)
    before = pricer.price()
    book.loc[0, "strike"], times[0] = 120, 0.9
    assert_same(pricer.price(), before)
    for strike in (120, 130):
        book.loc[0, "strike"] = strike
        assert pricer.price(book=book)["strike"][0] == strike


def test_a_bad_file_is_refused_at_once_and_a_lacking_column_only_by_a_call_that_lacks_it():
    with pytest.raises(gpupricer.InputError, match=r"nowhere\.csv"):
        gpupricer.Pricer("nowhere.csv")
    pricer = gpupricer.Pricer(pl.DataFrame(CONTRACT | KOU).drop("sigma"))
    for _ in range(2):
        with pytest.raises(gpupricer.InputError, match="sigma"):
            pricer.price()
        assert pricer.price(sigma=0.2)["status"][0] == "ok"
    with pytest.raises(gpupricer.InputError, match="Did you mean sigma"):
        pricer.price(sigmas=0.2)


def test_its_tables_are_those_of_the_files():
    risk = {"var": VAR | {"output": "pnl.parquet"}, "explain": EARLIER}
    result = gpupricer.price_book(**NIGHT, **risk, buckets="buckets.parquet")
    pricer = gpupricer.Pricer(**NIGHT, var=VAR)
    tables = pricer.tables(buckets=True, explain=EARLIER)
    assert_same(tables.result, result)
    assert_same(tables.buckets, pl.read_parquet("buckets.parquet"))
    assert_same(tables.value_at_risk.pnl, pl.read_parquet("pnl.parquet"))
    assert tables.explain["explain_total"].sum() == pytest.approx(result["explain_total"].sum())
    plain = pricer.tables(var=None)
    assert (plain.buckets, plain.value_at_risk, plain.explain) == (None, None, None)


def test_it_writes_files_as_price_book_does():
    pricer = gpupricer.Pricer(**NIGHT)
    for name in ("one.parquet", "two.parquet"):
        assert_same(pricer.price(output=name, report="night.html"), gpupricer.price_book(**NIGHT))
    assert_same(pl.read_parquet("one.parquet"), pl.read_parquet("two.parquet"))


def test_it_is_pickled_with_its_tables(monkeypatch):
    shutil.copy(NIGHT["book"], "book.csv")
    pricer = gpupricer.Pricer(**NIGHT | {"book": "book.csv"})
    stored = pickle.dumps(pricer)
    Path("book.csv").unlink()
    copy = pickle.loads(stored)
    assert_same(copy.price(), pricer.price())
    monkeypatch.delattr(parts.Part, "__init__")  # Nothing is read a second time.
    assert_same(copy.price(tolerance=1e-4), pricer.price(tolerance=1e-4))
