"""Gives trades their sigmas from the quotes, and says what is wrong with any that they read."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Ints
from gpupricer.cells import Cells, Rows
from gpupricer.market.volatility.quote_book import QuoteBook
from gpupricer.pricing_inputs.groups import Group
from gpupricer.pricing_inputs.inputs import PricingInputs
from gpupricer.pricing_inputs.quotes import choosing
from gpupricer.pricing_inputs.quotes.choosing import Quoted
from gpupricer.pricing_inputs.quotes.readings import Readings, effective_strikes
from gpupricer.pricing_inputs.quotes.rereading import QuotedSigmas
from gpupricer.pricing_inputs.quotes.windows import window_shares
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
_UNQUOTED_FIXING = (
    "No quoted average of {underlying} covers the fixing on {day}, so it takes its sigma from the "
    "nearest ones."
)

_WAYS = {
    (False, False): (choosing.on_one_asset, _PAST_THE_QUOTES),
    (True, False): (choosing.on_futures, _UNQUOTED_CONTRACT),
    (False, True): (choosing.on_averages_of_one_asset, _UNQUOTED_FIXING),
    (True, True): (choosing.on_averages_of_futures, _UNQUOTED_FIXING),
}
"""By whether a trade is on futures, and whether it reads averages. Each has its warning."""


def with_quoted_sigmas(group: Group, cells: Cells, quotes: QuoteBook) -> Group:
    """Without the trades that the quotes give none, which are rejected."""
    inputs, market = group.trades.inputs, group.trades.market
    live = quotes.serves(cells)[group.rows] & ~inputs.is_fixed() & (inputs.last_price() > INSTANT)
    if not live.any():
        return group
    european, of_averages = (surface[group.rows] for surface in quotes.surfaces(cells))
    on_averages = _takes_averages(inputs, live, european, of_averages, quotes)
    surface = np.where(on_averages, of_averages, european)
    Rows(cells, group.rows).reject(
        is_lacking := live & ~np.isin(surface, quotes.smiles.surface),
        "No quote of {underlying} can be used on the trade's calendar. The warnings say why.",
    )
    volatility, sigma = np.full((2, len(inputs)), np.nan)
    (part, number), parts = np.full((2, len(inputs)), NONE), list[Readings]()
    for (on_futures, averaging), (find, unquoted) in _WAYS.items():
        is_so = (inputs.is_futures() == on_futures) & (on_averages == averaging)
        if len(rows := (live & ~is_lacking & is_so).nonzero()[0]):
            found = find(inputs.take(rows), surface[rows], quotes.smiles)
            _comment(quotes, found, Rows(cells, group.rows[rows]), unquoted)
            volatility[rows], sigma[rows] = found.volatility, found.sigma
            market = market.with_sigma_curves(rows, found.curve, found.curves)
            part[rows], number[rows] = len(parts), np.arange(len(rows))
            parts.append(found.readings)
    figures = {
        "effective_strike": np.where(live, effective_strikes(inputs), np.nan),
        "quoted_volatility": volatility,
        "diffusion_sigma": sigma,
    }
    trades = replace(group.trades, market=market, quoted=QuotedSigmas(part, number, tuple(parts)))
    return replace(group, trades=trades, from_quotes=figures).take(~cells.rejected[group.rows])


def _takes_averages(
    inputs: PricingInputs, live: Flags, european: Ints, of_averages: Ints, quotes: QuoteBook
) -> Flags:
    """Where there are Europeans too, it is an average whose fixings the quoted ones all cover."""
    takes = live & np.isin(of_averages, quotes.smiles.surface)
    if len(rows := (takes & np.isin(european, quotes.smiles.surface)).nonzero()[0]):
        _, unquoted, _ = window_shares(inputs.take(rows), of_averages[rows], quotes.smiles)
        is_european = (inputs.fixing_counts() == 1) & (inputs.future_weight == 1)
        takes[rows] = np.isnan(unquoted) & ~is_european[rows]
    return takes


def _comment(quotes: QuoteBook, found: Quoted, trades: Rows, unquoted: str) -> None:
    read, layout = found.readings, found.readings.layout
    expiry, strike = quotes.smiles.years[read.smile], read.forward * np.exp(read.k)

    def of_first(flags: Flags, back: int = 0) -> tuple[Flags, Callable[[Ints], list[str]]]:
        """The rows with a flagged reading, and the words for the first, or one before it."""
        first = layout.first(flags)[:-1]
        return first != NONE, lambda some: [
            f"{read.volatility[at]:.2%} for {quotes.date(expiry[at])} at a strike of "
            f"{strike[at]:.6g}"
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
        unquoted,
        day=lambda some: [*map(quotes.date, found.unquoted[some])],
    )


def _remark(quotes: QuoteBook, found: Quoted, trades: Rows) -> None:
    """Of each trade's remarks, the first that is grave and the first that is not."""
    remarks = quotes.smiles.remarks
    trade = np.append(np.arange(len(found)), found.readings.trade)
    remark = np.append(found.loss, found.readings.remarks())
    is_grave = remarks.are_grave(remark)

    def tell(say: Callable[..., None], told: Flags) -> None:
        first = np.full(len(found), NONE)
        first[trade[told][::-1]] = remark[told][::-1]
        say(
            first != NONE, "{remark}", remark=lambda some: [remarks.texts[at] for at in first[some]]
        )

    tell(trades.mark_inexact, is_grave)
    tell(trades.warn, (remark != NONE) & ~is_grave)
