"""The rules that span columns, and the checked cells as the engine's trades."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints
from gpupricer.book.columns import BOOK, JUMP_COLUMNS, LEVY_COLUMNS, MOST_JUMPS, jump_columns_of
from gpupricer.cells import Cells
from gpupricer.column import Column, Kind
from gpupricer.market.term_structure import TermStructure
from gpupricer.models import LEVY_MODELS, MODELS
from gpupricer.models.law import Law
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.products.timeline import Timeline
from gpupricer.products.timing import Needs, Timing


@dataclass(frozen=True)
class Group:
    """Good rows that have one family of jump laws, and are all options or all swaps."""

    rows: Ints
    trades: PricingInputs
    jump_columns: dict[str, Floats]
    timing: Timing
    from_quotes: dict[str, Floats] = field(default_factory=dict)
    """What was read for each trade, by the names of the `details`."""
    has_sigma: bool = True
    """If not, a `quoted_price` stands in for it, and the trades have no jumps."""

    def take(self, chosen: Flags) -> "Group":
        jump_columns, from_quotes = (
            {name: values[chosen] for name, values in columns.items()}
            for columns in (self.jump_columns, self.from_quotes)
        )
        trades, timing = self.trades.take(chosen), self.timing.take(chosen)
        return Group(self.rows[chosen], trades, jump_columns, timing, from_quotes, self.has_sigma)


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
        cells["gearing"] == 0,
        "gearing is 0, which would leave the average out of the payoff. For none, leave it empty.",
    )
    cells.reject(
        cells.given("long_short") & (cells["quantity"] < 0),
        "quantity is {quantity} and long_short is {long_short}, which is ambiguous. "
        "Give the sign in one of them.",
    )


def has_floating_strike(cells: Cells) -> Flags:
    general: Flags = cells.filled("floating_strike", 0) != 0
    return general | cells.is_word("payoff", "average_strike")


def has_levy_model(cells: Cells) -> Flags:
    return np.asarray(np.any([cells.is_word("model", name) for name in LEVY_MODELS], axis=0))


def groups(
    cells: Cells,
    timing: Timing,
    terms: TermStructure,
    needs: Needs,
    own_law: Law | None,
    from_quotes: Flags | bool = False,
    *,
    inverts: bool = False,
) -> list[Group]:
    """Check the market and the model of each row, and gather the rows that pass."""
    swaps = cells.is_word("option_type", "swap")
    needs_sigma = (terms.variance_curve == NONE) & ~(terms.by_contract | swaps | from_quotes)
    needs_sigma &= ~has_levy_model(cells)
    sigmaless = needs_sigma & ~cells.given("sigma") & inverts
    cells.reject_unreadable(["quoted_price"], sigmaless & needs.model)
    if "quoted_price" in cells.values:
        is_bare = sigmaless & needs.model & ~cells.given("model") & (own_law is None)
        require(cells, "quoted_price", is_bare, "with no sigma and no model ")
    implied = sigmaless & cells.given("quoted_price")
    with cells.excusing(~needs.model | implied):
        require(cells, "model", own_law is None)
    with cells.excusing(~needs.market):
        require(cells, "spot")
    with cells.excusing(~needs.discounting):
        require(cells, "rate", terms.discount_curve == NONE)
    with cells.excusing(~needs.model | implied):
        require(cells, "sigma", needs_sigma)
        families = list(_check_models(cells, timing, own_law))
    found = []
    for kind in (~swaps & ~implied, swaps, implied):
        kind = kind & ~cells.rejected
        for law, chosen in families:
            if len(rows := (kind & chosen & ~cells.lacking).nonzero()[0]):
                found.append(_group(cells, timing, terms, law, rows))
        if len(rows := (kind & cells.lacking).nonzero()[0]):
            group = _group(cells, timing, terms, MODELS["black_scholes"], rows)
            group = _without_model(group, needs.market[rows])
            found.append(replace(group, has_sigma=not implied[rows[0]]))
    return found


def warn_of_strikes_below_zero(cells: Cells, group: Group) -> None:
    """Nobody trades such an option unless the price can fall below zero."""
    trades, rows = group.trades, group.rows
    if trades.are_swaps or (trades.strike > 0).all():
        return
    net = cells.filled("strike", 0)[rows] - cells.filled("average_spread", 0)[rows]
    level = net / cells.filled("gearing", 1)[rows]
    is_put = trades.sign < 0
    # A call struck at zero is a usual way to book the average itself.
    is_out_of_reach = np.where(is_put, level <= 0, level < 0) & (trades.strike <= 0)
    is_live = ~trades.is_fixed() & ~has_floating_strike(cells)[rows]
    for side, outcome in ((is_put, "is worthless"), (~is_put, "is sure to be exercised")):
        concerned = np.zeros(cells.count, np.bool_)
        concerned[rows] = is_out_of_reach & is_live & side
        cells.warn(
            concerned,
            "Under a lognormal model, with or without jumps, the price stays above 0, so at a "
            f"strike of {{strike}} the option {outcome}. A price that can fall below 0 needs "
            "model=normal or a displacement, which are not priced yet.",
        )


def _without_model(group: Group, needs_market: Flags) -> Group:
    """Swaps, known payoffs and quoted prices. They get the plainest of what they don't need."""
    trades, zeros = group.trades, np.zeros(len(group.rows))
    trades = replace(
        trades,
        # The tolerance is relative to the spot.
        spot=np.where(needs_market, trades.spot, np.abs(trades.strike).clip(1)),
        sigma=zeros,
        carry=np.where(needs_market, trades.carry, 0.0),
        growth_curve=np.where(needs_market, trades.growth_curve, NONE),
        variance_curve=np.full(len(zeros), NONE),
        by_contract=zeros != 0,
    )
    return replace(group, trades=trades)


