"""The record beside each result: what made it, from what, and how it went."""

import hashlib
import itertools
import json
import platform
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import polars as pl

import gpupricer
from gpupricer.book.cells import show_date
from gpupricer.files.reading import Source, file_sha256
from gpupricer.files.writing import replacing
from gpupricer.models.tabulated import JumpLaw
from gpupricer.runs.request import Request
from gpupricer.valuation import STATUSES

FORMAT_VERSION = 1
LIBRARIES = ("numpy", "scipy", "numba", "polars", "holidays")


def audit_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.audit.json")


def library_versions(*names: str) -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in names:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            continue
    return found


@cache
def _code_sha256() -> str:
    """Tells apart two checkouts that have one version number."""
    files = sorted(Path(gpupricer.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _plain(value: Any) -> Any:
    if isinstance(value, JumpLaw):
        return f"JumpLaw {hashlib.sha256(value.table.tobytes()).hexdigest()}"
    return value.tolist() if hasattr(value, "tolist") else str(value)


def describe_settings(request: Request) -> dict[str, Any]:
    today = request.today()
    settings = asdict(request.settings) | {
        "valuation_date": None if today is None else show_date(today),
        "overrides": dict(request.overrides),
        "input": asdict(request.options),
        "executor": asdict(request.executor) if request.executor else {"name": "local"},
    }
    plain: dict[str, Any] = json.loads(json.dumps(settings, default=_plain))
    return plain


class Audit:
    def __init__(self) -> None:
        self._started, self._clock = datetime.now(UTC), time.perf_counter()
        self.counts = dict.fromkeys(STATUSES, 0)
        self.backends: set[str] = set()
        self.settings: dict[str, Any] = {}
        self.inputs: dict[str, Any] = {}
        self.warnings: list[str] = []
        self.resumed_rows = 0
        self._seconds: dict[str, float] = {}

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._seconds[phase] = round(self._seconds.get(phase, 0) + time.perf_counter() - start, 3)

    def count(self, frame: pl.DataFrame) -> None:
        for status in STATUSES:
            self.counts[status] += int((frame["status"] == status).sum())

    def hash_inputs(self, sources: Mapping[str, Source]) -> None:
        """A sweep's further files in one role are numbered: book, book_2, ..."""
        for role, source in sources.items():
            entry = source.describe()
            names = (f"{role}_{number}".removesuffix("_1") for number in itertools.count(1))
            self.inputs[next(name for name in names if self.inputs.get(name, entry) == entry)] = (
                entry
            )

    def software(self) -> dict[str, Any]:
        return {
            "version": gpupricer.__version__,
            "code_sha256": _code_sha256(),
            "libraries": library_versions(*LIBRARIES),
        }

    def save(self, output: Path, draft: Path, folder: Path) -> None:
        """For the result that is complete at `draft`, and about to become `output`."""
        record = {
            "format_version": FORMAT_VERSION,
            **self.software(),
            "started": self._started.isoformat(timespec="seconds"),
            "backend": ",".join(sorted(self.backends)),
            "settings": self.settings,
            "inputs": self.inputs,
            "output": {"path": str(output.resolve()), "sha256": file_sha256(draft)},
            "counts": self.counts,
            "warnings": self.warnings,
            "resumed_rows": self.resumed_rows,
            "timings": self._seconds | {"total": round(time.perf_counter() - self._clock, 3)},
        }
        with replacing(audit_path(output), folder) as file:
            file.write(json.dumps(record, indent=2, ensure_ascii=False).encode() + b"\n")
