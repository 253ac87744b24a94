"""The rows of a chunk that pass their checks, gathered into trades that can be priced together."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpupricer.arrays import (
    NONE,
    Flags,
    Floats,
    Ints,
    anywhere,
    distinct_numbers,
    everywhere,
    stack_each,
    take_each,
)
from gpupricer.book.checking import has_levy_model, parameter_column, require
from gpupricer.book.columns import BOOK, JUMP_COLUMNS, LEVY_COLUMNS, MOST_JUMPS, jump_columns_of
from gpupricer.cells import Cells
from gpupricer.column import Kind
from gpupricer.market.lookup.levels import Needs, require_levels
from gpupricer.market.market import Market
from gpupricer.models import MODELS
from gpupricer.models.law import Law
from gpupricer.models.model import Model
from gpupricer.pricing_inputs.binding import Trades
from gpupricer.pricing_inputs.quotes.rereading import QuotedSigmas
from gpupricer.products.products import Products


@dataclass(frozen=True)
class Group:
    """Good rows that have one family of jump laws, and are all options or all swaps."""

    rows: Ints
    trades: Trades
    from_quotes: dict[str, Floats] = field(default_factory=dict)
    """What was read for each trade, by the names of the `details`."""
    has_sigma: bool = True
    """If not, a `quoted_price` stands in for it, and the trades have no jumps."""

    def take(self, chosen: Flags) -> "Group":
        if everywhere(chosen):
            return self
        trades, from_quotes = self.trades.take(chosen), take_each(self.from_quotes, chosen)
        return Group(self.rows[chosen], trades, from_quotes, self.has_sigma)

    def in_market(self, market: Market) -> "Group":
        return replace(self, trades=replace(self.trades, market=market))

    def sticking(self, sticky: str) -> "Group":
        """Under this rule for the smiles."""
        if (quoted := self.trades.quoted) is None or quoted.sticky == sticky:
            return self
        return replace(self, trades=replace(self.trades, quoted=replace(quoted, sticky=sticky)))

    def kind(self) -> object:
        """What its trades have in common."""
        model, are_swaps = self.trades.model, bool(self.trades.products.is_swap[0])
        terms = tuple(values.shape[1:] for values in model.levels.values())
        return model.law, terms, are_swaps, self.has_sigma, tuple(self.from_quotes)

    @classmethod
    def stack(cls, parts: Sequence["Group"]) -> "Group":
        each = [part.trades for part in parts]
        quoted = [one.quoted for one in each if one.quoted is not None]
        trades = Trades(
            Products.stack([one.products for one in each]),
            Market.stack([one.market for one in each]),
            Model.stack([one.model for one in each]),
            QuotedSigmas.stack(quoted) if quoted else None,
        )
        rows, from_quotes = [part.rows for part in parts], [part.from_quotes for part in parts]
        return cls(np.concatenate(rows), trades, stack_each(from_quotes), parts[0].has_sigma)


def across_days(days: Sequence[tuple[int, list[Group]]]) -> list[Group]:
    """Each day's first row and its groups, as groups that span the days."""
    if len(days) == 1:
        return days[0][1]
    kinds: dict[object, list[Group]] = {}
    for first, some in days:
        for group in (group for group in some if len(group.rows)):
            kinds.setdefault(group.kind(), []).append(replace(group, rows=group.rows + first))
    return [*map(Group.stack, kinds.values())]


def groups(
    cells: Cells,
    products: Products,
    market: Market,
    needs: Needs,
    own_law: Law | None,
    from_quotes: Flags | bool,
    *,
    inverts: bool,
) -> list[Group]:
    """Check the market and the model of each row, and gather the rows that pass."""
    swaps = products.is_swap
    needs_sigma = (market.variance_curve == NONE) & ~(market.by_contract | swaps | from_quotes)
    needs_sigma &= ~has_levy_model(cells)
    sigmaless = needs_sigma & ~cells.given("sigma") & inverts
    cells.reject_unreadable(["quoted_price"], sigmaless & needs.model)
    if "quoted_price" in cells.values:
        is_bare = sigmaless & needs.model & ~cells.given("model") & (own_law is None)
        require(cells, "quoted_price", is_bare, "with no sigma and no model ")
    implied = sigmaless & cells.given("quoted_price")
    with cells.excusing(~needs.model | implied):
        require(cells, "model", own_law is None)
    require_levels(cells, market, needs)
    with cells.excusing(~needs.model | implied):
        require(cells, "sigma", needs_sigma)
        families = list(_check_models(cells, products.maturity, own_law))

    def group(rows: Ints, law: Law) -> Group:
        levels = {column.name: parameter_column(cells, column, rows) for column in law.columns}
        model = Model.of(law, cells.filled("jump_intensity", 0)[rows], levels)
        if len(rows) == cells.count:
            return Group(rows, Trades(products, market, model))
        return Group(rows, Trades(products.take(rows), market.take(rows), model))

    found = []
    for kind in (~swaps & ~implied, swaps, implied):
        if not anywhere(kind := kind & ~cells.rejected):
            continue
        for law, chosen in families:
            if len(rows := (kind & chosen & ~cells.lacking).nonzero()[0]):
                found.append(group(rows, law))
        if len(rows := (kind & cells.lacking).nonzero()[0]):
            plain = _without_model(group(rows, MODELS["black_scholes"]), needs.market[rows])
            found.append(replace(plain, has_sigma=not implied[rows[0]]))
    return found


def _without_model(group: Group, needs_market: Flags) -> Group:
    """Swaps, known payoffs and quoted prices. They get the plainest of what they don't need."""
    market = group.trades.market
    plain = replace(
        market.with_flat_sigma(np.zeros(len(market))),
        # The tolerance is relative to the spot.
        spot=np.where(needs_market, market.spot, np.abs(group.trades.inputs.strike).clip(1)),
        carry=np.where(needs_market, market.carry, 0.0),
        growth_curve=np.where(needs_market, market.growth_curve, NONE),
    )
    return group.in_market(plain)


def _check_models(
    cells: Cells, maturity: Floats, own_law: Law | None
) -> Iterator[tuple[Law, Flags]]:
    laws = [*MODELS.values()]
    used = (laws[place] for place in distinct_numbers(cells.numbers("model")) if place != NONE)
    for law in [own_law] if own_law else used:
        model = law.name
        chosen = np.ones(cells.count, np.bool_) if own_law else cells.is_word("model", model)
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
            chosen & law.has_intensity & (cells["jump_intensity"] * maturity > MOST_JUMPS),
            f"jump_intensity is {{jump_intensity}}, which over a maturity of {{years}} is more "
            f"than the limit of {MOST_JUMPS:,} expected jumps.",
            years=lambda rows: maturity[rows].round(6).tolist(),
        )
        yield law, chosen
