"""Plain loops over records, which run as they stand or compiled by Numba.

A *loop* is a function that a back end's `compiled` is asked for. It allocates nothing, and writes
to the arrays that it is given. Its annotations are its compiled signature. Any function that it
calls is compiled into it, and so is any constant that it reads.

So that both forms give the same numbers, a loop takes its elementary functions from here: those of
`math` raise where these give NaN or infinity. It turns neither of those into a whole number.
"""

from collections.abc import Callable, Iterator
from inspect import get_annotations
from operator import itemgetter
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Protocol, Self, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Floats, Ints

Matrix = Annotated[Floats, 2]
Cube = Annotated[Floats, 3]
"""In a loop's signature: arrays of so many dimensions. Any other array has one."""

Loop = TypeVar("Loop", bound=Callable[..., object])
_Record_co = TypeVar("_Record_co", bound="Record", covariant=True)


class Compiler(Protocol):
    def __call__(self, loop: Loop, /) -> Loop: ...


class Records(Protocol[_Record_co]):
    """A structured array. An index gives a record to read or write, and a name gives a column."""

    @overload
    def __getitem__(self, row: int, /) -> _Record_co: ...
    @overload
    def __getitem__(self, rows: slice, /) -> Self: ...
    @overload
    def __getitem__(self, name: str, /) -> NDArray[Any]: ...
    def __setitem__(self, where: int | str | Ints, values: object, /) -> None: ...
    def __iter__(self) -> Iterator[_Record_co]: ...
    def __len__(self) -> int: ...
    def take(self, rows: Ints, /) -> Self: ...


class RecordRows(Protocol[_Record_co]):
    """A structured array of two dimensions."""

    def __getitem__(self, row: int, /) -> Records[_Record_co]: ...
    def ravel(self) -> Records[_Record_co]: ...


if TYPE_CHECKING:  # A checker is to see the fields, and not the attributes of a NumPy scalar.
    _Void = object
else:
    _Void = np.void


class Record(_Void):
    """A subclass annotates its fields: as numbers, or as `Annotated[Floats, length]`."""

    fields: ClassVar[tuple[str, ...]]
    layout: ClassVar[np.dtype[Any]]

    def __init_subclass__(cls) -> None:
        fields = get_annotations(cls)
        for name in fields:
            setattr(cls, name, property(itemgetter(name), _setter(name)))
        kinds = [(name, _kind(annotation)) for name, annotation in fields.items()]
        cls.fields, cls.layout = tuple(fields), np.dtype((cls, np.dtype(kinds, align=True)))

    @classmethod
    def zeros(cls, count: int, **columns: object) -> Records[Self]:
        """But for any `columns` that are given."""
        records: Any = np.zeros(count, cls.layout)
        for name, values in columns.items():
            records[name] = values
        return records  # type: ignore[no-any-return]

    @classmethod
    def rows(cls, count: int, length: int) -> RecordRows[Self]:
        return np.zeros((count, length), cls.layout)


def _setter(name: str) -> Callable[[Any, Any], None]:
    return lambda record, value: record.__setitem__(name, value)


def _kind(annotation: Any) -> Any:
    length = getattr(annotation, "__metadata__", None)
    return (np.float64, length) if length else annotation


_Unary = Callable[[float], float]
_Binary = Callable[[float, float], float]

arcsinh: _Unary = np.arcsinh
ceil: _Unary = np.ceil
cosh: _Unary = np.cosh
exp: _Unary = np.exp
exp2: _Unary = np.exp2
expm1: _Unary = np.expm1
log: _Unary = np.log
log1p: _Unary = np.log1p
log2: _Unary = np.log2
rint: _Unary = np.rint
sinh: _Unary = np.sinh
sqrt: _Unary = np.sqrt
fmax: _Binary = np.fmax
fmin: _Binary = np.fmin
"""Those two pass over a NaN."""


def maximum(x: float, y: float) -> float:
    """As NumPy's, which is slow on single numbers: NaN if either is."""
    return x if x > y or x != x else y


def minimum(x: float, y: float) -> float:
    return x if x < y or x != x else y


def clip(x: float, low: float, high: float) -> float:
    return minimum(maximum(x, low), high)
