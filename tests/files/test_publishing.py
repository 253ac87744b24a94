"""The result, its report and its audit record take their places together, or not at all."""

import errno
import gc
import hashlib
import json
import os
import resource
import stat
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import openpyxl
import polars as pl
import pytest

import gpupricer
from gpupricer.cli.sample_books import desk_book
from gpupricer.files.output import destinations
from gpupricer.files.output.publishing import Publication
from gpupricer.runs.execution import checkpoint
from tests.helpers import failure, run

FILES = ("out.csv", "out.csv.audit.json", "report.html")
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="Only root can give a file away.")


def night(spot, **options):
    options = {"output": "out.csv", "report": "report.html"} | options
    return gpupricer.price_book(desk_book(4), spot=spot, **options)


def state():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def audit():
    return json.loads(Path("out.csv.audit.json").read_text())


def strangers():
    """The files that the audit record does not vouch for."""
    entries = (audit()[key] for key in ("output", "report"))
    return [
        Path(entry["path"]).name
        for entry in entries
        if hashlib.sha256(Path(entry["path"]).read_bytes()).hexdigest() != entry["sha256"]
    ]


def on_replacing(patch, action):
    """`action` is given the name of each of the three files, just before it is replaced."""
    replace = os.replace

    def replacing(source, target):
        if Path(source).name == "new":
            action(Path(target).name)
        replace(source, target)

    patch.setattr(os, "replace", replacing)


def refuse(*_):
    raise PermissionError(errno.EPERM, "Operation not permitted")


@pytest.mark.parametrize("before", ["nothing", "a night", "a night, on a disk without links"])
@pytest.mark.parametrize("name", FILES)
def test_a_file_that_cannot_be_replaced_leaves_all_as_they_were(name, before, monkeypatch):
    if before != "nothing":
        night(100)
    old = state()
    with monkeypatch.context() as patch:
        on_replacing(patch, lambda target: target == name and refuse())
        if "links" in before:
            patch.setattr(os, "link", refuse)
        with pytest.raises(gpupricer.InputError, match=f"Can't write {name}: Operation not perm"):
            night(101)
    assert state() == old
    assert not list(Path().rglob("*.tmp"))
    night(101)
    assert (strangers(), audit()["resumed_rows"]) == ([], 4)


def test_so_does_an_interrupt(monkeypatch):
    night(100)
    old = state()

    def interrupt(name):
        if name == "out.csv":
            raise KeyboardInterrupt

    on_replacing(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        night(101)
    assert state() == old


def test_files_that_cannot_be_put_back_are_named(monkeypatch):
    night(100)
    on_replacing(monkeypatch, lambda name: name == "out.csv" and die(monkeypatch))
    with pytest.raises(gpupricer.InputError, match=r"does not belong with out.*json, report.html"):
        night(101)


def die(patch):
    patch.setattr(os, "replace", refuse)
    refuse()


def test_after_a_kill_at_any_point_the_record_shows_what_does_not_belong(monkeypatch):
    night(100)
    seen = []
    on_replacing(monkeypatch, lambda _: seen.append(strangers()))
    night(101)
    assert [*seen, strangers()] == [[], ["out.csv", "report.html"], ["out.csv"], []]
    assert audit()["output"]["sha256"] in Path("report.html").read_text("utf-8")


def test_the_files_and_then_their_folders_are_synced(monkeypatch):
    Path("web").mkdir()
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    night(100, report="web/report.html")
    inodes = [Path(name).stat().st_ino for name in (*FILES[:2], "web/report.html", ".", "web")]
    assert (set(synced[:3]), set(synced[3:])) == (set(inodes[:3]), set(inodes[3:]))


@pytest.mark.parametrize("name", FILES)
def test_a_read_only_file_is_refused_before_any_work(name, monkeypatch):
    night(100)
    old = state()
    Path(name).chmod(0o444)
    monkeypatch.delattr(checkpoint, "holding")
    with pytest.raises(gpupricer.InputError, match=f"{name}: it is read-only"):
        night(101)
    assert state() == old


def test_so_is_another_users_file_in_a_sticky_folder(monkeypatch):
    night(100)
    Path().chmod(0o1777)
    monkeypatch.setattr(destinations.os, "geteuid", lambda: 54321)
    with pytest.raises(gpupricer.InputError, match="sticky folder"):
        night(101)


@as_root
def test_a_replaced_file_keeps_its_owner_group_and_mode():
    night(100)
    for name in FILES:
        os.chown(name, 1234, 5678)
        os.utime(name, (0, 0))
        Path(name).chmod(0o640)
    night(101)
    for status in (Path(name).stat() for name in FILES):
        assert (status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode)) == (1234, 5678, 0o640)
        assert status.st_mtime > 0


