"""The rules that span columns, and the checked cells as the engine's trades."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table
from gpupricer.book.cells import Cells
from gpupricer.book.columns import BOOK, JUMP_COLUMNS, MOST_JUMPS, MOST_TERMS, Kind
from gpupricer.book.timing import Needs, Timing
from gpupricer.engine.trades import NO_CURVES, NONE, Curves, Trades
from gpupricer.models import MODELS
from gpupricer.models.law import Law


@dataclass(frozen=True)
class TermStructure(Table):
    """The curves that each row takes in place of flat values, as in `Trades`."""

    discount_curve: Ints
    growth_curve: Ints
    variance_curve: Ints
    quoted: Ints
    curves: Curves = NO_CURVES

    @classmethod
    def flat(cls, count: int) -> "TermStructure":
        none = np.full(count, NONE)
        return cls(none, none, none, np.zeros(count, np.int64))


@dataclass(frozen=True)
class Group:
    """The good rows that have one family of jump laws."""

    rows: Ints
    trades: Trades
    jump_columns: dict[str, Floats]
    has_jumps: bool


def require(cells: Cells, name: str, needed: Flags | bool = True, reason: str = "") -> None:
    if (empty := np.isnan(cells[name]) & needed).any():
        cells.reject(empty, f"{name} is empty; {reason}it must be {cells.columns[name].allowed()}.")


def check_payoff(cells: Cells) -> None:
    require(cells, "option_type")
    floating = cells.filled("floating_strike", 0) != 0
    average_strike = cells.is_word("payoff", "average_strike")
    cells.reject(
        floating & (cells["payoff"] > 0),
        "floating_strike is {floating_strike}, but payoff is {payoff}, which takes none. Leave "
        "it empty, or use payoff general, whose call pays A - floating_strike * S_T - strike.",
    )
    cells.reject(
        average_strike & (cells.filled("strike", 0) != 0),
        "strike is {strike}, but payoff is average_strike, whose strike is the average. "
        "Leave it empty.",
    )
    require(cells, "strike", ~floating & ~average_strike, "without a floating strike ")
    cells.reject(
        cells.given("long_short") & (cells["quantity"] < 0),
        "quantity is {quantity} and long_short is {long_short}, which is ambiguous. "
        "Give the sign in one of them.",
    )


def has_floating_strike(cells: Cells) -> Flags:
    general: Flags = cells.filled("floating_strike", 0) != 0
    return general | cells.is_word("payoff", "average_strike")


def signed_quantity(cells: Cells) -> Floats:
    return cells.filled("quantity", 1) * np.where(cells.is_word("long_short", "short"), -1, 1)


def groups(
    cells: Cells, timing: Timing, terms: TermStructure, needs: Needs, own_law: Law | None
) -> list[Group]:
    """Check the market and the model of each row, and gather the rows that pass."""
    with cells.excusing(~needs.market):
        require(cells, "model", own_law is None)
        require(cells, "spot")
    with cells.excusing(~needs.discounting):
        require(cells, "rate", terms.discount_curve == NONE)
    with cells.excusing(~needs.market):
        require(cells, "sigma", terms.variance_curve == NONE)
        families = list(_check_models(cells, timing, own_law))
    whole = ~cells.rejected & ~cells.lacking
    found = [
        _group(cells, timing, terms, law, (chosen & whole).nonzero()[0], has_jumps)
        for law, chosen, has_jumps in families
        if (chosen & whole).any()
    ]
    if len(rows := (cells.lacking & ~cells.rejected).nonzero()[0]):
        found.append(_without_market(cells, timing, terms, rows))
    return found


def _without_market(cells: Cells, timing: Timing, terms: TermStructure, rows: Ints) -> Group:
    """Trades whose payoff is known. Any market gives the same price, so they get the plainest."""
    group = _group(cells, timing, terms, MODELS["black_scholes"], rows, has_jumps=False)
    zeros, none = np.zeros(len(rows)), np.full(len(rows), NONE)
    trades = replace(
        group.trades,
        spot=np.abs(group.trades.strike).clip(1),  # The tolerance is relative to it.
        sigma=zeros,
        carry=zeros,
        growth_curve=none,
        variance_curve=none,
    )
    return replace(group, trades=trades)


def _check_models(
    cells: Cells, timing: Timing, own_law: Law | None
) -> Iterator[tuple[Law, Flags, bool]]:
    for model, law in ({"JumpLaw": own_law} if own_law else MODELS).items():
        chosen = np.ones(cells.count, np.bool_) if own_law else cells.is_word("model", model)
        if not chosen.any():
            continue
        has_jumps = model != "black_scholes"
        own = ("jump_intensity", *law.columns) if has_jumps else ()
        for name in JUMP_COLUMNS:
            if name in own and BOOK[name].kind is Kind.NUMBER:
                require(cells, name, chosen, f"for the model {model} ")
            elif name not in own and name in cells.values:
                # A model that overrides another leaves that one's parameters behind.
                stray = cells.rank.get(name, 0) >= cells.rank.get("model", 0)
                cells.reject(
                    chosen & cells.given(name) & stray,
                    f"{name} is {{{name}}}, but the model {model} has no such parameter. "
                    "Leave it empty, or change the model.",
                )
        if "up_weights" in own:
            _check_terms(cells, chosen)
        cells.reject(
            chosen & has_jumps & (cells["jump_intensity"] * timing.maturity > MOST_JUMPS),
            f"jump_intensity is {{jump_intensity}}, which over a maturity of {{years}} is more "
            f"than the limit of {MOST_JUMPS:,} expected jumps.",
            years=lambda rows: timing.maturity[rows].round(6).tolist(),
        )
        yield law, chosen, has_jumps


def _check_terms(cells: Cells, chosen: Flags) -> None:
    total = np.zeros(cells.count)
    for weights, rates in (("up_weights", "up_rates"), ("down_weights", "down_rates")):
        cells.reject(
            chosen
            & (
                (cells.lengths(weights) != cells.lengths(rates))
                | (cells.lengths(rates) > MOST_TERMS)
            ),
            f"{weights} is {{{weights}}} and {rates} is {{{rates}}}; they must have one item each "
            f"for every term, of at most {MOST_TERMS}.",
        )
        rows = (chosen & ~cells.rejected).nonzero()[0]
        terms = cells.items(weights, rows)
        total[rows] += terms.layout.sum(terms.items)
    cells.reject(
        chosen & (np.abs(total - 1) > 1e-6),
        "up_weights is {up_weights} and down_weights is {down_weights}; together they "
        "must sum to 1.",
    )


def _group(
    cells: Cells, timing: Timing, terms: TermStructure, law: Law, rows: Ints, has_jumps: bool
) -> Group:
    jump_columns = {
        name: cells[name][rows] if BOOK[name].kind is Kind.NUMBER else _padded(cells, name, rows)
        for name in law.columns
    }
    timing, terms = timing.take(rows), terms.take(rows)
    # The market's average-strike call, S_T - A, is the general put with a floating strike of one.
    mirrored = cells.is_word("payoff", "average_strike")[rows]
    floating = np.where(mirrored, 1.0, cells.filled("floating_strike", 0)[rows]) * timing.unpaid
    strike = (cells.filled("strike", 0)[rows] - timing.past_part) * timing.unpaid
    final_known = ~np.isnan(timing.final_price)
    rate = cells.filled("rate", 0)[rows]
    trades = Trades(
        sign=np.where(cells.is_word("option_type", "call")[rows] ^ mirrored, 1.0, -1.0),
        spot=cells["spot"][rows],
        strike=np.where(final_known, strike + floating * timing.final_price, strike),
        floating_strike=floating * ~final_known,
        future_weight=timing.future_weight,
        maturity=timing.maturity,
        payment=timing.payment,
        average_start=timing.average_start,
        average_end=timing.average_end,
        fixings=timing.fixings,
        schedule=timing.schedule,
        rate=rate,
        carry=(rate - cells.filled("dividend_yield", 0)[rows]) * (1 - terms.quoted),
        sigma=cells.filled("sigma", 0)[rows],
        intensity=cells.filled("jump_intensity", 0)[rows] * has_jumps,
        parameters=law.parameters(jump_columns, len(rows)),
        wants_derivatives=np.zeros(len(rows), np.bool_),
        law=law,
        schedules=timing.schedules,
        curves=terms.curves,
        discount_curve=terms.discount_curve,
        growth_curve=terms.growth_curve,
        variance_curve=terms.variance_curve,
        quoted=terms.quoted,
    )
    return Group(rows, trades, jump_columns, has_jumps)


def _padded(cells: Cells, name: str, rows: Ints) -> Floats:
    lists = cells.items(name, rows)
    layout = lists.layout
    matrix = np.zeros((len(rows), layout.counts.max()))
    matrix[layout.owners, layout.positions] = lists.items
    return matrix
