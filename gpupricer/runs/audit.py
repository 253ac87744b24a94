"""The record beside each result: what made it, from what, and how it went."""

import hashlib
import itertools
import json
import platform
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.cells import show_date
from gpupricer.files.pinned import PinnedFile
from gpupricer.files.reading import Source
from gpupricer.measures.results import STATUSES
from gpupricer.models.tabulated import JumpLaw
from gpupricer.notices import warn
from gpupricer.runs.request import Request
from gpupricer.runs.totals.changes import ChangeTotals
from gpupricer.runs.totals.value_at_risk import RiskTotals
from gpupricer.version import __version__

FORMAT_VERSION = 1
LIBRARIES = ("numpy", "scipy", "numba", "polars", "holidays")


def audit_path(output: Path) -> Path:
    return output.with_name(f"{output.name}.audit.json")


def library_versions(*names: str) -> dict[str, str]:
    found = {"python": platform.python_version()}
    for name in names:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


@cache
def _code_sha256() -> str:
    """Tells apart two checkouts that have one version number."""
    package = Path(__file__).parents[1]
    files = sorted(file for kind in ("*.py", "*.cu", "*.cuh") for file in package.rglob(kind))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def software() -> dict[str, Any]:
    return {
        "version": __version__,
        "code_sha256": _code_sha256(),
        "libraries": library_versions(*LIBRARIES),
    }


def _plain(value: Any) -> Any:
    if isinstance(value, JumpLaw):
        return f"JumpLaw {hashlib.sha256(value.table.tobytes()).hexdigest()}"
    return value.tolist() if hasattr(value, "tolist") else str(value)


def describe_settings(request: Request) -> dict[str, Any]:
    today = request.today()
    settings = request.settings.to_keys() | {
        "valuation_date": None if today is None else show_date(today),
        "overrides": dict(request.overrides),
        "input": asdict(request.options),
        "executor": asdict(request.executor) if request.executor else {"name": "local"},
    }
    if request.valuation_dates is not None:
        settings["valuation_dates"] = [*map(show_date, request.days)] or "all"
    if request.group_by:
        settings["group_by"] = request.group_by
    if request.var:
        names, end = ("window", "horizon", "confidence", "missing", "shortfall"), request.var_end()
        settings["var"] = {name: getattr(request.var, name) for name in names} | {
            "end": None if end is None else show_date(end),
            "proxy": request.var.proxies(),
        }
    if request.explain:
        settings["explain"] = {"valuation_date": show_date(request.earlier_day())}
    return as_json(settings)


def as_json(settings: Mapping[str, Any]) -> dict[str, Any]:
    plain: dict[str, Any] = json.loads(json.dumps(settings, default=_plain))
    return plain


class Audit:
    def __init__(self) -> None:
        self._started, self._clock = datetime.now(UTC), time.perf_counter()
        self.counts = dict.fromkeys(STATUSES, 0)
        self.backends: set[str] = set()
        self.settings: dict[str, Any] = {}
        self.inputs: dict[str, Any] = {}
        self.outputs: dict[str, dict[str, str]] = {}
        self.risk: RiskTotals | None = None
        self.change: ChangeTotals | None = None
        self.warnings: list[str] = []
        self._files: dict[Path, PinnedFile] = {}
        self.resumed_rows = 0
        self._seconds: dict[str, float] = {}

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        self._seconds[phase] = round(self._seconds.get(phase, 0) + time.perf_counter() - start, 3)

    def count(self, frame: pl.DataFrame) -> None:
        statuses, left = frame.get_column("status"), len(frame)
        for status in STATUSES:
            count = int((statuses == status).sum()) if left else 0
            self.counts[status], left = self.counts[status] + count, left - count

    def add_inputs(self, sources: Mapping[str, Source]) -> None:
        """A sweep's further files in one role are numbered: book, book_2, ..."""
        for role, source in sources.items():
            for file in source.files():
                # Each batch of a sweep opens its own, and so does each sheet of a workbook.
                if self._files.setdefault(file.path, file).sha256 != file.sha256:
                    raise file.change()
            entry = source.describe()
            names = (f"{role}_{number}".removesuffix("_1") for number in itertools.count(1))
            name = next(name for name in names if self.inputs.get(name, entry) == entry)
            self.inputs[name] = entry

    def warn_of_changed_inputs(self) -> None:
        for file in self._files.values():
            if file.has_changed():
                warn(
                    f"{file} has changed or gone since it was read. The result, and the hash in "
                    "its audit record, are of the file as it was then."
                )

    def record(self) -> bytes:
        record = {
            "format_version": FORMAT_VERSION,
            **software(),
            "started": self._started.isoformat(timespec="seconds"),
            "backend": ",".join(sorted(self.backends)),
            "settings": self.settings,
            "inputs": self.inputs,
            **self.outputs,
            "counts": self.counts,
            **({"value_at_risk": self.risk.record()} if self.risk else {}),
            **({"explain": self.change.record()} if self.change else {}),
            "warnings": self.warnings,
            "resumed_rows": self.resumed_rows,
            "timings": self._seconds | {"total": round(time.perf_counter() - self._clock, 3)},
        }
        # A byte of a path that is not UTF-8 becomes the escape that Python reads back as that byte.
        text = json.dumps(record, indent=2, ensure_ascii=False)
        return text.encode(errors="backslashreplace") + b"\n"
