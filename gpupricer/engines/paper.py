"""Section 3 of Erhan Bayraktar and Hao Xing, "Pricing Asian Options for Jump Diffusions".

With z the value of the hedge of the average over the spot, and q(t) the shares that it holds,
v_0 is the payoff and each v_(n+1) solves a parabolic equation with v_n in its jump term:

    v_t - mu (q - z) v_z + sigma^2 (q - z)^2 v_zz / 2 - lambda xi v + lambda P v_n = 0

A step of v_(n+1) needs only the same step of v_n. So time is the outer loop here and n the inner,
which gives the paper's numbers and lets all iterates share each step's matrix for P.
"""

from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from gpupricer.arrays import Flags, Floats, Ints, Table, exprel
from gpupricer.backends.array.device import upload_columns
from gpupricer.backends.array.march import ArrayBackend
from gpupricer.backends.namespace import DeviceArray, Namespace
from gpupricer.engines.engine import Engine
from gpupricer.engines.estimates import PriceEstimates
from gpupricer.engines.request import PricingRequest
from gpupricer.engines.sor import OverRelaxation
from gpupricer.errors import require_choice, require_number
from gpupricer.models.law import Law, mean_jump
from gpupricer.pricing_inputs.inputs import PricingInputs

MOST_ITERATIONS = 300

PRODUCTS_A_SECOND = 6e8
"""Roughly, of an entry of the jump matrix by one of an iterate, with the rest of the march."""

_Array = TypeVar("_Array", Floats, DeviceArray)


@dataclass(kw_only=True)
class Paper(Engine):
    """Bayraktar and Xing's own algorithm, for averages that are continuous up to maturity."""

    name: str = "paper"
    space_steps: int = 300
    time_steps: int = 50
    jump_steps: int = 400
    """Cells of the trapezoid rule for the jump integral."""
    truncation: float = 12.0
    """Where that rule stops, in decay lengths (Kou) or standard deviations (Merton)."""
    z_reach: float | None = None
    """How far the grid runs past the spot and the kink. By default it follows the variance."""
    iterations: int | None = None
    """By default, enough for the expected number of jumps."""
    solver: str = "tridiagonal"
    """Or `sor`, the paper's successive over-relaxation."""

    help = "Bayraktar and Xing's own algorithm"
    why_inexact = "method=paper does not refine its grids by itself"
    limits = (
        "method=paper prices only averages that are continuous from today to maturity, under flat "
        "market data: no fixings, fixing_times, dates, curves, average_start or average_end. Use "
        "method=fast."
    )

    def __post_init__(self) -> None:
        require_number("method.space_steps", self.space_steps, 16, 4000, whole=True)
        require_number("method.time_steps", self.time_steps, 4, 100_000, whole=True)
        require_number("method.jump_steps", self.jump_steps, 8, 10_000, whole=True)
        require_number("method.truncation", self.truncation, 1, 30)
        if self.z_reach is not None:
            require_number("method.z_reach", self.z_reach, 1e-6, 1000)
        if self.iterations is not None:
            require_number("method.iterations", self.iterations, 1, 1000, whole=True)
        require_choice("method.solver", self.solver, ("tridiagonal", "sor"))

    def supports(self, inputs: PricingInputs) -> Flags:
        whole_life = (inputs.average_start == 0) & (inputs.average_end == inputs.maturity)
        continuous = (inputs.fixing_counts() == 0) & whole_life
        covered: Flags = (continuous | (inputs.future_weight == 0)) & ~inputs.is_curved()
        return covered & (not inputs.law.is_levy)

    def why_not(self, law: Law) -> str:
        if not law.is_levy:
            return self.limits
        return (
            f"method=paper needs a finite jump_intensity, and the model {law.name} has infinitely "
            "many jumps. Use method=fast."
        )

    def price(self, request: PricingRequest) -> PriceEstimates:
        with np.errstate(all="ignore"):
            return _price(request.inputs, self, request.backend.arrays())

    def expected_seconds(self, request: PricingRequest) -> Floats:
        return self.seconds_for_a_gpu(request.inputs, request.tolerance)

    def seconds_for_a_gpu(self, inputs: PricingInputs, tolerance: float) -> Floats:
        steps = _iterations(inputs, self).astype(np.float64) * self.time_steps
        return np.asarray(steps * self.space_steps**2 / PRODUCTS_A_SECOND)


