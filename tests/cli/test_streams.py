"""Standard streams that are closed, full or without a reader."""

import subprocess
from pathlib import Path

import polars as pl
import pytest

from gpupricer.cli.sample_books import desk_book
from tests.helpers import KOU_PRICE, command, environment


def in_shell(*arguments, tail):
    """The command's exit status and standard error, with this redirection."""
    line = ["bash", "-o", "pipefail", "-c", f'"$@" {tail}', "-", *command(*arguments)]
    done = subprocess.run(line, capture_output=True, text=True, env=environment(), timeout=240)
    return done.returncode, done.stderr.splitlines()


@pytest.mark.parametrize("tail", ["<&- >&- 2>&-", "2>/dev/full"])
def test_a_run_to_a_file_needs_no_streams(tail):
    assert in_shell("output=out.csv", tail=tail) == (0, [])
    assert pl.read_csv("out.csv")["price"][0] == pytest.approx(KOU_PRICE, abs=1e-4)


@pytest.mark.parametrize(
    ("tail", "cause"),
    [(">&-", "it is closed"), ("| true", "its reader has left"), (">/dev/full", "No space left")],
)
def test_prices_that_cannot_be_printed_are_a_failure(tail, cause):
    status, (line,) = in_shell("backend=numpy", tail=tail)
    assert status == 1
    assert "standard output" in line
    assert cause in line


@pytest.mark.slow
def test_a_reader_that_leaves_early_does_not_stop_the_files():
    desk_book(3000).write_csv("book.csv")
    status, lines = in_shell("book=book.csv", "chunk_size=500", "report=r.html", tail="| head -1")
    assert (status, lines[-1]) == (0, "gpupricer: 3,000 rows: 3,000 ok. Wrote r.html.")
    assert "3,000" in Path("r.html").read_text("utf-8")
    status, lines = in_shell("-m", "model.sigma=0.1,0.2", "backend=numpy", tail="| true")
    assert (status, "2 ok. Wrote multirun" in lines[-1]) == (0, True)
