"""The `cupy` back end: the fused kernel where a grid fits the chip, else cuSPARSE or `numba`."""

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


class GpuBackend:
    name = "cupy"

    def __init__(self, gpu: Gpu, memory: int, kernel: str, cpu: Backend | None = None) -> None:
        """The `cpu` takes what misses the chip and would be slower by cuSPARSE.

        It shares its threads, so that other chunks keep the card at work meanwhile.
        """
        self.memory, self.pool = memory, cpu.pool if cpu else ThreadPool(FEWEST_THREADS)
        self._gpu, self._kernel, self._cpu = gpu, kernel, cpu
        self._fault: BackendError | None = None

    def arrays(self) -> ArrayBackend:
        return ArrayBackend(self.name, self._gpu, self.memory, self.pool)

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        on_cpu = [level for level in levels if self._is_for_cpu(batch, level)]
        found: dict[int, Floats] = {}
        if on_card := [level for level in levels if level not in on_cpu]:
            self.pool.together(lambda: found.update(self._march_on_card(batch, on_card)), 1)
        if on_cpu and self._cpu:
            found.update(zip(on_cpu, self._cpu.march(batch, on_cpu), strict=True))
        return [found[level] for level in levels]

    def _is_for_cpu(self, batch: Batch, level: int) -> bool:
        if not self._cpu or launching.fits(self._gpu, batch, level):
            return False
        return not cusparse_pays(batch, level, self.pool.size)

    def _march_on_card(self, batch: Batch, levels: list[int]) -> dict[int, Floats]:
        gpu, found = self._gpu, dict[int, Floats]()
        with gpu, self._until_a_fault():
            # The array march has its own way out of a full card: it cuts the batch.
            with suppress(gpu.out_of_memory):
                if fused := [level for level in levels if self._is_fused(batch, level)]:
                    with trial.watching(gpu):
                        found.update(zip(fused, launching.march(gpu, batch, fused), strict=True))
                    start_up.note("fused")
            if rest := [level for level in levels if level not in found]:
                found.update(zip(rest, self.arrays().march(batch, rest), strict=True))
                start_up.note("cusparse")
        return found

    @contextmanager
    def _until_a_fault(self) -> Iterator[None]:
        """A thread that waited for the card must not launch on it after the run has failed."""
        if self._fault:
            raise self._fault
        try:
            yield
        except BackendError as error:
            self._fault = error
            raise

    def _is_fused(self, batch: Batch, level: int) -> bool:
        gpu, is_auto = self._gpu, self._kernel == "auto"
        if self._kernel == "cusparse" or not launching.fits(gpu, batch, level):
            return False
        variant = source.variant_for(batch, level)
        if (key := (variant, is_auto)) not in gpu.faults:
            gpu.faults[key] = trial.fault_of(gpu, batch, level, trusts_a_failure=is_auto)
            if gpu.faults[key] and is_auto:
                warn(
                    f"The fused kernel is not trusted on device {gpu.number}: {gpu.faults[key]}. "
                    "cuSPARSE is used instead. After gpupricer-doctor, it is checked again."
                )
        if gpu.faults[key] and not is_auto:
            raise BackendError(
                f"The fused kernel failed its check on device {gpu.number}: {gpu.faults[key]}. "
                "Use kernel=cusparse."
            )
        return not gpu.faults[key]
