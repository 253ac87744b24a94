"""Polars waits for ever in a process that was forked after its threads had started."""

import os
import re
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import polars as pl

from gpupricer.errors import BackendError

PATIENCE = 1.0
"""Seconds for a job of a millisecond."""

_THREADS = Path("/proc/self/task")


def refuse_if_forked() -> None:
    if _owner_of_threads() != os.getpid():
        raise BackendError(
            "This process was forked from one that had used Polars, as gpupricer does, and Polars "
            'would hang here. Start workers with spawn: multiprocessing.get_context("spawn").'
        )


@cache
def _owner_of_threads() -> int | None:
    """The process that has Polars' threads. A child inherits this answer, but not the threads."""
    if not _THREADS.is_dir() or _sees_threads():
        return os.getpid()
    # Either they have not been started yet, or they were started in a parent.
    trial = threading.Thread(target=_use_threads, daemon=True)
    trial.start()
    trial.join(PATIENCE)
    return None if trial.is_alive() and not _sees_threads() else os.getpid()


def _sees_threads() -> bool:
    for thread in _THREADS.iterdir():
        with suppress(OSError):  # It may just have ended.
            if re.match(rb"polars-\d", (thread / "comm").read_bytes()):
                return True
    return False


def _use_threads() -> None:
    pl.DataFrame({"a": [2, 1], "b": [1, 2]}).filter(pl.col("a") > 0).sort("a", "b")
