"""How a run prices, as against what it prices. The schema and `--help` follow this file."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from gpupricer.backends import selection
from gpupricer.book.columns import BOOK
from gpupricer.engines import ENGINES
from gpupricer.engines.engine import Engine
from gpupricer.engines.pde.fast import Fast
from gpupricer.engines.request import LEAST_TOLERANCE
from gpupricer.errors import InputError, require_choice, require_number, suggestion
from gpupricer.measures import MEASURES, SWITCHES
from gpupricer.measures.measure import NO_RISK_INPUTS, AnyMeasure, RiskInputs, Switches
from gpupricer.measures.valuer import Valuer
from gpupricer.pricing_inputs.quotes.rereading import STICKY


def _setting(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True, kw_only=True)
class Settings:
    method: Engine = field(default_factory=Fast)
    backend: str = _setting("auto", "or cupy, numba or numpy")
    tolerance: float = _setting(1e-6, "the largest acceptable error, as a fraction of spot")
    sticky: str = _setting(STICKY[0], "or delta, by which a move of prices takes the smiles along")
    device: int = _setting(0, "the GPU's number")
    kernel: str = _setting("auto", "for cupy; or fused or cusparse")
    threads: int | None = _setting(None, "for numba; by default one for each core")
    memory_mb: int = _setting(256, "for the solver's own arrays on the host")
    switches: Switches = field(default_factory=dict)
    gpu_pays: bool = False
    """Whether the whole run is heavy enough for `auto` to take a GPU."""

    def __post_init__(self) -> None:
        require_choice("backend", self.backend, selection.BACKENDS)
        require_choice("sticky", self.sticky, STICKY)
        require_choice("kernel", self.kernel, selection.KERNELS)
        require_number("tolerance", self.tolerance, LEAST_TOLERANCE, 0.1)
        require_number("device", self.device, 0, math.inf, whole=True)
        require_number("memory_mb", self.memory_mb, 1, math.inf, whole=True)
        if self.threads is not None:
            require_number("threads", self.threads, 1, 4096, whole=True)
        for switch in self.switches:
            measures = (measure.requested({switch: ()}, NO_RISK_INPUTS) for measure in MEASURES)
            takes_derivatives = any(one and one.takes_derivatives for one in measures)
            if takes_derivatives and not self.method.shares_solves:
                raise InputError(
                    f"method={self.method.name} gives no Greeks or other derivatives, which "
                    f"{switch}{'=true' * (switch in SWITCHES)} needs. Use method=fast."
                )

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Settings":
        """From any of the SETTING_KEYS that are among these."""
        chosen = {name: _choices(name, keys.get(name)) for name in SWITCHES}
        return cls(
            method=_configured("method", keys.get("method", "fast"), ENGINES),
            switches={name: some for name, some in chosen.items() if some is not None},
            **{name: keys[name] for name in PLAIN_SETTINGS if name in keys},
        )

    def to_keys(self) -> dict[str, Any]:
        return {
            "method": asdict(self.method),
            **{name: getattr(self, name) for name in PLAIN_SETTINGS},
            **{name: [*self.switches.get(name, ())] or name in self.switches for name in SWITCHES},
        }

    def valuer(self) -> Valuer:
        name, memory = self._chosen(self.device), self.memory_mb << 20
        backend = selection.load(name, self.device, memory, self.threads, self.kernel)
        return Valuer(self.method, backend, self.tolerance)

    def backend_name(self, *, for_workers: bool = False) -> str:
        """Of one that works. If other processes are to price, this one opens no card."""
        device = None if for_workers else self.device
        selection.require(name := self._chosen(device), device)
        return name

    def _chosen(self, device: int | None) -> str:
        is_auto = self.backend == "auto"
        return selection.choose(device, not self.gpu_pays) if is_auto else self.backend

    def may_take_gpu(self, *, elsewhere: bool = False) -> bool:
        """Whether `auto` has a choice to make, here or on another machine."""
        return self.backend == "auto" and (elsewhere or selection.has_cupy())

    def for_work(self, core_seconds: float) -> "Settings":
        """For a run in which a GPU could take over so much of one core's work."""
        return replace(self, gpu_pays=selection.gpu_pays(core_seconds, self.threads, self.kernel))

    def solves_a_trade(self, risk: RiskInputs = NO_RISK_INPUTS) -> int:
        """Roughly."""
        return 1 + sum(measure.solves() for measure in self.measures(risk))

    def inverts_prices(self) -> bool:
        return any(measure.inverts_prices for measure in self.measures())

    def measures(self, risk: RiskInputs = NO_RISK_INPUTS) -> list[AnyMeasure]:
        asked = (measure.requested(self.switches, risk) for measure in MEASURES)
        return [measure for measure in asked if measure]


PLAIN_SETTINGS = {one.name: one for one in fields(Settings) if "help" in one.metadata}
SETTING_KEYS = dict.fromkeys(("method", *PLAIN_SETTINGS, *SWITCHES)).keys()


def _choices(switch: str, given: Any) -> tuple[str, ...] | None:
    """Those that a switch names, in their own order. They are none for true, and None for off."""
    if given is None or given is False:
        return None
    allowed = SWITCHES[switch].choices
    if allowed and np.iterable(given):
        named = [given] if isinstance(given, str) else [*given]
        for name in named:
            require_choice(switch, name, allowed)
        return tuple(name for name in allowed if name in named) or None
    if np.iterable(given) or given not in (True, False):
        raise InputError(f"{switch} is {given!r}; it must be true or false.")
    return () if given else None


def split_keywords(keywords: Mapping[str, Any]) -> tuple[Settings, dict[str, Any]]:
    """A function's keywords, as its settings and its columns."""
    columns = {name: value for name, value in keywords.items() if name not in SETTING_KEYS}
    return Settings.from_keys(keywords), columns


def require_columns(names: Iterable[str]) -> None:
    for name in names:
        if name not in BOOK:
            hint = suggestion(name, [*BOOK, *SETTING_KEYS])
            raise InputError(f"{name} is neither an argument nor a column of a trade.{hint}")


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
