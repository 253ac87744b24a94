"""The usual faults of a price history: other units, splits, bad ticks, stale feeds, closed days."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpupricer.arrays import Flags, Floats, Ragged
from gpupricer.book.units import OTHER_UNITS
from gpupricer.cells import show_date
from gpupricer.notices import listed, warn

MOST_NAMED = 20
"""Dates or names in one message. The audit record has all the dates that were left out."""

FEWEST_MOVES = 60
"""A shorter window is judged by the spread of so many, where the history has them."""

_NEIGHBOURS = 24
"""A move is compared with so many around it: about a month, over which volatility is steady."""

_MOST_FALSE = 4
"""So many of the largest are left out of that comparison, since two bad ticks make four moves."""

_FAR = 16.0
"""Times the size of the other moves. No day of WTI or Brent from 1986 to 2026 reaches it. The crash
of 2020-03-09 comes closest, at 15, while it is the last day of the history."""

_LEAST_FAR = {"price": np.log(1.04), "sigma": np.log(2.0)}
"""A pegged price or a marked sigma has hardly any spread, and a real move can be far outside it."""

_LONGEST_STILL = 8
"""Moves in a row. That is twice the longest rest of the Danish krone in 2022, which is pegged."""

_WEEKEND = {"Saturdays": "Sat", "Sundays": "Sun"}


@dataclass(frozen=True)
class ReturnChecks:
    """Of one underlying. A matrix has a row for each rank, and a column for each day."""

    subject: str
    """Starts a sentence about it."""
    days: Floats
    """Each ends a move from the day before."""
    start: float
    """Of the window. Earlier moves only show what is usual."""

    def say(self, days: Floats, text: str) -> None:
        """The text has a field for the days, if there are any."""
        if len(days):
            warn(f"{self.subject} {text.format(listed(map(show_date, days), MOST_NAMED))}")

    def warn(self, prices: Floats, sigmas: Floats) -> None:
        """They are logarithms of ratios, and NaN where there is no move."""
        counts = self.days > self.start
        for logs, what in ((prices, "price"), (sigmas, "sigma")):
            is_tenfold = (np.abs(logs) > np.log(OTHER_UNITS)).any(axis=0)
            self.say(self.days[counts & is_tenfold], "moves tenfold on {}. Check the units there.")
            is_far = np.any([_is_far(np.abs(one), _LEAST_FAR[what]) for one in logs], axis=0)
            self.say(
                self.days[counts & is_far & ~is_tenfold],
                f"has a move of its {what} on {{}} that is far outside the spread of its others. "
                "Check it for a split or a bad tick, since one move can decide the shortfall.",
            )
        self._of_stillness(self.days[counts], prices[:, counts] == 0)

    def _of_stillness(self, days: Floats, is_still: Flags) -> None:
        longest, last = max(map(_longest_run, is_still))
        most = int(is_still.sum(axis=1).max())
        if longest >= _LONGEST_STILL or (most > 1 and 2 * most > len(days)):
            first, end = show_date(days[last - longest + 1]), show_date(days[last])
            warn(
                f"{self.subject} has a price that does not move on {most:,} of {len(days):,} days, "
                f"at the longest from {first} to {end}. If its feed was stale, the value at risk "
                "is too low."
            )
            return
        for name, weekday in _WEEKEND.items():
            is_that_day = np.is_busday(days.astype("datetime64[D]"), weekmask=weekday)
            if 2 * np.count_nonzero(is_still[0] & is_that_day) > np.count_nonzero(is_that_day):
                warn(
                    f"{self.subject} repeats its last price on {name}. Each such row counts as a "
                    "day of the window and of the horizon, so the value at risk is too low. Leave "
                    "the closed days out."
                )
                return


def _is_far(sizes: Floats, least: float) -> Flags:
    """Whether each move is far larger than the median one, and than those nearby.

    A real crash comes among other large moves, and a split or a bad tick does not.
    """
    is_far, moved = np.zeros(len(sizes), np.bool_), (sizes > 0).nonzero()[0]
    sizes = sizes[moved]
    if len(suspects := (sizes > least).nonzero()[0]) and len(sizes) > 2 * _MOST_FALSE:
        width = min(_NEIGHBOURS + 1, len(sizes))
        first = (suspects - width // 2).clip(0, len(sizes) - width)
        nearby = np.sort(sliding_window_view(sizes, width)[first], axis=1)[:, :-_MOST_FALSE]
        spread = np.maximum(np.sqrt(np.mean(nearby**2, axis=1)), np.median(sizes))
        is_far[moved[suspects]] = sizes[suspects] > _FAR * spread
    return is_far


def _longest_run(flags: Flags) -> tuple[int, int]:
    """Its length, and its last place."""
    runs = Ragged.from_opens(np.append(True, flags[1:] != flags[:-1]))
    lengths = runs.counts * flags[runs.starts]
    return int(lengths.max()), int(runs.ends[lengths.argmax()]) - 1
