"""The nightly report: one page of bounded size, gathered a chunk of results at a time."""

from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.cells import show_date
from gpupricer.files.blocks import PRIVATE
from gpupricer.measures.buckets import BUCKETS, QUOTE_RISK
from gpupricer.measures.explain import CAUSES
from gpupricer.notices import listed
from gpupricer.runs.audit import Audit
from gpupricer.runs.execution.job import Job
from gpupricer.runs.report.bars import place_bars
from gpupricer.runs.report.figures import amount, decimals_by_column, decimals_for, decimals_typed
from gpupricer.runs.report.hedges import hedges_of
from gpupricer.runs.report.ladder import LadderTotals
from gpupricer.runs.report.pages import render
from gpupricer.runs.report.quote_vegas import QuoteVegaTotals
from gpupricer.runs.report.risk_charts import risk_panels, waterfalls
from gpupricer.runs.report.tables import MOST_ROWS, of_groups, of_levels, of_scenarios
from gpupricer.runs.totals.changes import ChangeTotals
from gpupricer.runs.totals.columns import LEVELS, WEEK
from gpupricer.runs.totals.groups import GroupTotals
from gpupricer.runs.totals.tally import WARNINGS
from gpupricer.runs.totals.value_at_risk import SUMS, RiskTotals

MOST_POSITIONS, MOST_PANELS, MOST_BARS = 15, 6, 40

_KEYS = ["underlying", "currency"]


