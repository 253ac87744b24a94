"""The fused kernel's own source, compiled by the host's C++ compiler and run as a program."""

import hashlib
import io
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import filelock
import numpy as np
import pytest

HERE = Path(__file__).parent
PROGRAMS = HERE.parents[1] / "build" / "cuda_on_host"

COMMON = ["-std=c++20", "-pthread", "-fno-strict-aliasing", "-U_FORTIFY_SOURCE"]
MODES = {
    # A checked _longjmp, or a shadow stack, would refuse to jump between fibers.
    "fibers": ["-O2", "-fcf-protection=none"],
    "thread": ["-O1", "-g", "-DREAL_THREADS", "-fsanitize=thread"],
    "address": ["-O1", "-g", "-DREAL_THREADS", "-fsanitize=address,undefined"],
}
_STRICT = ["-fno-sanitize-recover=all"]
_SANITIZERS = {"TSAN_OPTIONS": "halt_on_error=1", "ASAN_OPTIONS": "detect_leaks=0"}

_KINDS = {("int32", False): 0, ("int32", True): 1, ("float64", True): 2}


class KernelError(RuntimeError):
    pass


def compiler():
    """Or else the test is skipped, except where CI requires it."""
    for name in (os.environ.get("CXX"), "g++", "clang++"):
        if name and shutil.which(name):
            return name
    reason = "there is no C++ compiler to run the fused kernel with: install g++, or set CXX"
    assert not os.environ.get("GPUPRICER_REQUIRE_COMPILER"), reason
    return pytest.skip(reason)


@cache
def program(source, mode):
    """Kept between runs, by the hash of all that goes into it."""
    parts = (HERE / "cuda.h").read_text(), source, (HERE / "launcher.cpp").read_text()
    text, command = "\n".join(parts), [compiler(), *COMMON, *MODES[mode], *_STRICT, "-x", "c++"]
    path = PROGRAMS / hashlib.sha256(f"{command}{text}".encode()).hexdigest()[:24]
    PROGRAMS.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(path.with_suffix(".lock")):
        if not path.exists():
            draft = path.with_suffix(".tmp")
            done = subprocess.run(
                [*command, "-", "-o", draft], input=text, capture_output=True, text=True
            )
            if done.returncode:
                raise KernelError(done.stderr)
            draft.replace(path)
    return path


def launch(source, mode, blocks, threads, shared_bytes, arguments, *, backwards=False):
    """The arguments are NumPy's arrays and scalars. Those that the kernel writes are changed."""
    sent = [np.array([blocks, threads, shared_bytes, backwards, len(arguments)], np.int64)]
    for argument in arguments:
        is_array = isinstance(argument, np.ndarray)
        if not (is_array or isinstance(argument, np.generic)) or not argument.flags.c_contiguous:
            raise KernelError(f"A kernel would misread this {type(argument).__name__}.")
        kind = _KINDS.get((argument.dtype.name, is_array), -1)
        sent += [np.array([kind, argument.nbytes], np.int64), argument]
    done = subprocess.run(
        [*_without_random_addresses(mode), program(source, mode)],
        input=b"".join(part.tobytes() for part in sent),
        capture_output=True,
        env=os.environ | _SANITIZERS,
    )
    if done.returncode:
        raise KernelError(done.stderr.decode() or f"It ended with status {done.returncode}.")
    received = io.BytesIO(done.stdout)
    for argument in arguments:
        if size := np.frombuffer(received.read(8), np.int64)[0]:
            argument.ravel()[:] = np.frombuffer(received.read(size), argument.dtype)


@cache
def _without_random_addresses(mode):
    """Sanitizers from before 2024 can't start under the wider randomness of newer kernels."""
    command = ["setarch", "--addr-no-randomize"]
    if mode == "fibers" or not shutil.which(command[0]):
        return []
    return [] if subprocess.run([*command, "true"], capture_output=True).returncode else command