def _check_models(cells: Cells, timing: Timing, own_law: Law | None) -> Iterator[tuple[Law, Flags]]:
    for law in [own_law] if own_law else MODELS.values():
        model = law.name
        chosen = np.ones(cells.count, np.bool_) if own_law else cells.is_word("model", model)
        if not chosen.any():
            continue
        own = [column.name for column in jump_columns_of(law)]
        for name in JUMP_COLUMNS:
            if name in own and BOOK[name].kind is Kind.NUMBER:
                require(cells, name, chosen, f"for the model {model} ")
            elif name not in own and name in cells.values:
                # A model that overrides another leaves that one's parameters behind.
                stray = cells.rank.get(name, 0) >= cells.rank.get("model", 0)
                # A released program may keep columns of these names beside another model.
                tell = cells.warn if name in LEVY_COLUMNS and not law.is_levy else cells.reject
                tell(
                    chosen & cells.given(name) & stray,
                    f"{name} is {{{name}}}, but the model {model} has no such parameter. "
                    "Leave it empty, or change the model.",
                )
        if law.is_levy:
            is_left_over = cells.rank.get("sigma", 0) < cells.rank.get("model", 0)
            cells.warn(
                chosen & (cells["sigma"] > 0) & is_left_over,
                f"sigma is {{sigma}}, from another source than the model {model}, and is added to "
                "that as a diffusion. If it was meant for another model, set it to 0.",
            )
        law.check(cells, chosen)
        cells.reject(
            chosen & law.has_intensity & (cells["jump_intensity"] * timing.maturity > MOST_JUMPS),
            f"jump_intensity is {{jump_intensity}}, which over a maturity of {{years}} is more "
            f"than the limit of {MOST_JUMPS:,} expected jumps.",
            years=lambda rows: timing.maturity[rows].round(6).tolist(),
        )
        yield law, chosen


def _group(cells: Cells, timing: Timing, terms: TermStructure, law: Law, rows: Ints) -> Group:
    jump_columns = {column.name: parameter_column(cells, column, rows) for column in law.columns}
    timing, terms = timing.take(rows), terms.take(rows)
    # The market's average-strike call, S_T - A, is the general put with a floating strike of one.
    mirrored = cells.is_word("payoff", "average_strike")[rows]
    floating = np.where(mirrored, 1.0, cells.filled("floating_strike", 0)[rows]) * timing.unpaid
    gearing, spread = cells.filled("gearing", 1)[rows], cells.filled("average_spread", 0)[rows]
    strike = (cells.filled("strike", 0)[rows] - spread - gearing * timing.past_part) * timing.unpaid
    final_known = ~np.isnan(timing.final_price)
    # Under a negative gearing, a call is a put on the opposite of everything.
    side = np.sign(gearing)
    rate = cells.filled("rate", 0)[rows]
    trades = PricingInputs(
        **Timeline.fields_of(timing) | {"future_weight": timing.future_weight * np.abs(gearing)},
        **TermStructure.fields_of(terms),
        sign=np.where(cells.is_word("option_type", "put")[rows] ^ mirrored, -side, side),
        spot=cells["spot"][rows],
        strike=side * np.where(final_known, strike + floating * timing.final_price, strike),
        floating_strike=side * floating * ~final_known,
        rate=rate,
        carry=(rate - cells.filled("dividend_yield", 0)[rows]) * (1 - terms.quoted),
        sigma=cells.filled("sigma", 0)[rows],
        intensity=cells.filled("jump_intensity", 0)[rows] * law.has_intensity + law.is_levy,
        parameters=law.parameters(jump_columns, len(rows)),
        wants_derivatives=np.zeros(len(rows), np.bool_),
        allowed_difference=np.full(len(rows), np.nan),
        elapsed=np.zeros(len(rows)),
        law=law,
        are_swaps=bool(cells.is_word("option_type", "swap")[rows[0]]),
    )
    return Group(rows, trades, jump_columns, timing)


def parameter_column(cells: Cells, column: Column, rows: Ints) -> Floats:
    """A list column comes as a matrix, padded with zeros."""
    if column.kind is Kind.NUMBER:
        return cells[column.name][rows]
    lists = cells.items(column.name, rows)
    layout = lists.layout
    matrix = np.zeros((len(rows), layout.counts.max()))
    matrix[layout.owners, layout.positions] = lists.items
    return matrix
