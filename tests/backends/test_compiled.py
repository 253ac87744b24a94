"""What is compiled gives what its source does: the loops, either width of vector, and the fit."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpupricer
from benchmarks.stress import ablation, families
from tests.helpers import CONTRACT, ROOT, environment


@pytest.mark.parametrize("family", ["desk", "wide", "lattices", "dense_fixings", "dated", "nig"])
def test_a_loop_gives_the_same_as_it_stands(family):
    request = families.draw(family, 1, 0, 6) | {"valuation_date": families.TODAY}
    compiled = gpupricer.price_book(**request, backend="numba", greeks=True)
    with ablation.uncompiled():
        plain = gpupricer.price_book(**request, backend="numba", greeks=True)
    assert compiled["status"].equals(plain["status"])
    for name, allowed in {"price": 1e-9, "error_estimate": 1e-8, "delta": 1e-8}.items():
        np.testing.assert_allclose(compiled[name], plain[name], rtol=1e-9, atol=allowed)


LOOP = """
from gpupricer.arrays import Floats
from helper import scaled
def loop(values: Floats) -> float:
    return scaled(values[0])
"""

CALLER = """
import numpy as np, looping
from gpupricer.backends.compiled.loops import compiled
print(compiled(looping.loop)(np.ones(1)))
"""


@pytest.mark.slow
def test_a_loop_is_compiled_again_if_another_file_that_it_reads_changes():
    """Numba's own cache looks only at the file of the loop itself."""
    Path("looping.py").write_text(LOOP)

    def result(factor, expression):
        Path("helper.py").write_text(f"FACTOR = {factor}\ndef scaled(x): return {expression}\n")
        command = [sys.executable, "-B", "-c", CALLER]
        done = subprocess.run(command, env=environment(), capture_output=True, text=True)
        return float(done.stdout), "Compiling" in done.stderr

    assert result(2, "FACTOR * x") == (2, True)
    assert result(2, "FACTOR * x") == (2, False)
    assert result(3, "FACTOR * x") == (3, True)
    assert result(3, "FACTOR + x") == (4, True)


OTHER_WIDTH = """
import sys, pytest
from numba.core.codegen import JITCPUCodegen
real = JITCPUCodegen.magic_tuple
def magic_tuple(codegen):
    *others, features = real(codegen)
    return *others, "" if "+avx512f" in features else "+avx512f"
JITCPUCodegen.magic_tuple = magic_tuple
from gpupricer.backends.compiled.lanes import LANES
print("lanes", LANES)
sys.exit(pytest.main(sys.argv[1:]))
"""


@pytest.mark.slow
def test_the_width_of_vector_that_this_processor_does_not_have():
    """LLVM compiles any width for any processor."""
    from gpupricer.backends.compiled.lanes import LANES

    files = ("test_march_contract.py", "test_vector_functions.py", "test_compiled.py")
    paths = [str(ROOT / "tests" / "backends" / name) for name in files]
    chosen = ["-k", "numba or vector_functions or fitted", "-m", "not slow and not gpu"]
    done = subprocess.run(
        [sys.executable, "-c", OTHER_WIDTH, *paths, *chosen, "-q", "-p", "no:cacheprovider"],
        env=environment({"NUMBA_CACHE_DIR": str(Path("cache").absolute())}),
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:]
    assert f"lanes {12 - LANES}" in done.stdout


@pytest.mark.parametrize("tolerance", [1e-4, 1e-6, 1e-8])
def test_mertons_fitted_kernel_costs_little_of_the_tolerance(tolerance):
    """`numpy` takes every entry from the kernel itself."""
    laws = {"jump_mean": [[-0.6], [0.0], [0.3]], "jump_std": [0.004, 0.05, 0.25, 0.65]}
    trades = CONTRACT | laws | {"model": "merton", "sigma": 0.3, "jump_intensity": 2, "fixings": 4}
    fitted, exact = (
        gpupricer.price(**trades, tolerance=tolerance, backend=name) for name in ("numba", "numpy")
    )
    assert np.abs(fitted.price - exact.price).max() < 0.02 * tolerance * CONTRACT["spot"]