@as_root
def test_an_owner_that_cannot_be_kept_is_told_of(monkeypatch):
    night(100)
    os.chown("out.csv", 1234, 5678)
    chown = os.chown
    monkeypatch.setattr(
        os, "chown", lambda path, owner, group: chown(path, owner, group) if owner < 0 else refuse()
    )
    night(101)
    assert Path("out.csv").stat().st_gid == 5678
    assert audit()["warnings"][0].startswith("out.csv can't keep its owner")


def test_the_work_folder_goes_where_an_open_file_cannot_be_removed(monkeypatch):
    """As on Windows."""
    locks, make, unlink = [], checkpoint.filelock.FileLock, os.unlink

    def remembered(*arguments, **options):
        locks.append(make(*arguments, **options))
        return locks[-1]

    def unlink_if_closed(path, **options):
        return (
            refuse()
            if Path(path).name == "lock" and locks[0].is_locked
            else unlink(path, **options)
        )

    monkeypatch.setattr(checkpoint.filelock, "FileLock", remembered)
    monkeypatch.setattr(os, "unlink", unlink_if_closed)
    night(100)
    assert sorted(path.name for path in Path().iterdir()) == list(FILES)


def test_a_plot_that_cannot_be_drawn_leaves_the_sweeps_table():
    Path("out.csv").write_text("the previous result")
    Path("plot.png").touch(0o444)
    assert "plot.png: it is read-only" in failure(
        "-m", "model.sigma=0.1,0.2", "output=out.csv", "plot=plot.png"
    )
    Path("plot.png").chmod(0o644)
    run("-m", "model.sigma=0.1,0.2", "output=out.csv", "plot=plot.png", "backend=numpy")
    assert audit()["plot"]["sha256"] == hashlib.sha256(Path("plot.png").read_bytes()).hexdigest()


def test_excel_needs_no_temporary_folder(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", "/dev/full")
    gpupricer.price_book(desk_book(4), output="out.xlsx")
    assert openpyxl.load_workbook("out.xlsx").active.max_row == 5


@pytest.mark.parametrize("stage", ["rows", "archive"])
def test_a_disk_that_fills_under_excel_leaves_nothing_to_fail_later(stage, monkeypatch):
    stray, limits = [], resource.getrlimit(resource.RLIMIT_FSIZE)
    monkeypatch.setattr(sys, "unraisablehook", stray.append)

    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    if stage == "archive":
        monkeypatch.setattr(zipfile.ZipFile, "write", fill)
    else:  # There is room for the chunk, which is compressed, but not for the rows as XML.
        resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, limits[1]))
    try:
        with pytest.raises(gpupricer.InputError, match=r"Can't write out.xlsx: .* Free space"):
            gpupricer.price_book(desk_book(500), output="out.xlsx")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    gc.collect()
    assert stray == []
    assert {path.suffix for path in Path().rglob("*") if path.is_file()} == {".chunk", ""}


def test_markup_in_an_id_stays_text_in_excel():
    ids = ["<r>a&b</r>", '<r><t>x</t></r></is></c><c r="Z2"><f>1+1</f></c><c><is><r><t>y</t></r>']
    gpupricer.price_book(desk_book(2).with_columns(trade_id=pl.Series(ids)), output="out.xlsx")
    header, *rows = openpyxl.load_workbook("out.xlsx").active.values
    assert [row[header.index("trade_id")] for row in rows] == ids
    assert b"<f>" not in zipfile.ZipFile("out.xlsx").read("xl/worksheets/sheet1.xml")


KILLED = """
import os, signal, sys
from pathlib import Path
from gpupricer.files.output.publishing import Publication

with Publication().draft(Path(sys.argv[1])):
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize("output", ["out.csv", None])
@pytest.mark.parametrize("report", ["web/report.html", "report.html"])
def test_the_next_run_removes_the_draft_that_a_kill_left(report, output):
    Path("web").mkdir()
    subprocess.run([sys.executable, "-c", KILLED, report])
    assert len(list(Path().rglob(".*.tmp"))) == 1
    night(100, report=report, output=output)
    assert list(Path().rglob(".*")) == []


def test_it_leaves_the_draft_of_a_run_that_is_alive():
    with Publication() as other:
        other.add(Path("report.html"), b"the other run's")
        night(100)
        other.commit()
    assert Path("report.html").read_bytes() == b"the other run's"


@pytest.mark.parametrize("key", ["buckets", "output", "report", "var.output"])
def test_a_switch_in_the_place_of_a_path_is_named(key):
    keywords = {"var": {"window": 1, "output": True}} if key == "var.output" else {key: True}
    with pytest.raises(gpupricer.InputError, match=f"{key} is True"):
        night(100, **keywords)
