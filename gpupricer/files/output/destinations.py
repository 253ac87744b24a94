"""Whether a path may be written, and why it could not be."""

import errno
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gpupricer.cells import abridged
from gpupricer.errors import InputError
from gpupricer.files.options import expanded

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def as_destination(key: str, value: object) -> Path | None:
    """An argument that names a file to write, or none."""
    if isinstance(value, str | os.PathLike):
        return expanded(value) if value else None
    if value is None or value is False:
        return None
    raise InputError(f"{key} is {abridged(repr(value))}; it must be the path of a file to write.")


def check_destination(path: Path, key: str, taken: Iterable[Path]) -> None:
    """Refuse, before any work, a path that can't be written or that is another file of the run."""
    for other in taken:
        if path.resolve() == other.resolve() or (
            path.exists() and other.exists() and path.samefile(other)
        ):
            raise InputError(
                f"{key}={path} would overwrite {other}, which this run also uses. "
                "Choose another path."
            )
    if path.exists() and not path.is_file():
        raise InputError(f"{key}={path} is a folder or a device. Give the name of a file.")
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(
            f"Can't write {key}={path}: the folder {folder} does not exist. Create it first."
        )
    if not os.access(folder, os.W_OK):
        raise InputError(f"Can't write {key}={path}: no permission to write in {folder}.")
    require_replaceable(path)


def require_replaceable(path: Path) -> None:
    """A rename asks only for the folder's permission, but a read-only file is meant to stay."""
    if not path.exists():
        return
    status, folder = path.stat(), path.resolve().parent.stat()
    # The superuser has access to everything, so the mode is looked at too.
    if not os.access(path, os.W_OK) or not status.st_mode & 0o222:
        raise InputError(
            f"Can't write {path}: it is read-only, and is untouched. Make it writable, or choose "
            "another path."
        )
    if folder.st_mode & stat.S_ISVTX and os.geteuid() not in (0, status.st_uid, folder.st_uid):
        raise InputError(
            f"Can't write {path}: it is another user's, in a sticky folder, and is untouched. "
            "Have it removed, or choose another path."
        )


@contextmanager
def explaining_disk_errors(path: Path) -> Iterator[None]:
    """For a block that does nothing but write on this path's behalf, and replaces no file."""
    try:
        yield
    except OSError as error:
        if error.errno in _NO_ROOM:
            remedy = "Free space"
        elif isinstance(error, PermissionError):
            remedy = "Close any program that has it open, check the permissions,"
        else:
            remedy = "Check the disk"
        raise InputError(
            f"Can't write {path}: {error.strerror or error}. Any previous result is untouched. "
            f"{remedy} or choose another path; a single run with output= then resumes."
        ) from None
