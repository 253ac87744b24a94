"""From a back end's name to one that works here. Each is imported only when it is wanted."""

import logging
from contextlib import suppress
from functools import cache
from importlib.util import find_spec

from gpupricer.backends.backend import Backend
from gpupricer.errors import BackendError

logger = logging.getLogger("gpupricer")

BACKENDS = ("auto", "cupy", "numba", "numpy")
KERNELS = ("auto", "fused", "cusparse")


def load(
    name: str,
    device: int = 0,
    memory: int = 256 << 20,
    threads: int | None = None,
    kernel: str = "auto",
) -> Backend:
    """The back end of this name, or a `BackendError` that says why it can't run."""
    if name == "numba":
        try:
            import numba

            if numba.config.DISABLE_JIT:
                raise BackendError(
                    "NUMBA_DISABLE_JIT is set, and the kernels run only when compiled. Unset it, "
                    "or use backend=numpy."
                )
            from gpupricer.backends.compiled import NumbaBackend
        except (ImportError, OSError) as error:
            raise BackendError(
                f"Numba can't be loaded ({error}). Install it again, or use backend=numpy."
            ) from None
        return NumbaBackend(memory, threads)
    if name == "cupy":
        return _load_cupy(device, memory, threads, kernel)
    from gpupricer.backends.array.host import Host
    from gpupricer.backends.array.march import ArrayBackend

    return ArrayBackend(name, Host(), memory)


def _load_cupy(device: int, memory: int, threads: int | None, kernel: str) -> Backend:
    from gpupricer.backends.fused import FEWEST_THREADS, GpuBackend
    from gpupricer.backends.gpu import open_gpu

    gpu, cpu = open_gpu(device), None
    gpu.require_context()
    with suppress(BackendError):  # Without Numba, the card takes every grid.
        cpu = load("numba", memory=memory, threads=max(count_threads(threads), FEWEST_THREADS))
    return GpuBackend(gpu, memory, kernel, cpu)


def count_threads(threads: int | None) -> int:
    """Those that `numba` would take."""
    with suppress(BackendError):
        return load("numba", threads=threads).pool.size
    return 1


def has_cupy() -> bool:
    return find_spec("cupy") is not None


def gpu_pays(core_seconds: float, threads: int | None, kernel: str) -> bool:
    """Whether the CPU's threads would take longer over this work than a GPU takes to start."""
    from gpupricer.backends import start_up

    return core_seconds / count_threads(threads) > start_up.seconds(kernel)


def choose(device: int | None, is_small: bool) -> str:
    """The fastest back end that works. One that is installed and doesn't is worth a warning."""
    if first_that_works(device, is_small) == "cupy":
        try:
            require("cupy", device)
        except BackendError:  # A fault has since cost this process its card.
            first_that_works.cache_clear()
    return first_that_works(device, is_small)


@cache
def first_that_works(device: int | None, is_small: bool) -> str:
    for name in ("numba", "cupy") if is_small else ("cupy", "numba"):
        if find_spec(name):
            try:
                require(name, device)
            except BackendError as error:
                logger.warning("backend=auto can't use %s. %s", name, error)
            else:
                break
    else:
        name = "numpy"
    is_spared = is_small and name == "numba" and has_cupy()
    reason = ", as the run is too small to pay for starting a GPU" if is_spared else ""
    logger.info("backend=auto chose %s%s.", name, reason)
    return name


def require(name: str, device: int | None) -> None:
    """With no `device` it is enough that there is a card, which is left free for others to open."""
    if name == "cupy" and device is None:
        from gpupricer.backends.gpu import count_devices

        count_devices()
    else:
        load(name, device or 0)
