"""A folder beside the output that holds a run's finished chunks, and keeps other runs out."""

import hashlib
import io
import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import polars as pl

from gpupricer.errors import InputError
from gpupricer.files.output.destinations import explaining_disk_errors
from gpupricer.files.output.writing import without_objects
from gpupricer.notices import logger
from gpupricer.runs.execution.job import PLACE

FORMAT_VERSION = 1
"""In every chunk's name. One of another version, like one of another run, is priced anew."""

_DIGEST = hashlib.sha256().digest_size
_LOCK = "lock"


class Checkpoint:
    """Each file is Arrow IPC followed by its SHA-256, and is a chunk or a piece of one.

    A chunk is known by its first row. Its pieces are kept only until it is whole.
    """

    def __init__(self, output: Path, folder: Path, identity: Any, chunk_rows: int) -> None:
        self._output, self._folder, self._chunk_rows = output, folder, chunk_rows
        self._prefix = _prefix(identity)
        self._pieces: dict[str, list[Path]] = {}
        """By the stem of their chunk's name."""
        with explaining_disk_errors(output):
            self._sort_out(sorted(folder.glob("*.chunk")))

    def _sort_out(self, paths: list[Path]) -> None:
        if any(not path.name.startswith(self._prefix) for path in paths):
            logger.info(
                "The inputs, settings or version have changed since the unfinished run: "
                "starting afresh."
            )
        for path in paths:
            stem, is_piece, _ = path.stem.partition(".")
            if not path.name.startswith(self._prefix) or _content(path) is None:
                path.unlink()
            elif is_piece:
                self._pieces.setdefault(stem, []).append(path)

    def _path(self, first_row: int) -> Path:
        return self._folder / f"{self._prefix}{first_row // self._chunk_rows:06}.chunk"

    def has(self, first_row: int) -> bool:
        return self._path(first_row).exists()

    def load(self, first_row: int) -> pl.DataFrame:
        return _read(self._path(first_row))

    def pieces(self, first_row: int) -> list[pl.DataFrame]:
        return [*map(_read, self._pieces.get(self._path(first_row).stem, []))]

    def save(self, result: pl.DataFrame, first_row: int) -> None:
        path = self._path(first_row)
        with explaining_disk_errors(self._output):
            _write(result, path)
            for piece in self._pieces.pop(path.stem, []):
                piece.unlink()

    def save_piece(self, result: pl.DataFrame, first_row: int) -> None:
        whole = self._path(first_row)
        path = whole.with_suffix(f".{result[PLACE][0]:06}.chunk")
        with explaining_disk_errors(self._output):
            _write(result, path)
        self._pieces.setdefault(whole.stem, []).append(path)


def was_begun(folder: Path, identity: Any) -> bool:
    return any(folder.glob(f"{_prefix(identity)}*.chunk"))


def _prefix(identity: Any) -> str:
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True, default=str).encode())
    return f"v{FORMAT_VERSION}-{digest.hexdigest()[:24]}-"


def _write(frame: pl.DataFrame, path: Path) -> None:
    """It is not synced: what a loss of power tears fails its hash, and is priced again."""
    without_objects(frame).write_ipc(buffer := io.BytesIO(), compression="lz4")
    draft = path.with_suffix(".tmp")
    with draft.open("wb") as file:
        file.write(buffer.getbuffer())
        file.write(hashlib.sha256(buffer.getbuffer()).digest())
    draft.replace(path)


def _content(path: Path) -> bytes | None:
    """None if the file is damaged or gone."""
    with suppress(OSError):
        data = path.read_bytes()
        if hashlib.sha256(content := data[:-_DIGEST]).digest() == data[-_DIGEST:]:
            return content
    return None


def _read(path: Path) -> pl.DataFrame:
    if (content := _content(path)) is None:
        raise InputError(
            f"The checkpoint {path} was damaged or removed during the run. Any previous result is "
            "untouched; the same command prices that chunk again."
        )
    return pl.read_ipc(io.BytesIO(content))


@contextmanager
def holding(output: Path) -> Iterator[Path]:
    """The output's folder of work, locked. It stays only if the block fails with chunks in it."""
    target = output.resolve()
    folder = target.with_name(f".{target.name}.partial")
    # The system frees this lock when its process dies, however it dies.
    lock = filelock.FileLock(folder / _LOCK, timeout=0)
    with explaining_disk_errors(folder):
        folder.mkdir(exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            raise InputError(
                f"Another run is writing {target}. Wait for it, or choose another output."
            ) from None
    try:
        _remove(folder.glob("*.tmp"))
        yield folder
        _remove(folder.glob("*.chunk"))
    finally:
        _remove(folder.glob("*.tmp"))
        _leave(folder, lock)


def _leave(folder: Path, lock: filelock.BaseFileLock) -> None:
    """Release the lock, and remove the folder if it has no chunks.

    POSIX needs the lock's file removed while it is held, or else another run could hold it by
    then. Windows removes no file that is open, so there it is both needful and safe to do it after.
    """
    is_empty = not any(folder.glob("*.chunk"))
    is_refused = is_empty and not _remove(folder.glob("*"))
    with suppress(OSError):
        lock.release()
        if is_refused:
            _remove([folder / _LOCK])
        folder.rmdir()


def _remove(paths: Iterable[Path]) -> bool:
    """As many as can be, and say whether that was all."""
    paths = list(paths)
    for path in paths:
        with suppress(OSError):
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    return not any(path.exists() for path in paths)
