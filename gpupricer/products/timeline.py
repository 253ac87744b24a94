"""When each trade fixes and expires."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gpupricer.arrays import NONE, Floats, Ints, Pool, Ragged, Table, runs_of

INSTANT = 1e-12
"""Times closer than this, in years, are the same time."""


FIXINGS_AT_ONCE = 1 << 14
"""The work on them then stays in the cache."""


@dataclass(frozen=True)
class Schedules(Pool):
    """Explicit schedules, each with its times in order and weights that sum to one."""

    times: Floats
    weights: Floats

    @cached_property
    def ends(self) -> tuple[Floats, Floats]:
        """The first and the last time of each. NONE, and a schedule with no times, have any."""
        times, layout = np.append(self.times, 0.0), self.layout
        return times[np.append(layout.starts, NONE)], times[np.append(layout.ends - 1, NONE)]


NO_SCHEDULES = Schedules(Ragged(np.zeros(0)), np.zeros(0), np.zeros(0))


@dataclass(frozen=True, kw_only=True)
class Timeline(Table):
    """When each trade fixes and expires, in years from today.

    The average still to come follows the explicit `schedule` if there is one. Otherwise it has
    `fixings` even fixings after `average_start` and up to `average_end`, or with none it is
    continuous.
    """

    maturity: Floats
    average_start: Floats
    average_end: Floats
    fixings: Ints
    schedule: Ints
    schedules: Schedules = NO_SCHEDULES

    @classmethod
    def stack(cls, parts: Sequence[Self]) -> Self:
        """The parts may each have their own schedules."""
        schedules, first = Schedules.of_parts([part.schedules for part in parts], parts)
        stacked = replace(super().stack(parts), schedules=schedules)
        stacked.schedule[:] += first * (stacked.schedule != NONE)
        return stacked

    def with_schedules(self, rows: Ints, schedule: Ints, added: Schedules) -> Self:
        """Give these rows the schedules with these numbers among some further ones."""
        old, numbers = self.schedules, self.schedule.copy()
        is_listed = added.layout.counts[schedule] > 0
        numbers[rows] = np.where(is_listed, schedule + len(old.layout.counts), NONE)
        return replace(self, schedule=numbers, schedules=Schedules.joined([old, added]))

    def last_fixing(self) -> Floats:
        """Or the end of a continuous average."""
        if (pool := self.schedules) is NO_SCHEDULES:
            return self.average_end.copy()
        return np.where(self.schedule == NONE, self.average_end, pool.ends[1][self.schedule])

    def fixing_counts(self) -> Ints:
        """Of those still to come, however they are given. A continuous average has none."""
        if self.schedules is NO_SCHEDULES:
            return self.fixings.copy()
        listed = self.schedules.layout.lengths(self.schedule)
        return np.where(self.schedule == NONE, self.fixings, listed)

    def slices(self, rows: Ints) -> list[Ints]:
        """These rows, in runs with about FIXINGS_AT_ONCE."""
        number = self.fixing_counts()[rows].cumsum() // FIXINGS_AT_ONCE
        return runs_of(rows, number)

    def all_fixings(self) -> tuple[Ragged, Floats, Floats]:
        """Each trade's times and weights, listed or even."""
        layout, pool = Ragged(self.fixing_counts()), self.schedules
        _, items = pool.layout.select(self.schedule[self.schedule != NONE])
        if len(items) == layout.counts.sum():
            return layout, pool.times.take(items), pool.weights.take(items)
        trade = layout.owners
        times, weights = np.empty((2, len(trade)))
        is_listed = (self.schedule != NONE)[trade]
        times[is_listed], weights[is_listed] = pool.times[items], pool.weights[items]
        even, number = trade[~is_listed], layout.positions[~is_listed] + 1
        start, end, count = self.average_start[even], self.average_end[even], self.fixings[even]
        times[~is_listed] = end - (end - start) * (count - number) / count
        weights[~is_listed] = 1 / count
        return layout, times, weights
