"""The nightly report: one page of bounded size, gathered a chunk of results at a time."""

import math
from pathlib import Path
from typing import Any

import polars as pl

from gpupricer.book.columns import JUMP_COLUMNS, Name
from gpupricer.cells import show_date
from gpupricer.files.blocks import PRIVATE
from gpupricer.measures.explain import CAUSES
from gpupricer.measures.greeks import MARKET_GREEKS, Greeks
from gpupricer.notices import listed
from gpupricer.runs.audit import Audit
from gpupricer.runs.execution.job import Job
from gpupricer.runs.report.bars import place_bars
from gpupricer.runs.report.ladder import A_POINT, LadderTotals
from gpupricer.runs.report.pages import render
from gpupricer.runs.report.risk_charts import risk_panels, waterfalls
from gpupricer.runs.totals.buckets import BUCKET_ROWS
from gpupricer.runs.totals.changes import ChangeTotals
from gpupricer.runs.totals.columns import LEVELS, WEEK
from gpupricer.runs.totals.tally import WARNINGS
from gpupricer.runs.totals.value_at_risk import SUMS, RiskTotals

MOST_ROWS, MOST_POSITIONS, MOST_PANELS, MOST_BARS = 100, 15, 6, 40

_KEYS = ["underlying", "currency"]

_UNITS = {
    "delta": ("units of the underlying", 1.0),
    "gamma": ("delta for 1 of spot", 1.0),
    "vega": ("for 1 point", A_POINT),
    "rho": ("for 1 bp", 0.0001),
    "dividend_rho": ("for 1 bp", 0.0001),
    "theta": ("for 1 day", 1.0),
}
"""How a desk quotes each Greek, and the factor from the result's own."""

_IN_MONEY = ("vega", "rho", "dividend_rho", "theta")
"""The Greeks that may be added up across the underlyings of one currency."""


class Report:
    def __init__(self, book: str, job: Job) -> None:
        self._book, self._job, self._today = book, job, job.markets[0].today
        self._scenarios = job.risk.scenarios.names if job.risk.scenarios else []
        self._profits = {f"pnl {index}": name for index, name in enumerate(self._scenarios)}
        """Each scenario, by its column in our tables."""
        greeks = Greeks.requested(job.settings.switches, job.risk)
        self._greeks = [name for name in MARKET_GREEKS if greeks and name in greeks.names]
        self._tables: dict[str, pl.DataFrame] = {}
        self._ladder = LadderTotals() if job.has_buckets else None

    def add(self, result: pl.DataFrame) -> None:
        if self._ladder:
            self._ladder.add(result)
        private = (name for name in result.columns if name.startswith(PRIVATE))
        private = (name for name in private if name not in (WARNINGS, BUCKET_ROWS, SUMS))
        rows = result.select(
            *("trade_id", "status", "message", "price", "value"),
            *(pl.col(name).alias(name.removeprefix(PRIVATE)) for name in private),
            *(
                pl.col(name) * pl.col(PRIVATE + "quantity") * _UNITS[name][1]
                for name in self._greeks
            ),
            *(result[f"pnl_{name}"].alias(column) for column, name in self._profits.items()),
        )
        amounts = ["value", *self._greeks, *self._profits]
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
        ladders, more_ladders = self._ladder.panels(underlyings) if self._ladder else ([], 0)
        return render(
            Path(__file__).with_name("report.html"),
            {"amount": _amount, "signed": _signed, "day": self._day},
            book=self._book,
            date=None if self._today is None else show_date(self._today),
            settings=self._job.settings,
            backend=", ".join(sorted(audit.backends)),
            warnings=audit.warnings,
            result=audit.outputs.get("output"),
            units={name: unit for name, (unit, _) in _UNITS.items()},
            in_money=_IN_MONEY,
            levels=self._levels(underlyings.head(MOST_ROWS)),
            risk=audit.risk and _of_risk(audit.risk),
            explained=audit.change and _of_change(audit.change),
            ladders=ladders,
            more_ladders=more_ladders,
            definitions=self._job.risk.scenarios.definitions() if self._job.risk.scenarios else [],
            most_rows=MOST_ROWS,
            trades=trades,
            rejected=rejected,
            inexact=inexact,
            faults=self._tables["faults"].to_dicts(),
            greeks=self._greeks,
            underlyings=totals.head(MOST_ROWS).to_dicts(),
            more_underlyings=max(len(totals) - MOST_ROWS, 0),
            currencies=currencies.head(MOST_ROWS).to_dicts(),
            without_currency=int(totals.filter(pl.col("currency").is_null())["trades"].sum()),
            scenarios=self._scenarios,
            panels=[self._panel(row) for row in panels[:MOST_PANELS]] if self._scenarios else [],
            more_panels=len(panels) > MOST_PANELS,
            largest=self._tables["largest"].to_dicts(),
            events=events.head(MOST_ROWS).to_dicts(),
            more_events=max(len(events) - MOST_ROWS, 0),
        )

    def _levels(self, underlyings: pl.Series) -> list[dict[str, Any]]:
        """The market that the trades of each of these underlyings were priced in."""
        found = {row["underlying"]: row for row in self._tables["levels"].to_dicts()}
        market, shown = self._job.markets[0], []
        for underlying in (name for name in underlyings if name in found):
            row, name = found[underlying], Name(underlying or "")
            spans = {
                level: _span(level, row.get(f"low {level}"), row.get(f"high {level}"))
                for level in LEVELS
            }
            jumps = [f"{level} {spans[level]}" for level in JUMP_COLUMNS if spans.get(level)]
            days, prices = market.fixings.sound_history(name, self._today or 0)
            shown.append(
                spans
                | {
                    "underlying": underlying,
                    "model": ", ".join([*row["model"], *jumps]),
                    "fixing": f"{prices[-1]:,.7g} on {show_date(days[-1])}" if len(days) else None,
                    "curves": market.curves_of(name),
                }
            )
        return shown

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
    sigmas = f", and of the sigmas of {listed(names, MOST_POSITIONS)}" if names else " alone"
    return risk.record(), *risk_panels(risk), sigmas


def _of_change(totals: ChangeTotals) -> tuple[Any, ...]:
    movers = [] if totals.movers is None else totals.movers.to_dicts()
    return totals.since, *waterfalls(totals), movers, CAUSES


def _amount(number: float | None) -> str:
    """With thousands separated, and at least four digits that count."""
    if number is None or not math.isfinite(number):
        return "\N{EN DASH}"
    decimals = min(max(3 - math.floor(math.log10(abs(number))), 0), 6) if number else 0
    return f"{round(number, decimals) + 0.0:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _span(level: str, low: float | None, high: float | None) -> str | None:
    """One figure, or the two between which the trades' own lie."""
    if low is None or high is None:
        return None
    is_fraction = level in ("rate", "dividend_yield", "sigma")
    ends = (f"{100 * end:.4g}%" if is_fraction else f"{end:,.7g}" for end in (low, high))
    return " to ".join(dict.fromkeys(ends)).replace("-", "\N{MINUS SIGN}")


def _signed(number: float, unit: str) -> str:
    return f"{number:+,.6g}{unit}".replace("-", "\N{MINUS SIGN}") if number else "\N{EN DASH}"
