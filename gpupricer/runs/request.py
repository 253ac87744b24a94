"""What a run is asked to do, and the opening of its inputs."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.book.columns import LATER_COLUMNS, NAME_COLUMNS
from gpupricer.errors import require_number
from gpupricer.files import dates
from gpupricer.files.options import InputOptions
from gpupricer.files.output.destinations import as_destination
from gpupricer.files.parsing import Dialect
from gpupricer.files.reading import Source
from gpupricer.files.recipes import Recipe, paths_of
from gpupricer.files.schema import roles
from gpupricer.files.schema.roles import ROLES
from gpupricer.files.schema.unused import account_for
from gpupricer.files.source_files import recipes_of
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.loading import LEVELS, load_market
from gpupricer.market.loaders.scenarios import Scenarios
from gpupricer.measures.buckets import BUCKETS
from gpupricer.measures.measure import RiskInputs
from gpupricer.models.tabulated import JumpLaw
from gpupricer.notices import listed, warn
from gpupricer.runs.execution import sizing
from gpupricer.runs.execution.forks import refuse_if_forked
from gpupricer.runs.execution.job import Job
from gpupricer.runs.inputs import names_in, open_sources, require_book_columns
from gpupricer.runs.risk_inputs import EARLIER, HISTORY, open_returns, open_stages
from gpupricer.runs.risk_options import ExplainOptions, VarOptions
from gpupricer.settings import Dask, Settings, require_columns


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
    buckets: Path | None = None
    var: VarOptions | None = None
    explain: ExplainOptions | None = None
    executor: Dask | None = None
    chunk_size: int | None = None
    warnings: Sequence[str] = ()
    """What the caller has to say, among the run's own."""

    def __post_init__(self) -> None:
        refuse_if_forked()
        require_columns(self.overrides)
        if self.chunk_size is not None:
            require_number("chunk_size", self.chunk_size, 1, 1e9, whole=True)

    def _is_remote(self) -> bool:
        return bool(self.executor and self.executor.address)

    def backend_name(self, job: Job, *, for_workers: bool = False) -> str:
        """Of one that works here, or as it was asked for if the user's own cluster is to choose."""
        if self._is_remote():
            return job.settings.backend
        return job.settings.backend_name(for_workers=for_workers or self.executor is not None)

    def weighed(self, job: Job, chunks: Iterable[pl.DataFrame], count: int) -> Job:
        """The job, knowing whether its `count` rows pay for a GPU. It reads them only for that."""
        if not count or not job.settings.may_take_gpu(elsewhere=self._is_remote()):
            return job
        sample = sizing.sample(chunks, count)
        seconds = job.core_seconds(sample, len(sample) / count)
        return replace(job, settings=job.settings.for_work(seconds))

    @cached_property
    def _recipes(self) -> dict[str, list[Recipe]]:
        return {
            role: recipes_of(table, ROLES[role], self.options, self.today())
            for role, table in self.tables.items()
            if table is not None
        }

    @cached_property
    def _risk_recipes(self) -> dict[str, list[Recipe]]:
        found = {}
        if self.var and self.var.history is not None:
            found[HISTORY] = recipes_of(self.var.history, roles.HISTORY, self.options, self.today())
        for role in LEVELS if self.explain else ():
            if (table := getattr(self.explain, role)) is not None:
                found[EARLIER + role] = recipes_of(
                    table, ROLES[role], self.options, self.earlier_day()
                )
        return found

    def input_paths(self) -> list[Path]:
        every = (*self._recipes.values(), *self._risk_recipes.values())
        return paths_of([recipe for some in every for recipe in some])

    def var_output(self) -> Path | None:
        return as_destination("var.output", self.var.output) if self.var else None

    def earlier_day(self) -> int:
        assert self.explain
        text = str(self.explain.valuation_date)
        return dates.certain("explain.valuation_date", text, self.options.date_format)

    def today(self) -> int | None:
        """The valuation date's day number."""
        if self.valuation_date is None:
            return None
        return dates.certain("valuation_date", str(self.valuation_date), self.options.date_format)

    def open(self, typed: pl.DataFrame | None = None) -> tuple[dict[str, Source], Job]:
        """Read the inputs. A sweep's chunks will come with the `typed` columns filled in."""
        today, overrides = self.today(), dict(self.overrides)
        swept = {} if typed is None else {cells.name: cells for cells in typed}
        replaced = {*overrides, *swept}
        named = {name: _names(overrides.get(name), swept.get(name)) for name in NAME_COLUMNS}
        inverts = self.settings.inverts_prices()
        idle = {"book": () if inverts else ("quoted_price",)}
        idle["scenarios"] = () if self._recipes.keys() & {"curves", "quotes"} else ("date",)
        sources = open_sources(self._recipes, today, replaced, named, idle)
        known = {name: names_in(sources, name, named) for name in NAME_COLUMNS}
        market = load_market(today, sources, known)
        if book := sources.get("book"):
            require_book_columns(sources, replaced, market, inverts=inverts)
        for text in self.warnings:
            warn(text)
        if book and "market" in sources and "underlying" not in {*book.names, *replaced}:
            warn(f"{sources['market'].where} plays no part, since no trade has an underlying.")
        own = {"book": book} if book and "underlying" not in replaced else {}
        traded = names_in(own, "underlying", named)
        futures = [name for name in market.curves.contract_curves() if name in traded]
        if "spot" in replaced and futures:
            warn(
                f"spot moves no price of a trade on futures ({listed(futures, 20)}), since each "
                "fixing takes its contract's forward. A scenario's spot_shift moves those."
            )
        risk = self._open_risk(sources, market, traded, known["underlying"])
        account_for(sources.values())
        law = overrides.pop("model") if isinstance(overrides.get("model"), JumpLaw) else None
        filled = book.filled_columns() if book else set()
        has_strips = "settlement_frequency" in filled | replaced
        settings = self.settings
        if self.buckets:
            settings = replace(settings, switches=settings.switches | {BUCKETS})
        job = Job(
            settings=settings,
            market=market,
            risk=risk,
            dialect=book.dialect if book else Dialect(),
            law=law,
            overrides=overrides,
            overridden=frozenset(swept if book else ()),
            nightly=today is not None or bool(sources.keys() - {"book"}) or self.report is not None,
            reported=bool(self.report or self.var or self.explain),
            unread_columns=book.unread_columns if book else {},
            has_quantities=bool(filled & {"quantity", "lots"})
            and not replaced & {"quantity", "lots"},
            has_strips=has_strips,
            headers=book.typed_headers(set(LATER_COLUMNS) - replaced) if book else {},
            has_buckets=self.buckets is not None,
        )
        return sources, job

    def _open_risk(
        self,
        sources: dict[str, Source],
        market: MarketData,
        traded: Collection[str],
        known: Collection[str],
    ) -> RiskInputs:
        """`traded` has the book's underlyings, and `known` those of the market file too."""
        scenarios, returns, stages, recipes = None, None, [], self._risk_recipes
        if "scenarios" in sources:
            scenarios = Scenarios(sources["scenarios"], market.today, traded, market.curve_points())
        if self.var:
            returns = open_returns(market, sources, recipes, self.var, traded)
        if self.explain:
            stages = open_stages(market, sources, recipes, self.earlier_day(), known)
        return RiskInputs(market.quotes is not None, scenarios, returns, stages)


def _names(override: Any, swept: pl.Series | None) -> list[str]:
    """The underlyings or the calendars that are typed beside any book."""
    if override:
        return [str(override)]
    return [] if swept is None else swept.drop_nulls().unique(maintain_order=True).to_list()
