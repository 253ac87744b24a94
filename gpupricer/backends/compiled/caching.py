"""Numba's disk cache, made to hold no wrong code, and to outlast damage or a full disk."""

import hashlib
import inspect
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import llvmlite
import numba
from numba.core.event import Event
from numba.core.registry import cpu_target
from numba.core.typing import Signature

logger = logging.getLogger("gpupricer")

_Function = TypeVar("_Function", bound=Callable[..., object])

COMPILING = threading.Lock()

_DAMAGED = "Numba's cache is damaged, and is being rebuilt."

_HERE = Path(__file__).parent
_FILES = (
    *sorted(_HERE.rglob("*.py")),
    _HERE.parent / "batch.py",
    *map(_HERE.parents[1].joinpath, ("loops.py", "vectors.py")),
)

_SOURCES = hashlib.sha256(b"".join(file.read_bytes() for file in _FILES)).hexdigest()
"""Read on import, since an upgrade may replace the files under a process that goes on running."""


def fingerprint(function: Callable[..., object], inlined: Sequence[object]) -> str:
    """A hash of all that decides the function's machine code.

    That is the kernels' sources, what it closes over, all from elsewhere that is `inlined` in it,
    the compiler and the processor.
    """
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    processor = cpu_target.target_context.codegen().magic_tuple()
    parts = [_SOURCES, numba.__version__, llvmlite.__version__, repr(processor)]
    parts += map(_described, [*closure, *inlined])
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:32]


def _described(value: object) -> str:
    if inspect.isfunction(value):
        return value.__qualname__ + Path(inspect.getfile(value)).read_text("utf-8")
    return repr(value)


def compiled(
    decorate: Callable[..., Callable[[_Function], _Function]],
    signature: Signature,
    function: _Function,
    inlined: Sequence[object] = (),
    **options: bool,
) -> _Function:
    """Load the function from the cache, or say that it is being compiled and do so.

    Numba keeps all variants of a function in numbered files under one index, which it writes first.
    After a failed write or an upgrade, the index can point to another variant's code. So each
    variant gets its fingerprint in its name, and with that files and symbols of its own.
    """
    name = function.__qualname__ = f"{function.__name__}_{fingerprint(function, inlined)}"

    def build(cache: bool) -> _Function:
        return decorate(signature, cache=cache, error_model="numpy", **options)(function)

    def build_cached() -> _Function:
        cache = numba.core.caching.FunctionCache(function)
        with _sealed(Path(cache.cache_path), f"*.{name}-*.nbc"):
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
def _sealed(folder: Path, pattern: str) -> Iterator[None]:
    """Keep a hash beside each file of machine code, which Numba would run whatever was in it."""
    for file, digest in _hashes(folder, pattern):
        seal = file.with_suffix(".sha256")
        is_sealed = seal.exists()
        if not is_sealed or seal.read_bytes() != digest:
            if is_sealed:
                logger.warning(_DAMAGED)
            file.unlink(missing_ok=True)  # Numba compiles what it finds missing.
            seal.unlink(missing_ok=True)
    yield
    for file, digest in _hashes(folder, pattern):
        seal = file.with_suffix(".sha256")
        if not seal.exists() or seal.read_bytes() != digest:
            seal.write_bytes(digest)


def _hashes(folder: Path, pattern: str) -> Iterator[tuple[Path, bytes]]:
    """Of each file with its name, so that a seal is good for no other."""
    for file in folder.glob(pattern):
        with suppress(FileNotFoundError):  # Another process found it unsealed.
            yield file, hashlib.sha256(file.name.encode() + file.read_bytes()).hexdigest().encode()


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
