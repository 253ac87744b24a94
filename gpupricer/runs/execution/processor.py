"""Polars' default build needs AVX2, and on a processor without it kills the process."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gpupricer.errors import BackendError

_POLARS_WARNING = "Missing required CPU features"
"""How the warning of Polars' own check starts. It then goes on to load the code that can't run."""


@contextmanager
def checking_processor() -> Iterator[None]:
    """For a block that may be the first to import Polars."""
    # The filter stays, since taking it off would undo those that the block's imports add.
    warnings.filterwarnings("error", _POLARS_WARNING, RuntimeWarning, "polars")
    try:
        yield
    except RuntimeWarning as warning:
        if not str(warning).startswith(_POLARS_WARNING):
            raise
        raise BackendError(
            "This processor lacks AVX2, or other instructions that the installed build of Polars "
            'needs. Install the build for older processors: pip install "polars[rtcompat]". On an '
            "Apple processor, use a Python that is built for ARM."
        ) from None
