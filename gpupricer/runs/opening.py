"""From a request to its inputs, and to the job that prices any chunk of its book."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from gpupricer.book.columns import LATER_COLUMNS, NAME_COLUMNS
from gpupricer.files.parsing import Dialect
from gpupricer.files.reading import Source
from gpupricer.files.schema.unused import account_for
from gpupricer.files.stamps import MANY_DAYS
from gpupricer.market.data import MarketData
from gpupricer.market.loaders.loading import load_market
from gpupricer.market.loaders.scenarios import Scenarios
from gpupricer.measures.buckets import BUCKETS
from gpupricer.measures.measure import RiskInputs
from gpupricer.measures.strikes import SolvedStrike
from gpupricer.memo import Same
from gpupricer.models.tabulated import JumpLaw
from gpupricer.notices import listed, warn
from gpupricer.runs.execution.job import Job
from gpupricer.runs.history import load_history
from gpupricer.runs.inputs import names_in, open_sources, require_book_columns
from gpupricer.runs.request import Request
from gpupricer.runs.risk_inputs import open_returns, open_stages

Opened = tuple[dict[str, Source], Job]


def open_request(request: Request, typed: pl.DataFrame | None = None) -> Opened:
    """Read the inputs. A sweep's chunks will come with the `typed` columns filled in."""
    opening, overrides = _Opening(request, typed), dict(request.overrides)
    sources, job = request.memo.recall("inputs", opening.key(), opening.open)
    law = overrides.pop("model") if isinstance(overrides.get("model"), JumpLaw) else None
    settings = request.settings
    if request.wants_buckets():
        settings = replace(settings, switches={**settings.switches, BUCKETS: ()})
    return sources, replace(
        job,
        settings=settings,
        has_buckets=request.wants_buckets(),
        law=law,
        overrides=overrides,
        nightly=job.nightly or request.report is not None,
        reported=bool(request.report or request.var or request.explain or request.plot),
    )


def read_tables(request: Request) -> dict[str, Source]:
    """The first part of that, in which each is checked only by itself."""
    return _Opening(request, None).sources()


class _Opening:
    def __init__(self, request: Request, typed: pl.DataFrame | None) -> None:
        self._request, overrides = request, request.overrides
        self._swept = {} if typed is None else {cells.name: cells for cells in typed}
        self._replaced = {*overrides, *self._swept}
        self._named = {
            name: _names(overrides.get(name), self._swept.get(name)) for name in NAME_COLUMNS
        }
        self._inverts = request.settings.inverts_prices()
        self._solves = SolvedStrike.switch in request.settings.switches
        self._today = request.today() if request.valuation_dates is None else MANY_DAYS

    def key(self) -> object:
        """All that `open` depends on."""
        request = self._request
        recipes = {
            role: Same(some) for role, some in (request.recipes | request.risk_recipes).items()
        }
        days = self._today, request.days, request.explain and request.earlier_day()
        moves = request.var and (request.var.window, request.var.horizon)
        return recipes, days, moves, self._replaced, self._named, self._inverts, self._solves

    def sources(self) -> dict[str, Source]:
        recipes = self._request.recipes
        idle = {"book": () if self._inverts or self._solves else ("quoted_price",)}
        idle["scenarios"] = () if recipes.keys() & {"curves", "quotes"} else ("date",)
        memo = self._request.memo
        return open_sources(recipes, self._today, self._replaced, self._named, idle, memo)

    def open(self) -> Opened:
        request, replaced, sources = self._request, self._replaced, self.sources()
        known = {name: names_in(sources, name, self._named) for name in NAME_COLUMNS}
        if request.valuation_dates is None:
            markets = [load_market(self._today, sources, known, request.memo)]
        else:
            markets = load_history(request, sources, known)
        if book := sources.get("book"):
            reading = {"inverts": self._inverts, "solves": self._solves}
            require_book_columns(sources, replaced, markets[0], **reading)
        own = {"book": book} if book and "underlying" not in replaced else {}
        traded = names_in(own, "underlying", self._named)
        self._warn(sources, markets[-1], traded)
        risk = self._open_risk(sources, markets[-1], traded, known["underlying"])
        account_for(sources.values())
        filled = book.filled_columns() if book else set()
        sizes = {"quantity", "lots"}
        return sources, Job(
            settings=request.settings,
            markets=markets,
            risk=risk,
            dialect=book.dialect if book else Dialect(),
            overridden=frozenset(self._swept if book else ()),
            nightly=self._today is not None or bool(sources.keys() - {"book"}),
            unread_columns=book.unread_columns if book else {},
            has_quantities=bool(filled & sizes) and not replaced & sizes,
            has_strips="settlement_frequency" in filled | replaced,
            headers=book.typed_headers(set(LATER_COLUMNS) - replaced) if book else {},
            memo=request.memo,
        )

    def _warn(
        self, sources: Mapping[str, Source], market: MarketData, traded: Collection[str]
    ) -> None:
        for text in self._request.warnings:
            warn(text)
        book = sources.get("book")
        if book and "market" in sources and "underlying" not in {*book.names, *self._replaced}:
            warn(f"{sources['market'].where} plays no part, since no trade has an underlying.")
        futures = [name for name in market.curves.contract_curves() if name in traded]
        if "spot" in self._replaced and futures:
            warn(
                f"spot moves no price of a trade on futures ({listed(futures, 20)}), since each "
                "fixing takes its contract's forward. A scenario's spot_shift moves those."
            )

    def _open_risk(
        self,
        sources: dict[str, Source],
        market: MarketData,
        traded: Collection[str],
        known: Collection[str],
    ) -> RiskInputs:
        """`traded` has the book's underlyings, and `known` those of the market file too."""
        request, scenarios, returns, stages = self._request, None, None, []
        if "scenarios" in sources:
            scenarios = Scenarios(sources["scenarios"], market.today, traded, market.curve_points())
        if request.var:
            returns = open_returns(market, sources, request.risk_recipes, request.var, traded)
        if request.explain:
            stages = open_stages(
                market, sources, request.risk_recipes, request.earlier_day(), known
            )
        return RiskInputs(market.quotes is not None, scenarios, returns, stages)


def _names(override: Any, swept: pl.Series | None) -> list[str]:
    """The underlyings or the calendars that are typed beside any book."""
    if override:
        return [str(override)]
    return [] if swept is None else swept.drop_nulls().unique(maintain_order=True).to_list()