@dataclass(frozen=True)
class _Equations(Table, Generic[_Array]):
    """One row a trade, with a trailing axis where that lets a column broadcast over the grid."""

    nodes: _Array
    spacing: _Array
    payoff: _Array
    sign: _Array
    floating_strike: _Array
    shares: _Array
    """q at each time, from maturity back to today."""
    half_step: _Array
    sigma: _Array
    intensity: _Array
    mean_jump: _Array
    inverse_jumps: _Array
    jump_weights: _Array
    """Each value of Y times its trapezoid weight."""


def _price(inputs: PricingInputs, method: Paper, backend: ArrayBackend) -> PriceEstimates:
    """The error adds up the effects of halving the grids, widening them, and iterating."""
    from scipy.special import pdtrc  # The upper tail of Poisson's law. It is slow to import.

    counts = _iterations(inputs, method)
    halved = _halved(method)
    rows = np.arange(len(inputs))
    sequence = iterates(inputs, method, backend)
    price, last_change = sequence[rows, counts], np.diff(sequence)[rows, counts - 1]
    coarse = iterates(inputs, halved, backend)[rows, counts]
    coarser = iterates(inputs, _halved(halved), backend)[rows, counts]
    # Errors in space and in time can cancel in one difference, but seldom in two.
    spacing = 2 * np.maximum(np.abs(price - coarse), np.abs(coarse - coarser) / 2)
    wide = iterates(inputs, halved, backend, widening=2)[rows, counts]
    sizes, weights = inputs.law.quadrature(inputs.parameters, method.truncation, method.jump_steps)
    mean = mean_jump(inputs.law, inputs.parameters)
    expected_jumps = inputs.intensity * inputs.maturity
    # What the trapezoid rule misses of the jumps' mass and mean leaks away at every jump.
    leak = np.abs((weights * np.exp(sizes)).sum(axis=1) - mean)
    leak += np.abs(weights.sum(axis=1) - 1)
    # The iterates count jumps. Until they have counted most, the price can be anything.
    uncounted = pdtrc(counts - 1, expected_jumps * np.maximum(mean, 1))
    estimates = PriceEstimates.unknown(len(inputs))
    estimates.price[:] = price
    iteration = np.abs(last_change) * (expected_jumps > 0)
    lost = (expected_jumps * leak + uncounted) * (inputs.spot + np.abs(price))
    estimates.error[:] = spacing + 2 * np.abs(wide - coarse) + iteration + lost
    return estimates


def _halved(method: Paper) -> Paper:
    coarser = copy(method)  # Not `replace`: this may go below what a user is allowed.
    coarser.space_steps //= 2
    coarser.time_steps //= 2
    coarser.jump_steps //= 2
    return coarser


def _iterations(inputs: PricingInputs, method: Paper) -> Ints:
    if method.iterations:
        return np.full(len(inputs), method.iterations)
    mean = mean_jump(inputs.law, inputs.parameters)
    jumps = inputs.intensity * inputs.maturity * np.maximum(mean, 1)
    enough = np.minimum(jumps + 6 * np.sqrt(jumps) + 6, MOST_ITERATIONS)
    return np.where(jumps > 0, enough, 1).astype(np.int64)


