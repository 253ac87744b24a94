"""From a back end's name to one that works here. Each is imported only when it is wanted."""

import logging
from functools import cache
from importlib.util import find_spec

from gpupricer.backends.batch import Backend
from gpupricer.errors import BackendError

logger = logging.getLogger("gpupricer")

BACKENDS = ("auto", "cupy", "numba", "numpy")
KERNELS = ("auto", "fused", "cusparse")

GPU_SOLVES = 20_000
"""A run with fewer is over on a few cores in about the second or two that CuPy and its libraries
are thought to take to start. It is an estimate, since no card has been timed."""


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
        from gpupricer.backends.fused import GpuBackend
        from gpupricer.backends.gpu import open_gpu

        return GpuBackend(open_gpu(device), memory, kernel)
    from gpupricer.backends.array_march import ArrayBackend
    from gpupricer.backends.host import Host

    return ArrayBackend(name, Host(), memory)


@cache
def choose(device: int | None, is_small: bool) -> str:
    """The fastest back end that works. One that is installed and doesn't is worth a warning."""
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
    is_spared = is_small and name == "numba" and find_spec("cupy")
    reason = ", as the run is too small for a GPU" if is_spared else ""
    logger.info("backend=auto chose %s%s.", name, reason)
    return name


def require(name: str, device: int | None) -> None:
    """With no `device` it is enough that there is a card, which is left free for others to open."""
    if name == "cupy" and device is None:
        from gpupricer.backends.gpu import count_devices

        count_devices()
    else:
        load(name, device or 0)
