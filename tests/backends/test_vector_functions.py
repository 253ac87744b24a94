"""The compiled back end's own elementary functions against NumPy's."""

import numba
import numpy as np
import pytest

from gpupricer.backends.compiled import functions
from gpupricer.backends.compiled.lanes import LANES, rows


@pytest.mark.parametrize(
    ("ours", "theirs", "points", "absolute", "relative"),
    [
        (functions.exp, np.exp, np.linspace(-300, 300, 8000), 0, 1e-13),
        (functions.log, np.log, np.geomspace(1e-100, 1e100, 8000), 1e-15, 1e-15),
        (functions.sinh, np.sinh, np.linspace(-20, 20, 8000), 2e-14, 2e-14),
        (functions.arcsinh, np.arcsinh, np.sinh(np.linspace(-30, 30, 8000)), 1e-15, 1e-15),
    ],
)
def test_accuracy(ours, theirs, points, absolute, relative):
    @numba.njit
    def apply(values):
        for index in range(len(values) // LANES):
            rows(values)[index] = ours(rows(values)[index])
        return values

    np.testing.assert_allclose(apply(points.copy()), theirs(points), atol=absolute, rtol=relative)
