"""Whether the fused kernel is trusted on a card: by a quick check, and until it faults in a run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from gpupricer.backends import start_up
from gpupricer.backends.array.host import CHUNK_BYTES, Host
from gpupricer.backends.array.march import ArrayBackend
from gpupricer.backends.batch import BASE_CELLS, Batch, Form, Plan, Stage
from gpupricer.backends.fused import launching, source
from gpupricer.backends.gpu import Gpu, brief
from gpupricer.errors import BackendError

logger = logging.getLogger("gpupricer")

AGREEMENT = 1e-8
"""On u, over 1 + |u|. Run on the host, a sound kernel is within 1e-10 under the most extreme laws,
and 1e-12 under usual ones."""

LEVELS = {Form.POSITIVE: source.OFF_CHIP_NODES[-1] // BASE_CELLS, Form.MOVING: 3, Form.SIGNED: 1}
"""Or the highest below that fits. That is the largest block, a warp and a half, and half a warp."""

_PASSED, _FAILED = "passed", "failed: "
"""A record is the one, or begins with the other. Anything else is a write that was cut short."""


def fault_of(gpu: Gpu, batch: Batch, variant: source.Variant, *, trusts_a_failure: bool) -> str:
    """What is wrong with the variant under the batch's law, or nothing."""
    record = _record_of(gpu, variant)
    if trusts_a_failure and (fault := _failure_in(_record_of_runs(gpu)) or _failure_in(record)):
        return fault
    if _read(record) == _PASSED:
        return ""
    logger.warning("Compiling and checking a GPU kernel. This takes a moment, and is done once.")
    try:
        fault = _try(gpu, batch, variant)
    except gpu.out_of_memory:  # That says nothing of the kernel.
        raise
    except Exception as error:  # CuPy's compiler, driver and runtime share no class of errors.
        fault = f"it did not run ({brief(error)})"
        if _may_pass(error):
            return fault
    _write(record, _FAILED + fault if fault else _PASSED)
    if fault:
        start_up.note("fault")
        gpu.check_context()
    return fault


@contextmanager
def watching(gpu: Gpu) -> Iterator[None]:
    """A fault in these launches ends the run, and is remembered against every variant.

    They share most of their source, and launches are asynchronous, so an error does not tell which.
    """
    try:
        yield
    except (MemoryError, BackendError):  # The host or the card is full, or the fault is known.
        raise
    except Exception as error:
        if _may_pass(error):
            raise BackendError(
                f"The fused kernel could not be run on device {gpu.number} ({brief(error)}). "
                "Free what it lacks, and run again."
            ) from None
        _write(_record_of_runs(gpu), f"{_FAILED}it faulted in an earlier run ({brief(error)})")
        start_up.note("fault")
        gpu.faults.clear()
        gpu.check_context()
        raise BackendError(
            f"The fused kernel faulted on device {gpu.number} ({brief(error)}). Run again: "
            "kernel=auto will take cuSPARSE."
        ) from None


def _may_pass(error: Exception) -> bool:
    """A full disk, or a card that others have filled, says nothing of the kernel."""
    return isinstance(error, OSError) or "out of memory" in str(error)


def _read(record: Path) -> str:
    try:
        return record.read_text("utf-8")
    except (OSError, UnicodeError):
        return ""


def _failure_in(record: Path) -> str:
    return _read(record).partition(_FAILED)[2]


def _write(record: Path, outcome: str) -> None:
    with suppress(OSError):
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(outcome, "utf-8")


def _record_of_runs(gpu: Gpu) -> Path:
    """Any variant's source tells this version of the kernel from the next."""
    return gpu.record(f"runs {source.OPTIONS} {source.source(source.Recurrences())}")


def _record_of(gpu: Gpu, variant: source.Variant) -> Path:
    has_jumps = not isinstance(variant, source.Recurrences) or variant.has_terms
    return gpu.record(f"{source.OPTIONS} {has_jumps} {source.source(variant)}")


def _try(gpu: Gpu, batch: Batch, variant: source.Variant) -> str:
    cpu = ArrayBackend("numpy", Host(), CHUNK_BYTES)
    for form, wanted in LEVELS.items():
        probe = _probe(batch, form)
        own = next(one for one in range(wanted, 0, -1) if variant.fits(probe, one, gpu.card))
        (found,) = launching.march(gpu, probe, {own: variant}, run_length=len(probe))
        (expected,) = cpu.march(probe, [own])
        apart = (np.abs(found - expected) / (1 + np.abs(expected))).max()
        if not apart <= AGREEMENT:
            return f"it differs from the CPU by {apart:.1e}"
    return ""


def _probe(batch: Batch, form: Form) -> Batch:
    """Two problems under the batch's mildest law: a flow of mass, and four fixings after a wait."""
    with np.errstate(all="ignore"):
        rises = (batch.plans["drift"] + batch.plans["growth"]) / batch.plans["intensity"]
    mildest = np.nan_to_num(np.abs(rises), nan=np.inf).argmin()
    rise = float(np.nan_to_num(rises[mildest]))
    intensity = batch.has_jumps() / (1 + abs(rise))
    stages = Stage.zeros(
        3,
        length=[1.0, 0.6, 0.4],
        variance=[0.09, 0.06, 0.03],
        point=[0.1, 0.25, 0.25],
        passed=[0.1, 0.25, 1.0],
        distributed=[0.9, 0.75, 0.0],
        decay=[0.05, 0.0, 0.0],
        continuous=[1, 0, 0],
        periods=[1, 3, 1],
        steps=[3, 1, 1],
        extra_steps=[2, 3, 0],
    )
    plans = Plan.zeros(
        2,
        form=form,
        first=[0, 1],
        end=[1, 3],
        width=0.3,
        spacing=0.3,
        centre=BASE_CELLS // 2,
        drift=intensity * rise / 2,
        growth=intensity * rise / 2,
        floating=0.4 * (form is Form.MOVING),
        intensity=intensity,
        artificial_diffusion=0.2,
        operator=[0, form is Form.MOVING],
    )
    return Batch(plans, stages, batch.coefficients[[mildest, mildest]], batch.law, form)
