"""Chunks of hard trades are priced in pieces. Each result is held against the undivided one."""

import json
from pathlib import Path

import polars as pl
import pytest

import gpupricer
from benchmarks.books import SCENARIOS
from benchmarks.stress.families import draw
from gpupricer.cli.sample_books import TODAY, desk_book
from gpupricer.runs.execution import sizing
from gpupricer.runs.execution.job import Job
from tests.helpers import DATA, hard_book


class Divided(Exception):
    pass


def division(monkeypatch, book, **options):
    """The rows of each piece of the first chunk, on one thread. Nothing is priced."""
    divide = sizing.divide

    def stop(*arguments):
        raise Divided([rows.tolist() for rows in divide(*arguments)])

    with monkeypatch.context() as patch:
        patch.setattr(sizing, "divide", stop)
        with pytest.raises(Divided) as caught:
            gpupricer.price_book(book, output="out.csv", backend="numba", threads=1, **options)
    return caught.value.args[0]


def test_plain_trades_go_by_the_thousand_and_hard_ones_by_the_few(monkeypatch):
    for fixings in (0, 12, 252):
        assert len(division(monkeypatch, desk_book(8192, fixings))) == 1
    assert max(map(len, division(monkeypatch, hard_book(400)))) <= 20
    assert len(division(monkeypatch, desk_book(8192), tolerance=1e-9)) >= 5
    assert len(division(monkeypatch, desk_book(8), method=gpupricer.MonteCarlo(paths=10**7))) == 8
    assert len(division(monkeypatch, desk_book(8), method=gpupricer.Paper(space_steps=3000))) == 8


def test_hard_trades_are_found_among_plain_ones(monkeypatch):
    book = pl.concat([desk_book(4000), hard_book(100)], how="diagonal_relaxed")
    pieces = division(monkeypatch, book)
    assert sorted(row for rows in pieces for row in rows) == list(range(4100))
    assert max(sum(row >= 4000 for row in rows) for rows in pieces) <= 20


def test_rows_that_share_a_solve_stay_together(monkeypatch):
    book = pl.concat(hard_book(40).with_columns(strike=strike) for strike in range(30, 50))
    pieces = division(monkeypatch, book)
    assert len(pieces) == len(division(monkeypatch, hard_book(40))) > 1
    assert sum(book["sigma"][rows].n_unique() for rows in pieces) == 40


@pytest.mark.parametrize("backend", ["numba", pytest.param("numpy", marks=pytest.mark.slow)])
def test_pieces_change_no_bit(backend, monkeypatch):
    count = 100 if backend == "numba" else 8
    desk = pl.read_csv(DATA / "desk.csv").drop("trade_id").sample(count, seed=1)
    monkeypatch.setattr(sizing, "PIECE_SECONDS", 0.005)
    night = draw("dated", 0, 0, count) | {"valuation_date": TODAY, "scenarios": SCENARIOS}
    for inputs in ({"book": desk, "implied_volatility": True}, night):
        inputs |= {"backend": backend, "greeks": True}
        whole = gpupricer.price_book(**inputs)
        assert gpupricer.price_book(**inputs, output="out.csv").equals(whole)


@pytest.fixture
def stopped(monkeypatch):
    """A run that has finished three pieces: its book, and the sizes of those and of any later."""
    book, price, done = desk_book(300).drop("trade_id", strict=False), Job.price, []
    book = book.with_columns(pl.Series("note", [{1}] * 300, pl.Object))
    gpupricer.price_book(book, output="unbroken.parquet")
    stops = iter([False] * 3 + [True])

    def three_pieces(job, rows, first_row):
        if next(stops, False):
            raise KeyboardInterrupt
        done.append(len(rows))
        return price(job, rows, first_row)

    monkeypatch.setattr(sizing, "PIECE_SECONDS", 0.0011)
    monkeypatch.setattr(Job, "price", three_pieces)
    with pytest.raises(KeyboardInterrupt):
        gpupricer.price_book(book, output="out.parquet", threads=1)
    return book, done


@pytest.mark.parametrize("threads", [3, 64], ids=["other pieces", "no pieces"])
def test_a_run_resumes_from_the_pieces_of_a_chunk(stopped, threads):
    """Another number of threads divides the chunk otherwise."""
    book, done = stopped[0], stopped[1].copy()
    damaged, *sound = Path(".out.parquet.partial").glob("*.chunk")
    damaged.write_bytes(b"")
    gpupricer.price_book(book, output="out.parquet", threads=threads)
    assert Path("out.parquet").read_bytes() == Path("unbroken.parquet").read_bytes()
    resumed = json.loads(Path("out.parquet.audit.json").read_text())["resumed_rows"]
    assert (len(sound), sum(done) - resumed in done) == (2, True)


def test_a_resumed_run_has_the_pieces_of_an_unbroken_one(stopped):
    """On a GPU the size of a batch decides its route, and so its last digits."""
    book, done = stopped
    gpupricer.price_book(book, output="out.parquet", threads=1)
    resumed = done.copy()
    done.clear()
    gpupricer.price_book(book, output="again.parquet", threads=1)
    assert resumed == done
