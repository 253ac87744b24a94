"""The command as a user meets it: in its own process, in an empty folder."""

import hashlib
import json
import os
import pty
import shutil
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

import polars as pl
import pytest

from tests.helpers import DATA, KOU_PRICE, MERTON_PRICE, command, errors, failure, run


def test_one_trade_goes_to_standard_output_and_leaves_nothing_behind():
    done = run("model=merton")
    header, row = (line.split() for line in done.stdout.splitlines())
    assert float(row[header.index("price")]) == pytest.approx(MERTON_PRICE, abs=1e-4)
    assert "backend=auto chose" in done.stderr
    assert not list(Path().iterdir())


def test_awkward_paths_and_the_audit_record():
    book, output = Path("my book, (café)=1.csv"), Path("l'été [2], prices.parquet")
    shutil.copy(DATA / "bad_rows.csv", book)
    assert run(f"book={book}", f"output={output}", "backend=numba", status=3).stdout == ""
    assert errors(pl.read_parquet(output.read_bytes()).filter(status="ok")).max() < 1e-6
    audit = json.loads(Path(f"{output}.audit.json").read_text("utf-8"))
    assert (audit["format_version"], audit["backend"], audit["settings"]["tolerance"]) == (
        1,
        "numba",
        1e-6,
    )
    assert audit["counts"] == {"ok": 6, "inexact": 0, "rejected": 30}
    assert audit["inputs"]["book"]["sha256"] == hashlib.sha256(book.read_bytes()).hexdigest()
    assert audit["output"]["sha256"] == hashlib.sha256(output.read_bytes()).hexdigest()
    assert len(list(Path().iterdir())) == 3


def test_a_typed_key_replaces_a_column_and_a_default_never_fills_one():
    Path("book.csv").write_text(
        "model,option_type,spot,strike,maturity,rate,sigma,jump_intensity,p_up,eta_up,eta_down\n"
        "kou,call,100,100,1,0.15,0.9,1,0.6,25,25\nkou,call,,100,1,0.15,0.9,1,0.6,25,25\n"
    )
    run("book=book.csv", "model.sigma=0.2", "output=out.csv", status=3)
    result = pl.read_csv("out.csv")
    assert result["sigma"].to_list() == [0.2, 0.2]
    assert result["price"].to_list() == [pytest.approx(KOU_PRICE, abs=1e-4), None]
    run("book=book.csv", "model=merton", "output=out.csv", status=3)
    assert "jump_mean is empty" in pl.read_csv("out.csv")["message"][0]


@pytest.mark.slow
def test_a_configured_trade_may_float_or_be_dated():
    run(
        "contract.payoff=average_strike",
        "contract.fixing_times=[0.5,1]",
        "contract.trade_id=007",
        "output=out.jsonl",
    )
    assert pl.read_ndjson("out.jsonl").select("trade_id", "status").row(0) == ("007", "ok")
    files = (
        f"market.{key}={DATA / 'nightly' / name}.csv"
        for key, name in (("file", "market"), ("fixings", "fixings"))
    )
    dated = "underlying=EURUSD option_type=put strike=1.2172 expiry_date=2026-06-30"
    dated += " average_start_date=2026-02-01 fixing_frequency=daily"
    run(
        "valuation_date=2026-03-16",
        *files,
        *(f"contract.{setting}" for setting in dated.split()),
        "output=out.csv",
    )
    assert pl.read_csv("out.csv")["price"][0] == pytest.approx(
        0.0114175722297, abs=1e-6
    )  # data/nightly, trade 0007


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["book=nowhere.csv"], "nowhere.csv"),
        (["book=book.csv"], "no column model"),
        (["book=book.csv", "output=./book.csv"], "would overwrite"),
        (["output=prices.doc"], "no known format"),
        (["output=no/such/prices.csv"], "does not exist"),
        (["model.sigmaa=0.3"], "Did you mean model.sigma?"),
        (["+sigma=0.3"], "Did you mean model.sigma?"),
        (["model.sigma=abc"], "model.sigma"),
        (["model=mertn"], "Did you mean merton?"),
        (["contract.option_type=cal"], "Did you mean call?"),
        (["method.paths=5000"], "method=monte_carlo"),
        (["model.sigma=0.1,0.2"], "add -m"),
        (["book.csv"], "key=value"),
    ],
)
def test_a_failure_is_one_line(arguments, words):
    Path("book.csv").write_text("spot,strike\n1,1\n")
    assert words in failure(*arguments)
    assert [path.name for path in Path().iterdir()] == ["book.csv"]
    assert Path("book.csv").read_text() == "spot,strike\n1,1\n"


def test_help_is_short_and_starts_with_examples():
    lines = run("--help").stdout.splitlines()
    assert len(lines) < 50
    assert lines[2].strip().startswith("gpupricer model=")


def on_a_terminal(stream, arguments, **options):
    """All that a command writes to that stream. One read would give only the first 4 KB."""
    reader, writer = pty.openpty()
    termios.tcsetwinsize(writer, (24, 100))
    with subprocess.Popen(arguments, **{stream: writer}, **options) as process:
        os.close(writer)
        shown = b""
        with suppress(OSError):  # Linux reports the end of a terminal as an error.
            while more := os.read(reader, 1 << 16):
                shown += more
    os.close(reader)
    assert process.returncode == 0
    return shown.decode()


@pytest.mark.slow
def test_a_terminal_gets_a_progress_bar_and_a_table_that_fits():
    arguments = command(
        f"book={DATA / 'desk.csv'}", "greeks=true", "backend=numba", "chunk_size=10", "threads=1"
    )
    with Path("table.txt").open("w") as table:
        assert " trades/s" in on_a_terminal("stderr", arguments, stdout=table)
    assert len(Path("table.txt").read_text().splitlines()) == 401
    narrow = os.environ | {"COLUMNS": "60"}
    lines = on_a_terminal("stdout", command("greeks=true"), env=narrow).splitlines()
    assert any("theta" in line for line in lines)
    assert max(len(line.rstrip()) for line in lines) <= 60
