"""The market's past moves, which value at risk applies to today's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells, show_date
from gpupricer.errors import InputError
from gpupricer.market.curves import SAME_DATE
from gpupricer.market.loaders.series import Series
from gpupricer.market.shifts.history_days import (
    LONGEST_CLOSURE,
    chosen_days,
    last_sound,
    left_out,
    why_lacking,
)
from gpupricer.market.shifts.return_checks import FEWEST_MOVES, MOST_NAMED, ReturnChecks
from gpupricer.market.shifts.shifts import DatedShifts
from gpupricer.notices import counted, listed, warn

_HOLD = " With var.missing=hold, the others would keep their moves on those dates."


class Window(NamedTuple):
    """As the keys `var.*` give it."""

    moves: int
    horizon: int
    end: int
    missing: str


@dataclass(frozen=True)
class Ranked:
    """Logarithms of ratios. Each underlying has a row for each rank, and a column for each move."""

    layout: Ragged
    logs: Floats

    @classmethod
    def of(cls, each: list[Floats], moves: int) -> "Ranked":
        return cls(Ragged(np.array([*map(len, each)])), np.vstack([np.zeros((0, moves)), *each]))

    def rows(self, underlying: Ints, rank: Ints | int) -> Ints:
        """A rank beyond the history takes its last one's move."""
        return self.layout.starts[underlying] + np.minimum(rank, self.layout.counts[underlying] - 1)


