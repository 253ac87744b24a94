"""A folder beside the output that holds a run's finished chunks, and keeps other runs out."""

import hashlib
import io
import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import filelock
import polars as pl

from gpupricer.errors import InputError
from gpupricer.files.writing import replacing

logger = logging.getLogger("gpupricer")

FORMAT_VERSION = 1
"""In every chunk's name. One of another version, like one of another run, is priced anew."""

_DIGEST = hashlib.sha256().digest_size


class Checkpoint:
    """Each chunk is an Arrow IPC file followed by its SHA-256."""

    def __init__(self, folder: Path, identity: Any) -> None:
        self.folder = folder
        digest = hashlib.sha256(
            json.dumps(identity, sort_keys=True, default=str).encode()
        ).hexdigest()
        self._prefix = f"v{FORMAT_VERSION}-{digest[:24]}-"
        stale = [path for path in folder.iterdir() if path.suffix in (".chunk", ".tmp")]
        stale = [path for path in stale if not path.name.startswith(self._prefix)]
        if any(path.suffix == ".chunk" for path in stale):
            logger.info(
                "The inputs, settings or version have changed since the unfinished run: "
                "starting afresh."
            )
        for path in stale:
            path.unlink()

    def _path(self, index: int) -> Path:
        return self.folder / f"{self._prefix}{index:06}.chunk"

    def has(self, index: int) -> bool:
        if not self._path(index).exists():
            return False
        data = self._path(index).read_bytes()
        return hashlib.sha256(data[:-_DIGEST]).digest() == data[-_DIGEST:]

    def save(self, index: int, frame: pl.DataFrame) -> None:
        frame.write_ipc(buffer := io.BytesIO(), compression="lz4")
        with replacing(self._path(index)) as file:
            file.write(buffer.getbuffer())
            file.write(hashlib.sha256(buffer.getbuffer()).digest())

    def load(self, index: int) -> pl.DataFrame:
        return pl.read_ipc(io.BytesIO(self._path(index).read_bytes()[:-_DIGEST]))


@contextmanager
def holding(output: Path) -> Iterator[Path]:
    """The output's folder of work, locked. It stays only if the block fails with chunks in it."""
    output = output.resolve()
    folder = output.with_name(f".{output.name}.partial")
    folder.mkdir(exist_ok=True)
    # The system frees this lock when its process dies, however it dies.
    lock = filelock.FileLock(folder / "lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is writing {output}. Wait for it, or choose another output."
        ) from None
    finished = False
    try:
        yield folder
        finished = True
    finally:
        if finished or not any(folder.glob("*.chunk")):
            shutil.rmtree(folder, ignore_errors=True)
        with suppress(OSError):
            lock.release()
