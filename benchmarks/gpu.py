"""What the fused kernel would do for a book, counted without a card, and a speed estimated from it.

The back end makes its own uploads and launches, on the tests' stand-in for CuPy. The values that
decide the next levels come from `numba`, which is quicker than running the kernel on the host.
"""

import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from unittest import mock

import numpy as np

import gpupricer
from benchmarks.card.stopwatch import chunks_in_turn
from benchmarks.tools import machine, table
from gpupricer.arrays import Floats
from gpupricer.backends import gpu, selection
from gpupricer.backends.batch import BASE_CELLS, Batch
from gpupricer.backends.fused import GpuBackend, launching, source
from gpupricer.backends.fused.tracing import trace_kernel
from gpupricer.cli.sample_books import Inputs
from gpupricer.cli.timing import JOBS

TRADES, WARP = 20_000, 32

REGISTERS = 168
"""Of a thread, at most. tests/backends/test_real_cupy.py holds NVRTC's count to this."""

PARTITIONS, PARTITION_REGISTERS, REGISTER_UNIT = 4, 16_384, 256
"""A multiprocessor's registers are in four parts. A warp takes its own from one, in whole units."""

RESERVED_BYTES, SHARED_UNIT = 1024, 128
"""A block's shared memory has some added for the driver, and is rounded up to whole units."""

DIVISION, ELEMENTARY = 10, 30
"""About the instructions in double precision for a division, and for an exp or a log."""

BARRIER_CYCLES, DEPENDENT_CYCLES = 80, 8
"""Assumed: a barrier with a write to shared memory before it and a read after, and the wait of
one instruction for another."""


