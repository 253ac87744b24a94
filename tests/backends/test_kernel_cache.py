"""Whatever befalls Numba's cache, a law is priced by its own kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from gpupricer.backends.compiled import caching
from tests.helpers import CONTRACT, ROOT, black, environment, merton_european

PROGRAM = """
import sys, numba, numba.core.caching, gpupricer
law, *faults = sys.argv[1:]
if "killed" in faults:
    def fail(*arguments):
        raise SystemExit("killed between the index and the data")
    numba.core.caching.IndexDataCacheFile._save_data = fail
model = {"model": "merton", "jump_mean": -0.1, "jump_std": 0.3}
if law == "own":
    model = {"model": gpupricer.JumpLaw.from_table([0.25], [1])}
trade = dict(option_type="call", spot=100, strike=100, rate=0, sigma=0.2, maturity=1, fixings=1)
print(float(gpupricer.price(**trade, **model, jump_intensity=1, backend="numba").price))
"""

RIGHT = {
    "merton": merton_european(100, 100, 0.04, 1, -0.1, 0.3),
    "own": merton_european(100, 100, 0.04, 1, 0.25, 0),
}
"""By Merton's series."""


def price(*arguments):
    command = [sys.executable, "-c", PROGRAM, *arguments]
    settings = environment({"NUMBA_CACHE_DIR": "cache"})
    return subprocess.run(command, env=settings, capture_output=True, text=True)


def assert_is_right(law, *faults):
    done = price(law, *faults)
    assert float(done.stdout) == pytest.approx(RIGHT[law], abs=1e-4), done.stderr
    return done.stderr


def law_kernels(suffix):
    return set(Path("cache").rglob(f"matrix_building.*.{suffix}"))


@pytest.mark.slow
def test_no_fault_of_the_cache_runs_another_laws_kernel():
    assert_is_right("merton")
    mertons = law_kernels("nbc")

    # Numba takes the index of another version for empty, and numbers its files from 1 again.
    for index in law_kernels("nbi"):
        index.unlink()
    assert "killed" in price("own", "killed").stderr
    assert_is_right("own")

    # Merton's code in the other law's files: alone, with its own seal, and with none.
    for kept in ("theirs", "mertons", "none"):
        source = min(mertons)
        for file in law_kernels("nbc") - mertons:
            shutil.copy(source, file)
            if kept == "mertons":
                shutil.copy(source.with_suffix(".sha256"), file.with_suffix(".sha256"))
            if kept == "none":
                file.with_suffix(".sha256").unlink()
        assert "Compiling" in assert_is_right("own")

    for suffix, damage in [
        ("nbi", lambda content: content[:50]),
        ("nbc", lambda content: content[:4096] + bytes(4096) + content[8192:]),
    ]:
        for file in law_kernels(suffix):
            file.write_bytes(damage(file.read_bytes()))
        assert "cache is damaged" in assert_is_right("own")
    assert assert_is_right("own") == ""


def test_a_fingerprint_follows_all_that_decides_the_code(monkeypatch):
    def variant(precision, law):
        return lambda: (precision, law)

    found = [
        caching.fingerprint(variant(float, black), []),
        caching.fingerprint(variant(int, black), []),
        caching.fingerprint(variant(float, merton_european), []),
        caching.fingerprint(variant(float, black), [price]),
    ]
    assert found[0] == caching.fingerprint(variant(float, black), [])
    monkeypatch.setattr(numba, "__version__", "0.1")
    found.append(caching.fingerprint(variant(float, black), []))
    assert len(set(found)) == len(found)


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
