"""The Greeks that the report shows, as a desk quotes them, and the rule that each follows."""

from typing import NamedTuple

import polars as pl

from gpupricer.files.blocks import PRIVATE
from gpupricer.measures.buckets import BUCKETS
from gpupricer.measures.greeks import Greeks
from gpupricer.runs.execution.job import Job
from gpupricer.runs.report.ladder import A_POINT
from gpupricer.runs.totals.columns import QUANTITY

A_BASIS_POINT = 0.0001


class Hedge(NamedTuple):
    name: str
    """In the report's tables."""
    title: str
    unit: str
    rule: str
    position: pl.Expr
    """From the result."""
    is_in_money: bool = True
    """Whether it may be added up across the underlyings of one currency."""


def hedges_of(job: Job) -> list[Hedge]:
    """An underlying has one delta: where the run has it, the one that the ladder adds up to."""
    greeks = Greeks.requested(job.settings.switches, job.risk)
    names, has_quotes = greeks.names if greeks else (), job.risk.has_quotes

    def of(name: str, title: str, unit: str, rule: str, factor: float = 1.0) -> list[Hedge]:
        position = pl.col(name) * pl.col(QUANTITY) * factor
        return [Hedge(name, title, unit, rule, position)] * (name in names)

    in_units = (
        "the units to sell for no risk when the spot and every forward rise by the same amount"
    )
    deltas = of("parallel_delta", "Delta", "units", in_units)
    if BUCKETS in job.trade_tables:
        each = pl.col(PRIVATE + BUCKETS).list.eval(pl.element().struct["position_delta"]).list.sum()
        summed = pl.when(pl.col("value").is_not_null()).then(each.fill_null(0.0))
        deltas.append(Hedge("delta", "Delta", "units", in_units, summed))
    in_proportion = "the spot, with the forwards moving in proportion to it"
    deltas += of(
        "delta", "Delta", "units of the spot", f"the slope of the value in {in_proportion}"
    )
    gammas = of(
        "gamma", "Gamma", "for 1 of spot", f"the second derivative of the value in {in_proportion}"
    )
    of_sigma = "the change in value when sigma, the diffusion's volatility, rises by a point"
    of_rate = "the change in value when the {} rises by a basis point"
    return [
        *(one._replace(is_in_money=False) for one in (*deltas[:1], *gammas)),
        *of(
            "quote_vega",
            "Vega to quotes",
            "for 1 point",
            "the change in value when every quoted volatility rises by a point. It is the one to "
            "hedge with those options",
            A_POINT,
        ),
        *of(
            "vega",
            "Vega to sigma" if has_quotes else "Vega",
            "for 1 point",
            of_sigma
            + ", and the jumps stay. The two vegas overlap, so do not add them" * has_quotes,
            A_POINT,
        ),
        *of(
            "theta",
            "Theta",
            "for 1 day",
            "the change in value as a day passes, and prices hold still",
        ),
        *of("rho", "Rho", "for 1 bp", of_rate.format("rate"), A_BASIS_POINT),
        *of("dividend_rho", "Dividend rho", "for 1 bp", of_rate.format("yield"), A_BASIS_POINT),
    ]
