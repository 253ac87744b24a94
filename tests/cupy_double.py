"""A strict stand-in for CuPy and cuSPARSE, on the host.

It refuses what CuPy refuses and NumPy allows, offers only the functions and keywords listed here
(test_real_cupy.py holds those against the installed CuPy), and logs every call and transfer. A
raw kernel is compiled for the host, and run.
"""

import ctypes
import operator
import threading
import time
from collections import namedtuple
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType, SimpleNamespace

import numpy as np

from tests import cuda_on_host

UFUNCS = [
    "abs",
    "add",
    "arcsinh",
    "exp",
    "expm1",
    "floor",
    "fmax",
    "fmin",
    "log",
    "maximum",
    "minimum",
    "multiply",
    "sinh",
    "sqrt",
    "subtract",
]
FUNCTIONS = {
    **dict.fromkeys(UFUNCS, ("out",)),
    **dict.fromkeys(
        (
            "any",
            "arange",
            "cumsum",
            "take",
            "where",
            "zeros",
            "zeros_like",
        ),
        (),
    ),
    "concatenate": ("axis",),
    "copyto": ("where",),
    "empty": ("dtype",),
    "matmul": ("out",),
    "max": ("axis", "keepdims"),
    "searchsorted": ("side",),
    "stack": ("axis",),
    "sum": ("axis",),
}
VIEWS, PROPERTIES = ("ravel", "reshape"), ("dtype", "flags", "shape", "size", "strides")
_TAKE_SHAPES, _TAKE_SEQUENCES = ("empty", "zeros"), ("concatenate", "stack")
_OPERATORS = ["add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or"]


Launch = namedtuple("Launch", "source blocks threads shared_bytes arguments")


class OutOfMemoryError(MemoryError):
    pass


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        super().__init__(f"CUDA error {status}")
        self.status = status


class CuSparseError(RuntimeError):
    pass


class Event:
    """The double's work is done by the time that its call returns, so the host's clock serves."""

    def record(self):
        self.seconds = time.perf_counter()

    def synchronize(self):
        pass


class ndarray:
    __array_ufunc__ = None

    def __init__(self, machine, values):
        self._machine, self._values, self._device = machine, np.asarray(values), machine.current

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __dlpack__(self, *, dl_device=None, **options):
        if dl_device is None:  # NumPy can't take a card's memory, and must ask for a copy.
            raise BufferError("Unsupported device in DLTensor.")
        return self._machine._download(self).__dlpack__()

    def __getattr__(self, name):
        if name in PROPERTIES:
            return getattr(self._values, name)
        if name in VIEWS:
            return lambda *shape: ndarray(self._machine, getattr(self._values, name)(*shape))
        raise AttributeError(f"The double's arrays have no {name}.")

    @property
    def data(self):
        owner = self._values if self._values.base is None else self._values.base
        self._machine.pointers[self._values.ctypes.data] = owner
        return SimpleNamespace(ptr=self._values.ctypes.data)

    def astype(self, kind):
        return self._machine.launch("astype", lambda values: values.astype(kind), self)

    def __iter__(self):
        return (self[index] for index in range(self.shape[0]))

    def _key(self, key):
        parts = key if isinstance(key, tuple) else (key,)
        if any(isinstance(part, ndarray) and part.dtype == bool for part in parts):
            self._machine.log.append("download")  # The size of the result has to come back.
        plain = tuple(
            part if part is ... or isinstance(part, slice) else self._machine.unwrap(part)
            for part in parts
        )
        return (
            plain
            if any(part is ... or isinstance(part, ndarray) for part in parts)
            else (*plain, ...)
        )

    def __getitem__(self, key):
        if any(isinstance(part, ndarray) for part in (key if isinstance(key, tuple) else (key,))):
            return self._machine.launch("gather", lambda values: values[self._key(key)], self)
        return ndarray(self._machine, self._machine.unwrap(self)[self._key(key)])

    def __setitem__(self, key, value):
        self._machine.launch(
            "assign", lambda mine, other: mine.__setitem__(self._key(key), other), self, value
        )

    def __neg__(self):
        return self._machine.launch("neg", operator.neg, self)

    def _read_back(self):
        self._machine.log.append("download")
        return self._values.item()

    def __bool__(self):
        return bool(self._read_back())

    def __float__(self):
        return float(self._read_back())

    def __int__(self):
        return int(self._read_back())


