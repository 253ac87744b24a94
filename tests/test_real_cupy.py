"""What can be held against the installed CuPy without a driver. `.ci/run` installs it."""

import inspect
import os
import re
from types import SimpleNamespace

import numpy as np
import pytest

from gpupricer.backends.cusparse import StridedSolver
from tests import cupy_double
from tests.helpers import failure

if os.environ.get("GPUPRICER_REQUIRE_CUPY"):
    import cupy
else:
    cupy = pytest.importorskip("cupy", reason="CuPy is not installed")

CALLS = ("dgtsv2StridedBatch_bufferSizeExt", "dgtsv2StridedBatch")


def has_device():
    try:
        return cupy.cuda.runtime.getDeviceCount() > 0
    except cupy.cuda.runtime.CUDARuntimeError:
        return False


without_device = pytest.mark.skipif(has_device(), reason="there is a device, so the call would run")


@pytest.mark.parametrize(("name", "keywords"), cupy_double.FUNCTIONS.items())
def test_the_doubles_functions_and_keywords_are_cupys(name, keywords):
    function = getattr(cupy, name)
    if name in cupy_double.UFUNCS:
        assert isinstance(function, cupy.ufunc)
    elif name == "matmul":
        assert "out" in function.__doc__
    else:
        assert set(keywords) <= set(inspect.signature(function).parameters)


def test_the_doubles_other_names_are_cupys():
    def missing(ours, theirs):
        names = [name for name in vars(ours) if not name.startswith("_")]
        nested = [name for name in names if isinstance(getattr(ours, name), SimpleNamespace)]
        absent = [name for name in names if not hasattr(theirs, name)]
        return absent or [
            lost for name in nested for lost in missing(getattr(ours, name), getattr(theirs, name))
        ]

    double = cupy_double.Machine().modules()["cupy"]
    assert missing(double, cupy) == []
    assert missing(double.get_default_memory_pool(), cupy.cuda.MemoryPool) == []
    assert hasattr(cupy.cuda.Device, "cusparse_handle")
    assert all(
        hasattr(cupy.ndarray, name)
        for name in (*cupy_double.VIEWS, *cupy_double.PROPERTIES, "astype", "data")
    )


@pytest.mark.parametrize("name", CALLS)
def test_the_doubles_cusparse_has_the_bindings_arguments(name):
    declared = re.search(r"\((.*?)\)", getattr(cupy.cuda.cusparse, name).__doc__)[1]
    ours = inspect.signature(getattr(cupy_double.Machine(), name)).parameters
    assert [argument.split()[-1] for argument in declared.split(",")] == list(ours)


@without_device
def test_the_solvers_calls_are_well_formed_for_the_real_binding():
    """With a null handle and no driver, a call gets past the binding only to fail in CUDA."""
    double, calls = cupy_double.Machine().modules()["cupy"], {}
    recorder = SimpleNamespace(
        **{
            name: lambda *arguments, name=name: calls.update({name: arguments}) or 64
            for name in CALLS
        }
    )
    StridedSolver(double, recorder, 0, 2, 4).solve(
        *(double.asarray(np.ones((2, 4))) for _ in range(4))
    )
    assert tuple(calls) == CALLS
    for name, arguments in calls.items():
        with pytest.raises(cupy.cuda.runtime.CUDARuntimeError):
            getattr(cupy.cuda.cusparse, name)(*arguments)
        with pytest.raises(TypeError):
            getattr(cupy.cuda.cusparse, name)(*arguments[:-1])


def test_the_extra_brings_cublas_and_an_nvrtc_that_compiles_our_functions():
    """We have no CUDA source of our own. CuPy writes kernels with these functions at first use."""
    from cupy.cuda import cublas, nvrtc

    assert callable(cublas.dgemmStridedBatched)
    source = 'extern "C" __global__ void f(double* x) { *x = asinh(sinh(expm1(fmin(*x, 1.0)))); }'
    program = nvrtc.createProgram(source, "f.cu", [], [])
    nvrtc.compileProgram(program, ["--gpu-architecture=sm_80"])
    assert len(nvrtc.getCUBIN(program)) > 1000


@without_device
def test_the_command_names_the_missing_driver():
    assert re.search("no NVIDIA driver|no CUDA device", failure("backend=cupy"))
