"""What it takes to start a run on a GPU, judged without importing CuPy or opening a card."""

import hashlib
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from gpupricer.backends.gpu import cache_folder

CUPY_PACKAGES = ("cupy-cuda12x", "cupy-cuda13x", "cupy")

WARM_SECONDS = 2.0
"""Importing CuPy takes 0.5. The rest, for the driver and the libraries, is an estimate."""

COMPILING_SECONDS = {"fused": 3.0, "cusparse": 18.0}
"""With a cold cache, NVRTC takes 0.7 for each of a book's three or four fused kernels, and 0.07 to
0.2 for each of the 134 that CuPy needs around cuSPARSE."""


def seconds(kernel: str) -> float:
    path = "cusparse" if kernel == "cusparse" else "fused"
    with suppress(OSError):
        if _marker(path).exists():
            return WARM_SECONDS
    return WARM_SECONDS + COMPILING_SECONDS[path]


def note_compiled(path: str) -> None:
    """CuPy's cache now has kernels of this path, fused or cusparse."""
    with suppress(OSError):
        if not (marker := _marker(path)).exists():
            marker.touch()


def _marker(path: str) -> Path:
    return cache_folder() / f"gpupricer-{path}-{_software()}.txt"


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
