"""The days over which value at risk takes its moves, where the histories differ in theirs."""

from collections.abc import Callable, Mapping

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.cells import show_date
from gpupricer.errors import InputError
from gpupricer.market.loaders.series import Series
from gpupricer.market.shifts.return_checks import MOST_NAMED
from gpupricer.notices import listed

LONGEST_CLOSURE = 7
"""Days. A longer time without a price is a gap, or a history that has not been kept up."""

Chosen = tuple[Floats, list[str]]
"""Enough days, and the underlyings that are kept. Where there are too few, none is."""


def _shared_by_all(series: Mapping[str, Series], needed: int) -> Chosen:
    """Underlyings are left out, one at a time, until the others share enough sound days."""
    sound = {name: one.sound_days() for name, one in series.items()}
    kept = {name: days for name, days in sound.items() if len(days) >= needed}
    while kept:
        days, counts = np.unique(np.concatenate(list(kept.values())), return_counts=True)
        if len(shared := days[counts == len(kept)]) >= needed:
            return shared, list(kept)
        # The one that lacks most of the latest dates goes, or of two such the shorter.
        usual = days[2 * counts >= len(kept)][-needed:]
        del kept[min(kept, key=lambda name: (np.isin(usual, kept[name]).sum(), len(kept[name])))]
    return np.zeros(0), []


def _had_by_any(series: Mapping[str, Series], needed: int) -> Chosen:
    """An underlying is left out if its history starts within the window, or has no move in it."""
    kept = dict(series)
    while kept:
        days = np.unique(np.concatenate([one.sound_days() for one in kept.values()]))
        if len(days) < needed:
            break
        short = [
            name
            for name, one in kept.items()
            if (one.sound_days() >= days[-needed]).sum() < 2
            or one.days[0] > days[-needed] + LONGEST_CLOSURE
        ]
        if not short:
            return days, list(kept)
        kept = {name: one for name, one in kept.items() if name not in short}
    return np.zeros(0), []


MISSING: dict[str, Callable[[Mapping[str, Series], int], Chosen]] = {
    "drop": _shared_by_all,
    "hold": _had_by_any,
}
"""The choices of `var.missing`."""


def chosen_days(
    series: Mapping[str, Series], missing: str, where: str, window: int, needed: int
) -> Chosen:
    if not series:
        raise InputError(f"Value at risk has nothing to move: no trade's underlying is in {where}.")
    days, kept = MISSING[missing](series, needed)
    if kept:
        return days, kept
    sound = {name: one.sound_days() for name, one in series.items()}
    longest = sorted(sound, key=lambda name: -len(sound[name]))
    lengths = (f"{name} has {len(sound[name]):,}" for name in longest)
    faults = [
        f"{name} has {fault} on {show_date(day)}"
        for name, one in series.items()
        for day, fault in sorted(one.faults.items())
    ]
    uncounted = f" Not counted: {listed(faults, MOST_NAMED)}." if faults else ""
    raise InputError(
        f"var.window={window} needs {needed:,} dates, up to the valuation date or var.end, on "
        f"which an underlying has positive prices. The history is too short: {where} has "
        f"{len(sound[longest[0]]):,}. By themselves, {listed(lengths, 5)}.{uncounted} Add history, "
        "or shorten the window."
    )


def last_sound(series: Series, days: Floats) -> Floats:
    """For each of these, its own latest up to then. Before it has any, it is its first."""
    sound = series.sound_days()
    return sound.take(sound.searchsorted(days, "right") - 1, mode="clip")


def why_lacking(series: Series, days: Floats) -> dict[float, str]:
    """For those of these days on which it has no sound price."""
    lacking = np.setdiff1d(days, series.sound_days()).tolist()
    return {day: series.faults.get(day, "no price") for day in lacking}


def left_out(series: Mapping[str, Series], used: Floats) -> dict[float, str]:
    """The days since the first that is `used` which are not, and why."""
    every = np.unique(np.concatenate([one.days for one in series.values()]))
    days = np.setdiff1d(every[every > used[0]], used)
    reasons: dict[float, list[str]] = {day: [] for day in days.tolist()}
    for name, one in series.items():
        for day, fault in why_lacking(one, days).items():
            reasons[day].append(f"{name} has {fault}")
    return {day: listed(texts, 3) for day, texts in reasons.items()}
