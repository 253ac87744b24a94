"""The compiled back end's own elementary functions against NumPy's, and its cache."""

import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from gpupricer.backends.compiled import caching, functions
from gpupricer.backends.compiled.lanes import LANES, rows
from tests.helpers import CONTRACT, ROOT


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


def test_the_cache_key_follows_a_laws_source():
    assert caching.fingerprint() != caching.fingerprint(test_accuracy)


@pytest.mark.skipif(sys.platform == "win32", reason="the fallback folder is for POSIX")
@pytest.mark.slow
def test_an_install_with_nowhere_to_write_compiles_once_and_says_so(tmp_path):
    package = shutil.copytree(
        ROOT / "gpupricer", tmp_path / "gpupricer", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the way blocks a folder even for root, whom permissions would not stop.
    (package / "backends" / "compiled" / "__pycache__").touch()
    (tmp_path / "home").touch()
    environment = {
        key: value for key, value in os.environ.items() if not key.startswith(("NUMBA", "XDG"))
    }
    environment |= {"HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    trade = CONTRACT | {"model": "black_scholes", "backend": "numba"}
    program = f"import gpupricer; print(gpupricer.price(**{trade}).status)"
    first, second = (
        subprocess.run(
            [sys.executable, "-c", program], env=environment, capture_output=True, text=True
        )
        for _ in range(2)
    )
    assert (first.stdout, second.stdout) == ("ok\n", "ok\n"), first.stderr
    assert "Compiling" in first.stderr
    assert second.stderr == ""
