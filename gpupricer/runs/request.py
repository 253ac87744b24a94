"""What a run is asked to do, and the opening of its inputs."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from gpupricer.backends.selection import backend_for
from gpupricer.book import columns
from gpupricer.book.arguments import require_columns
from gpupricer.errors import InputError
from gpupricer.files import dates
from gpupricer.files.options import InputOptions
from gpupricer.files.reading import Source
from gpupricer.files.survey import Dialect
from gpupricer.market.data import MarketData
from gpupricer.market.scenarios import Scenarios
from gpupricer.models.tabulated import JumpLaw
from gpupricer.runs.job import Job
from gpupricer.settings import Dask, Settings, require_number

ROLES = {
    "book": columns.BOOK,
    "market": columns.MARKET_FILE,
    "fixings": columns.FIXINGS_FILE,
    "curves": columns.CURVES_FILE,
    "holidays": columns.HOLIDAYS_FILE,
    "scenarios": columns.SCENARIOS_FILE,
}


@dataclass(frozen=True, kw_only=True)
class Request:
    tables: Mapping[str, Any]
    """A path or a table for any of the ROLES."""
    settings: Settings
    valuation_date: date | str | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    options: InputOptions = field(default_factory=InputOptions)
    output: Path | None = None
    report: Path | None = None
    executor: Dask | None = None
    chunk_size: int | None = None

    def __post_init__(self) -> None:
        require_columns(self.overrides)
        if self.chunk_size is not None:
            require_number("chunk_size", self.chunk_size, 1, 1e9, whole=True)

    def backend_name(self) -> str:
        """Of one that works here, or as it was asked for if the user's own cluster is to choose."""
        if self.executor and self.executor.address:
            return self.settings.backend
        return backend_for(self.settings).name

    def input_paths(self) -> list[Path]:
        return [
            Path(table).expanduser()
            for table in self.tables.values()
            if isinstance(table, str | os.PathLike)
        ]

    def today(self) -> int | None:
        """The valuation date's day number."""
        if self.valuation_date is None:
            return None
        by_day, by_month = dates.readings(str(self.valuation_date), self.options.date_format)
        days = {by_day, by_month} - {None}
        if len(days) != 1:
            fault = "which is ambiguous" if days else "which is not a date"
            raise InputError(
                f"valuation_date is {str(self.valuation_date)!r}, {fault}. Write it "
                "like 2026-03-16."
            )
        return days.pop()

    def open(self, overridden: frozenset[str] = frozenset()) -> tuple[dict[str, Source], Job]:
        """Read the inputs. The book's chunks will come with the `overridden` columns replaced."""
        today = self.today()
        sources = {
            role: Source(
                table,
                ROLES[role],
                role if role in ("book", "scenarios") else f"{role} file",
                self.options,
            )
            for role, table in self.tables.items()
            if table is not None
        }
        market = MarketData(today, sources)
        overrides = dict(self.overrides)
        law = overrides.pop("model") if isinstance(overrides.get("model"), JumpLaw) else None
        if book := sources.get("book"):
            _require_book_columns(book, {*self.overrides, *overridden}, market)
        job = Job(
            settings=self.settings,
            market=market,
            dialect=book.dialect if book else Dialect(),
            scenarios=Scenarios(sources["scenarios"]) if "scenarios" in sources else None,
            law=law,
            overrides=overrides,
            overridden=overridden,
            nightly=today is not None or bool(sources.keys() - {"book"}) or self.report is not None,
        )
        return sources, job


def _require_book_columns(book: Source, overridden: set[str], market: MarketData) -> None:
    """A column that every row needs is a fault of the file, not of each row."""
    present = {*book.names, *overridden}
    if "underlying" in present:
        present |= market.columns
    needed = ["model", "option_type", "spot", "rate", "sigma"]
    needed += [] if present & {"floating_strike", "payoff"} else ["strike"]
    needed += [] if "expiry_date" in present else ["maturity"]
    missing = [name for name in needed if name not in present]
    if missing and set(missing) <= market.columns:
        missing = ["underlying"]
    book.require(*missing)