def _operator(name, function, reflected=False):
    def method(self, other):
        return self._machine.launch(
            name, function, *((other, self) if reflected else (self, other))
        )

    return method


for _name in _OPERATORS:
    _function = getattr(operator, f"__{_name}__")
    setattr(ndarray, f"__{_name}__", _operator(_name, _function))
    setattr(ndarray, f"__r{_name}__", _operator(_name, _function, reflected=True))
    setattr(ndarray, f"__i{_name}__", _operator(_name, getattr(operator, f"__i{_name}__")))
for _name in ("eq", "ne", "lt", "le", "gt", "ge"):
    setattr(ndarray, f"__{_name}__", _operator(_name, getattr(operator, _name)))


class Machine:
    def __init__(self):
        self.log = []
        """Each launch by its name, and "upload" and "download"."""
        self.devices, self.contexts, self._thread = 2, set(), threading.local()
        self.card = {"name": b"Double", "major": 9, "minor": 0, "pciDomainID": 0, "pciBusID": 1}
        self.card |= {"totalGlobalMem": 1 << 30, "sharedMemPerBlock": 48 << 10}
        self.card["sharedMemPerBlockOptin"] = 227 << 10
        self.mode, self.launches, self.elementwise, self.pooled_bytes = "fibers", [], [], 0
        self.driver_error, self.singles_a_double = None, 2
        self.free_bytes, self.largest_allocation = 200 << 20, np.inf
        self.pointers, self.solved_batches = {}, []

    @property
    def current(self):
        return getattr(self._thread, "device", 0)

    def _set_device(self, number):
        """Since CUDA 12 that opens a context, as does any work."""
        self._thread.device = number
        self.contexts.add(number)

    def unwrap(self, value):
        if isinstance(value, ndarray):
            if value._device != self.current:
                raise ValueError("The array is on another device than the current one.")
            return value._values
        if value is None or isinstance(value, int | float | str | np.generic):
            return value
        raise TypeError(f"Unsupported type {type(value)}: an array on the device is needed.")

    def launch(self, name, function, *arguments, **keywords):
        self.log.append(name)
        self._set_device(self.current)
        with np.errstate(all="ignore"):
            result = function(
                *map(self.unwrap, arguments), **{k: self.unwrap(v) for k, v in keywords.items()}
            )
        if result is not None and np.asarray(result).nbytes > self.largest_allocation:
            raise OutOfMemoryError
        return None if result is None else ndarray(self, result)

    def _function(self, name):
        def call(*arguments, **keywords):
            if extra := keywords.keys() - FUNCTIONS[name]:
                raise TypeError(f"{name} has no keyword {extra}.")
            function = getattr(np, name)
            if name in _TAKE_SHAPES:
                result = self.launch(name, lambda: function(*arguments, **keywords))
            elif name in _TAKE_SEQUENCES:
                result = self.launch(
                    name, lambda *parts: function(parts, **keywords), *arguments[0]
                )
            else:
                result = self.launch(name, function, *arguments, **keywords)
            if name.startswith("empty"):
                result._values[...] = 255 if result.dtype == np.uint8 else np.nan
            return result

        return call

    def _upload(self, array):
        assert isinstance(array, np.ndarray)
        if array.nbytes > self.largest_allocation:
            raise OutOfMemoryError
        self.log.append("upload")
        return ndarray(self, array.copy())

    def _download(self, array):
        self.log.append("download")
        return self.unwrap(array).copy()

    def _device_count(self):
        if self.driver_error:
            raise CUDARuntimeError(self.driver_error)
        return self.devices

    def _memory(self, pointer, count, kind):
        """What a raw pointer points at. Nothing says how it is laid out, just as on a device."""
        owner = self.pointers.get(pointer)
        if owner is None:  # A workspace is used from an aligned address within it.
            owner = next(
                (
                    self.pointers[pointer - gap]
                    for gap in range(128)
                    if pointer - gap in self.pointers
                ),
                None,
            )
        if (
            owner is None
            or pointer + count * ctypes.sizeof(kind) > owner.ctypes.data + owner.nbytes
        ):
            raise CuSparseError("An illegal memory access was encountered.")
        return np.ctypeslib.as_array((kind * count).from_address(pointer))

    def dgtsv2StridedBatch_bufferSizeExt(self, handle, m, dl, d, du, x, batchCount, batchStride):
        if handle != 1000 + self.current or m < 3 or batchCount < 1 or batchStride < m:
            raise CuSparseError("CUSPARSE_STATUS_INVALID_VALUE")
        return 32 * m * batchCount

    def dgtsv2StridedBatch(self, handle, m, dl, d, du, x, batchCount, batchStride, pBuffer):
        """By cuSPARSE's rules, and by its method: cyclic reduction with no pivoting."""
        needed = self.dgtsv2StridedBatch_bufferSizeExt(
            handle, m, dl, d, du, x, batchCount, batchStride
        )
        if pBuffer % 128:
            raise CuSparseError("The workspace is not aligned to 128 bytes.")
        self._memory(pBuffer, needed, ctypes.c_uint8)[:] = 0xFF
        self.log.append("gtsv")
        self.solved_batches.append(batchCount)
        lower, diagonal, upper, right = (
            self._memory(pointer, batchCount * batchStride, ctypes.c_double).reshape(
                batchCount, -1
            )[:, :m]
            for pointer in (dl, d, du, x)
        )
        if np.nan_to_num(lower[:, 0]).any() or np.nan_to_num(upper[:, -1]).any():
            raise CuSparseError("dl[0] and du[m-1] must be zero.")
        with np.errstate(all="ignore"):
            right[...] = _cyclic_reduction(lower / diagonal, upper / diagonal, right / diagonal)
        self.pointers.clear()

    def run_kernel(self, source, blocks, threads, shared_bytes, arguments):
        # Forwards and backwards in turn, since a missing barrier can pass in one order.
        shape, backwards = (blocks, threads, shared_bytes), len(self.launches) % 2
        cuda_on_host.launch(source, self.mode, *shape, arguments, backwards=backwards)

    def _free_all_blocks(self):
        self.pooled_bytes = 0

    def modules(self):
        machine = self

        class RawKernel:
            def __init__(self, code, name, options=()):
                assert f"{name}(" in code
                self.code, self.max_dynamic_shared_size_bytes = code, 48 << 10

            def __call__(self, grid, block, args, *, shared_mem=0):
                (blocks,), (threads,) = grid, block
                most = self.max_dynamic_shared_size_bytes
                fits = shared_mem <= most <= machine.card["sharedMemPerBlockOptin"]
                if not (fits and 0 < threads <= 1024 and 0 < blocks < 2**31):
                    raise CUDARuntimeError(1)
                arguments = [*map(machine.unwrap, args)]
                machine.log.append("kernel")
                machine.launches.append(Launch(self.code, blocks, threads, shared_mem, arguments))
                machine.run_kernel(*machine.launches[-1])

        class ElementwiseKernel:
            """Its operation must be one formula for `out`, which reads the same in Python."""

            def __init__(self, in_params, out_params, operation, name):
                self.names = [one.split()[1] for one in f"{in_params}, {out_params}".split(",")]
                self.name, self.formula = name, operation.removeprefix("out = ")
                machine.elementwise.append((in_params, out_params, operation, name))

            def __call__(self, *arrays):
                machine.launch(self.name, self._run, *arrays)

            def _run(self, *arrays):
                assert all(array.dtype == np.float64 for array in arrays)
                assert np.broadcast(*arrays).shape == arrays[-1].shape
                arrays[-1][...] = eval(self.formula, dict(zip(self.names, arrays, strict=True)))

        class ReductionKernel:
            """A sum of one formula, which reads the same in Python."""

            def __init__(self, in_params, out_params, formula, reduction, result, identity, name):
                assert (reduction, result, identity) == ("a + b", "out = a", "0")
                self.names = [one.split()[1] for one in in_params.split(",")]
                self.name, self.formula = name, formula

            def __call__(self, *arrays, axis):
                machine.launch(self.name, self._run, *arrays, axis=axis)

            def _run(self, *arrays, axis):
                *inputs, out = arrays
                terms = eval(self.formula, dict(zip(self.names, inputs, strict=True)))
                np.sum(terms, axis=axis, out=out)

        class Stream:
            def use(self):
                machine._thread.stream = self

        Stream.null, Stream.ptds = Stream(), Stream()
        cupy = ModuleType("cupy")
        cupy.ReductionKernel = ReductionKernel
        vars(cupy).update({name: self._function(name) for name in FUNCTIONS})
        cupy.RawKernel, cupy.ElementwiseKernel = RawKernel, ElementwiseKernel
        cupy.add.at, cupy.__version__ = partial(self.launch, "add_at", np.add.at), "14.0"
        cupy.__spec__, cupy.ndarray, cupy.asarray, cupy.asnumpy = (
            ModuleSpec("cupy", None),
            ndarray,
            self._upload,
            self._download,
        )
        cupy.get_default_memory_pool = lambda: SimpleNamespace(
            free_bytes=lambda: self.pooled_bytes, free_all_blocks=self._free_all_blocks
        )
        cupy.cuda = SimpleNamespace(
            Device=lambda number: SimpleNamespace(cusparse_handle=1000 + number),
            Event=Event,
            Stream=Stream,
            get_current_stream=lambda: getattr(self._thread, "stream", Stream.null),
            get_elapsed_time=lambda start, end: 1e3 * (end.seconds - start.seconds),
            driver=SimpleNamespace(ctxGetCurrent=lambda: int(hasattr(self._thread, "device"))),
            nvrtc=SimpleNamespace(getVersion=lambda: (13, 0)),
            memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
            cusparse=SimpleNamespace(
                dgtsv2StridedBatch=self.dgtsv2StridedBatch,
                dgtsv2StridedBatch_bufferSizeExt=self.dgtsv2StridedBatch_bufferSizeExt,
            ),
            runtime=SimpleNamespace(
                CUDARuntimeError=CUDARuntimeError,
                deviceGetAttribute=lambda code, number: {87: self.singles_a_double}[code],
                getDeviceCount=self._device_count,
                getDevice=lambda: self.current,
                setDevice=self._set_device,
                getDeviceProperties=lambda number: self.card,
                memGetInfo=lambda: (self.free_bytes, 1 << 30),
                driverGetVersion=lambda: 13000,
                runtimeGetVersion=lambda: 13000,
            ),
        )
        return {"cupy": cupy}

    def time_loops(self):
        """The log of each chunk's march, from its first solve to its last."""
        text = " ".join(self.log)
        chunks = (chunk for chunk in text.split("upload") if "gtsv" in chunk)
        return [chunk[chunk.index("gtsv") : chunk.rindex("gtsv")].split() for chunk in chunks]


def _cyclic_reduction(lower, upper, right):
    """Parallel cyclic reduction of systems with a unit diagonal."""
    reach = 1
    while reach < right.shape[1]:
        before, after = np.zeros((2, 3, *right.shape))
        before[:, :, reach:] = lower[:, :-reach], upper[:, :-reach], right[:, :-reach]
        after[:, :, :-reach] = lower[:, reach:], upper[:, reach:], right[:, reach:]
        pivot = 1 - lower * before[1] - upper * after[0]
        right = (right - lower * before[2] - upper * after[2]) / pivot
        lower, upper, reach = -lower * before[0] / pivot, -upper * after[1] / pivot, 2 * reach
    return right
