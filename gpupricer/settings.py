"""How a run prices, as against what it prices."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from gpupricer.errors import InputError, suggestion

BACKENDS = ("auto", "cupy", "numba", "numpy")


def require_number(name: str, value: Any, low: float, high: float, *, whole: bool = False) -> None:
    kind, noun = (Integral, "a whole number") if whole else (Real, "a number")
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        limits = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} is {value!r}; it must be {noun} {limits}.")


def require_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        hint = suggestion(str(value), choices)
        raise InputError(f"{name} is {value!r}; it must be one of {', '.join(choices)}.{hint}")


@dataclass(kw_only=True)
class Fast:
    """The default method, which has no settings but the tolerance."""

    name: str = "fast"


@dataclass(kw_only=True)
class Paper:
    """Bayraktar and Xing's own algorithm, for averages that are continuous up to maturity."""

    name: str = "paper"
    space_steps: int = 300
    time_steps: int = 50
    jump_steps: int = 400
    """Cells of the trapezoid rule for the jump integral."""
    truncation: float = 12.0
    """Where that rule stops, in decay lengths (Kou) or standard deviations (Merton)."""
    z_reach: float | None = None
    """How far the grid runs past the spot and the kink. By default it follows the variance."""
    iterations: int | None = None
    """By default, enough for the expected number of jumps."""
    solver: str = "tridiagonal"
    """Or `sor`, the paper's successive over-relaxation."""

    def __post_init__(self) -> None:
        require_number("method.space_steps", self.space_steps, 16, 4000, whole=True)
        require_number("method.time_steps", self.time_steps, 4, 100_000, whole=True)
        require_number("method.jump_steps", self.jump_steps, 8, 10_000, whole=True)
        require_number("method.truncation", self.truncation, 1, 30)
        if self.z_reach is not None:
            require_number("method.z_reach", self.z_reach, 1e-6, 1000)
        if self.iterations is not None:
            require_number("method.iterations", self.iterations, 1, 1000, whole=True)
        require_choice("method.solver", self.solver, ("tridiagonal", "sor"))


@dataclass(kw_only=True)
class MonteCarlo:
    """Simulation with control variates. Its error estimate is three standard errors."""

    name: str = "monte_carlo"
    paths: int = 100_000
    steps: int = 128
    """Of the trapezoid rule that stands for a continuous average."""
    seed: int = 0

    def __post_init__(self) -> None:
        require_number("method.paths", self.paths, 100, 1e10, whole=True)
        require_number("method.steps", self.steps, 1, 100_000, whole=True)
        require_number("method.seed", self.seed, 0, math.inf, whole=True)


Method = Fast | Paper | MonteCarlo
METHODS: dict[str, type[Method]] = {kind.name: kind for kind in (Fast, Paper, MonteCarlo)}


def as_method(method: str | Method | Mapping[str, Any]) -> Method:
    """From a name, or from a mapping of `name` and settings."""
    chosen: Method = _configured("method", method, METHODS)
    return chosen


def _configured(key: str, given: Any, kinds: Mapping[str, Any]) -> Any:
    if type(given) in kinds.values():
        return given
    options = dict(given) if isinstance(given, Mapping) else {"name": given}
    require_choice(key, options.get("name"), tuple(kinds))
    kind = kinds[options["name"]]
    known = [field.name for field in fields(kind)] if kind else ["name"]
    for name in options.keys() - known:
        raise InputError(f"{key}={options['name']} has no setting {name}.{suggestion(name, known)}")
    return kind and kind(**options)


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: Method
    backend: str = "auto"
    tolerance: float = 1e-6
    greeks: bool = False
    implied_volatility: bool = False
    details: bool = False
    device: int = 0
    threads: int | None = None
    memory_mb: int = 256

    def __post_init__(self) -> None:
        require_choice("backend", self.backend, BACKENDS)
        require_number("tolerance", self.tolerance, 1e-10, 0.1)
        require_number("device", self.device, 0, math.inf, whole=True)
        require_number("memory_mb", self.memory_mb, 1, math.inf, whole=True)
        if self.threads is not None:
            require_number("threads", self.threads, 1, 4096, whole=True)
        for name in ("greeks", "implied_volatility", "details"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} is {getattr(self, name)!r}; it must be true or false.")
        if self.greeks and not isinstance(self.method, Fast):
            raise InputError(
                f"method={self.method.name} gives no Greeks. Use method=fast for them."
            )


@dataclass(kw_only=True)
class Dask:
    """Send a run's chunks to a Dask cluster."""

    name: str = "dask"
    address: str | None = None
    """Of a running scheduler. Without it, a local cluster is started and stopped."""
    workers: int | None = None
    """Of the local cluster: by default one for each GPU, or else for each core."""

    def __post_init__(self) -> None:
        if self.workers is not None:
            require_number("executor.workers", self.workers, 1, 4096, whole=True)


def as_executor(executor: str | Dask | Mapping[str, Any]) -> Dask | None:
    """None stands for this process."""
    chosen: Dask | None = _configured("executor", executor, {"local": None, "dask": Dask})
    return chosen
