"""What `price` returns."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Floats
from gpupricer.book.arguments import Axes
from gpupricer.book.columns import BOOK
from gpupricer.column import Kind
from gpupricer.measures.measure import Output
from gpupricer.measures.results import STATUSES, Results

if TYPE_CHECKING:
    import pandas
    import polars

_STATUSES = np.array(STATUSES)


class _Text(np.str_):  # type: ignore[misc]
    """One trade's text. It compares and takes indices as an array of no dimensions does, too."""

    def __eq__(self, other: object) -> Any:
        return np.array(str(self), object) == other

    def __ne__(self, other: object) -> Any:
        return ~(self == other)

    def __getitem__(self, index: Any) -> Any:
        whole = str(self) if isinstance(index, int | slice) else np.array(str(self), object)
        return whole[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return _Text, (str(self),)

    __hash__ = str.__hash__


@dataclass(frozen=True)
class PriceResult:
    """Arrays of the arguments' broadcast shape, or for one trade, numbers and texts.

    Each of `extras` is an attribute too.
    """

    price: Floats
    error_estimate: Floats
    """In the price's units."""
    status: NDArray[np.str_]
    """`ok`, `inexact` where the estimate is above the tolerance, or `rejected`."""
    message: NDArray[np.object_]
    extras: dict[str, Floats] = field(default_factory=dict)
    """The Greeks and the other measures that were asked for."""
    dims: tuple[Hashable, ...] = field(default=(), repr=False)
    """The names of the last axes, if any argument was xarray's."""
    _arguments: Mapping[str, Floats] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(
        cls,
        results: Results,
        outputs: Iterable[Output],
        axes: Axes,
        arguments: Mapping[str, Floats],
    ) -> "PriceResult":
        """Not public. The `arguments` are as cells."""

        def shaped(column: np.ndarray) -> Any:
            if axes.shape or column.ndim > 1:
                return column.reshape(axes.shape + column.shape[1:])
            return column[0] if column.dtype == np.float64 else _Text(column[0])

        texts, places = results.cells.all_messages()
        names = (
            one.name
            for one in outputs
            if one.is_named or one.name in results.columns or not one.parameter
        )
        return cls(
            shaped(results["price"]),
            shaped(results["error_estimate"]),
            shaped(_STATUSES[results.status()]),
            shaped(np.array(texts, object)[places]),
            {name: shaped(results[name]) for name in names},
            axes.names,
            arguments,
        )

    def __getattr__(self, name: str) -> Floats:
        extras: dict[str, Floats] = vars(self).get("extras", {})
        if name not in extras:
            raise AttributeError(f"This result has no {name}. Greeks need greeks=True.")
        return extras[name]

    def to_polars(self) -> "polars.DataFrame":
        """A row for each trade, with the last axis running fastest: its terms, then its results."""
        import polars

        return polars.DataFrame(self._columns(), nan_to_null=True)

    def to_pandas(self) -> "pandas.DataFrame":
        """As `to_polars`."""
        import pandas

        return pandas.DataFrame(self._columns())

    def _columns(self) -> dict[str, Any]:
        """A term that is a list is left out, and one that a result is named after has a prefix."""
        columns: dict[str, Any] = {}
        for name, values in self._arguments.items():
            column, header = BOOK[name], f"input_{name}" if name in self.extras else name
            if column.kind is Kind.WORD:
                places = np.nan_to_num(values, nan=-1).astype(np.int64)
                columns[header] = np.array([*column.words, None])[places].tolist()
            elif column.kind is Kind.NUMBER:
                columns[header] = values
        own = {
            name: getattr(self, name) for name in ("price", "error_estimate", "status", "message")
        }
        shape, count = np.shape(self.price), np.size(self.price)
        for name, found in (own | self.extras).items():
            flat = np.reshape(np.asarray(found), (count, *np.shape(found)[len(shape) :]))
            columns[name] = flat if flat.ndim == 1 and flat.dtype == np.float64 else flat.tolist()
        return columns
