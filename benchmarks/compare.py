"""Prices the examples and a seeded desk, with every measure, under this tree and under a commit.

It prints each column that differs. The exit status is 1 if any does, even in its last bit.
"""

import argparse
import io
import logging
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import gpupricer
from benchmarks import desk

ROOT = Path(__file__).parents[1]

EVERY_SWITCH = {"greeks": True, "implied_volatility": True, "details": True}


def _example(name: str) -> dict[str, Any]:
    roles = ("book", "market", "curves", "quotes", "fixings", "holidays", "scenarios")
    paths = {role: ROOT / "examples" / name / f"{role}.csv" for role in roles}
    return {role: path for role, path in paths.items() if path.exists()}


def _scenarios(*points: dict[str, Any]) -> pl.DataFrame:
    whole: list[dict[str, Any]] = [
        {"scenario": "up", "spot_shift": 0.05},
        {"scenario": "all", "spot_shift": -0.1, "sigma_shift": 0.04, "rate_shift": 0.01},
        {"scenario": "all", "underlying": "TERM", "jump_intensity_shift": 1.0},
        {"scenario": "calm", "sigma_shift": -0.3},
    ]
    return pl.DataFrame([*whole, *points], infer_schema_length=None)


def _runs() -> Iterator[tuple[str, dict[str, Any]]]:
    yield "book", {"book": ROOT / "examples/book.csv"}
    yield "nightly", _example("nightly") | {"valuation_date": "2026-03-16"}
    quoted = _example("quotes") | {"valuation_date": "2026-03-16", "scenarios": _scenarios()}
    yield "quotes", quoted | {"model": "black_scholes"}
    folder = ROOT / "examples/futures"
    risk: dict[str, Any] = {
        "valuation_date": "2026-05-12",
        "var": {"window": 100, "history": folder / "history.csv"},
        "explain": {"valuation_date": "2026-05-11", "curves": folder / "curves-2026-05-11.csv"},
    }
    yield "futures", _example("futures") | risk
    point = {"date": desk.PILLARS[2], "spot_shift": 0.03, "sigma_shift": 0.01, "rate_shift": 0.002}
    scenarios = _scenarios({"scenario": "all"} | point, {"scenario": "point"} | point)
    for law in desk.LAWS:
        earlier = {"valuation_date": desk.EARLIER, **desk.levels(law, 1, desk.EARLIER)}
        risk = {"scenarios": scenarios, "var": {"window": 40}, "explain": earlier}
        yield law, desk.desk(law) | {"valuation_date": desk.TODAY} | risk


def record(folder: Path) -> None:
    logging.disable(logging.WARNING)
    for name, arguments in _runs():
        arguments |= EVERY_SWITCH | {"buckets": folder / f"{name}-buckets.parquet"}
        if "var" in arguments:
            arguments["var"] |= {"output": folder / f"{name}-var.parquet"}
        gpupricer.price_book(**arguments).write_parquet(folder / f"{name}.parquet")


def _record_under(package_root: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    path = {"PYTHONPATH": os.pathsep.join(map(str, (package_root, ROOT))), "PYTHONSAFEPATH": "1"}
    command = [sys.executable, "-m", "benchmarks.compare", "--record", str(folder)]
    subprocess.run(command, env=os.environ | path, check=True)


def differences(old: pl.DataFrame, new: pl.DataFrame) -> Iterator[str]:
    if added := [name for name in new.columns if name not in old.columns]:
        yield f"it now has {', '.join(added)}"
        new = new.drop(added)
    if old.schema != new.schema or len(old) != len(new):
        yield "its columns or its rows differ"
        return
    for before, after in zip(old, new, strict=True):
        if len(rows := before.ne_missing(after).arg_true()):
            lead = f"{before.name} differs in {len(rows)} of {len(old)} rows"
            if before.dtype.is_float():
                gap = np.abs(before[rows].to_numpy() - after[rows].to_numpy()).max()
                yield f"{lead}, by up to {gap:.1e}, among figures up to {before.abs().max()!r:.6}"
            else:
                yield f"{lead}: {before[rows[0]]!r} is now {after[rows[0]]!r}"


def main() -> int:
    parser = argparse.ArgumentParser("scripts/compare", description=__doc__)
    parser.add_argument("commit", nargs="?", default="HEAD")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="the commit's, for another run")
    parser.add_argument("--record", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.record:
        record(options.record)
        return 0
    git = ["git", "-C", str(ROOT)]
    commit = subprocess.check_output([*git, "rev-parse", options.commit], text=True).strip()
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        old, new = (options.keep or work) / commit, work / "new"
        if not old.exists():
            archive = subprocess.check_output([*git, "archive", commit, "gpupricer", "conf"])
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(work, filter="tar")
            _record_under(work, draft := old.with_suffix(".draft"))
            draft.rename(old)
        _record_under(ROOT, new)
        lines = [
            f"{path.stem}: {line}"
            for path in sorted(old.iterdir())
            for line in differences(pl.read_parquet(path), pl.read_parquet(new / path.name))
        ]
    print(*lines or ["No bit differs."], sep="\n")
    return 1 if lines else 0


if __name__ == "__main__":
    sys.exit(main())
