"""Each underlying's smiles, one for each expiry and contract, interpolated in the strike."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged, Table, distinct
from gpupricer.book.columns import DAYS_A_YEAR, QUOTED_STRIKES
from gpupricer.cells import LABELLED, Cells, show_date
from gpupricer.european import black
from gpupricer.market.loaders.quotes import QuotedOptions, require_forwards, warn_of_left_out
from gpupricer.market.loaders.tables import MarketTable
from gpupricer.market.volatility.averages import Averages, underlying_of
from gpupricer.market.volatility.forwards import Forwards, Windows
from gpupricer.market.volatility.smile_checks import Knots, noise
from gpupricer.market.volatility.smile_curves import SmileCurves
from gpupricer.market.volatility.smile_remarks import (
    SAME_STRIKE,
    Remarks,
    left_out,
    remarks_on,
    zones,
)
from gpupricer.notices import counted

SAME_DELTA = 0.0025
"""Two volatilities at one positive delta that differ by more may be a call's and a put's."""

NO_CONTRACT = -1.0


@dataclass(frozen=True)
class Expiries(Table):
    """In order of surface, contract and expiry. Times are in years."""

    surface: Ints
    """As `QuotedOptions.surface`."""
    contract: Floats
    """Or NO_CONTRACT, which averages have too."""
    years: Floats
    opens: Floats
    """The start of an average, which may be past. A European has its expiry."""


@dataclass(frozen=True)
class ListedExpiries(Expiries):
    """Those of the file, whether or not any of their quotes can be used."""

    loss: Ints
    """Where none can, the place of that among the remarks. Or else NONE."""


@dataclass(frozen=True)
class Smiles(Expiries):
    is_relative: Flags
    """Whether its knots are logarithms of the strike over the forward, and not of the strike."""
    variance_years: Floats
    """As `Forwards.years`."""
    window: Ints
    windows: Windows
    curves: SmileCurves
    knots: Knots
    remarks: Remarks
    listed: ListedExpiries
    averages: Averages | None

    def remarks_at(self, smile: Ints, x: Floats) -> Ints:
        return self.remarks.of_zones[zones(self.curves.layout, self.curves.x, smile, x)]

    def first_quotes(self, smile: Ints) -> Ints:
        """A row of the table for each."""
        return self.knots.row[self.curves.layout.starts[smile]]


def build_smiles(
    table: MarketTable,
    quotes: QuotedOptions,
    forwards: Forwards,
    today: int,
    averages: Averages | None,
) -> Smiles:
    """A quote that can't be placed, or that conflicts, is rejected in the table's cells.

    It warns of those that are left out, and of those that are doubtful.
    """
    cells = table.cells
    contract, years, opens = (
        (day - today) / DAYS_A_YEAR for day in (quotes.contract, quotes.expiry, quotes.start)
    )
    is_average = quotes.is_on_average()
    contract = np.where(is_average | np.isnan(contract), NO_CONTRACT, contract)
    is_listed = (quotes.underlying != NONE) & (years > 0) & (is_average | ~forwards.is_misplaced)
    expiries = Expiries(quotes.surface, contract, years, opens)
    keys = np.nan_to_num(np.column_stack([*expiries.columns().values()]))
    expiry = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    has_strikes = np.isin(expiry, expiry[cells.given("strike") & ~cells.rejected])
    lacks_forward = has_strikes & ~cells.given("strike") & np.isnan(forwards.forward)
    require_forwards(cells, lacks_forward, forwards, "Beside strikes, a moneyness or delta")
    with np.errstate(invalid="ignore", divide="ignore"):
        x = np.where(has_strikes, np.log(quotes.effective_strike), quotes.k)
    x, may_be_puts = _alike_at_one_delta(cells, quotes, expiry, x)
    knots = _one_a_strike(table, quotes, expiry, x)
    warn_of_left_out(table)

    leaders = knots.row[knots.layout.starts]
    is_lost = cells.rejected & np.isin(expiry, expiry[leaders])
    # One that may be a put's is lost to both wings.
    lost = np.append(is_lost.nonzero(), (is_lost & may_be_puts).nonzero())
    is_put = cells.is_word("option_type", "put")[lost] | (np.arange(len(lost)) >= is_lost.sum())
    smile = expiry[leaders].searchsorted(expiry[lost])
    middle = knots.deviation()[knots.layout.starts + knots.layout.counts // 2]
    k, log_strike = _places(cells, lost, is_put, forwards.take(leaders[smile]), middle[smile])
    remarks = remarks_on(table, knots, lost, smile, np.where(has_strikes[lost], log_strike, k))

    firsts = is_listed.nonzero()[0][np.unique(expiry[is_listed], return_index=True)[1]]
    loss = np.full(len(firsts), NONE)
    for place in np.isin(expiry[firsts], expiry[leaders], invert=True).nonzero()[0]:
        rows = (expiry == expiry[firsts[place]]).nonzero()[0]
        text = left_out(table, rows, f"of {show_date(quotes.expiry[rows[0]])}")
        loss[place] = remarks.add(text, slice(0), is_grave=True)
    return Smiles(
        **Expiries.fields_of(expiries.take(leaders)),
        is_relative=~has_strikes[leaders],
        variance_years=quotes.years[leaders],
        window=forwards.window[leaders],
        windows=forwards.windows,
        curves=SmileCurves(
            knots.layout, knots.x, knots.volatility, quotes.delta[knots.row], knots.years
        ),
        knots=knots,
        remarks=remarks,
        listed=ListedExpiries(**Expiries.fields_of(expiries.take(firsts)), loss=loss),
        averages=averages,
    )


def _places(
    cells: Cells, rows: Ints, is_put: Flags, forwards: Forwards, deviation: Floats
) -> tuple[Floats, Floats]:
    """The k and the log strike that these quotes would have had, at their smiles' deviations."""
    strike, moneyness, delta = (cells[name][rows] for name in QUOTED_STRIKES)
    forward, strike = forwards.forward, (strike - forwards.past_part) / forwards.future_weight
    strike = np.where(strike > 0, strike, np.nan)
    of_delta = black.k_of_delta(np.where(is_put, -np.abs(delta), delta), deviation)
    k = np.where(np.isnan(moneyness), of_delta, np.log(moneyness))
    k = np.where(np.isnan(strike), k, np.log(strike / forward))
    return k, np.where(np.isnan(strike), k + np.log(forward), np.log(strike))


