"""An input file, held to the bytes that it had when the run first read it."""

import hashlib
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from gpupricer.errors import InputError
from gpupricer.notices import printable

BLOCK = 1 << 18
"""Bytes under one digest. A seek costs a block, and a gigabyte's digests take 300 KB."""


class PinnedFile:
    """Each block is checked against its first reading before any of it is handed out.

    So all that is parsed, however often and in whatever order, is of the bytes that `sha256` names.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        # A link may be pointed elsewhere during the run. /dev/stdin may lead to no name at all.
        self._target = path.resolve() if path.resolve().exists() else path.absolute()
        if not stat.S_ISREG(path.stat().st_mode):  # A pipe can be read only once.
            raise InputError(f"{self} is not an ordinary file. Give the path of a table.")
        self._state = self._present_state()
        whole, self._digests, self.size = hashlib.sha256(), list[bytes](), 0
        with self._target.open("rb") as file:
            while block := file.read(BLOCK):
                whole.update(block)
                self._digests.append(hashlib.sha256(block).digest())
                self.size += len(block)
        self.sha256 = whole.hexdigest()

    def __str__(self) -> str:
        return printable(str(self.path))

    def describe(self, rows: int) -> dict[str, Any]:
        return {"path": str(self._target), "sha256": self.sha256, "rows": rows}

    def open(self) -> BinaryIO:
        with self._explaining():
            return io.BufferedReader(_Stream(self, self._target.open("rb")))

    def block(self, file: BinaryIO, number: int) -> bytes:
        with self._explaining():
            file.seek(number * BLOCK)
            block = file.read(BLOCK)
        if hashlib.sha256(block).digest() != self._digests[number]:
            raise self.change()
        return block

    def has_changed(self) -> bool:
        """Since it was first read. It may have been half written then."""
        try:
            return self._present_state() != self._state and file_sha256(self._target) != self.sha256
        except OSError:
            return True

    def change(self) -> InputError:
        return InputError(f"{self} changed while it was being read. Run again when it is complete.")

    def _present_state(self) -> tuple[int, ...]:
        status = self._target.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self} can no longer be read: {error.strerror or error}. Run again when it can."
            ) from None


class _Stream(io.RawIOBase):
    def __init__(self, pinned: PinnedFile, file: BinaryIO) -> None:
        self._pinned, self._file, self._position = pinned, file, 0
        self._number, self._block = -1, memoryview(b"")

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._pinned.size}
        if origins[whence] + offset < 0:
            raise OSError("a position before the start of the file")
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        if self._position >= self._pinned.size:
            return 0
        number, start = divmod(self._position, BLOCK)
        if number != self._number:
            self._number, self._block = number, memoryview(self._pinned.block(self._file, number))
        piece = self._block[start : start + len(buffer)]
        buffer[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)

    def close(self) -> None:
        self._file.close()
        super().close()


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class HeldFile(PinnedFile):
    """It is kept in memory, so whatever becomes of the file no longer matters."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with super().open() as file:
            self._content = file.read()

    def open(self) -> BinaryIO:
        return io.BytesIO(self._content)

    def has_changed(self) -> bool:
        return False


class Held:
    """A path or a table, for a program that prices it again and again. Its files are read once."""

    def __init__(self, table: object) -> None:
        self.table, self._files = table, dict[Path, HeldFile]()

    def pin(self, path: Path) -> PinnedFile:
        if path not in self._files:
            self._files[path] = HeldFile(path)
        return self._files[path]
