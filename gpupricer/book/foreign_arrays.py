"""The arrays of other libraries, as NumPy's."""

import sys
from collections.abc import Hashable, Mapping
from contextlib import suppress
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpupricer.errors import InputError
from gpupricer.notices import warn


def on_the_host(value: Any) -> Any:
    """An array that speaks DLPack is copied from its device. Anything else stays as it is."""
    if isinstance(value, np.ndarray) or not hasattr(value, "__dlpack__"):
        return value
    if hasattr(value, "detach"):  # PyTorch shares no tensor that has a gradient, nor bfloat16.
        value = value.detach().cpu()
        value = value.double() if value.is_floating_point() else value
    tries: tuple[dict[str, Any], ...] = ({}, {"device": "cpu"})
    for options in tries:
        with suppress(BufferError, RuntimeError, TypeError):
            return np.from_dlpack(value, **options)
    # NumPy 2.0 can't ask for a copy, and DLPack has no texts or empty cells.
    return (
        value.get()
        if hasattr(value, "__cuda_array_interface__") and hasattr(value, "get")
        else value
    )


def by_their_names(
    arguments: Mapping[str, Any],
) -> tuple[dict[str, NDArray[Any]], tuple[Hashable, ...]]:
    """Those that are xarray's, with their axes lined up, and the names of all of those."""
    xarray = sys.modules.get("xarray")
    kinds = (xarray.DataArray, xarray.Variable) if xarray else ()
    named = {name: value for name, value in arguments.items() if isinstance(value, kinds)}
    if not xarray or not named:
        return {}, ()
    try:
        aligned = xarray.align(*map(xarray.DataArray, named.values()), join="exact")
    except ValueError as error:
        raise InputError(
            f"The dimensions of {', '.join(named)} have the same names, but not the same labels in "
            f"the same order. Align them first, as with xarray.align. ({error})"
        ) from None
    whole = xarray.broadcast(*aligned)
    dims = whole[0].dims
    return {
        name: one.transpose(*dims).to_numpy() for name, one in zip(named, whole, strict=True)
    }, dims


def warn_of_shuffled_labels(arguments: Mapping[str, Any]) -> None:
    """pandas would pair its series by their labels, and we go by position."""
    if not (pandas := sys.modules.get("pandas")):
        return
    indexes = {name: one.index for name, one in arguments.items() if isinstance(one, pandas.Series)}
    for (name, own), (other, theirs) in combinations(indexes.items(), 2):
        if not own.equals(theirs) and set(own) == set(theirs):
            warn(
                f"{name} and {other} have the same labels in different orders, but are paired by "
                "position. If they should go by their labels, align them first."
            )
            return
