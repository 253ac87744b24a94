"""Batched tridiagonal solves by cuSPARSE. All use of CuPy's undocumented raw binding is here.

The strided solver suits the march. It wants one system a row, as the batched matvec does, so
nothing is transposed. It overwrites only the right-hand side, so one set of bands serves both
solves of a step. And it reduces cyclically within a system, so the few hard trades that climb to a
fine grid still occupy the device. The interleaved solver gives one thread to each system, and would
need the bands copied for every solve. Neither of their fast variants pivots, nor does our CPU
kernel.
"""

from types import ModuleType
from typing import Any

from gpupricer.backends.namespace import DeviceArray

_ALIGNMENT = 128
_FEWEST_ROWS = 3


class StridedSolver:
    """A `Tridiagonal` for up to `systems` systems of `size` rows, on the current device."""

    def __init__(
        self, cupy: ModuleType, binding: ModuleType, handle: int, systems: int, size: int
    ) -> None:
        if systems < 1 or size < _FEWEST_ROWS or systems * size >= 2**31:
            raise ValueError(f"cuSPARSE can't solve {systems} systems of {size} rows.")
        self._cupy, self._binding, self._handle = cupy, binding, handle
        self._systems, self._size = systems, size
        self._workspace: Any = None  # CuPy's own array, of bytes.
        self._sized_for = 0

    def solve(
        self, lower: DeviceArray, diagonal: DeviceArray, upper: DeviceArray, right: DeviceArray
    ) -> None:
        count = right.shape[0]
        if count > self._systems:
            raise ValueError(f"The solver was made for {self._systems} systems, not {count}.")
        if not count:  # cuSPARSE refuses an empty batch.
            return
        pointers = (self._pointer(array, count) for array in (lower, diagonal, upper, right))
        arguments = (self._handle, self._size, *pointers, count, self._size)
        # A batch only shrinks, but nothing promises that its workspace does, so ask for each size.
        if count != self._sized_for:
            needed = self._binding.dgtsv2StridedBatch_bufferSizeExt(*arguments) + _ALIGNMENT
            if self._workspace is None or self._workspace.size < needed:
                self._workspace = self._cupy.empty(needed, dtype="uint8")
            self._sized_for = count
        start = self._workspace.data.ptr
        self._binding.dgtsv2StridedBatch(*arguments, start + -start % _ALIGNMENT)

    def _pointer(self, array: DeviceArray, count: int) -> int:
        """cuSPARSE sees only an address, so a wrong array would give wrong numbers and no error."""
        if not isinstance(array, self._cupy.ndarray):
            raise TypeError(f"cuSPARSE needs an array on the device, not a {type(array).__name__}.")
        if (
            array.dtype != "float64"
            or array.shape != (count, self._size)
            or not array.flags.c_contiguous
        ):
            raise ValueError(
                f"cuSPARSE needs contiguous float64 of shape {(count, self._size)}, not "
                f"{array.dtype} of shape {array.shape} with strides {array.strides}."
            )
        return int(array.data.ptr)
