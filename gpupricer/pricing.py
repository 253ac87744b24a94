"""`price` and `paper_iterates`: trades as keyword arguments, and results as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpupricer import forecast
from gpupricer.arrays import Floats
from gpupricer.book.arguments import broadcast_cells
from gpupricer.cells import Cells
from gpupricer.engines import paper
from gpupricer.engines.engine import Engine
from gpupricer.engines.paper import Paper
from gpupricer.errors import InputError
from gpupricer.measures.results import STATUSES
from gpupricer.measures.valuation import value
from gpupricer.models.tabulated import JumpLaw
from gpupricer.pricing_inputs.preparing import prepare
from gpupricer.settings import Settings, require_columns, split_keywords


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
    """The Greeks and the other measures that were asked for."""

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
    details: bool = False,
    method: str | Engine | Mapping[str, Any] = "fast",
    device: int = 0,
    kernel: str = "auto",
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
    keywords = dict(locals())  # Before any other is set, they are the arguments.
    settings, trade = split_keywords(**keywords.pop("trade"), **keywords)
    cells, shape, law = _cells(trade)
    prepared = prepare(cells, law, inverts=settings.inverts_prices())
    _raise_if_rejected(cells, shape)
    measures = settings.measures()
    if settings.may_take_gpu():
        seconds = settings.solves_a_trade() * forecast.core_seconds(prepared, settings)
        settings = settings.for_work(seconds)
    results = value(prepared, settings.valuer(), measures)
    _raise_if_rejected(cells, shape)

    def shaped(column: NDArray[Any]) -> NDArray[Any]:
        return column.reshape(shape + column.shape[1:])

    messages = np.full(cells.count, "", object)
    messages[list(cells.messages)] = list(cells.messages.values())
    outputs = [output for measure in measures for output in measure.outputs()]
    return PriceResult(
        price=shaped(results["price"]),
        error_estimate=shaped(results["error_estimate"]),
        status=shaped(np.array(STATUSES)[results.status()]),
        message=shaped(messages),
        extras={
            output.name: shaped(results[output.name])
            for output in outputs
            if output.name in results.columns or not output.parameter
        },
    )


def paper_iterates(*, method: Paper | None = None, backend: str = "auto", **trade: Any) -> Floats:
    """The prices under the paper's v_0, v_1, ..., along a last axis. Trades are as for `price`.

    There are `method.iterations` after v_0, or ten if that is not set.
    """
    method = method or Paper()
    method = replace(method, iterations=(count := method.iterations or 10))
    arrays = Settings(backend=backend).valuer().backend.arrays()
    cells, shape, law = _cells(trade)
    groups = prepare(cells, law).groups
    _raise_if_rejected(cells, shape)
    prices = np.empty((cells.count, count + 1))
    for group in groups:
        inputs = group.trades.inputs
        if inputs.are_swaps or not method.supports(inputs).all():
            raise InputError(method.why_not(inputs.law))
        prices[group.rows] = paper.iterates(inputs, method, arrays)
    return prices.reshape(*shape, count + 1)


def _cells(trade: dict[str, Any]) -> tuple[Cells, tuple[int, ...], JumpLaw | None]:
    require_columns(trade)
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
