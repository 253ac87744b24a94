"""A batch through the fused kernel: one upload, a few launches for each level, and one download."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Floats, Ragged
from gpupricer.backends.batch import BASE_CELLS, STAGE_COLUMNS, Batch
from gpupricer.backends.fused import source
from gpupricer.backends.gpu import Gpu
from gpupricer.loops import Record, Records

ENOUGH_BLOCKS, LONGEST_RUN = 4096, 16
"""Problems with one jump integral share a block, and so its building, while that leaves a few
blocks for each that a large card holds at once. Longer runs would save next to nothing more."""

OFF_CHIP_BYTES = 128 << 20
"""For the jump integrals of one launch: enough for the blocks that a large card holds at once."""


def march(
    gpu: Gpu, batch: Batch, variants: dict[int, source.Variant], run_length: int | None = None
) -> list[Floats]:
    """As `Backend.march`, on each level with its variant. The card must be the current one."""
    run_length = run_length or min(max(len(batch) // ENOUGH_BLOCKS, 1), LONGEST_RUN)
    on_host, order = _runs(batch, max(variants), run_length)
    law_size = source.law_size(batch)
    arrays: tuple[Floats | NDArray[np.int32], ...] = (
        on_host,
        order,
        _structs(batch.plans, source.PROBLEM_COLUMNS),
        np.append(0, batch.layout.ends).astype(np.int32),
        _structs(batch.stages, STAGE_COLUMNS),
        batch.coefficients[:, : max(law_size, 1)].astype(np.float64),
        batch.law.table,
    )
    runs, *inputs = map(gpu.upload, arrays)
    numbers = np.int32(law_size), np.int32(batch.form)
    bounds = batch.result_bounds([*variants])
    results = gpu.xp.empty((bounds[-1],))
    for (level, variant), start in zip(variants.items(), bounds, strict=False):
        kernel = gpu.raw_kernel(source.source(variant), source.ENTRY_POINT, source.OPTIONS)
        nodes, (shared, off_chip) = BASE_CELLS * level, variant.block_bytes(batch, level)
        at_once = min(-(-OFF_CHIP_BYTES // max(off_chip, 1)), len(on_host))
        spaces = gpu.xp.empty((at_once, off_chip // 8))
        values = results[start : start + len(batch) * (nodes + 1)]
        for first in range(0, len(on_host), at_once):
            some = runs[first : first + at_once]
            arguments = (some, *inputs, *numbers, spaces, values)
            kernel((some.shape[0],), (nodes,), arguments, shared_mem=shared)
    return batch.split_results(gpu.download(results), bounds)


def _structs(records: Records[Record], names: Sequence[str]) -> Floats:
    """As an array of the kernel's."""
    return np.stack([records[name] for name in names], axis=1, dtype=np.float64)


def _runs(batch: Batch, level: int, length: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Each block's first and last place in an order of the problems, and that order."""
    order = batch.plans["operator"].argsort(kind="stable")
    sharing = Ragged(np.unique(batch.plans["operator"], return_counts=True)[1])
    firsts = (sharing.positions % length == 0).nonzero()[0]
    runs = np.column_stack([firsts, np.append(firsts[1:], len(batch))])
    # A card starts its blocks about in order, so the longest go first.
    steps = np.add.reduceat(batch.step_counts(level)[order], firsts)
    return runs[np.argsort(-steps)].astype(np.int32), order.astype(np.int32)
