"""Sensitivities. A bumped trade is solved on the grids of the trade itself, so that the difference
of two prices has no grid noise, and a tiny one-sided bump is enough."""

from dataclasses import dataclass, replace

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.book.checking import Group
from gpupricer.book.columns import BOOK, DAYS_A_YEAR
from gpupricer.engine.chunking import quote
from gpupricer.engine.solving import Goal
from gpupricer.engine.trades import Quotes, Trades
from gpupricer.risk.ageing import aged

MARKET_GREEKS = ("delta", "gamma", "vega", "rho", "dividend_rho", "theta")

BUMP = 1e-5
"""Curvature makes the derivative wrong by about this, and rounding by 1e-12 over this."""

SPOT_BUMP = 5e-4
"""Relative, and larger, since gamma divides by its square."""

RARE_JUMPS = 0.05
"""Below this intensity, a trade's own grid is not made for jumps, and says little of them."""


@dataclass(frozen=True)
class Bump:
    name: str
    trades: Trades
    step: Floats | float


def bumps(group: Group) -> list[Bump]:
    """The trades with each parameter moved in turn. Each term of a list column has its own bump."""
    trades = group.trades
    moved = [
        Bump("vega", replace(trades, sigma=trades.sigma + BUMP), BUMP),
        Bump(
            "carry",
            replace(trades, carry=trades.carry + BUMP / 10 * (1 - trades.quoted)),
            BUMP / 10,
        ),
    ]
    if group.has_jumps:
        step = BUMP * np.maximum(trades.intensity, 1.0)
        moved.append(
            Bump("d_jump_intensity", replace(trades, intensity=trades.intensity + step), step)
        )
    for name, values in group.jump_columns.items():
        column = BOOK[name]
        # A decay rate acts through its distance from its pole. A bump never passes an upper limit.
        steps = BUMP * (
            np.maximum(values - column.low, 1e-3) if column.above else np.ones_like(values)
        )
        steps = np.where(values + steps > column.high, -steps, steps)
        for term in np.ndindex(values.shape[1:]):
            changed = values.copy()
            changed[:, *term] += steps[:, *term] * (values[:, *term] > 0 if term else 1)
            parameters = trades.law.parameters(group.jump_columns | {name: changed}, len(trades))
            moved.append(Bump(f"d_{name}", replace(trades, parameters=parameters), steps[:, *term]))
    return moved


def greeks(
    group: Group, goal: Goal, base: Quotes, moved: list[Bump], prices: Floats
) -> dict[str, Floats]:
    """From the trades' quotes, and the smooth prices of their bumps, a row each."""
    trades = group.trades
    slopes: dict[str, list[Floats]] = {
        "d_jump_intensity": [] if group.has_jumps else [np.zeros(len(trades))]
    }
    for bump, price in zip(moved, prices, strict=True):
        slopes.setdefault(bump.name, []).append((price - base.smooth) / bump.step)
    found = {
        name: np.column_stack(terms)
        if group.jump_columns.get(name[2:], base.price).ndim > 1
        else terms[0]
        for name, terms in slopes.items()
    }
    # Rates act through the carry and the discount factor, and dividends through the carry alone.
    carry = found.pop("carry")
    found["rho"], found["dividend_rho"] = carry - trades.payment * base.price, 0.0 - carry
    found["theta"] = quote(aged(trades, 1 / DAYS_A_YEAR), goal).price - base.price
    found["delta"], found["gamma"] = base.delta.copy(), base.gamma.copy()

    if len(rows := np.isnan(base.delta).nonzero()[0]):
        some = trades.take(rows)
        step = SPOT_BUMP * some.spot
        middle, up, down = _on_one_grid(
            goal, some, *(replace(some, spot=some.spot + s * step) for s in (1, -1))
        )
        found["delta"][rows] = (up - down) / (2 * step)
        found["gamma"][rows] = np.maximum(up - 2 * middle + down, 0.0) / step**2
    if group.has_jumps and len(rows := (trades.intensity < RARE_JUMPS).nonzero()[0]):
        some = trades.take(rows)
        jumpy = replace(some, intensity=np.full(len(rows), RARE_JUMPS))
        _, low, high = _on_one_grid(
            goal, jumpy, some, replace(some, intensity=some.intensity + BUMP)
        )
        found["d_jump_intensity"][rows] = (high - low) / BUMP
    return found


def _on_one_grid(goal: Goal, *variants: Trades) -> Floats:
    """The prices of variants of some trades, a row each, all on the grids of the first."""
    anchor: Ints = np.tile(np.arange(len(variants[0])), len(variants))
    return quote(Trades.stack(variants), goal, anchor).smooth.reshape(len(variants), -1)