class HistoricalReturns:
    def __init__(
        self,
        series: Mapping[str, Series],
        where: str,
        today: int,
        window: Window,
        contracts: Mapping[str, Floats],
    ) -> None:
        """`contracts` has the days of today's, for each futures underlying."""
        needed, horizon = window.moves + window.horizon, window.horizon
        shared, kept = chosen_days(series, window.missing, where, window.moves, needed)
        self.too_short = {
            name: f"{where} has {counted(len(one.sound_days()), 'usable date')} of it, and "
            f"var.window={window.moves} needs {needed:,} in common with the other underlyings. "
            "var.proxy can give it another's moves"
            for name, one in series.items()
            if name not in kept
        }
        """The underlyings that are left out, and why."""
        series, days = {name: series[name] for name in kept}, shared[-needed:]
        self._numbers = {name: number for number, name in enumerate(series)}
        self.starts, self.ends = days[:-horizon], days[horizon:]
        self.left_out = left_out(series, days)
        """For each date within the window, why."""
        self.held = {name: own for name in kept if (own := why_lacking(series[name], days))}
        """Likewise for each underlying, the dates on which it has no move."""
        self._warn_of_dates(days, where, window)
        each = []
        for name, one in series.items():
            sound = one.sound_days() if window.missing == "hold" else shared
            recent = sound[-max((sound >= days[0]).sum(), FEWEST_MOVES + 1) :]
            checks = ReturnChecks(f"In {where}, {name}", recent[1:], days[0])
            each.append(
                _moves_of(one, last_sound(one, self.starts), last_sound(one, self.ends), checks)
            )
            checks.warn(*_log_ratios(one, recent[:-1], recent[1:]))
        self.prices, self.sigmas = (
            Ranked.of([one[k] for one in each], window.moves) for k in (0, 1)
        )
        self.with_sigmas = [name for name, one in series.items() if len(one.sigmas.day)]
        keys = (
            number + 1j * (contracts.get(name, np.zeros(0)) - today) / DAYS_A_YEAR
            for name, number in self._numbers.items()
        )
        self._contracts = np.concatenate(list(keys))

    def __len__(self) -> int:
        return len(self.ends)

    def _warn_of_dates(self, days: Floats, where: str, window: Window) -> None:
        steps = np.diff(days)
        usual = np.sort(steps)[(len(steps) - 1) // 2]
        # A weekly history has no gaps.
        gaps = (steps > max(LONGEST_CLOSURE, 2 * usual)).nonzero()[0]
        if len(gaps):
            spans = (f"{show_date(days[gap])} to {show_date(days[gap + 1])}" for gap in gaps)
            warn(
                f"Value at risk counts each of these gaps in {where} as one step of a move: "
                f"{listed(spans, MOST_NAMED)}."
            )
        if self.left_out:
            named = (f"{show_date(day)} ({why})" for day, why in self.left_out.items())
            warn(
                f"Value at risk leaves out {counted(len(self.left_out), 'date')} of {where}, for "
                f"every underlying, and its moves span them: {listed(named, MOST_NAMED)}."
                + _HOLD
                * (window.missing == "drop" and len(self._numbers) > 1)
            )
        for name, held in self.held.items():
            named = (f"{show_date(day)} ({why})" for day, why in held.items())
            warn(
                f"In the value at risk, {name} has no move on {counted(len(held), 'date')}, and "
                f"its next move spans each gap: {listed(named, MOST_NAMED)}."
            )
        if self.ends[-1] < window.end - LONGEST_CLOSURE:
            warn(
                f"The last move of the value at risk ends on {show_date(self.ends[-1])}. Check "
                f"that {where} is up to date for every underlying."
            )

    def numbers(self, cells: Cells) -> Ints:
        """Each row's underlying among these, or NONE."""
        return cells.by_text("underlying", self._numbers, NONE)

    def is_by_contract(self, underlying: Ints) -> Flags:
        return (self.prices.layout.counts + self.sigmas.layout.counts)[underlying] > 2

    def has_sigmas(self, underlying: Ints) -> Flags:
        return self.sigmas.layout.any(np.abs(self.sigmas.logs).sum(axis=1) > 0)[underlying]

    def by_contract(self, underlying: int, move: Ints) -> DatedShifts:
        """For trades on one futures underlying, each under the move beside it."""
        dates = self._contracts.imag[self._contracts.real == underlying]
        own, ranks = np.full(len(dates), underlying), np.arange(len(dates))
        ratios = (
            np.exp(one.logs[one.rows(own, ranks)]).T.ravel() for one in (self.prices, self.sigmas)
        )
        keys = (np.arange(len(self))[:, None] + 1j * dates).ravel()
        return DatedShifts(
            move, keys, dict(zip(("price_ratio", "volatility_ratio"), ratios, strict=True))
        )

    def ranks(self, underlying: Ints, years: Floats) -> Ints:
        """Of today's contracts that expire at these times, from 0."""
        place = self._contracts.searchsorted(underlying + 1j * (years - SAME_DATE))
        return np.asarray(place - self._contracts.real.searchsorted(underlying))


def _log_ratios(series: Series, starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Of the prices and the sigmas: a row for each rank on the later day, a column for each move.

    It is NaN where a day lacks the figure, or the rank.
    """
    contracts = _by_rank(series, ends)
    of_sigmas = contracts if series.has_contract_sigmas else np.zeros((1, len(ends)))
    prices, sigmas = (
        np.log(figures.at(ends, keys) / figures.at(starts, keys))
        for figures, keys in ((series.prices, contracts), (series.sigmas, of_sigmas))
    )
    return prices, sigmas


def _by_rank(series: Series, days: Floats) -> Floats:
    """The contracts: a row for each rank, and a column for each day. Past its last it has NaN."""
    layout, places = series.prices.on(days)
    contracts = np.full((layout.counts.max(), len(days)), np.nan)
    contracts[layout.positions, layout.owners] = series.prices.contract[places]
    return contracts


def _moves_of(
    series: Series, starts: Floats, ends: Floats, checks: ReturnChecks
) -> tuple[Floats, Floats]:
    """As `_log_ratios`, with a stand-in for each that is lacking."""

    def say(flags: Flags, text: str) -> None:
        checks.say(ends[np.atleast_2d(flags).any(axis=0)], text)

    prices, sigmas = _log_ratios(series, starts, ends)
    contracts = _by_rank(series, ends)
    # A sigma that was given before has gone missing. One that never was is beyond the history.
    first_given = series.sigmas.first_days(contracts if series.has_contract_sigmas else 0 * ends)
    is_lost = np.isnan(sigmas) & (first_given <= starts)
    prices, sigmas = _with_last_ranks(prices), _with_last_ranks(np.where(is_lost, 0.0, sigmas))
    last_before, last_after = (np.nanmax(one, 0) for one in (_by_rank(series, starts), contracts))
    say(
        last_before > last_after,
        "lacks its last contracts on {}. They take the move of the one before.",
    )
    if np.isnan(prices).all(axis=0).any():
        day = show_date(ends[np.isnan(prices).all(axis=0)][0])
        raise InputError(
            f"{checks.subject} has no contract on both days of the move that ends on {day}, so a "
            "roll would count as a move. Give more contracts a day, or a shorter var.horizon."
        )
    say(np.isnan(prices), "lists a new contract on {}. It takes the move of the next.")
    for row in range(len(prices) - 2, -1, -1):
        prices[row] = np.where(np.isnan(prices[row]), prices[row + 1], prices[row])
    if len(series.sigmas.day):
        is_held = np.isnan(sigmas) | is_lost
        say(is_held, "lacks a positive sigma for the moves that end on {}. It is held.")
    return prices, np.nan_to_num(sigmas)


def _with_last_ranks(logs: Floats) -> Floats:
    """Past its last rank that has a move, a day takes that one's."""
    ranks = np.arange(len(logs))[:, None]
    last = np.where(np.isnan(logs), 0, ranks).max(axis=0)
    return np.take_along_axis(logs, np.minimum(ranks, last), axis=0)
