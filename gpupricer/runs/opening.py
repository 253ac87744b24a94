"""From a request to its inputs, and to the job that prices any chunk of its book."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import polars as pl

from gpupricer.book.columns import DEAL, LATER_COLUMNS, NAME_COLUMNS
from gpupricer.errors import InputError
from gpupricer.files.parsing import Dialect
from gpupricer.files.parts import Context
from gpupricer.files.reading import Source
from gpupricer.files.schema.unused import account_for
from gpupricer.files.stamps import MANY_DAYS
from gpupricer.market.data import MarketData
from gpupricer.market.days import Markets
from gpupricer.market.loaders.loading import load_market
from gpupricer.market.loaders.scenarios import Scenarios
from gpupricer.measures.buckets import QUOTE_RISK
from gpupricer.measures.measure import RiskInputs
from gpupricer.measures.strikes import SolvedStrike
from gpupricer.memo import NO_MEMO, Same
from gpupricer.models.tabulated import JumpLaw
from gpupricer.notices import listed, warn
from gpupricer.runs.average_quotes import QuoteSolver, RunAverages
from gpupricer.runs.execution.job import Job
from gpupricer.runs.history import load_history
from gpupricer.runs.inputs import (
    EVERY_FIGURE,
    calendars_in,
    names_in,
    open_sources,
    require_book_columns,
)
from gpupricer.runs.request import Request
from gpupricer.runs.risk_inputs import EARLIER_BOOK, open_returns, open_stages
from gpupricer.runs.totals.groups import column_called, group_names
from gpupricer.runs.totals.trade_tables import TRADE_TABLES

Opened = tuple[dict[str, Source], Job]


def open_request(request: Request, typed: pl.DataFrame | None = None) -> Opened:
    """Read the inputs. A sweep's chunks will come with the `typed` columns filled in."""
    opening, overrides = _Opening(request, typed), dict(request.overrides)
    sources, job = request.memo.recall("inputs", opening.key(), opening.open)
    law = overrides.pop("model") if isinstance(overrides.get("model"), JumpLaw) else None
    tables = [key for key in TRADE_TABLES if key in request.side_tables]
    if QUOTE_RISK in tables and not job.risk.has_quotes:
        raise InputError("quote_risk is the risk to the quotes, so it needs market.quotes.")
    settings, book = request.settings, sources.get("book")
    if tables:
        settings = replace(settings, switches={**settings.switches, **dict.fromkeys(tables, ())})
    adds_up = request.report is not None or request.wants_totals()
    names = group_names(request.group_by, [*book.names, *overrides], book.where) if book else []
    shared: dict[str, Any] = {"law": law, "overrides": overrides, "nightly": job.nightly or adds_up}
    shared["reported"] = bool(adds_up or request.var or request.explain or request.plot)
    earlier = job.earlier
    if earlier:  # Of the measures, only one that completes a trade's terms bears on its value.
        solving = {key: own for key, own in settings.switches.items() if key == SolvedStrike.switch}
        own = [column_called(name, [*sources[EARLIER_BOOK].names, *overrides]) for name in names]
        earlier = replace(
            earlier, settings=replace(settings, switches=solving), group_by=own, **shared
        )
    return sources, replace(
        job, settings=settings, trade_tables=tables, group_by=names, earlier=earlier, **shared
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
        self._solver = QuoteSolver.of(request.settings)
        self._today = request.today() if request.valuation_dates is None else MANY_DAYS

    def key(self) -> object:
        """All that `open` depends on."""
        request = self._request
        recipes = {
            role: Same(some) for role, some in (request.recipes | request.risk_recipes).items()
        }
        days = self._today, request.days, request.explain and request.earlier_day()
        var = request.var
        moves = var and (var.window, var.horizon, request.var_end(), var.missing, var.proxies())
        reading = (
            self._inverts,
            self._solves,
            any(role.endswith("quotes") for role in recipes) and self._solver,
        )
        return recipes, days, moves, self._replaced, self._named, reading, request.group_by

    def sources(self) -> dict[str, Source]:
        recipes = self._request.recipes
        idle = {"book": self._idle_in_books(is_explained=self._request.explain is not None)}
        idle["scenarios"] = () if recipes.keys() & {"curves", "quotes"} else ("date",)
        memo = self._request.memo
        return open_sources(recipes, self._today, self._replaced, self._named, idle, memo)

    def _idle_in_books(self, *, is_explained: bool) -> tuple[str, ...]:
        of_price = () if self._inverts or self._solves else ("quoted_price",)
        return of_price if is_explained else (*of_price, *DEAL)

    def _earlier_book(self) -> dict[str, Source]:
        request, idle = self._request, self._idle_in_books(is_explained=False)
        if (recipes := request.risk_recipes.get(EARLIER_BOOK)) is None:
            return {}
        return {
            EARLIER_BOOK: Source(recipes, Context(request.earlier_day(), (), EVERY_FIGURE, idle))
        }

    def open(self) -> Opened:
        request, replaced, sources = self._request, self._replaced, self.sources()
        sources |= self._earlier_book()
        known = {name: names_in(sources, name, self._named) for name in NAME_COLUMNS}
        books = [sources[role] for role in ("book", EARLIER_BOOK) if role in sources]
        reader = RunAverages(self._solver, partial(calendars_in, books, self._named))
        if request.valuation_dates is None:
            markets = [load_market(self._today, sources, known, reader, request.memo)]
        else:
            markets = load_history(request, sources, known, reader)
        reading = {"inverts": self._inverts, "solves": self._solves}
        if book := sources.get("book"):
            require_book_columns(sources, replaced, markets[0], **reading)
        own_book = {"book": book} if book and "underlying" not in replaced else {}
        traded = names_in(own_book, "underlying", self._named)
        self._warn(sources, markets[-1], traded)
        risk = self._open_risk(sources, markets[-1], traded, known["underlying"], reader)
        account_for(sources.values(), request.group_by)
        job = self._job(book, markets, risk, has_others=bool(sources.keys() - {"book"}))
        if earlier := sources.get(EARLIER_BOOK):
            if earlier.rows:
                require_book_columns(
                    sources | {"book": earlier}, replaced, risk.stages[0], **reading
                )
            own = self._job(
                earlier, risk.stages[:1], RiskInputs(stages=risk.stages), has_others=True
            )
            job = replace(job, earlier=replace(own, is_earlier=True, memo=NO_MEMO))
        return sources, job

    def _job(
        self, book: Source | None, markets: Markets, risk: RiskInputs, *, has_others: bool
    ) -> Job:
        filled, replaced = book.filled_columns() if book else set(), self._replaced
        sizes = {"quantity", "lots"}
        return Job(
            settings=self._request.settings,
            markets=markets,
            risk=risk,
            dialect=book.dialect if book else Dialect(),
            overridden=frozenset(self._swept if book else ()),
            nightly=self._today is not None or has_others,
            unread_columns=book.unread_columns if book else {},
            has_quantities=bool(filled & sizes) and not replaced & sizes,
            has_strips="settlement_frequency" in filled | replaced,
            headers=book.typed_headers(set(LATER_COLUMNS) - replaced) if book else {},
            memo=self._request.memo,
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
        reader: RunAverages,
    ) -> RiskInputs:
        """`traded` has the book's underlyings, and `known` those of the market file too."""
        request, scenarios, returns, stages = self._request, None, None, []
        if "scenarios" in sources:
            scenarios = Scenarios(sources["scenarios"], market.today, traded, market.curve_points())
        if request.var:
            returns = open_returns(
                market, sources, request.risk_recipes, request.var, request.var_end(), traded
            )
        if request.explain:
            stages = open_stages(
                market, sources, request.risk_recipes, request.earlier_day(), known, reader
            )
        return RiskInputs(market.quotes is not None, scenarios, returns, stages)


def _names(override: Any, swept: pl.Series | None) -> list[str]:
    """The underlyings or the calendars that are typed beside any book."""
    if override:
        return [str(override)]
    return [] if swept is None else swept.drop_nulls().unique(maintain_order=True).to_list()
