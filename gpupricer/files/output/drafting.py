"""The hidden folders in which files are drafted.

Each is named after its file, and is locked while it is in use. The system frees the lock when its
process dies, so the next run that writes that file can tell what a killed one left.
"""

import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

_LOCK = "in-use"

_LONGEST_WAIT = 1.0
"""Seconds. Another run holds a new folder's lock only for as long as it takes to remove it."""


@contextmanager
def drafting(target: Path, home: Path) -> Iterator[Path]:
    """A new folder in `home`, which is removed afterwards."""
    folder = home / f"{_prefix(target)}{secrets.token_hex(8)}.tmp"
    with ExitStack() as stack:
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        folder.mkdir()
        with suppress(OSError, NotImplementedError):  # A disk without locks is still written to.
            stack.enter_context(filelock.FileLock(folder / _LOCK, timeout=_LONGEST_WAIT))
        folder.mkdir(exist_ok=True)  # Until it was locked, it could pass for an orphan.
        yield folder


def remove_orphans(target: Path) -> None:
    """The folders beside it that are its own, and that no living run holds."""
    for folder in target.parent.glob(f"{_prefix(target)}*.tmp"):
        if folder.is_symlink():
            continue
        with suppress(OSError, NotImplementedError):
            with filelock.FileLock(folder / _LOCK, timeout=0):
                shutil.rmtree(folder, ignore_errors=True)
            folder.rmdir()  # Windows removes no file that is open, as the lock's was.


def _prefix(target: Path) -> str:
    """The name itself may be too long to add to."""
    return f".gpupricer-{zlib.crc32(os.fsencode(target.name)):08x}-"
