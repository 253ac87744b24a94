"""A batch pricer for arithmetic Asian options under jump diffusions.

These names are the public interface. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpupricer.version import __version__ as __version__

if TYPE_CHECKING:
    from gpupricer.calibration.running import Calibration, calibrate
    from gpupricer.cli.composed import price_config
    from gpupricer.engines.monte_carlo import MonteCarlo
    from gpupricer.engines.paper import Paper
    from gpupricer.errors import BackendError, InputError
    from gpupricer.models.tabulated import JumpLaw
    from gpupricer.price_result import PriceResult
    from gpupricer.pricing import paper_iterates, price
    from gpupricer.runs.books import Tables, ValueAtRisk, price_book, value_at_risk
    from gpupricer.runs.pricer import Pricer

__all__ = [
    "BackendError",
    "Calibration",
    "InputError",
    "JumpLaw",
    "MonteCarlo",
    "Paper",
    "PriceResult",
    "Pricer",
    "Tables",
    "ValueAtRisk",
    "calibrate",
    "paper_iterates",
    "price",
    "price_book",
    "price_config",
    "value_at_risk",
]

# Imported at first use, since Hydra loads our sweeper plugin into every Hydra program.
_MODULES = (
    "errors",
    "engines",
    "models.tabulated",
    "pricing",
    "runs.books",
    "runs.pricer",
    "cli.composed",
    "calibration.running",
)


def __getattr__(name: str) -> Any:
    if name in __all__:
        from gpupricer.runs.execution.processor import checking_processor

        for module in _MODULES:
            with checking_processor():
                imported = import_module(f"gpupricer.{module}")
            if found := getattr(imported, name, None):
                globals()[name] = found
                return found
    raise AttributeError(f"module 'gpupricer' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
