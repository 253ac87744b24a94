"""Where the compiled kernel's time goes, against what one core can do at best."""

import numba
import numpy as np

from benchmarks.tools import duration, seconds, table
from gpupricer.arrays import Floats
from gpupricer.backends.batch import BASE_CELLS, Batch, Form
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.backends.compiled.functions import Decorator
from gpupricer.backends.compiled.grid import aligned
from gpupricer.backends.compiled.lanes import LANES, rows, splat
from gpupricer.book.columns import BOOK
from gpupricer.cli.sample_books import desk_book
from gpupricer.engines.pde.averages import split, true_averages
from gpupricer.engines.pde.grid.planning import plan
from gpupricer.engines.pde.reduction import reduce_trades
from gpupricer.engines.request import PricingRequest
from gpupricer.files.parsing import Dialect, parse_cells
from gpupricer.pricing_inputs.preparing import prepare

LEVEL, TRADES = 5, 1000
SIZE = BASE_CELLS * LEVEL

_compiled: Decorator = numba.njit


@_compiled
def _multiply_and_add(turns: int, out: Floats) -> None:
    """Seven chains, which with their two constants just fit the registers of AVX2."""
    start = rows(out)[0]
    a, b, c, d, e, f, g = start, start + 1, start + 2, start + 3, start + 4, start + 5, start + 6
    for _ in range(turns):
        a, b, c, d = a * 0.5 + 1, b * 0.5 + 1, c * 0.5 + 1, d * 0.5 + 1
        e, f, g = e * 0.5 + 1, f * 0.5 + 1, g * 0.5 + 1
    rows(out)[0] = a + b + c + d + e + f + g


@_compiled
def _stream(turns: int, count: int, out: Floats) -> None:
    memory = aligned(count)
    memory[:] = out[0]
    a = b = c = d = splat(0.0)
    for _ in range(turns):
        for at in range(0, count // LANES, 4):
            a, b = a + rows(memory)[at], b + rows(memory)[at + 1]
            c, d = c + rows(memory)[at + 2], d + rows(memory)[at + 3]
    rows(out)[0] = a + b + c + d + rows(memory)[0]


def _batch(model: str) -> Batch:
    book = desk_book(2 * TRADES, fixings=1).filter(model=model)
    (group,) = prepare(parse_cells(book, BOOK, Dialect()), None).groups
    # With nothing negligible every entry is used, so the bytes and operations can be counted.
    backend = NumbaBackend(1 << 28, 1)
    trades, averages = split(PricingRequest(group.trades.inputs, backend, 1e-6))
    with np.errstate(over="ignore"):
        problems, _ = reduce_trades(trades, true_averages(averages), backend.compiled)
        batch = plan(problems, Form.POSITIVE, 3e-8, backend.compiled).batch
    batch.plans["negligible"] = 1e-300
    return batch


def _copy(batch: Batch, *, steps: int = 1, has_jumps: bool = True) -> Batch:
    copy = batch.take(np.arange(len(batch)))
    copy.stages["steps"] = steps
    copy.plans["intensity"] *= has_jumps
    return copy


def kernel_limits() -> str:
    """A step's cost is what more steps add, and the set-up's is what is then left."""
    backend, out = NumbaBackend(1 << 28, 1), np.ones(LANES)

    def step_and_rest(batch: Batch) -> tuple[float, float]:
        few, many = _copy(batch, steps=2), _copy(batch, steps=12)
        short, long = seconds(
            lambda: backend.march(few, [LEVEL]), lambda: backend.march(many, [LEVEL])
        )
        step = (long - short) / (10 * LEVEL)
        return step / TRADES, (short - step * few.step_counts(LEVEL)[0]) / TRADES

    merton = _batch("merton")
    plain_step, plain_rest = step_and_rest(_copy(merton, has_jumps=False))
    kou_step, kou_rest = step_and_rest(_batch("kou"))
    own_step, own_rest = step_and_rest(merton)
    shared_step, shared_rest = step_and_rest(merton.take(np.zeros(TRADES, np.int64)))
    arithmetic, cache = seconds(
        lambda: _multiply_and_add(10**7, out), lambda: _stream(2000, LANES * SIZE**2, out)
    )
    peak, bandwidth = 10**7 * 7 * LANES * 2 / arithmetic, 2000 * LANES * SIZE**2 * 8 / cache
    traffic, flops = 8 * SIZE**2 / own_step, 2 * SIZE**2 / shared_step
    notes = (
        "",
        "",
        f"{traffic / 1e9:.0f} GB/s, {traffic / bandwidth:.0%} of a bare read from cache",
        f"{flops / 1e9:.0f} GFLOP/s; bare multiply-adds give {peak / 1e9:.0f}",
    )
    cases = (
        ("none: one tridiagonal solve", plain_step, plain_rest),
        ("Kou's, by recurrences", kou_step, kou_rest),
        ("Merton's, with a matrix of its own", own_step, own_rest),
        ("Merton's, with one matrix for all trades", shared_step, shared_rest),
    )
    return table(
        (f"jumps of one trade on {SIZE} nodes", "a step", "the set-up", "against the core"),
        [
            (name, f"{step * 1e9:.0f} ns", duration(max(rest, 0.0)), note)
            for (name, step, rest), note in zip(cases, notes, strict=True)
        ],
    )