def iterates(
    inputs: PricingInputs, method: Paper, backend: ArrayBackend, widening: int = 1
) -> Floats:
    """Each trade's price under v_0, v_1, ..., as a row. `widening` adds nodes at both ends."""
    steps, count = method.space_steps * widening, int(_iterations(inputs, method).max())
    bytes_a_trade = 8 * steps * (10 * method.jump_steps + 2 * steps + 2 * count)
    at_once = max(min(backend.memory, 64 << 20) // bytes_a_trade, 1)
    prices = np.empty((len(inputs), count + 1))
    start = 0
    while start < len(inputs):
        rows = slice(start, start + at_once)
        some = inputs.take(rows)
        work = partial(_iterates_of, some, method, backend, widening, count)
        found = backend.if_it_fits(work, len(some), remedy="lower method.space_steps")
        if found is None:
            at_once = len(some) // 2
        else:
            prices[rows], start = found, rows.stop
    return prices


def _iterates_of(
    inputs: PricingInputs, method: Paper, backend: ArrayBackend, widening: int, count: int
) -> Floats:
    equations, spot_place = _set_up(inputs, method, widening)
    with backend.device:
        on_device = _Equations(**upload_columns(backend.device, equations))
        values = _march(on_device, backend, method, count, jumps=bool(inputs.intensity.any()))
    scale = inputs.discount * inputs.spot * np.exp(inputs.carry * inputs.maturity)
    prices: Floats = (scale * _read(values, spot_place)).T
    # With nothing left to chance the payoff is the price, and its kink is not to be smoothed.
    today = equations.nodes[:, 0] + spot_place * equations.spacing[:, 0]
    payoff = scale * np.maximum(inputs.sign * (today - inputs.floating_strike), 0.0)
    certain = (inputs.maturity == 0) | ((inputs.sigma == 0) & (inputs.intensity == 0))
    prices[certain], prices[:, 0] = payoff[certain, None], payoff
    return prices


def _set_up(
    inputs: PricingInputs, method: Paper, widening: int
) -> tuple[_Equations[Floats], Floats]:
    """The equations, and where on each grid today's z lies."""
    maturity, carry, kink = inputs.maturity[:, None], inputs.carry[:, None], inputs.floating_strike
    left = np.linspace(0, 1, method.time_steps + 1)
    shares = inputs.future_weight[:, None] * left * exprel(-carry * maturity * left)
    today = shares[:, -1] - inputs.strike / inputs.spot * np.exp(-inputs.carry * inputs.maturity)
    sizes, weights = inputs.law.quadrature(inputs.parameters, method.truncation, method.jump_steps)
    variance = inputs.sigma**2 + inputs.intensity * (weights * sizes**2).sum(axis=1)
    exposure = np.sqrt(np.mean((shares - kink[:, None]) ** 2, axis=1))
    spread = np.sqrt(variance * inputs.maturity)
    reach = method.z_reach or np.maximum(5 * exposure * spread * (1 + spread), 1e-6)
    spacing = (np.abs(today - kink) + 2 * reach) / method.space_steps
    # The kink is a node, so that the error falls evenly with the spacing.
    below = np.rint((kink - np.minimum(today, kink) + reach) / spacing)
    below += (widening - 1) * method.space_steps // 2
    from_kink = np.arange(method.space_steps * widening + 1) - below[:, None]
    nodes = kink[:, None] + from_kink * spacing[:, None]
    equations = _Equations(
        nodes=nodes,
        spacing=spacing[:, None],
        payoff=np.maximum(inputs.sign[:, None] * (nodes - kink[:, None]), 0.0),
        sign=inputs.sign[:, None, None],
        floating_strike=kink[:, None, None],
        shares=shares,
        half_step=maturity / method.time_steps / 2,
        sigma=inputs.sigma[:, None],
        intensity=inputs.intensity[:, None],
        mean_jump=mean_jump(inputs.law, inputs.parameters)[:, None],
        inverse_jumps=np.exp(-sizes)[:, None, :],
        jump_weights=(weights * np.exp(sizes))[:, None, :],
    )
    return equations, (today - nodes[:, 0]) / spacing


def _march(
    on: _Equations[DeviceArray], backend: ArrayBackend, method: Paper, count: int, *, jumps: bool
) -> Floats:
    """Today's v_0 to v_count, as (n, trade, node). The edges keep the payoff's values."""
    xp, (trades, size) = backend.device.xp, on.nodes.shape
    is_sor = method.solver == "sor"
    solver = OverRelaxation(xp) if is_sor else backend.device.tridiagonal(trades, size)
    values = xp.stack([on.payoff] * (count + 1))
    known = xp.zeros_like(values)  # What each iterate's last step leaves to its next.
    for step in range(method.time_steps + 1):
        shares = on.shares[:, step : step + 1]
        distance = shares - on.nodes
        diffusion = (on.sigma * distance / on.spacing) ** 2 / 2 * on.half_step
        drift = on.intensity * (on.mean_jump - 1) * distance / (2 * on.spacing) * on.half_step
        diagonal = 1 + 2 * diffusion + on.intensity * on.mean_jump * on.half_step
        # The paper's -p-, 1 + p0 and -p+.
        bands = xp.stack([-diffusion - drift, diagonal, drift - diffusion])
        bands[:, :, :: size - 1] = 0.0
        bands[1, :, :: size - 1] = 1.0
        if jumps:
            matrix, outside = _jump_integral(xp, on, shares, distance)
        for n in range(1, count + 1):
            if jumps:
                source = xp.matmul(matrix, values[n - 1][:, :, None])[:, :, 0] + outside
            else:
                source = xp.zeros_like(distance)
            source *= on.intensity * on.half_step
            source[:, :: size - 1] = 0.0
            if step:
                xp.add(known[n], source, out=values[n])
                solver.solve(bands[0], bands[1], bands[2], values[n])
            known[n] = (2 - bands[1]) * values[n] + source
            known[n, :, 1:] -= bands[0, :, 1:] * values[n, :, :-1]
            known[n, :, :-1] -= bands[2, :, :-1] * values[n, :, 1:]
    return backend.device.download(values)


def _jump_integral(
    xp: Namespace, on: _Equations[DeviceArray], shares: DeviceArray, distance: DeviceArray
) -> tuple[DeviceArray, DeviceArray]:
    """P as a matrix on the nodes, by linear interpolation, and the part from beyond the grid."""
    trades, size = on.nodes.shape
    landing = shares[:, :, None] - distance[:, :, None] * on.inverse_jumps
    place = (landing - on.nodes[:, :1, None]) / on.spacing[:, :, None]
    inside = (place >= 0) & (place < size - 1)
    beyond = xp.where(inside, 0.0, xp.maximum(on.sign * (landing - on.floating_strike), 0.0))
    place = xp.where(inside, place, 0.0)
    cell = place.astype("int64")
    weight = on.jump_weights * inside
    upper = weight * (place - cell)
    entry = (cell + size * xp.arange(trades * size).reshape(trades, size, 1)).ravel()
    # CuPy's bincount would wait for the card, to learn the largest index.
    matrix = xp.zeros((trades * size * size,))
    xp.add_at(matrix, entry, (weight - upper).ravel())
    xp.add_at(matrix, entry + 1, upper.ravel())
    return matrix.reshape(trades, size, size), xp.sum(beyond * on.jump_weights, axis=2)


def _read(values: Floats, place: Floats) -> Floats:
    """(n, trade): the cubic through the four nodes around each trade's place."""
    first = (np.nan_to_num(place).astype(np.int64) - 1).clip(0, values.shape[2] - 4)
    total = np.zeros(values.shape[:2])
    for node in range(4):
        others = (other for other in range(4) if other != node)
        weight = np.prod([(place - first - other) / (node - other) for other in others], axis=0)
        total += weight * values[:, np.arange(len(place)), first + node]
    return total
