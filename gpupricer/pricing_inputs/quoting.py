"""Gives trades their sigmas from the quotes, and says what is wrong with any that they read."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Ints, Ragged
from gpupricer.cells import Cells, Rows
from gpupricer.market.volatility.quote_book import QuoteBook
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.quoted_sigmas import (
    Quoted,
    effective_strikes,
    on_futures,
    on_one_asset,
)
from gpupricer.products.timeline import INSTANT

_LEVELLED = (
    "Net of the jumps, the total variance falls between them. It was held level, so the later "
    "quote is overpriced. Smaller jumps would mend that."
)
_UNQUOTED_CONTRACT = (
    "The contract of {underlying} that expires on {day} has no quotes and no contract_sigma, so it "
    "takes its sigma from the nearest quoted ones."
)
_PAST_THE_QUOTES = (
    "The trade fixes after the last expiry of the quotes of {underlying}, so their last forward "
    "variance is carried on."
)


def with_quoted_sigmas(
    group: Group, cells: Cells, quotes: QuoteBook, listed: Mapping[str, int]
) -> Group:
    """Without the trades that the quotes give none, which are rejected.

    `listed` has the number of each futures underlying's curve in the market's pool.
    """
    inputs, market = group.trades.inputs, group.trades.market
    live = quotes.serves(cells)[group.rows] & ~inputs.is_fixed() & (inputs.last_price() > INSTANT)
    if not live.any():
        return group
    underlying, contracts = (
        cells.by_text("underlying", numbers, NONE)[group.rows]
        for numbers in (quotes.numbers, listed)
    )
    volatility, sigma = np.full((2, len(inputs)), np.nan)
    for is_futures in (False, True):
        if len(rows := (live & (inputs.is_futures() == is_futures)).nonzero()[0]):
            some = inputs.take(rows), underlying[rows], quotes.smiles
            found = on_futures(*some, contracts[rows]) if is_futures else on_one_asset(*some)
            _comment(quotes, found, Rows(cells, group.rows[rows]), is_futures=is_futures)
            volatility[rows], sigma[rows] = found.volatility, found.sigma
            market = market.with_sigma_curves(rows, found.curve, found.curves)
    figures = {
        "effective_strike": np.where(live, effective_strikes(inputs), np.nan),
        "quoted_volatility": volatility,
        "diffusion_sigma": sigma,
    }
    return replace(group.in_market(market), from_quotes=figures).take(~cells.rejected[group.rows])


def _comment(quotes: QuoteBook, found: Quoted, trades: Rows, *, is_futures: bool) -> None:
    read, layout = found.readings, Ragged.from_owners(found.readings.trade, len(found))

    def of_first(flags: Flags, back: int = 0) -> tuple[Flags, Callable[[Ints], list[str]]]:
        """The rows with a flagged reading, and the words for the first, or one before it."""
        first = layout.first(flags)[:-1]
        return first != NONE, lambda some: [
            f"{read.volatility[at]:.2%} for {quotes.date(read.years[at])} at a strike of "
            f"{read.strike[at]:.6g}"
            for at in first[some] - back
        ]

    exceeded, quote = of_first(np.isnan(read.sigma))
    trades.reject(
        exceeded,
        "The quotes of {underlying} give a volatility of {quote}, which the jumps alone reach "
        "or exceed. Fit the jumps to the quotes, or give the trade a sigma.",
        quote=quote,
    )
    for sigma, say, why in (
        (read.volatility, trades.reject, "The total variance falls between them."),
        (read.sigma, trades.mark_inexact, _LEVELLED),
    ):
        (falls, later), (_, earlier) = (of_first(read.falls(sigma), back) for back in (0, 1))
        text = "The quotes of {underlying} give a volatility of {earlier}, and of {later}. "
        say(falls, text + why, earlier=earlier, later=later)
    _remark(quotes, found, trades)
    trades.warn(
        ~np.isnan(found.unquoted),
        _UNQUOTED_CONTRACT if is_futures else _PAST_THE_QUOTES,
        day=lambda some: [*map(quotes.date, found.unquoted[some])],
    )


def _remark(quotes: QuoteBook, found: Quoted, trades: Rows) -> None:
    """Of each trade's remarks, the first that is grave and the first that is not."""
    remarks = quotes.smiles.remarks
    trade = np.append(np.arange(len(found)), found.readings.trade)
    remark = np.append(found.loss, found.readings.remark)
    is_grave = remarks.are_grave(remark)

    def tell(say: Callable[..., None], told: Flags) -> None:
        first = np.full(len(found), NONE)
        first[trade[told][::-1]] = remark[told][::-1]
        say(
            first != NONE, "{remark}", remark=lambda some: [remarks.texts[at] for at in first[some]]
        )

    tell(trades.mark_inexact, is_grave)
    tell(trades.warn, (remark != NONE) & ~is_grave)
