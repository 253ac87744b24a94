"""`price` and `paper_iterates`: trades as keyword arguments, and results as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gpupricer import forecast
from gpupricer.arrays import Floats, anywhere
from gpupricer.book.arguments import Axes, broadcast_cells
from gpupricer.cells import Cells
from gpupricer.engines import paper
from gpupricer.engines.engine import Engine
from gpupricer.engines.paper import Paper
from gpupricer.errors import InputError, require_choice
from gpupricer.measures.valuation import prepare_for, value
from gpupricer.models.tabulated import JumpLaw
from gpupricer.price_result import PriceResult
from gpupricer.pricing_inputs.preparing import prepare
from gpupricer.settings import Settings, require_columns, split_keywords

Argument = ArrayLike | Sequence[Any] | None


def price(
    *,
    model: Argument | JumpLaw = None,
    option_type: Argument = None,
    strike: Argument = None,
    spot: Argument = None,
    maturity: Argument = None,
    rate: Argument = None,
    dividend_yield: Argument = None,
    sigma: Argument = None,
    jump_intensity: Argument = None,
    jump_mean: Argument = None,
    jump_std: Argument = None,
    p_up: Argument = None,
    eta_up: Argument = None,
    eta_down: Argument = None,
    up_weights: Argument = None,
    up_rates: Argument = None,
    down_weights: Argument = None,
    down_rates: Argument = None,
    vg_sigma: Argument = None,
    vg_theta: Argument = None,
    vg_nu: Argument = None,
    nig_alpha: Argument = None,
    nig_beta: Argument = None,
    nig_delta: Argument = None,
    cgmy_c: Argument = None,
    cgmy_g: Argument = None,
    cgmy_m: Argument = None,
    cgmy_y: Argument = None,
    fixings: Argument = None,
    fixing_times: Argument = None,
    fixing_weights: Argument = None,
    average_start: Argument = None,
    average_end: Argument = None,
    past_weight: Argument = None,
    past_average: Argument = None,
    payoff: Argument = None,
    floating_strike: Argument = None,
    gearing: Argument = None,
    average_spread: Argument = None,
    average_decimals: Argument = None,
    quoted_price: Argument = None,
    errors: Literal["raise", "mark"] = "raise",
    backend: str = "auto",
    tolerance: float = 1e-6,
    greeks: bool | Sequence[str] = False,
    implied_volatility: bool = False,
    solve_for: str | bool | None = False,
    details: bool = False,
    method: str | Engine | Mapping[str, Any] = "fast",
    device: int = 0,
    kernel: str = "auto",
    threads: int | None = None,
    memory_mb: int = 256,
    **trade: Argument,
) -> PriceResult:
    """Price trades given as a book's columns, which broadcast against each other.

    Times are years from today, rates are fractions, and `tolerance` is the largest acceptable error
    as a fraction of spot. None is an empty cell. A flat list of `fixing_times` is one schedule for
    all trades, and a list of lists has one for each. `model` may be a `JumpLaw`.

    With a `floating_strike`, a call pays `A - floating_strike * S_T - strike`. The market's
    average-strike call pays the opposite: ask for that with `payoff="average_strike"`.

    Bad input raises a `ValueError` that names the argument, the index and the value. With
    `errors="mark"`, a bad trade is `rejected` instead, and the others are priced.

    >>> result = price(model="black_scholes", option_type=["call", "put"], spot=2, strike=2,
    ...                maturity=1, rate=0.05, sigma=0.5)
    >>> result.price.round(4)
    array([0.2464, 0.1981])
    """
    keywords = dict(locals())  # Before any other is set, they are the arguments.
    require_choice("errors", keywords.pop("errors"), ("raise", "mark"))
    settings, columns = split_keywords(keywords.pop("trade") | keywords)
    cells, axes, law = _cells(columns)
    arguments, measures = dict(cells.values), settings.measures()
    prepared = prepare_for(
        cells, partial(prepare, own_law=law), settings.valuer, tolerance, measures
    )
    if errors == "raise":
        _raise_if_rejected(cells, axes.shape)
    if settings.may_take_gpu():
        seconds = settings.solves_a_trade() * forecast.core_seconds(prepared, settings)
        settings = settings.for_work(seconds)
    results = value(prepared, settings.valuer(), measures)
    if errors == "raise":
        _raise_if_rejected(cells, axes.shape)
    outputs = [output for measure in measures for output in measure.outputs()]
    return PriceResult.of(results, outputs, axes, arguments)


def paper_iterates(*, method: Paper | None = None, backend: str = "auto", **trade: Any) -> Floats:
    """The prices under the paper's v_0, v_1, ..., along a last axis. Trades are as for `price`.

    There are `method.iterations` after v_0, or ten if that is not set.
    """
    method = method or Paper()
    method = replace(method, iterations=(count := method.iterations or 10))
    arrays = Settings(backend=backend).valuer().backend.arrays()
    cells, (shape, _), law = _cells(trade)
    groups = prepare(cells, law).groups
    _raise_if_rejected(cells, shape)
    prices = np.empty((cells.count, count + 1))
    for group in groups:
        inputs = group.trades.inputs
        if inputs.are_swaps or not method.supports(inputs).all():
            raise InputError(method.why_not(inputs.law))
        prices[group.rows] = paper.iterates(inputs, method, arrays)
    return prices.reshape(*shape, count + 1)


def _cells(trade: dict[str, Any]) -> tuple[Cells, Axes, JumpLaw | None]:
    require_columns(trade)
    law = trade.pop("model") if isinstance(trade.get("model"), JumpLaw) else None
    return *broadcast_cells(trade), law


def _raise_if_rejected(cells: Cells, shape: tuple[int, ...]) -> None:
    if anywhere(cells.rejected):
        row, others = int(cells.rejected.argmax()), int(cells.rejected.sum()) - 1
        index = ", ".join(map(str, np.unravel_index(row, shape)))
        where = f"At index [{index}]: " if shape else ""
        raise InputError(
            where
            + cells.messages[row]
            + (f" ({others} more trades are wrong too.)" if others else "")
        )
