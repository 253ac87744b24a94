"""The arithmetic of a step of the array march, in the form that suits the host and a card."""

from types import ModuleType
from typing import Protocol

from gpupricer.backends.namespace import DeviceArray, Namespace


class Updates(Protocol):
    """Vectors are (problem, node), and a problem's own numbers are (problem, 1)."""

    def combine(self, weights: DeviceArray, terms: DeviceArray, out: DeviceArray) -> None:
        """From (problem, 1, term) and (band, problem, term, node), to (band, problem, 1, node)."""

    def add_at_edge(
        self, u: DeviceArray, edge: DeviceArray, is_edge: DeviceArray, out: DeviceArray
    ) -> None:
        """u + edge * is_edge, where that is 1 at the first node and 0 at the others."""

    def multiply_add(
        self, a: DeviceArray, x: DeviceArray, y: DeviceArray, out: DeviceArray
    ) -> None:
        """a * x + y."""

    def reflect(self, middle: DeviceArray, factor: DeviceArray, u: DeviceArray) -> None:
        """u <- middle + factor * (middle - u)."""

    def matvec(self, matrix: DeviceArray, x: DeviceArray, out: DeviceArray) -> None:
        """With (problem, node, node). Its rounding must not depend on the count of problems."""


class InPlace:
    """On the host a call is cheap, and a temporary is not."""

    def __init__(self, xp: Namespace) -> None:
        self._xp = xp

    def combine(self, weights: DeviceArray, terms: DeviceArray, out: DeviceArray) -> None:
        self._xp.matmul(weights, terms, out=out)

    def add_at_edge(
        self, u: DeviceArray, edge: DeviceArray, is_edge: DeviceArray, out: DeviceArray
    ) -> None:
        out[...] = u
        out[:, :1] += edge

    def multiply_add(
        self, a: DeviceArray, x: DeviceArray, y: DeviceArray, out: DeviceArray
    ) -> None:
        self._xp.multiply(a, x, out=out)
        out += y

    def reflect(self, middle: DeviceArray, factor: DeviceArray, u: DeviceArray) -> None:
        self._xp.subtract(middle, u, out=u)
        u *= factor
        u += middle

    def matvec(self, matrix: DeviceArray, x: DeviceArray, out: DeviceArray) -> None:
        self._xp.matmul(matrix, x[:, :, None], out=out[:, :, None])


class Elementwise:
    """On a card each is one launch, which reads its arrays once and where they lie."""

    def __init__(self, cupy: ModuleType) -> None:
        self._cupy = cupy
        self._multiply_add = self._kernel("multiply_add", ["a", "x", "y"], "a * x + y")
        self._reflect = self._kernel("reflect", ["w", "factor"], "w + factor * (w - out)")
        # cuBLAS picks its kernel, and so the order of its sums, by the size of the batch.
        self._dot = cupy.ReductionKernel(
            "float64 m, float64 x", "float64 out", "m * x", "a + b", "out = a", "0", "gpupricer_dot"
        )
        self._sums: dict[int, _Launcher] = {}

    def _kernel(self, name: str, inputs: list[str], formula: str) -> "_Launcher":
        declared = ", ".join(f"float64 {one}" for one in inputs)
        kernel: _Launcher = self._cupy.ElementwiseKernel(
            declared, "float64 out", f"out = {formula}", f"gpupricer_{name}"
        )
        return kernel

    def combine(self, weights: DeviceArray, terms: DeviceArray, out: DeviceArray) -> None:
        every = range(count := weights.shape[2])
        if count not in self._sums:
            inputs = [f"{kind}{term}" for kind in ("weight", "term") for term in every]
            formula = " + ".join(f"weight{term} * term{term}" for term in every)
            self._sums[count] = self._kernel(f"combine_{count}", inputs, formula)
        factors = (weights[:, :, term, None] for term in every)
        self._sums[count](*factors, *(terms[:, :, term, None] for term in every), out)

    def add_at_edge(
        self, u: DeviceArray, edge: DeviceArray, is_edge: DeviceArray, out: DeviceArray
    ) -> None:
        self._multiply_add(edge, is_edge, u, out)

    def multiply_add(
        self, a: DeviceArray, x: DeviceArray, y: DeviceArray, out: DeviceArray
    ) -> None:
        self._multiply_add(a, x, y, out)

    def reflect(self, middle: DeviceArray, factor: DeviceArray, u: DeviceArray) -> None:
        self._reflect(middle, factor, u)

    def matvec(self, matrix: DeviceArray, x: DeviceArray, out: DeviceArray) -> None:
        self._dot(matrix, x[:, None], out, axis=2)


class _Launcher(Protocol):
    def __call__(self, *inputs_and_output: DeviceArray) -> object: ...
