"""What it takes to start a run on a GPU, judged without importing CuPy or opening a card."""

import hashlib
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Literal

from gpupricer.backends.gpu import cache_folder

CUPY_PACKAGES = ("cupy-cuda12x", "cupy-cuda13x", "cupy")

Event = Literal["fused", "cusparse", "fault"]
"""CuPy's cache has gained the kernels of a path, or the fused kernel has lost its trust."""

WARM_SECONDS = 2.0
"""Twice what an H100 took, with the import of CuPy. Many cores hide some of their marching behind
the host's other work, so a card saves less than is forecast."""

COMPILING_SECONDS = {"fused": 2.5, "cusparse": 14.0}
"""With a cold cache: three or four fused kernels, or the 130 that CuPy needs around cuSPARSE."""


def seconds(kernel: str) -> float:
    has_given_way = kernel == "auto" and _was_noted("fault")
    path = "cusparse" if kernel == "cusparse" or has_given_way else "fused"
    return WARM_SECONDS + (0 if _was_noted(path) else COMPILING_SECONDS[path])


def note(event: Event) -> None:
    with suppress(OSError):
        if not _was_noted(event):
            _marker(event).touch()


def _was_noted(event: str) -> bool:
    with suppress(OSError):
        return _marker(event).exists()
    return False


def _marker(event: str) -> Path:
    return cache_folder() / f"gpupricer-{event}-{_software()}.txt"


@cache
def _software() -> str:
    """A new CuPy or a new source compiles again. A new card or driver goes unnoticed, once."""
    digest = hashlib.sha256()
    for package in CUPY_PACKAGES:
        with suppress(PackageNotFoundError):
            digest.update(version(package).encode())
    for file in sorted(Path(__file__).parent.glob("fused/*.cu*")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
