"""Files that take their places together, or leave the old ones as they were.

No file system renames several files at once. So all are first written and synced as drafts. They
are then renamed in the reverse order, and a failure puts back those already replaced.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from gpupricer.errors import InputError
from gpupricer.files.output.destinations import explaining_disk_errors, require_replaceable
from gpupricer.files.output.drafting import drafting, remove_orphans
from gpupricer.files.pinned import file_sha256
from gpupricer.notices import listed, warn


@dataclass(frozen=True)
class _Draft:
    path: Path
    """As the user gave it."""
    target: Path
    """With links followed."""
    new: Path
    old: Path

    def is_in_place(self) -> bool:
        return not self.new.exists()

    def keep_old(self) -> None:
        if self.target.exists():
            try:
                self.old.hardlink_to(self.target)
            except OSError:  # Some file systems have no links.
                shutil.copy2(self.target, self.old)

    def take_back(self) -> None:
        if self.old.exists():
            self.old.replace(self.target)
        else:
            self.target.unlink()


class Publication(ExitStack):
    """Unless it is committed, it changes nothing. The file that is drafted first goes in last."""

    def __init__(self, scratch: Path | None = None) -> None:
        """`scratch` is a folder for the drafts of the files that are beside it."""
        super().__init__()
        self._scratch, self._drafts = scratch, dict[Path, _Draft]()

    @contextmanager
    def draft(self, path: Path) -> Iterator[BinaryIO]:
        """The file is in a folder of its own, which its writer may use too."""
        target = path.resolve()
        is_beside = self._scratch and self._scratch.parent == target.parent
        home = self._scratch if self._scratch and is_beside else target.parent
        remove_orphans(target)
        with explaining_disk_errors(path):
            folder = self.enter_context(drafting(target, home))
            draft = _Draft(path, target, folder / "new", folder / "old")
            with draft.new.open("xb") as file:
                _inherit_permissions(draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
        self._drafts[path] = draft

    def add(self, path: Path, content: bytes) -> None:
        with self.draft(path) as file:
            file.write(content)

    def describe(self, path: Path) -> dict[str, str]:
        draft = self._drafts[path]
        with explaining_disk_errors(path):
            return {"path": str(draft.target), "sha256": file_sha256(draft.new)}

    def commit(self) -> None:
        drafts = list(reversed(self._drafts.values()))
        for draft in drafts:
            with explaining_disk_errors(draft.path):
                require_replaceable(draft.path)
                if draft is not drafts[-1]:  # Nothing can fail after the last, and it is large.
                    draft.keep_old()
        try:
            for draft in drafts:
                with explaining_disk_errors(draft.path):
                    draft.new.replace(draft.target)
        except BaseException:
            if not drafts[-1].is_in_place():
                _take_back(drafts)
            raise
        finally:
            for folder in {draft.target.parent for draft in drafts}:
                _sync(folder)


def _take_back(drafts: list[_Draft]) -> None:
    placed = [draft for draft in drafts if draft.is_in_place()]
    try:
        while placed:
            placed[-1].take_back()
            placed.pop()
    except OSError as error:
        raise InputError(
            f"Can't write {drafts[-1].path}, or restore the files beside it: "
            f"{error.strerror or error}. It is the previous result, and does not belong with "
            f"{listed(str(draft.path) for draft in placed)}. Check the disk, and run again."
        ) from None


def _inherit_permissions(draft: _Draft) -> None:
    """The mode, any access list, the group and the owner of the file that is to be replaced."""
    if not draft.target.exists():
        return
    old, new = draft.target.stat(), draft.new.stat()
    with suppress(OSError):  # A network disk may have one mode for all its files.
        shutil.copystat(draft.target, draft.new)
    if sys.platform == "win32":
        return
    changes = {"group": (-1, old.st_gid), "owner": (old.st_uid, -1)}
    for what, differs in (("group", old.st_gid != new.st_gid), ("owner", old.st_uid != new.st_uid)):
        try:
            if differs:
                os.chown(draft.new, *changes[what])
        except OSError as error:
            warn(f"{draft.path} can't keep its {what} ({error.strerror}), and will have yours.")


def _sync(folder: Path) -> None:
    """Make the renames outlast a loss of power, where the system has a way to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
