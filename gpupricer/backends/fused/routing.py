"""Whether cuSPARSE or the CPU is quicker with problems that miss the chip.

cuSPARSE's march makes a dozen calls for a step, however few the problems, and its whole matrices
pass through the card's memory. So it pays only for many problems, and never under an exponential
law, for which the CPU needs no matrix.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.array.device_batch import upload_batch
from gpupricer.backends.array.host import Host
from gpupricer.backends.array.operators import Grid, JumpMatrix
from gpupricer.backends.batch import BASE_CELLS, Batch, Form

CALL_SECONDS, BYTES_A_SECOND = 25e-6, 1.5e12
"""As measured on an H100: one call of CuPy from Python, and between the speeds of the matvec and
of the other kernels."""

LEAST_GAIN = 2
"""Over one core, so that an estimate which is out by that much still does no harm."""

PROBES, PROBE_LEVEL = 8, 2
"""So many problems on so coarse a grid tell the width of a batch's band, in a millisecond."""


class Cost(NamedTuple):
    """Of one step of one problem, one fixing, or one building of its jump integral."""

    calls: int
    """Of CuPy. The batch shares them."""
    node_bytes: int
    entry_bytes: int
    """What the card reads and writes for each node, and for each entry of a matrix."""
    node_seconds: float
    entry_seconds: float
    """What `numba` takes on one core for each node, and for each entry of a matrix's band."""


# The calls and the bytes are counted on the stand-in for CuPy, and rounded up for cuSPARSE's own.
# The seconds give an AMD EPYC's times within a factor of three, on grids of 256 nodes and more.
PLAIN_STEP = Cost(calls=4, node_bytes=300, entry_bytes=0, node_seconds=1.5e-9, entry_seconds=0)
MATRIX_STEP = Cost(calls=9, node_bytes=600, entry_bytes=8, node_seconds=3e-9, entry_seconds=8e-11)
MATRIX_BUILD = Cost(calls=95, node_bytes=0, entry_bytes=1200, node_seconds=0, entry_seconds=2e-9)
FIXING = Cost(calls=28, node_bytes=900, entry_bytes=0, node_seconds=3e-9, entry_seconds=0)


def cusparse_pays(batch: Batch, level: int, threads: int) -> bool:
    """Whether it is expected to beat `numba` on so many threads."""
    has_jumps = batch.has_jumps()
    if has_jumps and batch.law.is_exponential:
        return False
    nodes = BASE_CELLS * level
    band = nodes * _band_share(batch) if has_jumps else 0.0
    calls = traffic = core_seconds = 0.0
    for cost, counts in _work(batch, level):
        calls += cost.calls * counts.max()
        traffic += counts.sum() * nodes * (cost.node_bytes + nodes * cost.entry_bytes)
        core_seconds += counts.sum() * nodes * (cost.node_seconds + band * cost.entry_seconds)
    card_seconds = calls * CALL_SECONDS + traffic / BYTES_A_SECOND
    return bool(card_seconds < core_seconds / max(min(threads, len(batch)), LEAST_GAIN))


def _work(batch: Batch, level: int) -> list[tuple[Cost, Floats | Ints]]:
    """Each kind of work, and how often each problem does it."""
    steps, is_moving = batch.step_counts(level), batch.form is Form.MOVING
    # On a grid that moves, a fixing is no shift of u, but a new matrix.
    fixings = [] if is_moving else [(FIXING, batch.fixing_counts())]
    if not batch.has_jumps():
        return [(PLAIN_STEP, steps), *fixings]
    builds = batch.offset_counts(level) if is_moving else np.ones(len(set(batch.plans["operator"])))
    return [(MATRIX_STEP, steps), (MATRIX_BUILD, builds), *fixings]


def _band_share(batch: Batch) -> float:
    """The share of a matrix's entries that are not negligible, which is all that `numba` keeps."""
    jumping, host = batch.plans["intensity"].nonzero()[0], Host()
    probes = batch.take(jumping[:: -(-len(jumping) // PROBES)])
    uploaded = upload_batch(host, probes, PROBE_LEVEL)
    grid = Grid(host.xp, uploaded, PROBE_LEVEL)
    jumps = JumpMatrix(host, uploaded, grid, np.arange(len(probes)), PROBES)
    # A moving grid is taken halfway, where about as much has fixed as floats.
    jumps.build(len(probes), host.upload(np.zeros((len(probes), 1))))
    return float(
        (np.abs(host.download(jumps.matrix)) > probes.plans["negligible"][:, None, None]).mean()
    )
