"""The `cupy` back end: the fused kernel where a grid fits a block, else cuSPARSE or `numba`."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from gpupricer.arrays import Floats
from gpupricer.backends import start_up
from gpupricer.backends.array.march import ArrayBackend
from gpupricer.backends.backend import Backend
from gpupricer.backends.batch import Batch
from gpupricer.backends.fused import launching, source, trial
from gpupricer.backends.fused.routing import cusparse_pays
from gpupricer.backends.gpu import Gpu
from gpupricer.backends.thread_pool import ThreadPool
from gpupricer.errors import BackendError
from gpupricer.notices import warn

FEWEST_THREADS = 2
"""One prepares its chunk while the other waits for the card."""

_CHECKING = threading.Lock()


class GpuBackend:
    name = "cupy"

    def __init__(self, gpu: Gpu, memory: int, kernel: str, cpu: Backend | None = None) -> None:
        """The `cpu` takes the large grids on which the card would be slower.

        It shares its threads, so that other chunks keep the card at work meanwhile.
        """
        self.memory, self.pool = memory, cpu.pool if cpu else ThreadPool(FEWEST_THREADS)
        self._gpu, self._kernel, self._cpu = gpu, kernel, cpu
        self._fault: BackendError | None = None

    def arrays(self) -> ArrayBackend:
        return ArrayBackend(self.name, self._gpu, self.memory, self.pool)

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        variants = {level: source.variant_for(batch, level, self._gpu.card) for level in levels}
        on_cpu = [level for level in levels if self._is_for_cpu(batch, level, variants[level])]
        found: dict[int, Floats] = {}
        if on_card := {level: variants[level] for level in levels if level not in on_cpu}:
            self.pool.together(lambda: found.update(self._march_on_card(batch, on_card)), 1)
        if on_cpu and self._cpu:
            found.update(zip(on_cpu, self._cpu.march(batch, on_cpu), strict=True))
        return [found[level] for level in levels]

    def _is_for_cpu(self, batch: Batch, level: int, variant: source.Variant | None) -> bool:
        if not self._cpu or (variant and (variant.is_on_chip or self._gpu.card.has_quick_doubles)):
            return False
        return not cusparse_pays(batch, level, self.pool.size)

    def _march_on_card(
        self, batch: Batch, variants: dict[int, source.Variant | None]
    ) -> dict[int, Floats]:
        gpu, found = self._gpu, dict[int, Floats]()
        with self._until_a_fault(), gpu.current():
            # The array march has its own way out of a full card: it cuts the batch.
            with suppress(gpu.out_of_memory):
                fused = {level: v for level, v in variants.items() if v and self._trusts(batch, v)}
                if fused:
                    with trial.watching(gpu):
                        found.update(zip(fused, launching.march(gpu, batch, fused), strict=True))
                    start_up.note("fused")
            if rest := [level for level in variants if level not in found]:
                found.update(zip(rest, self.arrays().march(batch, rest), strict=True))
                start_up.note("cusparse")
        return found

    @contextmanager
    def _until_a_fault(self) -> Iterator[None]:
        """No thread may launch on the card after the run has failed."""
        if self._fault:
            raise self._fault
        try:
            yield
        except BackendError as error:
            self._fault = error
            raise
        except RuntimeError:  # It may be the echo of a fault in another thread's launch.
            if self._kernel != "cusparse":
                self._gpu.check_context()
            raise

    def _trusts(self, batch: Batch, variant: source.Variant) -> bool:
        gpu, is_auto = self._gpu, self._kernel == "auto"
        if self._kernel == "cusparse":
            return False
        with _CHECKING:
            if (fault := gpu.faults.get(key := (variant, is_auto))) is None:
                fault = trial.fault_of(gpu, batch, variant, trusts_a_failure=is_auto)
                gpu.faults[key] = fault
                if fault and is_auto:
                    warn(
                        f"The fused kernel is not trusted on device {gpu.number}: {fault}. "
                        "cuSPARSE is used instead. After gpupricer-doctor, it is checked again."
                    )
        if fault and not is_auto:
            raise BackendError(
                f"The fused kernel failed its check on device {gpu.number}: {fault}. "
                "Use kernel=cusparse."
            )
        return not fault
