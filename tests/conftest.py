import sys

import pytest

import gpupricer
from benchmarks.stress import ablation
from gpupricer.backends import fused, gpu, selection
from gpupricer.backends.fused import GpuBackend
from gpupricer.errors import BackendError
from tests import cuda_on_host, cupy_double
from tests.helpers import CONTRACT, EVERY_LAW, ROOT


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        is_long = bool(item.get_closest_marker("slow_on_the_double")) and "-double" in item.name
        # The cuSPARSE path is the code of `numpy`, which has these tests among the fast ones.
        is_long |= bool(item.get_closest_marker("slow_on_numpy")) and "numpy" in item.name
        if is_long or "cusparse-double" in item.name:
            item.add_marker(pytest.mark.slow)


def _forget_devices():
    gpu.open_gpu.cache_clear()
    selection.first_that_works.cache_clear()


@pytest.fixture(autouse=True, scope="session")
def compiled_kernels():
    """So that no test's log depends on whether it is the first to need them."""
    gpupricer.price_book(ROOT / "examples" / "book.csv", backend="numba", greeks=True)
    for law in (EVERY_LAW["kou"], {"model": "nig", "nig_alpha": 9, "nig_beta": 0, "nig_delta": 1}):
        gpupricer.price(**CONTRACT | law | {"fixings": [21, 52, 252]}, backend="numba")


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def uncompiled():
    """For a test that changes a constant which a loop reads."""
    with ablation.uncompiled():
        yield


@pytest.fixture
def double(monkeypatch, tmp_path_factory):
    """A strict stand-in for CuPy and two CUDA devices."""
    machine = cupy_double.Machine()
    for name, module in machine.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path_factory.mktemp("cupy")))
    _forget_devices()
    yield machine
    _forget_devices()


@pytest.fixture
def card(double):
    """The double, where there is a compiler to run the fused kernel with."""
    cuda_on_host.compiler()
    return double


@pytest.fixture
def real_card(request):
    """Without one the test is skipped, unless `-m gpu` asked for it."""
    try:
        selection.load("cupy")
    except BackendError as error:
        is_asked_for = request.config.getoption("markexpr") == "gpu"
        (pytest.fail if is_asked_for else pytest.skip)(str(error))


@pytest.fixture
def new_process():
    """A function that forgets all that this process has learned of the cards."""
    return _forget_devices


@pytest.fixture(
    params=[
        *("numba", "numpy", "fused-double", "cusparse-double"),
        *(pytest.param(f"{kernel}-gpu", marks=pytest.mark.gpu) for kernel in ("fused", "cusparse")),
    ]
)
def backend(request, monkeypatch):
    """Every back end: `cupy` with each kernel, on the double and on a real card if there is one."""
    name, _, where = request.param.partition("-")
    if not where:
        return name
    # The tests name only a back end, so its kernel is set here. `fused` never falls back.
    monkeypatch.setattr(
        fused, "GpuBackend", lambda gpu, memory, _, cpu: GpuBackend(gpu, memory, name, cpu)
    )
    on_the_host = "card" if name == "fused" else "double"
    request.getfixturevalue("real_card" if where == "gpu" else on_the_host)
    return "cupy"
