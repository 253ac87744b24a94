"""`price` and `paper_iterates`: trades as keyword arguments, and results as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Floats
from gpupricer.backends.selection import backend_for
from gpupricer.book.arguments import broadcast_cells
from gpupricer.book.cells import Cells
from gpupricer.book.columns import JUMP_COLUMNS
from gpupricer.errors import InputError
from gpupricer.models.tabulated import JumpLaw
from gpupricer.risk.greeks import MARKET_GREEKS
from gpupricer.settings import Method, Paper, Settings, as_method
from gpupricer.valuation import STATUSES, prepare, value


@dataclass(frozen=True)
class PriceResult:
    """Arrays of the arguments' broadcast shape. Each of `extras` is an attribute too."""

    price: Floats
    error_estimate: Floats
    """In the price's units."""
    status: NDArray[np.str_]
    """`ok`, or `inexact` where the estimate is above the tolerance."""
    message: NDArray[np.object_]
    extras: dict[str, Floats] = field(default_factory=dict)
    """The Greeks and the implied volatility, if they were asked for."""

    def __getattr__(self, name: str) -> Floats:
        extras: dict[str, Floats] = vars(self).get("extras", {})
        if name not in extras:
            raise AttributeError(f"This result has no {name}. Greeks need greeks=True.")
        return extras[name]


def price(
    *,
    backend: str = "auto",
    tolerance: float = 1e-6,
    greeks: bool = False,
    implied_volatility: bool = False,
    method: str | Method | Mapping[str, Any] = "fast",
    device: int = 0,
    threads: int | None = None,
    memory_mb: int = 256,
    **trade: Any,
) -> PriceResult:
    """Price trades given as a book's columns, which broadcast against each other.

    Times are years from today, rates are fractions, and `tolerance` is the largest acceptable error
    as a fraction of spot. None is an empty cell. A flat list of `fixing_times` is one schedule for
    all trades, and a list of lists has one for each. `model` may be a `JumpLaw`.

    With a `floating_strike`, a call pays `A - floating_strike * S_T - strike`. The market's
    average-strike call pays the opposite: ask for that with `payoff="average_strike"`.

    Bad input raises a `ValueError` that names the argument, the index and the value.

    >>> result = price(model="black_scholes", option_type=["call", "put"], spot=2, strike=2,
    ...                maturity=1, rate=0.05, sigma=0.5)
    >>> result.price.round(4)
    array([0.2464, 0.1981])
    """
    settings = Settings(
        method=as_method(method),
        backend=backend,
        tolerance=tolerance,
        greeks=greeks,
        implied_volatility=implied_volatility,
        device=device,
        threads=threads,
        memory_mb=memory_mb,
    )
    cells, shape, law = _cells(trade)
    prepared = prepare(cells, law)
    _raise_if_rejected(cells, shape)
    valuation = value(cells, prepared, settings)
    _raise_if_rejected(cells, shape)

    def shaped(column: NDArray[Any]) -> NDArray[Any]:
        return column.reshape(shape + column.shape[1:])

    messages = np.full(cells.count, "", object)
    messages[list(cells.messages)] = list(cells.messages.values())
    names = [
        *MARKET_GREEKS,
        *(f"d_{name}" for name in JUMP_COLUMNS if f"d_{name}" in valuation.columns),
    ] * greeks
    return PriceResult(
        price=shaped(valuation["price"]),
        error_estimate=shaped(valuation["error_estimate"]),
        status=shaped(np.array(STATUSES)[valuation.status()]),
        message=shaped(messages),
        extras={
            name: shaped(valuation[name])
            for name in names + ["implied_volatility"] * implied_volatility
        },
    )


def paper_iterates(*, method: Paper | None = None, backend: str = "auto", **trade: Any) -> Floats:
    """The prices under the paper's v_0, v_1, ..., along a last axis. Trades are as for `price`.

    There are `method.iterations` after v_0, or ten if that is not set.
    """
    from gpupricer.methods import paper

    method = method or Paper()
    method = replace(method, iterations=(count := method.iterations or 10))
    arrays = backend_for(Settings(method=method, backend=backend)).arrays()
    cells, shape, law = _cells(trade)
    groups, _ = prepare(cells, law)
    _raise_if_rejected(cells, shape)
    prices = np.empty((cells.count, count + 1))
    for group in groups:
        if not paper.applies(group.trades).all():
            raise InputError(paper.LIMITS)
        prices[group.rows] = paper.iterates(group.trades, method, arrays)
    return prices.reshape(*shape, count + 1)


def _cells(trade: dict[str, Any]) -> tuple[Cells, tuple[int, ...], JumpLaw | None]:
    law = trade.pop("model") if isinstance(trade.get("model"), JumpLaw) else None
    return *broadcast_cells(trade), law


def _raise_if_rejected(cells: Cells, shape: tuple[int, ...]) -> None:
    if cells.rejected.any():
        row, others = int(cells.rejected.argmax()), int(cells.rejected.sum()) - 1
        index = ", ".join(map(str, np.unravel_index(row, shape)))
        where = f"At index [{index}]: " if shape else ""
        raise InputError(
            where
            + cells.messages[row]
            + (f" ({others} more trades are wrong too.)" if others else "")
        )