class Report:
    def __init__(self, book: str, job: Job, groups: GroupTotals | None) -> None:
        self._book, self._job, self._today = book, job, job.markets[0].today
        self._scenarios = job.risk.scenarios.names if job.risk.scenarios else []
        self._profits = {f"pnl {index}": name for index, name in enumerate(self._scenarios)}
        """Each scenario, by its column in our tables."""
        self._hedges, self._groups = hedges_of(job), groups
        self._tables: dict[str, pl.DataFrame] = {}
        kinds = {BUCKETS: LadderTotals, QUOTE_RISK: QuoteVegaTotals}
        self._charts: dict[str, Any] = {key: kinds[key]() for key in job.trade_tables}

    def add(self, result: pl.DataFrame) -> None:
        for chart in self._charts.values():
            chart.add(result)
        others = (WARNINGS, SUMS, *(PRIVATE + key for key in self._charts))
        private = (n for n in result.columns if n.startswith(PRIVATE) and n not in others)
        rows = result.select(
            *("trade_id", "status", "message", "price", "value"),
            *(pl.col(name).alias(name.removeprefix(PRIVATE)) for name in private),
            *(hedge.position.alias(hedge.name) for hedge in self._hedges),
            *(result[f"pnl_{name}"].alias(column) for column, name in self._profits.items()),
        )
        amounts = ["value", *(hedge.name for hedge in self._hedges), *self._profits]
        totals = rows.group_by(_KEYS).agg(
            pl.len().cast(pl.Int64).alias("trades"),
            (pl.col("status") == "inexact").sum().cast(pl.Int64).alias("inexact"),
            pl.col(amounts).sum(),
            pl.col(amounts).null_count().cast(pl.Int64).name.suffix(" left out"),
        )
        self._tables["totals"] = self._with("totals", totals).group_by(_KEYS).sum()

        # Trades may have levels of their own, so each is kept as its lowest and its highest.
        live = rows.filter("live", pl.col("value").is_not_null())
        levels = [name for name in LEVELS if name in live.columns]
        both = live.select(
            "underlying",
            pl.concat_list("model"),
            *(pl.col(name).alias(f"{end} {name}") for name in levels for end in ("low", "high")),
        )
        self._tables["levels"] = (
            self._with("levels", both)
            .group_by("underlying")
            .agg(
                pl.col("model").explode().drop_nulls().unique().sort(),
                pl.col("^low .*$").min(),
                pl.col("^high .*$").max(),
            )
            .select(both.columns)
        )

        faults = self._with("faults", rows.filter(pl.col("status") != "ok"))
        faults = faults.sort("status", descending=True, maintain_order=True)
        self._tables["faults"] = faults.head(MOST_ROWS)
        priced = rows.filter(pl.col("value").is_not_null())
        largest = self._with("largest", priced).sort(
            pl.col("value").abs(), descending=True, maintain_order=True
        )
        self._tables["largest"] = largest.head(MOST_POSITIONS)

        events = pl.concat(
            priced.filter(f"{event}_in_{day}").select(
                "underlying",
                "trade_id",
                days=pl.lit(day),
                event=pl.lit(event),
                trades=pl.lit(1, pl.Int64),
            )
            for event in ("expiry", "fixing")
            for day in range(WEEK + 1)
        )
        events = self._with("events", events.with_columns(pl.concat_list("trade_id")))
        self._tables["events"] = (
            events.group_by("days", "event", "underlying")
            .agg(pl.col("trade_id").explode().head(5), pl.col("trades").sum())
            .select(events.columns)
        )

    def _with(self, name: str, rows: pl.DataFrame) -> pl.DataFrame:
        return pl.concat([self._tables[name], rows]) if name in self._tables else rows

    def html(self, audit: Audit) -> str:
        totals = self._tables["totals"].sort(
            pl.col("value").abs(), "underlying", descending=[True, False]
        )
        # Nothing says that trades with neither an underlying nor a currency are in one money.
        summable = totals.filter(
            pl.col("underlying").is_not_null() | pl.col("currency").is_not_null(),
            pl.col("trades") > pl.col("value left out"),
        )
        has_currency = pl.col("currency").is_not_null()
        currencies = totals.filter(has_currency).drop("underlying").group_by("currency").sum()
        currencies, alone = currencies.sort("currency"), summable.filter(~has_currency)
        panels = [*currencies.to_dicts(), *alone.head(MOST_PANELS + 1).to_dicts()]
        events = self._tables["events"].sort("days", "event", "underlying")
        trades, rejected, inexact = (
            int(totals[name].sum()) for name in ("trades", "value left out", "inexact")
        )
        underlyings = totals["underlying"].unique(maintain_order=True)
        charts = {key: chart.panels(underlyings) for key, chart in self._charts.items()}
        return render(
            Path(__file__).with_name("report.html"),
            {
                "amount": amount,
                "decimals": decimals_for,
                "decimals_by_column": decimals_by_column,
                "typed": decimals_typed,
                "day": self._day,
            },
            book=self._book,
            date=None if self._today is None else show_date(self._today),
            settings=self._job.settings,
            backend=", ".join(sorted(audit.backends)),
            warnings=audit.warnings,
            result=audit.outputs.get("output"),
            hedges=self._hedges,
            has_quotes=self._job.risk.has_quotes,
            groups=of_groups(self._groups, self._scenarios)
            if self._groups and self._groups.names
            else None,
            levels=self._levels(underlyings.head(MOST_ROWS)),
            risk=audit.risk and _of_risk(audit.risk),
            explained=audit.change and _of_change(audit.change),
            ladders=charts.get(BUCKETS),
            quote_vegas=charts.get(QUOTE_RISK),
            definitions=self._job.risk.scenarios and of_scenarios(self._job.risk.scenarios),
            trades=trades,
            rejected=rejected,
            inexact=inexact,
            faults=self._tables["faults"].to_dicts(),
            sums=[
                *map(self._sums, totals.head(MOST_ROWS).to_dicts()),
                *map(self._sums, currencies.head(MOST_ROWS).to_dicts()),
            ],
            more_underlyings=max(len(totals) - MOST_ROWS, 0),
            without_currency=int(totals.filter(pl.col("currency").is_null())["trades"].sum()),
            scenarios=self._scenarios,
            panels=[self._panel(row) for row in panels[:MOST_PANELS]] if self._scenarios else [],
            more_panels=len(panels) > MOST_PANELS,
            largest=self._tables["largest"].to_dicts(),
            events=events.head(MOST_ROWS).to_dicts(),
            more_events=max(len(events) - MOST_ROWS, 0),
        )

    def _sums(self, row: dict[str, Any]) -> dict[str, Any]:
        """Of an underlying, or of a currency. A sum that would mean nothing is left empty."""
        is_priced, has_underlying = row["trades"] > row["value left out"], row.get("underlying")
        is_in_one_money = is_priced and bool(has_underlying or row["currency"])
        shown = {"value": row["value"] if is_in_one_money else None}
        for name, is_in_money in ((one.name, one.is_in_money) for one in self._hedges):
            is_whole = is_in_one_money and row[f"{name} left out"] == row["value left out"]
            shown[name] = row[name] if is_whole and (has_underlying or is_in_money) else None
        return row | shown | {"is_total": "underlying" not in row}

    def _levels(self, underlyings: pl.Series) -> list[dict[str, Any]]:
        """The market that the trades of each of these underlyings were priced in."""
        found = {row["underlying"]: row for row in self._tables["levels"].to_dicts()}
        return of_levels(
            [found[name] for name in underlyings if name in found], self._job.markets[0]
        )

    def _day(self, days: float) -> str:
        return f"day {days:.0f}" if self._today is None else show_date(self._today + days)

    def _panel(self, total: dict[str, Any]) -> dict[str, Any]:
        """A bar for each scenario, the worst first."""
        bars = [
            {"name": name, "pnl": total[column], "left_out": total[f"{column} left out"]}
            for column, name in self._profits.items()
        ]
        bars = sorted(bars, key=lambda bar: bar["pnl"])[:MOST_BARS]
        zero = place_bars(bars, "pnl")
        title = total["currency"] or f"{total['underlying']}, in its own money"
        return {"title": title, "trades": total["trades"], "bars": bars, "zero": zero}


def _of_risk(risk: RiskTotals) -> tuple[Any, ...]:
    names = risk.moves.with_sigmas
    sigmas = f", and of the volatilities of {listed(names, MOST_POSITIONS)}" if names else " alone"
    return risk.record(), *risk_panels(risk), sigmas


def _of_change(totals: ChangeTotals) -> tuple[Any, ...]:
    movers = [] if totals.movers is None else totals.movers.to_dicts()
    return totals.since, *waterfalls(totals), movers, CAUSES
