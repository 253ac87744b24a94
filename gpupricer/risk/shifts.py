"""Trades under a moved market."""

from dataclasses import replace

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.book.checking import Group
from gpupricer.engine.trades import NONE, Trades


def shifted(group: Group, shifts: Floats) -> tuple[Trades, Flags]:
    """The trades under one scenario, and whether it leaves each the sound model that it needs."""
    trades, (spot, sigma, rate, intensity) = group.trades, shifts
    moved = replace(
        trades,
        spot=trades.spot * (1 + spot),
        sigma=trades.sigma + sigma,
        rate=trades.rate + rate,
        carry=trades.carry + rate * (1 - trades.quoted),
        intensity=trades.intensity + intensity * group.has_jumps,
    )
    sound = (moved.intensity > -1e-12) & _sigma_is_sound(moved)
    return replace(
        moved,
        sigma=np.where(sound, moved.sigma, trades.sigma),
        intensity=np.where(sound, moved.intensity.clip(0), trades.intensity),
    ), sound | trades.is_fixed()


def _sigma_is_sound(trades: Trades) -> Flags:
    """Not negative, anywhere on a curve."""
    sound = trades.sigma > -1e-12
    rows = (~sound & (trades.variance_curve != NONE)).nonzero()[0]
    curves = trades.curves
    layout, knots = curves.layout.select(trades.variance_curve[rows])
    time, shift = curves.times[knots], trades.sigma[rows][layout.owners]
    integral = curves.values[knots + layout.counts[layout.owners]] / 2 + shift * time
    variance = trades.variance(rows[layout.owners], time)
    falls = (integral - layout.previous(integral) < -1e-12) | (
        variance - layout.previous(variance) < -1e-12
    )
    sound[rows] = ~layout.any(falls)
    return sound
