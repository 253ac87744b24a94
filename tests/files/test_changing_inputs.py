"""Inputs that change during a run. Each result is held against a run on files that stay still."""

import hashlib
import json
import os
from pathlib import Path

import polars as pl
import pytest

import gpupricer
from gpupricer.cli.sample_books import desk_book
from gpupricer.engines.pde.fast import Fast
from gpupricer.files import pinned
from gpupricer.files.formats import delimited, typed
from gpupricer.runs import opening, request
from gpupricer.runs.audit import Audit
from gpupricer.runs.execution.job import Job
from gpupricer.runs.opening import open_request
from gpupricer.settings import Settings
from tests.desk import JUNE_PRICE, OIL, TERMS, one, write


def sha256(name):
    return hashlib.sha256(Path(name).read_bytes()).hexdigest()


def audit():
    return json.loads(Path("out.csv.audit.json").read_text())


def rewrite_in_secret(name, content):
    """In place, and with the old time."""
    status = Path(name).stat()
    Path(name).write_bytes(content)
    os.utime(name, ns=(status.st_atime_ns, status.st_mtime_ns))


def after_first_chunk(patch, action):
    price = Job.price

    def priced(job, chunk, first_row):
        if not first_row:
            action()
        return price(job, chunk, first_row)

    patch.setattr(Job, "price", priced)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(pinned, "BLOCK", 1024)
    monkeypatch.setattr(delimited, "BLOCK", 1024)
    monkeypatch.setattr(typed, "PARQUET_ROWS", 50)


def saved(book, name):
    if name.endswith(".csv"):
        book.write_csv(name)
    else:
        book.write_parquet(name, row_group_size=50, compression="uncompressed", statistics=False)
    return Path(name).read_bytes()


@pytest.mark.parametrize("name", ["book.csv", "book.parquet"])
@pytest.mark.usefixtures("small_blocks")
def test_a_book_that_is_rewritten_and_restored_resumes_from_its_own_chunks(name, monkeypatch):
    book = desk_book(600).with_columns(spot=100.0)
    other, right = saved(book.with_columns(spot=101.0), name), saved(book, name)
    assert len(other) == len(right)
    expected = gpupricer.price_book(name)
    with monkeypatch.context() as patch:
        after_first_chunk(patch, lambda: rewrite_in_secret(name, other))
        with pytest.raises(gpupricer.InputError, match=f"{name} changed"):
            gpupricer.price_book(name, output="out.csv", chunk_size=25)
    assert not Path("out.csv").exists()
    Path(name).write_bytes(right)
    assert gpupricer.price_book(name, output="out.csv", chunk_size=25).equals(expected)
    assert 0 < audit()["resumed_rows"] < 600
    assert audit()["inputs"]["book"]["sha256"] == sha256(name)


@pytest.mark.usefixtures("small_blocks")
def test_a_book_that_was_still_being_written_stops_the_run(monkeypatch):
    whole = saved(desk_book(200), "book.csv")
    saved(desk_book(200).head(100), "book.csv")
    after_first_chunk(monkeypatch, lambda: Path("book.csv").write_bytes(whole))
    with pytest.raises(gpupricer.InputError, match="changed"):
        gpupricer.price_book("book.csv", output="out.csv", chunk_size=25)


@pytest.mark.usefixtures("small_blocks")
def test_a_book_that_is_only_touched_does_not(monkeypatch, caplog):
    saved(desk_book(200), "book.csv")
    after_first_chunk(monkeypatch, lambda: os.utime("book.csv", (0, 0)))
    assert len(gpupricer.price_book("book.csv", output="out.csv", chunk_size=25)) == 200
    assert caplog.messages == []


@pytest.mark.parametrize("changed", ["market.csv", "market.yaml"])
def test_the_hash_is_of_the_bytes_that_were_priced(changed, monkeypatch):
    write("market.csv", [OIL])
    write("market.yaml", "- path: market.csv")
    hashes, load = [sha256("market.yaml"), sha256("market.csv")], opening.load_market

    def load_and_replace(*arguments):
        market = load(*arguments)
        write(changed, [OIL | {"spot": 85}])
        return market

    monkeypatch.setattr(opening, "load_market", load_and_replace)
    row = one(TERMS, market="market.yaml", output="out.csv")
    assert row["price"] == pytest.approx(JUNE_PRICE, abs=1e-4)
    record = audit()["inputs"]["market"]
    assert [record["sha256"], record["sources"][0]["sha256"]] == hashes
    (warning,) = audit()["warnings"]
    assert warning.startswith(f"{changed} has changed")


def test_one_run_has_one_version_of_a_file():
    """As the batches of a sweep, each of which opens its own."""
    record = Audit()

    def open_batch(spot):
        tables = {"market": Path(write("market.csv", [OIL | {"spot": spot}]))}
        record.add_inputs(
            open_request(request.Request(tables=tables, settings=Settings(method=Fast())))[0]
        )

    open_batch(75)
    open_batch(75)
    with pytest.raises(gpupricer.InputError, match=r"market\.csv changed while"):
        open_batch(85)


def test_a_pinned_file_reads_as_the_file_does_from_any_place(small_blocks):
    content = bytes(range(251)) * 20
    Path("file").write_bytes(content)
    file = pinned.PinnedFile(Path("file"))
    with file.open() as stream:
        assert stream.read() == content
        assert (stream.seek(-1500, os.SEEK_END), stream.read(1400)) == (3520, content[3520:4920])
    Path("file").unlink()
    with pytest.raises(gpupricer.InputError, match="no longer"):
        file.open()


def test_a_table_with_objects_and_nested_ids_is_hashed_and_written():
    notes = pl.Series("note", [{1}, {2}], pl.Object)
    book = desk_book(2).with_columns(notes, trade_id=pl.Series([[1, 2], [3]]))
    gpupricer.price_book(book, output="out.csv")
    assert pl.read_csv("out.csv").select("trade_id", "note").rows() == [
        ("1 2", "{1}"),
        ("3", "{2}"),
    ]
