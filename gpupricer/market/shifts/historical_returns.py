"""The market's past moves, which value at risk applies to today's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import NONE, Flags, Floats, Ints, Ragged
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.cells import Cells, show_date
from gpupricer.errors import InputError
from gpupricer.market.curves import SAME_DATE
from gpupricer.market.loaders.series import Series
from gpupricer.market.shifts.return_checks import FEWEST_MOVES, MOST_NAMED, ReturnChecks
from gpupricer.notices import counted, listed, warn

LONGEST_CLOSURE = 7
"""Days. A longer time without a price is a gap, or a history that has not been kept up."""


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
        window: int,
        horizon: int,
        contracts: Mapping[str, Floats],
    ) -> None:
        """`contracts` has the days of today's, for each futures underlying."""
        shared, kept = _shared_days(series, where, window, window + horizon)
        self.too_short = {
            name: f"{where} has {counted(len(one.sound_days()), 'usable date')} of it, and "
            f"var.window={window} needs {window + horizon:,} in common with the other underlyings"
            for name, one in series.items()
            if name not in kept
        }
        """The underlyings that are left out, and why."""
        series, days = {name: series[name] for name in kept}, shared[-window - horizon :]
        self._numbers = {name: number for number, name in enumerate(series)}
        self.starts, self.ends = days[:-horizon], days[horizon:]
        self.left_out = _left_out(series, days)
        """For each date within the window, why."""
        self._warn_of_dates(days, where, today)
        if rolled := [
            name for name in kept if name in contracts and not series[name].has_contracts
        ]:
            warn(
                f"In {where}, the futures of {listed(rolled, MOST_NAMED)} have one price a day, so "
                "each roll counts as a move of the value at risk. Give the contracts in "
                "var.history."
            )
        each, recent = [], shared[-max(len(days), FEWEST_MOVES + 1) :]
        for name, one in series.items():
            checks = ReturnChecks(f"In {where}, {name}", recent[1:], days[0])
            each.append(_moves_of(one, self.starts, self.ends, checks))
            checks.warn(*_log_ratios(one, recent[:-1], recent[1:]))
        self.prices, self.sigmas = (Ranked.of([one[k] for one in each], window) for k in (0, 1))
        self.with_sigmas = [name for name, one in series.items() if len(one.sigmas.day)]
        keys = (
            number + 1j * (contracts.get(name, np.zeros(0)) - today) / DAYS_A_YEAR
            for name, number in self._numbers.items()
        )
        self._contracts = np.concatenate(list(keys))

    def __len__(self) -> int:
        return len(self.ends)

    def _warn_of_dates(self, days: Floats, where: str, today: int) -> None:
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
            )
        if self.ends[-1] < today - LONGEST_CLOSURE:
            warn(
                f"The last move of the value at risk ends on {show_date(self.ends[-1])}. Check "
                f"that {where} is up to date for every underlying."
            )

    def numbers(self, cells: Cells) -> Ints:
        """Each row's underlying among these, or NONE."""
        return cells.by_text("underlying", self._numbers, NONE)

    def is_by_contract(self, underlying: Ints) -> Flags:
        return (self.prices.layout.counts + self.sigmas.layout.counts)[underlying] > 2

    def ranks(self, underlying: Ints, years: Floats) -> Ints:
        """Of today's contracts that expire at these times, from 0."""
        place = self._contracts.searchsorted(underlying + 1j * (years - SAME_DATE))
        return np.asarray(place - self._contracts.real.searchsorted(underlying))


def _shared_days(
    series: Mapping[str, Series], where: str, window: int, needed: int
) -> tuple[Floats, list[str]]:
    """The days on which the underlyings that are kept all have sound prices, and their names.

    Underlyings are left out, one at a time, until the `needed` number of days remains.
    """
    if not series:
        raise InputError(f"Value at risk has nothing to move: no trade's underlying is in {where}.")
    sound = {name: one.sound_days() for name, one in series.items()}
    kept = {name: days for name, days in sound.items() if len(days) >= needed}
    while kept:
        days, counts = np.unique(np.concatenate(list(kept.values())), return_counts=True)
        if len(shared := days[counts == len(kept)]) >= needed:
            return shared, list(kept)
        # The one that lacks most of the latest dates goes, or of two such the shorter.
        usual = days[2 * counts >= len(kept)][-needed:]
        del kept[min(kept, key=lambda name: (np.isin(usual, kept[name]).sum(), len(kept[name])))]
    longest = sorted(sound, key=lambda name: -len(sound[name]))
    lengths = (f"{name} has {len(sound[name]):,}" for name in longest)
    faults = [
        f"{name} has {fault} on {show_date(day)}"
        for name, one in series.items()
        for day, fault in sorted(one.faults.items())
    ]
    uncounted = f" Not counted: {listed(faults, MOST_NAMED)}." if faults else ""
    raise InputError(
        f"var.window={window} needs {needed:,} dates, up to the valuation date, on which an "
        f"underlying has positive prices. The history is too short: {where} has "
        f"{len(sound[longest[0]]):,}. By themselves, {listed(lengths, 5)}.{uncounted} Add history, "
        "or shorten the window."
    )


def _left_out(series: Mapping[str, Series], used: Floats) -> dict[float, str]:
    every = np.unique(np.concatenate([one.days for one in series.values()]))
    days = np.setdiff1d(every[every > used[0]], used)
    reasons: dict[float, list[str]] = {day: [] for day in days.tolist()}
    for name, one in series.items():
        faults = dict.fromkeys(np.setdiff1d(days, one.days).tolist(), "no price") | one.faults
        for day in faults.keys() & reasons.keys():
            reasons[day].append(f"{name} has {faults[day]}")
    return {day: listed(texts, 3) for day, texts in reasons.items()}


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
            "roll would count as a move. Give at least two contracts a day."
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
