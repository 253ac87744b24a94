"""Numba's disk cache, made to notice every source file and to survive a read-only install."""

import hashlib
import inspect
import logging
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

logger = logging.getLogger("gpupricer")

_SOURCES = (*sorted(Path(__file__).parent.glob("*.py")), Path(__file__).parents[1] / "batch.py")


def fingerprint(*functions: Callable[..., Any]) -> str:
    """A hash of the kernels' sources, and of those of these functions.

    Numba's own check sees only the file of the outermost function. It also keys its cache on that
    function's closure, so a kernel that closes over this hash is rebuilt when any part changes.
    """
    files = (*_SOURCES, *(Path(inspect.getfile(function)) for function in functions))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def compiled(decorate: Callable[..., Any], signature: Any, function: Any, **options: Any) -> Any:
    """Load the function from the cache, or say that it is being compiled and do so."""

    def build(cache: bool) -> Any:
        return decorate(signature, cache=cache, error_model="numpy", **options)(function)

    with numba.core.event.install_listener("numba:run_pass", _ANNOUNCER):
        try:
            return build(cache=True)
        except (RuntimeError, OSError):  # Neither the package nor the home folder is writable.
            folder = _private_folder()
            if folder:
                numba.config.CACHE_DIR = str(folder)
            return build(cache=folder is not None)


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

    def on_start(self, event: Any) -> None:
        if not self.announced:
            self.announced = True
            logger.warning("Compiling the CPU kernels. This takes some seconds, and is done once.")

    def on_end(self, event: Any) -> None:
        pass


_ANNOUNCER = _Announcer()
