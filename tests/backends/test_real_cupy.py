"""What can be held against the installed CuPy without a driver. `.ci/run` installs it."""

import inspect
import os
import re
import subprocess
from importlib.metadata import files
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

import gpupricer
from benchmarks.gpu import CHIPS, REGISTERS
from gpupricer.backends.array.updates import Elementwise
from gpupricer.backends.compiled import NumbaBackend
from gpupricer.backends.cusparse import StridedSolver
from gpupricer.backends.fused import source
from gpupricer.cli.sample_books import desk_book
from gpupricer.models.merton import Merton
from tests import cuda_on_host, cupy_double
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
    assert missing(cupy_double.Event, cupy.cuda.Event) == []
    assert "milliseconds" in cupy.cuda.get_elapsed_time.__doc__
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


def test_the_attribute_of_double_precision_is_cudas():
    assert cupy.cuda.runtime.cudaDevAttrSingleToDoublePrecisionPerfRatio == 87


def test_the_extra_brings_cublas():
    from cupy.cuda import cublas

    assert callable(cublas.dgemmStridedBatched)


def test_cupy_takes_our_kernels_as_they_are_declared():
    """Both are compiled only when they are first called."""
    kernel = cupy.RawKernel("", source.ENTRY_POINT, options=source.OPTIONS)
    assert inspect.isdatadescriptor(type(kernel).max_dynamic_shared_size_bytes)
    assert "shared_mem" in type(kernel).__call__.__doc__ + type(kernel).__doc__
    double = cupy_double.Machine()
    updates = Elementwise(modules := double.modules()["cupy"])
    updates.combine(*map(modules.zeros, [(2, 1, 6), (3, 2, 6, 4), (3, 2, 1, 4)]))
    assert [cupy.ElementwiseKernel(*one).nin for one in double.elementwise] == [3, 2, 12]
    assert callable(cupy.add.at)
    Elementwise(cupy)


VARIANTS = {
    "recurrences": source.Recurrences(),
    "merton": source.Matrix(Merton.kernel, 19, 1),
    "wide merton": source.Matrix(Merton.kernel, 51, 1),
    "tabulated": source.Matrix(gpupricer.JumpLaw.kernel, 1, 10_000),
    "recurrences off the chip": source.Recurrences(most_nodes=384),
    "merton off the chip": source.Matrix(Merton.kernel, 19, 1, most_nodes=384),
    "the largest, which may spill": source.Matrix(Merton.kernel, 19, 1, most_nodes=768),
}

SHARED_BYTES = {75: 64 << 10, 80: 163 << 10, 90: 227 << 10, 100: 227 << 10}
"""The most for one block, from the table of compute capabilities in CUDA's programming guide."""


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("architecture", SHARED_BYTES)
def test_nvrtc_compiles_the_kernel_without_spills(variant, architecture):
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(source.source(VARIANTS[variant]), "march.cu", [], [])
    # CuPy adds -ftz, which is for single precision.
    options = [*source.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    nvrtc.compileProgram(program, options)
    log = nvrtc.getProgramLog(program)
    assert "warning" not in log
    assert f"entry function '{source.ENTRY_POINT}'" in log
    if VARIANTS[variant].most_nodes > source.RESIDENT_THREADS:
        assert int(re.search(r"Used (\d+) registers", log)[1]) * 768 <= 65_536, log
        return
    assert set(re.findall(r"(\d+) bytes (?:stack frame|spill|smem)", log)) == {"0"}, log
    assert int(re.search(r"Used (\d+) registers", log)[1]) <= REGISTERS, log


CALCULATOR = """
#include <cstdio>
#include <cuda_occupancy.h>
int main() {
  cudaOccDeviceProp card;
  cudaOccFuncAttributes kernel;
  cudaOccDeviceState state;
  cudaOccResult result;
  card.warpSize = 32, card.numSms = 1, card.maxThreadsPerMultiprocessor = 1536;
  card.maxThreadsPerBlock = kernel.maxThreadsPerBlock = 1024;
  card.regsPerBlock = card.regsPerMultiprocessor = 65536;
  card.sharedMemPerBlock = 48 << 10, card.reservedSharedMemPerBlock = 1024;
  kernel.shmemLimitConfig = FUNC_SHMEM_LIMIT_OPTIN, kernel.numBlockBarriers = 1;
  int threads;
  size_t bytes;
  while (scanf("%d %d %zu %d %zu %d", &card.computeMajor, &card.computeMinor,
               &card.sharedMemPerMultiprocessor, &threads, &bytes, &kernel.numRegs) == 6) {
    card.sharedMemPerBlockOptin = card.sharedMemPerMultiprocessor - 1024;
    kernel.maxDynamicSharedSizeBytes = bytes;
    if (cudaOccMaxActiveBlocksPerMultiprocessor(&result, &card, &kernel, &state, threads, bytes))
      return 1;
    printf("%d ", result.activeBlocksPerMultiprocessor);
  }
}
"""
CAPABILITIES = {"H100": "9 0", "A100": "8 0", "RTX 4090": "8 9"}


def test_the_estimates_occupancy_is_that_of_cudas_calculator():
    (header,) = (one for one in files("nvidia-cuda-runtime") if one.name == "cuda_occupancy.h")
    command = [cuda_on_host.compiler(), f"-I{header.locate().parent}", "-x", "c++", "-"]
    subprocess.run([*command, "-o", "calculator"], input=CALCULATOR, text=True, check=True)
    cases = [*product(CHIPS, range(16, 257, 16), range(500, 99_000, 1777), (64, 168, 169, 200))]
    lines = (f"{CAPABILITIES[c.name]} {c.shared_bytes} {t} {b} {r}\n" for c, t, b, r in cases)
    expected = subprocess.check_output("./calculator", input="".join(lines), text=True).split()
    assert [chip.resident_blocks(*launch) for chip, *launch in cases] == [*map(int, expected)]


@pytest.mark.parametrize("architecture", SHARED_BYTES)
@pytest.mark.parametrize("tolerance", [1e-6, 1e-7])
def test_the_usual_grids_fit_in_shared_memory(architecture, tolerance, monkeypatch):
    """Under the tighter tolerance, a matrix is in double precision."""
    card = SimpleNamespace(shared_bytes=SHARED_BYTES[architecture])
    needed, march = [], NumbaBackend.march

    def logged(self, batch, levels):
        needed.extend(source.variant_for(batch, level, card) for level in levels if level <= 5)
        return march(self, batch, levels)

    monkeypatch.setattr(NumbaBackend, "march", logged)
    gpupricer.price_book(desk_book(40), tolerance=tolerance, backend="numba")
    assert {variant.is_on_chip for variant in needed} == {True}


@without_device
def test_the_command_names_the_missing_driver():
    assert re.search("no NVIDIA driver|no CUDA device", failure("backend=cupy"))
