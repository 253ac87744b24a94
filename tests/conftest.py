import sys

import pytest

import gpupricer
from gpupricer.backends import gpu, selection
from gpupricer.errors import BackendError
from tests import cupy_double
from tests.helpers import ROOT


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("slow_on_the_double") and "cupy-double" in item.name:
            item.add_marker(pytest.mark.slow)


def _forget_devices():
    gpu.open_gpu.cache_clear()
    selection.choose.cache_clear()


@pytest.fixture(autouse=True, scope="session")
def compiled_kernels():
    """So that no test's log depends on whether it is the first to need them."""
    gpupricer.price_book(ROOT / "examples" / "book.csv", backend="numba")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def double(monkeypatch):
    """A strict stand-in for CuPy and two CUDA devices."""
    machine = cupy_double.Machine()
    for name, module in machine.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    _forget_devices()
    yield machine
    _forget_devices()


@pytest.fixture(
    params=["numba", "numpy", "cupy-double", pytest.param("cupy", marks=pytest.mark.gpu)]
)
def backend(request):
    """Every back end: `cupy` once on the double, and once on a real device if there is one."""
    if request.param == "cupy-double":
        request.getfixturevalue("double")
    elif request.param == "cupy":
        try:
            selection.load("cupy")
        except BackendError as error:
            pytest.skip(str(error))
    return request.param.removesuffix("-double")
