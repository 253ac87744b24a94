"""The market's past moves, which value at risk applies to today's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.book.units import OTHER_UNITS
from gpupricer.cells import Cells, show_date
from gpupricer.engine.curves import NONE, SAME_DATE
from gpupricer.errors import InputError
from gpupricer.market.series import Series
from gpupricer.notices import counted, listed, warn

MOST_NAMED = 20
"""Dates or names in one message. The audit record has all the dates that were left out."""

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


class Moves:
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
        self._numbers = {name: number for number, name in enumerate(series)}
        days = _shared_days(series, where, window, horizon)
        self.starts, self.ends = days[:-horizon], days[horizon:]
        self.left_out = _left_out(series, days)
        """For each date within the window, why."""
        self._warn_of_dates(days, where, today)
        each = [_moves_of(name, one, self.starts, self.ends, where) for name, one in series.items()]
        self.prices, self.sigmas = (Ranked.of([one[k] for one in each], window) for k in (0, 1))
        self.with_sigmas = [name for name, one in series.items() if not np.isnan(one.sigmas).all()]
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
        names = cells.labels.get("underlying", [])
        numbers = np.array([*(self._numbers.get(name, NONE) for name in names), NONE])
        return numbers[cells.numbers("underlying")]

    def is_by_contract(self, underlying: Ints) -> Flags:
        return (self.prices.layout.counts + self.sigmas.layout.counts)[underlying] > 2

    def ranks(self, underlying: Ints, years: Floats) -> Ints:
        """Of today's contracts that expire at these times, from 0."""
        place = self._contracts.searchsorted(underlying + 1j * (years - SAME_DATE))
        return np.asarray(place - self._contracts.real.searchsorted(underlying))


def _shared_days(series: Mapping[str, Series], where: str, window: int, horizon: int) -> Floats:
    """The latest on which every underlying has sound prices."""
    if not series:
        raise InputError(f"Value at risk has nothing to move: no trade's underlying is in {where}.")
    sound = {name: np.setdiff1d(one.days, list(one.faults)) for name, one in series.items()}
    days, counts = np.unique(np.concatenate(list(sound.values())), return_counts=True)
    shared, needed = days[counts == len(series)], window + horizon
    if len(shared) >= needed:
        return np.asarray(shared[-needed:])
    shortest = sorted(sound, key=lambda name: len(sound[name]))
    lengths = (f"{name} has {len(sound[name]):,}" for name in shortest)
    faults = [
        f"{name} has {fault} on {show_date(day)}"
        for name, one in series.items()
        for day, fault in sorted(one.faults.items())
    ]
    uncounted = f" Not counted: {listed(faults, MOST_NAMED)}." if faults else ""
    raise InputError(
        f"var.window={window} needs {needed:,} dates, up to the valuation date, on which every "
        f"underlying has positive prices. The history is too short: {where} has {len(shared):,}. "
        f"By themselves, {listed(lengths, 5)}.{uncounted} Add history, or shorten the window."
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


def _moves_of(
    name: str, series: Series, starts: Floats, ends: Floats, where: str
) -> tuple[Floats, Floats]:
    """Of the prices and of the sigmas, by the contracts' ranks on the later day."""
    earlier, later = series.days.searchsorted(starts), series.days.searchsorted(ends)
    is_listed = ~np.isnan(series.prices[later])
    move, column = is_listed.nonzero()
    rank = is_listed.cumsum(axis=1)[move, column] - 1

    def by_rank(logs: Floats) -> Floats:
        if logs.shape[1] == 1:
            return logs.T
        ranked = np.full((rank.max() + 1, len(ends)), np.nan)
        ranked[rank, move] = logs[move, column]
        return _with_last_ranks(ranked)

    def say(flags: Flags, text: str) -> None:
        if len(days := ends[flags.any(axis=0)]):
            warn(f"In {where}, {name} {text.format(listed(map(show_date, days), MOST_NAMED))}")

    prices, sigmas = (np.log(one[later] / one[earlier]) for one in (series.prices, series.sigmas))
    # A sigma that was given before has gone missing. One that never was is beyond the history.
    is_lost = np.isnan(sigmas) & np.logical_or.accumulate(~np.isnan(series.sigmas))[earlier]
    is_lost &= is_listed if is_lost.shape == is_listed.shape else True
    prices, sigmas = by_rank(prices), by_rank(np.where(is_lost, 0.0, sigmas))
    if series.contracts is not None:
        is_last = is_listed[:, ::-1].cumsum(axis=1)[:, ::-1] == 0
        is_gone = is_last & ~np.isnan(series.prices[earlier]) & (series.contracts > ends[:, None])
        say(is_gone.T, "lacks its last contracts on {}. They take the move of the one before.")
    if np.isnan(prices).all(axis=0).any():
        day = show_date(ends[np.isnan(prices).all(axis=0)][0])
        raise InputError(
            f"In {where}, {name} has no contract on both days of the move that ends on {day}, so a "
            "roll would count as a move. Give at least two contracts a day."
        )
    say(np.isnan(prices), "lists a new contract on {}. It takes the move of the next.")
    for row in range(len(prices) - 2, -1, -1):
        prices[row] = np.where(np.isnan(prices[row]), prices[row + 1], prices[row])
    if not np.isnan(series.sigmas).all():
        is_held = np.vstack([np.isnan(sigmas), is_lost.T])
        say(is_held, "lacks a positive sigma for the moves that end on {}. It is held.")
    sigmas = np.nan_to_num(sigmas)
    for logs in (prices, sigmas):
        say(np.abs(logs) > np.log(OTHER_UNITS), "moves tenfold on {}. Check the units there.")
    return prices, sigmas


def _with_last_ranks(logs: Floats) -> Floats:
    """Past its last rank that has a move, a day takes that one's."""
    ranks = np.arange(len(logs))[:, None]
    last = np.where(np.isnan(logs), 0, ranks).max(axis=0)
    return np.take_along_axis(logs, np.minimum(ranks, last), axis=0)
