"""Eight doubles as one number, so that Numba code can be written for one trade and run on eight.

A tridiagonal solve is a chain of dependent operations, which no compiler can vectorise along the
grid. Across trades it vectorises perfectly, but LLVM does not find that by itself. These functions
run only in compiled code, and `codegen.py` says what they compile to.
"""

from collections.abc import Callable
from typing import Protocol

from numba.extending import intrinsic

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.compiled import codegen
from gpupricer.vectors import LookupTable, Mask, Vector

LANES = codegen.LANES


class Rows(Protocol):
    """Doubles in memory, indexed by whole vectors and with no bounds."""

    def __getitem__(self, row: int, /) -> Vector: ...
    def __setitem__(self, row: int, value: Vector | float, /) -> None: ...


rows: Callable[[Floats], Rows] = intrinsic(codegen.rows)
"""The memory of a contiguous array."""

splat: Callable[[float], Vector] = intrinsic(codegen.splat)
"""The number in every lane."""

absolute: Callable[[Vector], Vector] = intrinsic(codegen.absolute)
floor: Callable[[Vector], Vector] = intrinsic(codegen.floor)
sqrt: Callable[[Vector], Vector] = intrinsic(codegen.sqrt)

exponent_field: Callable[[Vector], Vector] = intrinsic(codegen.exponent_field)
"""The biased exponent of a positive double."""

low_bits_as_exponent: Callable[[Vector], Vector] = intrinsic(codegen.low_bits_as_exponent)
"""The double whose exponent field is the lowest bits of the argument."""

where: Callable[[Mask, Vector | float, Vector | float], Vector] = intrinsic(codegen.where)
anywhere: Callable[[Mask], bool] = intrinsic(codegen.anywhere)

lookup: Callable[[LookupTable, Vector], Vector] = intrinsic(codegen.lookup)
"""The entries of a contiguous array at a vector of indices."""

gather: Callable[[Rows, int, Vector], Vector] = intrinsic(codegen.gather)
"""The doubles at a vector of indices, counted from the start of the given row."""

call_address: Callable[[int, tuple[Floats | Ints | float, ...]], None] = intrinsic(
    codegen.call_address
)
"""Call the C function at this address, which returns nothing. Arrays go as their pointers."""

fetch: Callable[[Ints], int] = intrinsic(codegen.fetch)
"""An array's first entry, read afresh each time, since another thread may set it."""

fetch_and_add: Callable[[Ints, int], int] = intrinsic(codegen.fetch_and_add)
"""Add to an array's first entry and return what it was, as one step that no thread splits."""