def _alike_at_one_delta(
    cells: Cells, quotes: QuotedOptions, expiry: Ints, x: Floats
) -> tuple[Floats, Flags]:
    """Two volatilities at one delta give two strikes, which would hide that they are of one option.

    So each gets their mean place. They are flagged and rejected if one may be a put's, unsigned.
    """
    rows = (~cells.rejected & ~np.isnan(quotes.delta)).nonzero()[0]
    _, option = distinct([expiry[rows], quotes.delta[rows]])
    count = np.bincount(option)
    x = x.copy()
    x[rows] = (np.bincount(option, x[rows]) / count)[option]
    mean = (np.bincount(option, quotes.volatility[rows]) / count)[option]
    is_unsigned = (quotes.delta > 0) & ~cells.given("option_type")
    is_unsigned &= ~cells.given(LABELLED + "delta")
    differs = is_unsigned[rows] & (np.abs(quotes.volatility[rows] - mean) > SAME_DELTA / 2)
    may_be_puts = cells.spread(rows, np.isin(option, option[differs]))
    cells.reject(
        may_be_puts,
        "Another quote at delta {delta} has another volatility. If one of them is a put's, give "
        "it a negative delta, or option_type=put.",
    )
    return x, may_be_puts


def _one_a_strike(table: MarketTable, quotes: QuotedOptions, expiry: Ints, x: Floats) -> Knots:
    """Of a call and a put, it is the one out of the money. Any that nearly agree are averaged."""
    cells = table.cells
    rows = (~cells.rejected).nonzero()[0]
    rows = rows[np.lexsort((x[rows], expiry[rows]))]
    opens = (np.diff(expiry[rows], prepend=-1) != 0) | (np.diff(x[rows], prepend=0) > SAME_STRIKE)
    strikes, own = Ragged.from_opens(opens), quotes.take(rows)
    is_in_the_money = (own.side == np.where(own.k < 0, 1, -1)) & ~np.isnan(own.k)
    kept = ~(is_in_the_money & strikes.any(~is_in_the_money)[strikes.owners])

    first = strikes.first(kept)[:-1]
    # From the first, so that quotes which are the same keep every bit.
    apart = kept * (own.volatility - own.volatility[first][strikes.owners])
    mean = own.volatility[first] + strikes.sum(apart) / strikes.sum(kept)
    distance = np.abs(own.volatility - mean[strikes.owners])
    differs = strikes.any(kept & (2 * distance > noise(own.k, own.years, own.volatility) + 1e-9))
    conflicts = cells.spread(rows, differs[strikes.owners])
    cells.reject(
        conflicts & np.isnan(quotes.k) & (quotes.side != 0),
        "Another quote at its strike has another volatility. To choose between a call and a put, "
        "the market's files must give the forward and the rate.",
    )
    cells.reject(conflicts, "Another quote of the same option has another volatility.")
    used = rows[first[~differs]]
    layout = Ragged(np.unique(expiry[used], return_counts=True)[1])
    parity_gap = np.append(distance, np.nan)[strikes.first(~kept)[:-1]]
    figures = quotes.k[used], quotes.years[used], mean[~differs], parity_gap[~differs]
    return Knots(used, x[used], *figures, layout)


def summaries(smiles: Smiles, names: list[str], today: int) -> dict[str, str]:
    """A few words on each underlying's, for the report."""
    found = {}
    for number in np.unique(underlying := underlying_of(smiles.surface, len(names))).tolist():
        own = underlying == number
        days = today + np.rint(smiles.years[own] * DAYS_A_YEAR)
        span = " to ".join(dict.fromkeys(map(show_date, (days.min(), days.max()))))
        quotes = counted(int(smiles.curves.layout.counts[own].sum()), "quote")
        found[names[number]] = f"sigma from {quotes}, which expire {span}"
    return found
