"""A register of doubles as one number, so that code written for one trade runs on several.

A tridiagonal solve is a chain of dependent operations, which no compiler can vectorise along the
grid. Across trades it vectorises perfectly, but LLVM does not find that by itself. These functions
run only in compiled code, and the two `codegen` files say what they compile to.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from gpupricer.arrays import Floats, Ints
from gpupricer.backends.compiled import codegen, memory_codegen
from gpupricer.vectors import LookupTable, Mask, Vector

LANES, BLOCK = codegen.LANES, codegen.BLOCK

Starts = NDArray[np.int32]


class Rows(Protocol):
    """Doubles in memory, indexed by whole vectors and with no bounds."""

    def __getitem__(self, row: int, /) -> Vector: ...
    def __setitem__(self, row: int, value: Vector | float, /) -> None: ...


class Numbers(Protocol):
    def __len__(self) -> int: ...
    def __getitem__(self, index: int, /) -> float: ...


rows: Callable[[Floats], Rows] = intrinsic(memory_codegen.rows)
"""The memory of a contiguous array."""

numbers: Callable[[Floats], Numbers] = intrinsic(memory_codegen.numbers)
"""A contiguous array whose indices are never negative, which Numba would check for each."""

splat: Callable[[float], Vector] = intrinsic(codegen.splat)
"""The number in every lane."""

absolute: Callable[[Vector], Vector] = intrinsic(codegen.absolute)
floor: Callable[[Vector], Vector] = intrinsic(codegen.floor)
sqrt: Callable[[Vector], Vector] = intrinsic(codegen.sqrt)

nearest_power: Callable[[Vector], Vector] = intrinsic(codegen.nearest_power)
"""For a positive double: the exponent of the nearest power of 2, plus 2^52 + 1023."""

near_one: Callable[[Vector], Vector] = intrinsic(codegen.near_one)
"""A positive double over that power of 2."""

over_power: Callable[[Vector], Vector] = intrinsic(codegen.over_power)
"""One over the highest power of 2 within a double's size."""

low_bits_as_exponent: Callable[[Vector], Vector] = intrinsic(codegen.low_bits_as_exponent)
"""The double whose exponent field is the lowest bits of the argument."""

multiply_add: Callable[[Vector, Vector | float, Vector], Vector] = intrinsic(codegen.multiply_add)
"""x y + z. Where z is a product too, LLVM might fuse that one, and double a recurrence's delay."""

where: Callable[[Mask, Vector | float, Vector | float], Vector] = intrinsic(codegen.where)
anywhere: Callable[[Mask], bool] = intrinsic(codegen.anywhere)

lookup: Callable[[LookupTable, Vector], Vector] = intrinsic(memory_codegen.lookup)
"""The entries of a contiguous array at a vector of indices."""

store_whole: Callable[[Starts, int, Vector], None] = intrinsic(memory_codegen.store_whole)
"""Put a vector of whole numbers in a row of a table."""

transposed: Callable[[Rows, int, Starts, int], tuple[Vector, ...]] = intrinsic(
    memory_codegen.transposed
)
"""transposed(memory, row, starts, at): LANES consecutive doubles of each lane, as so many vectors.

A lane's first is `starts[at, lane]` doubles after the start of the `row`. Nothing checks that.
"""

stencils: Callable[[Rows, int, Starts, int], tuple[Vector, ...]] = intrinsic(
    memory_codegen.stencils
)
"""The same for STENCIL doubles."""

load_block: Callable[[Floats, int], Vector] = intrinsic(memory_codegen.load_block)
"""A block of an array as a wide vector. All arithmetic takes those, but not mixed with lanes."""

store_block: Callable[[Floats, int, Vector], None] = intrinsic(memory_codegen.store_block)

joined: Callable[[Vector, Vector], Vector] = intrinsic(memory_codegen.joined)
halves: Callable[[Vector], tuple[Vector, Vector]] = intrinsic(memory_codegen.halves)

call_address: Callable[[int, tuple[Floats | Ints | float, ...]], None] = intrinsic(
    memory_codegen.call_address
)
"""Call the C function at this address, which returns nothing. Arrays go as their pointers."""

fetch: Callable[[Ints], int] = intrinsic(memory_codegen.fetch)
"""An array's first entry, read afresh each time, since another thread may set it."""

fetch_and_add: Callable[[Ints, int], int] = intrinsic(memory_codegen.fetch_and_add)
"""Add to an array's first entry and return what it was, as one step that no thread splits."""
