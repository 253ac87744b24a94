"""The `cupy` back end's device, and the probes that say why there isn't one."""

import warnings
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.cusparse import StridedSolver
from gpupricer.backends.namespace import DeviceArray, namespace
from gpupricer.errors import BackendError

_INSTALL = 'install the extra for your driver: pip install ".[cuda13]", or ".[cuda12]"'

CHUNK_SHARE, SCRATCH_SHARE = 0.6, 0.2
"""Of the device's free memory. The rest is for the pool's fragments and for the libraries."""

_NO_DEVICE = 100
"""cudaErrorNoDevice"""


class Gpu:
    """A `Device` on one CUDA card."""

    def __init__(self, cupy: ModuleType, binding: ModuleType, number: int) -> None:
        self.cupy, self._binding, self.number = cupy, binding, number
        self.xp = namespace(cupy)
        self.out_of_memory: type[BaseException] = cupy.cuda.memory.OutOfMemoryError
        self._entered: list[Any] = []  # CuPy's own devices.

    def __enter__(self) -> None:
        self._entered.append(self.cupy.cuda.Device(self.number))
        self._entered[-1].__enter__()

    def __exit__(self, *details: object) -> None:
        self._entered.pop().__exit__(*details)

    def upload(self, array: Floats | Ints) -> DeviceArray:
        result: DeviceArray = self.cupy.asarray(np.ascontiguousarray(array))
        return result

    def download(self, array: DeviceArray) -> Floats:
        result: Floats = self.cupy.asnumpy(array)
        return result

    def tridiagonal(self, systems: int, size: int) -> StridedSolver:
        handle = self.cupy.cuda.Device(self.number).cusparse_handle
        return StridedSolver(self.cupy, self._binding, handle, systems, size)

    def budget(self, memory: int) -> tuple[int, int]:
        # What CuPy's pool holds and is not using is free too, though the driver counts it as taken.
        free = (
            self.cupy.cuda.runtime.memGetInfo()[0]
            + self.cupy.get_default_memory_pool().free_bytes()
        )
        return int(CHUNK_SHARE * free), int(SCRATCH_SHARE * free)

    def release(self) -> None:
        self.cupy.get_default_memory_pool().free_all_blocks()


def _brief(error: BaseException) -> str:
    return " ".join(str(error).split())[:200] or type(error).__name__


def import_cupy() -> ModuleType:
    try:
        with warnings.catch_warnings(action="ignore"):
            return import_module("cupy")
    except ImportError as error:
        if error.name == "cupy":
            raise BackendError(f"CuPy is not installed. To use a GPU, {_INSTALL}.") from None
        raise BackendError(
            f"CuPy is installed but can't be imported ({_brief(error)}); {_INSTALL}."
        ) from None


def count_devices() -> int:
    """At least one, or a `BackendError`."""
    cupy = import_cupy()
    try:
        count = int(cupy.cuda.runtime.getDeviceCount())
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status != _NO_DEVICE:
            raise BackendError(
                f"There is no NVIDIA driver, or it is older than CuPy's CUDA ({_brief(error)}). "
                "Install or update the driver, or use backend=numba."
            ) from None
        count = 0
    except (ImportError, OSError, RuntimeError) as error:
        raise BackendError(
            f"The CUDA runtime library can't be loaded ({_brief(error)}); {_INSTALL}."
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
    library = "cuSPARSE"
    try:
        binding = cupy.cuda.cusparse
        library = "NVRTC"
        gpu = Gpu(cupy, binding, number)
        with gpu:
            zeros, twos = cupy.zeros((2, 4)), cupy.zeros((2, 4)) + 2.0
            library = "cuBLAS"
            eights = cupy.matmul(cupy.zeros((2, 4, 4)) + 1.0, twos[:, :, None]).reshape(2, 4)
            library = "cuSPARSE"
            gpu.tridiagonal(2, 4).solve(zeros, twos, zeros, eights)
            answer = gpu.download(eights)
    except (
        Exception
    ) as error:  # Each library fails in its own way, and CuPy has no base class for them.
        raise BackendError(
            f"{library} is missing or fails on device {number} ({_brief(error)}); {_INSTALL}."
        ) from None
    if not np.allclose(answer, 4.0):
        raise BackendError(
            f"cuSPARSE gave a wrong answer to a trivial system on device {number}; {_INSTALL}."
        )
    return gpu
