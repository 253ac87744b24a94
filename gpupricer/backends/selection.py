"""From a back end's name to one that works here. Each is imported only when it is wanted."""

import logging
from functools import cache
from importlib.util import find_spec

from gpupricer.backends.batch import Backend
from gpupricer.errors import BackendError

logger = logging.getLogger("gpupricer")

BACKENDS = ("auto", "cupy", "numba", "numpy")


def backend_for(name: str, device: int, memory: int, threads: int | None) -> Backend:
    return load(choose(device) if name == "auto" else name, device, memory, threads)


def load(
    name: str, device: int = 0, memory: int = 256 << 20, threads: int | None = None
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
    from gpupricer.backends.array_march import ArrayBackend

    if name == "cupy":
        from gpupricer.backends.gpu import open_gpu

        return ArrayBackend(name, open_gpu(device), memory)
    from gpupricer.backends.host import Host

    return ArrayBackend(name, Host(), memory)


@cache
def choose(device: int) -> str:
    """The fastest back end that works. One that is installed and doesn't is worth a warning."""
    for name in ("cupy", "numba"):
        if find_spec(name):
            try:
                load(name, device)
            except BackendError as error:
                logger.warning("backend=auto can't use %s. %s", name, error)
            else:
                break
    else:
        name = "numpy"
    logger.info("backend=auto chose %s.", name)
    return name