@dataclass(frozen=True)
class Chip:
    """From NVIDIA's data sheets, and the table of throughputs in its CUDA programming guide."""

    name: str
    multiprocessors: int
    hertz: float
    doubles_a_cycle: int
    shared_bytes: int
    """Of a multiprocessor."""
    most_blocks: int

    def resident_blocks(self, threads: int, shared_bytes: int, registers: int = REGISTERS) -> int:
        """On one multiprocessor, by the rules of CUDA's occupancy calculator."""
        warps = PARTITIONS * (PARTITION_REGISTERS // _rounded_up(registers * WARP, REGISTER_UNIT))
        by_registers = warps * WARP // _rounded_up(threads, WARP)
        by_memory = self.shared_bytes // _rounded_up(shared_bytes + RESERVED_BYTES, SHARED_UNIT)
        return min(by_registers, by_memory, self.most_blocks)


def _rounded_up(count: int, unit: int) -> int:
    return -(-count // unit) * unit


CHIPS = (
    Chip("H100", 132, 1.98e9, 64, 228 << 10, 32),  # The SXM module.
    Chip("A100", 108, 1.41e9, 32, 164 << 10, 32),
    Chip("RTX 4090", 128, 2.52e9, 2, 100 << 10, 24),
)


@dataclass
class Counts:
    """For a whole book."""

    launches: int = 0
    device_bytes: int = 0
    """Every byte that is uploaded, read or written by a launch, or downloaded."""
    too_large: int = 0
    """Problems, on any level, that miss the chip."""
    doubles: float = 0.0
    """Instructions in double precision, over all threads."""
    warps: float = 0.0
    """Resident on a multiprocessor, weighted by those instructions."""
    card_seconds: float = 0.0
    host_seconds: float = 0.0
    unlocked_seconds: float = 0.0
    """Of those, in compiled loops, which free the GIL. NumPy and Polars free it at times too."""


@contextmanager
def _importable(modules: dict[str, Any]) -> Iterator[None]:
    """Unlike `mock.patch.dict`, it keeps what is imported meanwhile. Numba can't load twice."""
    real = {name: sys.modules[name] for name in modules.keys() & sys.modules.keys()}
    sys.modules.update(modules)
    try:
        yield
    finally:
        for name in modules:
            del sys.modules[name]
        sys.modules.update(real)


def counted_run(inputs: Inputs, chip: Chip = CHIPS[0]) -> Counts:
    double = import_module("tests.cupy_double").Machine()
    double.card["sharedMemPerBlockOptin"] = chip.shared_bytes - RESERVED_BYTES
    double.run_kernel = lambda *launch: None
    counts, cpu = Counts(), selection.load("numba", threads=1)

    def march(backend: GpuBackend, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        with (card := gpu.open_gpu(0)):
            variants = {level: source.variant_for(batch, level, card.card) for level in levels}
            fitting = {level: one for level, one in variants.items() if one and one.is_on_chip}
            double.launches.clear()
            if fitting:
                launching.march(card, batch, fitting)
        start = time.process_time()
        counts.too_large += len(batch) * (len(levels) - len(fitting))
        for (level, variant), launch in zip(fitting.items(), double.launches, strict=True):
            _count_traffic(counts, launch.arguments, is_first=level == min(fitting))
            _count_work(counts, chip, batch, level, variant, launch.blocks)
        values = cpu.march(batch, levels)
        counts.host_seconds -= time.process_time() - start
        return values

    def compiled(backend: GpuBackend, loop: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            counts.unlocked_seconds -= time.process_time()
            result = cpu.compiled(loop)(*arguments)
            counts.unlocked_seconds += time.process_time()
            return result

        return timed

    gpu.open_gpu.cache_clear()
    with (
        _importable(double.modules()),
        mock.patch.object(GpuBackend, "compiled", compiled),
        mock.patch.object(GpuBackend, "march", march),
        chunks_in_turn(),
    ):
        start = time.process_time()
        gpupricer.price_book(**inputs, backend="cupy")
        counts.host_seconds += time.process_time() - start
    gpu.open_gpu.cache_clear()
    counts.warps /= counts.doubles
    return counts


def _count_traffic(counts: Counts, arguments: list[Any], *, is_first: bool) -> None:
    *inputs, results = (argument.nbytes for argument in arguments)
    counts.launches += 1
    counts.device_bytes += sum(inputs) * (1 + is_first) + 2 * results


def _count_work(
    counts: Counts, chip: Chip, batch: Batch, level: int, variant: source.Variant, blocks: int
) -> None:
    """Each of three things may bound a launch: arithmetic, shared memory, or waiting."""
    nodes = BASE_CELLS * level
    doubles, accesses, barriers = _of_one_thread(batch, level, variant, blocks)
    warps = -(-nodes // WARP)
    resident = chip.resident_blocks(nodes, variant.block_bytes(batch, level)[0])
    arithmetic = doubles * warps * WARP / chip.doubles_a_cycle
    waiting = barriers * BARRIER_CYCLES + doubles * DEPENDENT_CYCLES
    cycles = max(arithmetic, accesses * warps, waiting / resident) / chip.multiprocessors
    # A launch lasts at least as long as one of its blocks.
    counts.card_seconds += max(cycles, waiting / blocks) / chip.hertz
    counts.doubles += doubles * nodes
    counts.warps += doubles * nodes * resident * warps


def _of_one_thread(batch: Batch, level: int, variant: source.Variant, blocks: int) -> Floats:
    """Over all problems: instructions in double precision, cycles of shared memory, and barriers.

    They are read off the source, with every step taken to factorise. A warp's read or write of
    doubles takes two cycles, and one of one number for all, takes one.
    """
    nodes = BASE_CELLS * level
    rounds, terms = (nodes - 1).bit_length(), source.law_size(batch) // 4
    timing = np.array([3 * DIVISION + ELEMENTARY + 15.0, 0, 0])
    factorising = np.array([20 + DIVISION, 0, 0]) + rounds * np.array([DIVISION + 6, 18, 1])
    solving = np.array([3, 0, 0]) + rounds * np.array([2, 6, 1])
    fixing = np.array([2 * ELEMENTARY + 4 * DIVISION + 50, 22, 2])
    if isinstance(variant, source.Matrix):
        traced = trace_kernel(variant.kernel, variant.law_size, variant.table_size)
        # About two of the traced operations make one fused multiply-add.
        entry = traced.count(";") / 2 + DIVISION * traced.count(" / ") + ELEMENTARY + 8
        building = (nodes + 2) * np.array([entry, 5, 0])
        applying = (nodes + 1) * np.array([1, 3, 0])
    else:
        building = terms * np.array([8 * ELEMENTARY + 60, 30, 0])
        applying = terms * (np.array([5, 14, 0]) + rounds * np.array([4, 16, 1]))
    jumping = solving + applying + np.array([12, 8, 2])
    steps = batch.step_counts(level)
    fixings = (batch.stages["periods"] - 1 + (batch.stages["point"] > 0)).sum() - len(batch)
    total: Floats = steps.sum() * (timing + factorising + solving) + max(fixings, 0) * fixing
    total += steps[batch.plans["intensity"] > 0].sum() * jumping + blocks * building
    return total


def main() -> None:
    logging.disable(logging.WARNING)
    rows = []
    for job, make in JOBS.items():
        for chip in CHIPS:
            runs = [counted_run(make(TRADES), chip) for _ in range(3)]
            counts = min(runs, key=lambda run: run.host_seconds)
            locked = counts.host_seconds - counts.unlocked_seconds
            counted = [counts.launches, f"{counts.device_bytes / TRADES / 1e3:.1f} kB"]
            counted += [counts.too_large, f"{counts.doubles / TRADES / 1e6:.1f} million"]
            seconds = counts.card_seconds, counts.host_seconds, locked
            times = [f"{1e6 * one / TRADES:.1f} µs" for one in seconds]
            rows.append([job, chip.name, *counted, f"{counts.warps:.0f}", *times])
    header = ["job", "card", "launches", "traffic", "too large", "FP64", "warps"]
    header += ["card", "host", "GIL"]
    print(machine(), table(header, rows), sep="\n\n")


if __name__ == "__main__":
    main()
