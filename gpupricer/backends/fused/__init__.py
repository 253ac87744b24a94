"""The `cupy` back end: the fused kernel where a grid fits a block, else cuSPARSE or `numba`."""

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
from gpupricer.loops import Loop
from gpupricer.notices import warn

FEWEST_THREADS = 2
"""One prepares its chunk while the other waits for the card."""


class GpuBackend:
    name = "cupy"

    def __init__(self, gpu: Gpu, memory: int, kernel: str, cpu: Backend | None = None) -> None:
        """The `cpu` compiles the loops, and under `auto` takes the grids that a card is slow with.

        It shares its threads, so that other chunks keep the card at work meanwhile.
        """
        self.memory, self.pool = memory, cpu.pool if cpu else ThreadPool(FEWEST_THREADS)
        self._gpu, self._kernel, self._cpu = gpu, kernel, cpu
        self._fault: BackendError | None = None

    def compiled(self, loop: Loop) -> Loop:
        return self._cpu.compiled(loop) if self._cpu else loop

    def arrays(self) -> ArrayBackend:
        return ArrayBackend(self.name, self._gpu, self.memory, self.pool)

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        found: dict[int, Floats] = {}
        self.pool.together(lambda: found.update(self._march_on_card(batch, levels)), 1)
        if self._cpu and (rest := [level for level in levels if level not in found]):
            found.update(zip(rest, self._cpu.march(batch, rest), strict=True))
        return [found[level] for level in levels]

    def _march_on_card(self, batch: Batch, levels: Sequence[int]) -> dict[int, Floats]:
        gpu, found = self._gpu, dict[int, Floats]()
        # The array march has its own way out of a full card: it cuts the batch.
        with suppress(gpu.out_of_memory):
            if fused := {level: one for level in levels if (one := self._variant(batch, level))}:
                with gpu.shared(), self._until_a_fault(), trial.watching(gpu), gpu.current():
                    found.update(zip(fused, launching.march(gpu, batch, fused), strict=True))
                start_up.note("fused")
        if rest := [one for one in levels if one not in found and not self._is_for_cpu(batch, one)]:
            with gpu, self._until_a_fault():
                found.update(zip(rest, self.arrays().march(batch, rest), strict=True))
            start_up.note("cusparse")
        return found

    def _variant(self, batch: Batch, level: int) -> source.Variant | None:
        """That of the fused kernel which is to take this level, if any is."""
        card = self._gpu.card
        if self._kernel == "cusparse" or not (variant := source.variant_for(batch, level, card)):
            return None
        is_quick = card.has_quick_doubles or not self._is_for_cpu(batch, level)
        return variant if is_quick and self._trusts(batch, variant) else None

    def _is_for_cpu(self, batch: Batch, level: int) -> bool:
        variant = source.variant_for(batch, level, self._gpu.card)
        if not self._cpu or self._kernel != "auto" or (variant and variant.is_on_chip):
            return False
        return not cusparse_pays(batch, level, self.pool.size)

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

    def _trusts(self, batch: Batch, variant: source.Variant) -> bool:
        gpu, is_auto = self._gpu, self._kernel == "auto"
        if (fault := gpu.faults.get(key := (variant, is_auto))) is None:
            with gpu, self._until_a_fault():
                is_new = key not in gpu.faults  # Another thread may have checked it meanwhile.
                if is_new:
                    gpu.faults[key] = trial.fault_of(gpu, batch, variant, trusts_a_failure=is_auto)
                fault = gpu.faults[key]
            if fault and is_new and is_auto:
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
