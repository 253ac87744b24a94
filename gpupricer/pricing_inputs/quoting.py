"""Which trades take their sigmas from the quotes, and what is said of those that can't."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged
from gpupricer.book.checking import Group
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells, show_date
from gpupricer.market.loaders.quotes import read_europeans
from gpupricer.market.loaders.tables import MarketTable, reject_by_underlying
from gpupricer.market.volatility.forwards import Forwards
from gpupricer.market.volatility.smiles import build_smiles, summaries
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


class Quoting:
    def __init__(self, table: MarketTable, forwards: Forwards, today: int) -> None:
        self._today = today
        quotes = read_europeans(table, today, forwards)
        self._smiles = build_smiles(table, quotes, forwards, today)
        by_name = table.rows_by("underlying")
        self._numbers = {name: number for number, name in enumerate(by_name)}
        self.summaries = summaries(self._smiles, list(by_name), today)
        self.faults = {
            name: f"None of the quotes of {name} can be used. {table.fault(rows[0])}"
            for name, rows in by_name.items()
            if name not in self.summaries
        }

    def expiries(self) -> dict[str, Floats]:
        """Their days, by underlying."""
        smiles = self._smiles
        days = self._today + np.rint(smiles.years * DAYS_A_YEAR)
        return {name: days[smiles.underlying == number] for name, number in self._numbers.items()}

    def serves(self, cells: Cells) -> Flags:
        """The options with no sigma of their own, on an underlying that the file has."""
        names = cells.labels.get("underlying", [])
        known = [name in self.summaries or name in self.faults for name in names]
        has_quotes: Flags = np.array([*known, False])[cells.numbers("underlying")]
        return has_quotes & ~cells.given("sigma") & ~cells.is_word("option_type", "swap")

    def reject_unusable(self, cells: Cells, concerned: Flags) -> None:
        faults = [self.faults.get(name, "") for name in cells.labels["underlying"]]
        reject_by_underlying(cells, faults, concerned)

    def with_sigmas(self, group: Group, cells: Cells, listed: Mapping[str, int]) -> Group:
        """Without the trades that the quotes give none, which are rejected.

        `listed` has the number of each futures underlying's curve in the market's pool.
        """
        inputs = group.trades
        live = self.serves(cells)[group.rows] & ~inputs.is_fixed() & (inputs.last_price() > INSTANT)
        if not live.any():
            return group
        names, place = cells.labels["underlying"], cells.numbers("underlying")[group.rows]
        underlying, contracts = (
            np.array([numbers.get(name, NONE) for name in names])[place]
            for numbers in (self._numbers, listed)
        )
        volatility, sigma = np.full((2, len(inputs)), np.nan)
        for is_futures in (False, True):
            if len(rows := (live & (inputs.is_futures() == is_futures)).nonzero()[0]):
                some = inputs.take(rows), underlying[rows], self._smiles
                found = on_futures(*some, contracts[rows]) if is_futures else on_one_asset(*some)
                self._comment(found, cells, group.rows[rows], is_futures=is_futures)
                volatility[rows], sigma[rows] = found.volatility, found.sigma
                inputs = inputs.with_rows(rows, found.inputs)
        figures = {
            "effective_strike": np.where(live, effective_strikes(inputs), np.nan),
            "quoted_volatility": volatility,
            "diffusion_sigma": sigma,
        }
        return replace(group, trades=inputs, from_quotes=figures).take(~cells.rejected[group.rows])

    def _comment(self, found: Quoted, cells: Cells, rows: Ints, *, is_futures: bool) -> None:
        read, layout = found.readings, Ragged.from_owners(found.readings.trade, len(rows))

        def of_first(flags: Flags, back: int = 0) -> tuple[Flags, Callable[[Ints], list[str]]]:
            """The rows with a flagged reading, and the words for the first, or one before it."""
            first = np.full(cells.count, NONE)
            first[rows] = layout.first(flags)[:-1]
            return first != NONE, lambda some: [
                f"{read.volatility[at]:.2%} for {self._date(read.years[at])} at a strike of "
                f"{read.strike[at]:.6g}"
                for at in first[some] - back
            ]

        exceeded, quote = of_first(np.isnan(read.sigma))
        cells.reject(
            exceeded,
            "The quotes of {underlying} give a volatility of {quote}, which the jumps alone reach "
            "or exceed. Fit the jumps to the quotes, or give the trade a sigma.",
            quote=quote,
        )
        for sigma, say, why in (
            (read.volatility, cells.reject, "The total variance falls between them."),
            (read.sigma, cells.mark_inexact, _LEVELLED),
        ):
            (falls, later), (_, earlier) = (of_first(read.falls(sigma), back) for back in (0, 1))
            say(
                falls & ~cells.rejected,
                "The quotes of {underlying} give a volatility of {earlier}, and of {later}. " + why,
                earlier=earlier,
                later=later,
            )
        self._remark(found, cells, rows)
        unquoted = np.full(cells.count, np.nan)
        unquoted[rows] = found.unquoted
        cells.warn(
            ~np.isnan(unquoted) & ~cells.rejected,
            _UNQUOTED_CONTRACT if is_futures else _PAST_THE_QUOTES,
            day=lambda some: [*map(self._date, unquoted[some])],
        )

    def _remark(self, found: Quoted, cells: Cells, rows: Ints) -> None:
        """Of each trade's remarks, the first that is grave and the first that is not."""
        remarks = self._smiles.remarks
        trade = np.append(np.arange(len(rows)), found.readings.trade)
        remark = np.append(found.loss, found.readings.remark)
        is_grave = remarks.are_grave(remark)

        def tell(say: Callable[..., None], told: Flags) -> None:
            first = np.full(cells.count, NONE)
            first[rows[trade[told]][::-1]] = remark[told][::-1]
            say(
                (first != NONE) & ~cells.rejected,
                "{remark}",
                remark=lambda some: [remarks.texts[at] for at in first[some]],
            )

        tell(cells.mark_inexact, is_grave)
        tell(cells.warn, (remark != NONE) & ~is_grave)

    def _date(self, years: float | Floats) -> str:
        return show_date(self._today + float(np.rint(years * DAYS_A_YEAR)))
