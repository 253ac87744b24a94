"""Numba's disk cache, made to notice every source file, and to outlast damage or a full disk."""

import hashlib
import inspect
import logging
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import numba
from numba.core.event import Event
from numba.core.typing import Signature

logger = logging.getLogger("gpupricer")

_Function = TypeVar("_Function")

_DAMAGED = "Numba's cache is damaged, and is being rebuilt."

_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(__file__).parents[1] / "batch.py")


def fingerprint(*functions: Callable[..., object]) -> str:
    """A hash of the kernels' sources, and of those of these functions.

    Numba's own check sees only the file of the outermost function. It also keys its cache on that
    function's closure, so a kernel that closes over this hash is rebuilt when any part changes.
    """
    files = (*_SOURCES, *(Path(inspect.getfile(function)) for function in functions))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def compiled(
    decorate: Callable[..., Callable[[_Function], _Function]],
    signature: Signature,
    function: _Function,
    **options: bool,
) -> _Function:
    """Load the function from the cache, or say that it is being compiled and do so."""

    def build(cache: bool) -> _Function:
        return decorate(signature, cache=cache, error_model="numpy", **options)(function)

    def build_cached() -> _Function:
        cache = numba.core.caching.FunctionCache(function)
        with _sealed(Path(cache.cache_path)):
            try:
                return build(cache=True)
            except (RuntimeError, OSError):
                raise
            except Exception:  # The index is a pickle, and a damaged one can raise anything.
                logger.warning(_DAMAGED)
                cache.flush()
                return build(cache=True)

    with numba.core.event.install_listener("numba:run_pass", _ANNOUNCER):
        with suppress(RuntimeError, OSError):
            return build_cached()
        # Neither the package nor the home folder is writable, or their disk is full.
        if folder := _private_folder():
            numba.config.CACHE_DIR = str(folder)
            with suppress(RuntimeError, OSError):
                return build_cached()
        return build(cache=False)


@contextmanager
def _sealed(folder: Path) -> Iterator[None]:
    """Keep a hash beside each file of machine code, which Numba would run whatever was in it."""

    def hashes() -> dict[Path, str]:
        return {
            file: hashlib.sha256(file.read_bytes()).hexdigest() for file in folder.glob("*.nbc")
        }

    before = hashes()
    for file, digest in before.items():
        seal = file.with_suffix(".sha256")
        if seal.exists() and seal.read_bytes() != digest.encode():
            logger.warning(_DAMAGED)
            file.unlink(missing_ok=True)  # Numba compiles what it finds missing.
            seal.unlink(missing_ok=True)
    yield
    for file, digest in hashes().items():
        seal = file.with_suffix(".sha256")
        if before.get(file) != digest or not seal.exists():
            seal.write_bytes(digest.encode())


def _private_folder() -> Path | None:
    """A temporary folder that only this user can write to, since the cache holds code."""
    if sys.platform == "win32":
        return None
    folder = Path(tempfile.gettempdir(), f"gpupricer-numba-{os.getuid()}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    return folder if status.st_uid == os.getuid() and not status.st_mode & 0o077 else None


class _Announcer(numba.core.event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, event: Event) -> None:
        if not self.announced:
            self.announced = True
            logger.warning("Compiling the CPU kernels. This takes some seconds, and is done once.")

    def on_end(self, event: Event) -> None:
        pass


_ANNOUNCER = _Announcer()
