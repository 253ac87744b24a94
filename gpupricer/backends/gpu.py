"""The `cupy` back end's device, and the probes that say why there isn't one."""

import hashlib
import logging
import os
import threading
import warnings
from collections.abc import Hashable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.array.updates import Elementwise, Updates
from gpupricer.backends.cards import Card, install_advice
from gpupricer.backends.cusparse import StridedSolver
from gpupricer.backends.namespace import DeviceArray, namespace
from gpupricer.errors import BackendError

logger = logging.getLogger("gpupricer")

CHUNK_SHARE, SCRATCH_SHARE = 0.6, 0.2
"""Of the device's free memory. The rest is for the pool's fragments and for the libraries."""

MOST_BYTES = 8 * (2**31 - 1)
"""For either, so that no array outgrows the 32-bit sizes of cuBLAS and cuSPARSE."""

KEPT_BYTES = 1 << 30
"""What CuPy's pool may hold unused between marches. It spares a run's usual ones the driver's slow
allocations, and others can have the card after a large one."""

_NO_DEVICE = 100
"""cudaErrorNoDevice"""


class RawKernel(Protocol):
    def __call__(
        self, grid: tuple[int], block: tuple[int], args: tuple[object, ...], *, shared_mem: int
    ) -> None: ...


class Gpu:
    """A `Device` on one CUDA card. A thread that enters it has it alone.

    It can then budget for the card's memory, and any fault is its own.
    """

    def __init__(self, cupy: ModuleType, binding: ModuleType, number: int, card: Card) -> None:
        self.cupy, self._binding, self.number, self.card = cupy, binding, number, card
        self.xp = namespace(cupy)
        self.updates: Updates = Elementwise(cupy)
        self.out_of_memory: type[BaseException] = cupy.cuda.memory.OutOfMemoryError
        self.faults: dict[Hashable, str] = {}
        """What this process has found of each kernel that it has checked."""
        self._loss = ""
        self._kernels: dict[str, Any] = {}  # CuPy's own.
        self._turn, self._sharers, self._entries = threading.Condition(), 0, list[ExitStack]()

    def record(self, subject: str) -> Path:
        """A file for what is known of the subject, on this card and with this compiler."""
        cuda = self.cupy.cuda
        versions = cuda.runtime.driverGetVersion(), cuda.nvrtc.getVersion(), self.cupy.__version__
        digest = hashlib.sha256(f"{self.card} {self.card.slot} {versions} {subject}".encode())
        return cache_folder() / f"gpupricer-{digest.hexdigest()[:32]}.txt"

    def check_context(self) -> None:
        """A kernel that faults takes the context with it, for the rest of the process."""
        try:
            with self.current():
                self.download(self.xp.zeros((1,)))
        except Exception as error:  # The driver's errors and the runtime's share no class.
            self._loss = self._loss or brief(error)
        self.require_context()

    def require_context(self) -> None:
        if self._loss:
            raise BackendError(
                f"The fused kernel faulted, and has left device {self.number} unusable in this "
                f"process ({self._loss}). Run again in a new one: kernel=auto will take cuSPARSE."
            ) from None

    @contextmanager
    def current(self) -> Iterator[None]:
        """On the thread's own stream, so that launches too small to fill the card run together."""
        self.require_context()  # Another thread may have lost it.
        # Setting a device opens a context on it. So, unlike CuPy's own `with`, we go back only to
        # one that this thread was using, and never to its default of card 0.
        cuda = self.cupy.cuda
        previous = cuda.runtime.getDevice() if cuda.driver.ctxGetCurrent() else self.number
        cuda.runtime.setDevice(self.number)
        callers_stream = cuda.get_current_stream()
        cuda.Stream.ptds.use()
        try:
            yield
        finally:
            if not self._loss:  # Or any further call would fail, and hide the cause.
                if self.cupy.get_default_memory_pool().free_bytes() > KEPT_BYTES:
                    self.release()
                callers_stream.use()
                cuda.runtime.setDevice(previous)

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Any number of threads may be in here, while none has entered the card."""
        with self._turn:
            self._sharers += 1
        try:
            yield
        finally:
            with self._turn:
                self._sharers -= 1
                self._turn.notify_all()

    def __enter__(self) -> None:
        with ExitStack() as entry:
            entry.enter_context(self._turn)
            self._turn.wait_for(lambda: not self._sharers)
            entry.enter_context(self.current())
            self._entries.append(entry.pop_all())

    def __exit__(self, *details: object) -> None:
        self._entries.pop().close()

    def upload(self, array: Floats | Ints | NDArray[np.int32]) -> DeviceArray:
        result: DeviceArray = self.cupy.asarray(np.ascontiguousarray(array))
        return result

    def download(self, array: DeviceArray) -> Floats:
        return np.asarray(self.cupy.asnumpy(array))

    def tridiagonal(self, systems: int, size: int) -> StridedSolver:
        handle = self.cupy.cuda.Device(self.number).cusparse_handle
        return StridedSolver(self.cupy, self._binding, handle, systems, size)

    def raw_kernel(self, source: str, name: str, options: tuple[str, ...]) -> RawKernel:
        """Compiled by NVRTC, or from CuPy's cache. It may have all the card's shared memory."""
        if source not in self._kernels:
            kernel = self.cupy.RawKernel(source, name, options=options)
            kernel.max_dynamic_shared_size_bytes = self.card.shared_bytes
            self._kernels[source] = kernel
        found: RawKernel = self._kernels[source]
        return found

    def budget(self, memory: int) -> tuple[int, int]:
        # What CuPy's pool holds and is not using is free too, though the driver counts it as taken.
        free = self.cupy.cuda.runtime.memGetInfo()[0]
        free += self.cupy.get_default_memory_pool().free_bytes()
        chunk, scratch = int(CHUNK_SHARE * free), int(SCRATCH_SHARE * free)
        return min(chunk, MOST_BYTES), min(scratch, MOST_BYTES)

    def release(self) -> None:
        self.cupy.get_default_memory_pool().free_all_blocks()


def cache_folder() -> Path:
    """Where CuPy keeps what it has compiled."""
    return Path(os.environ.get("CUPY_CACHE_DIR") or os.path.expanduser("~/.cupy/kernel_cache"))  # noqa: PTH111


def forget_records() -> None:
    """So that every kernel is checked again."""
    for record in cache_folder().glob("gpupricer-*.txt"):
        with suppress(OSError):
            record.unlink()


def brief(error: BaseException) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


def import_cupy() -> ModuleType:
    try:
        with warnings.catch_warnings(action="ignore"):
            return import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise BackendError(
                f"CuPy is not installed. To use a GPU, {install_advice()}."
            ) from None
        raise BackendError(
            f"CuPy is installed but can't be imported ({brief(error)}); {install_advice()}."
        ) from None
    except OSError as error:  # CuPy makes its cache's folder as it is imported.
        raise _no_cache(error) from None


def _no_cache(error: OSError) -> BackendError:
    return BackendError(
        f"CuPy can't keep what it compiles in {cache_folder()} ({brief(error)}). Set "
        "CUPY_CACHE_DIR to a folder that can be written."
    )


def _announce_compiling(gpu: Gpu) -> None:
    if not (marker := gpu.record("announced")).exists():
        logger.warning(
            "Compiling for the GPU. The first run takes longer; what it compiles is kept in %s.",
            cache_folder(),
        )
        with suppress(OSError):
            marker.parent.mkdir(parents=True, exist_ok=True)
            marker.touch()


def count_devices() -> int:
    """At least one, or a `BackendError`."""
    cupy = import_cupy()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            raise BackendError(
                f"There is no NVIDIA driver, or it is older than CuPy's CUDA ({brief(error)}). "
                "Install or update the driver, or use backend=numba."
            ) from None
        count = 0
    except (ImportError, OSError, RuntimeError) as error:
        raise BackendError(
            f"The CUDA runtime library can't be loaded ({brief(error)}); {install_advice()}."
        ) from None
    if not count:
        raise BackendError(
            "The driver sees no CUDA device. Check nvidia-smi and CUDA_VISIBLE_DEVICES, or "
            "use backend=numba."
        )
    return count


@cache
def open_gpu(number: int) -> Gpu:
    """The card of this number, once each library that the march needs has worked on it."""
    cupy, count = import_cupy(), count_devices()
    if number >= count:
        raise BackendError(
            f"device is {number}, but the CUDA devices here are numbered 0 to {count - 1}."
        )
    card = Card.read(cupy, number)
    library: str | None = "cuSPARSE"
    try:
        gpu, library = Gpu(cupy, cupy.cuda.cusparse, number, card), None
        with gpu:
            library = "NVRTC"
            _announce_compiling(gpu)
            zeros, twos = cupy.zeros((2, 4)), cupy.zeros((2, 4)) + 2.0
            library = "cuBLAS"
            eights = cupy.matmul(cupy.zeros((2, 4, 4)) + 1.0, twos[:, :, None]).reshape(2, 4)
            library = "cuSPARSE"
            gpu.tridiagonal(2, 4).solve(zeros, twos, zeros, eights)
            answer = gpu.download(eights)
    except Exception as error:  # Each library fails in its own way, and they share no base class.
        if isinstance(error, OSError) and error.errno:
            raise _no_cache(error) from None
        if library is None:
            raise BackendError(
                f"Device {number} can't be opened ({brief(error)}). Another process may hold it, "
                "or all its memory: see nvidia-smi."
            ) from None
        raise BackendError(
            f"{library} is missing or fails on device {number} ({brief(error)}); "
            f"{install_advice(card)}."
        ) from None
    if not np.allclose(answer, 4.0):
        raise BackendError(
            f"cuSPARSE gave a wrong answer to a trivial system on device {number}; "
            f"{install_advice(card)}."
        )
    return gpu
