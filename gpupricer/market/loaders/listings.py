"""Missing and misdated contracts, as one underlying's expiries and labels show them."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Ragged
from gpupricer.book.columns import DAYS_A_YEAR
from gpupricer.products.calendars import month_of

_MONTH = DAYS_A_YEAR / 12

_SHORTEST_MONTH = 20
"""Days. Holidays bring no two monthly expiries closer, and a shorter step is daily or weekly."""

_DRIFT = 7
"""Days by which weekends and holidays may lengthen the time between two expiries."""

_MOST_IN_A_ROW = 2
"""A longer run of long steps is a stretch in which the market lists fewer months."""

_LATEST_FIRST_DAY = 4
"""Of a month: its first business day, where New Year's Day is a Friday."""

_CODES = "FGHJKMNQUVXZ"
MONTH_NAMES = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


@lru_cache(maxsize=256)
def doubts(expiries: tuple[float, ...], labels: tuple[str, ...]) -> tuple[list[float], float, bool]:
    """The expiries that follow gaps, the day from which the first serves, and whether they seem
    to be the starts of the months of delivery. A market lists the same ones for many days."""
    days = np.array(expiries)
    steps = steps_between(days, labels)
    gaps = is_gap(days, steps)
    return days[1:][gaps].tolist(), days[0] - longest_wait(steps[~gaps]), start_their_months(days)


def delivery_month(label: str) -> float:
    """From 0 for January, of a label such as CLN6, Jul 26 or 2026-07. Any other gives NaN."""
    label = label.upper()
    if name := re.search(rf"({'|'.join(MONTH_NAMES)})[A-Z]*\W?\d{{2,4}}\b", label):
        return MONTH_NAMES.index(name[1])
    if code := re.search(rf"([{_CODES}])\d{{1,4}}\b", label):
        return _CODES.index(code[1])
    number = re.fullmatch(r"\d{4}-(\d\d)", label)
    return int(number[1]) - 1 if number else np.nan


def steps_between(days: Floats, labels: Sequence[str]) -> Floats:
    """The days from each contract to the next.

    A step of a month or more is rounded to whole months, and is as long as the labels make it.
    """
    steps = np.diff(days)
    by_labels = np.diff([*map(delivery_month, labels)]) % 12
    months = np.fmax(np.rint(steps / _MONTH), by_labels)
    return np.where(steps >= _SHORTEST_MONTH, months * _MONTH, steps)


def is_gap(days: Floats, steps: Floats) -> Flags:
    """Whether each step from one contract to the next seems to pass over another."""
    return (_stands_out(steps) & ~_is_in_cycle(days, steps)) | _skips_a_listed_month(days)


def _stands_out(steps: Floats) -> Flags:
    """Whether each is twice as long as the steps on both sides, or is one of a few such."""
    if len(steps) < 2:
        return np.zeros(len(steps), np.bool_)
    runs = Ragged.from_opens(np.diff(steps, prepend=0) != 0)
    lengths = np.pad(steps[runs.starts], 1)
    around = np.maximum(lengths[:-2], lengths[2:])
    # At an end of the curve, a second long step may be the start of a sparser listing.
    most = np.full(len(around), _MOST_IN_A_ROW)
    most[[0, -1]] = 1
    is_long_run = (lengths[1:-1] >= 2 * around) & (runs.counts <= most)
    return is_long_run[runs.owners] & (steps > _DRIFT)


def _is_in_cycle(days: Floats, steps: Floats) -> Flags:
    """Whether each is the curve's usual step, or ends in the same month of another year too."""
    is_usual = 2 * _times_seen(steps) > len(steps)
    is_yearly = _times_seen(steps + 1j * (month_of(days[1:]) % 12)) > 1
    return is_usual | (is_yearly & (steps >= _SHORTEST_MONTH))


def _skips_a_listed_month(days: Floats) -> Flags:
    """A month that is listed next year is listed this year too, since curves only thin out."""
    a_year_earlier = days - DAYS_A_YEAR
    first = a_year_earlier.searchsorted(days[:-1] + _SHORTEST_MONTH)
    end = a_year_earlier.searchsorted(days[1:] - _SHORTEST_MONTH, "right")
    return first < end


def _times_seen(values: Floats) -> Ints:
    _, same, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[same]


def longest_wait(steps: Floats) -> float:
    """The most days for which a contract is the nearest, judged by a year of steps without gaps.

    It is at least a month, since a curve may have only the few contracts that its trades need.
    """
    first_year = steps[steps.cumsum() - steps < DAYS_A_YEAR]
    return max(first_year.max(), _MONTH) + _DRIFT if len(steps) else np.inf


def start_their_months(days: Floats) -> bool:
    """Whether there are several, and each is on the first day, or business day, of its month."""
    months = month_of(days)
    earlier = month_of(days - _LATEST_FIRST_DAY)
    return len(np.unique(months)) > 1 and bool((earlier < months).all())
