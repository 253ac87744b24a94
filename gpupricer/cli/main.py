"""The commands' entry points. Whatever goes wrong ends with a line on its cause, and the status 1.

It imports little, so that signals are handled before the numerical libraries load.
"""

import gc
import os
import sys
from importlib import import_module
from types import ModuleType

from gpupricer.cli import streams
from gpupricer.cli.stopping import Stopper
from gpupricer.errors import MendableError
from gpupricer.notices import logger, printable
from gpupricer.runs.execution.processor import checking_processor

YOUNG_OBJECTS = 50_000
"""Between collections. At Python's own few hundred, loading Numba would set off hundreds."""


def main() -> None:
    run_and_exit("command")


def calibrate() -> None:
    run_and_exit("calibrate")


def run_and_exit(module: str) -> None:
    """The module's `run_command` gives the status."""
    streams.open_streams()
    # Hydra then passes its exceptions up, in place of printing them.
    debugging = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"
    stopper = Stopper()
    try:
        with stopper, checking_processor():
            status = _imported(module).run_command()
            sys.stdout.flush()
    except BaseException as error:
        # A library may have turned the interrupt into an error of its own.
        if stopper.signal or isinstance(error, KeyboardInterrupt):
            status = stopper.conclude()
        elif isinstance(error, SystemExit):
            status = 1 if error.code else 0
        elif debugging:
            raise
        else:
            status = _fail(error)
    gc.freeze()
    sys.exit(status)


def _imported(module: str) -> ModuleType:
    """Modules last as long as the process, so the collector is spared going through them."""
    gc.disable()
    try:
        return import_module(f"gpupricer.cli.{module}")
    finally:
        gc.freeze()
        gc.set_threshold(YOUNG_OBJECTS)
        gc.enable()


def _fail(error: BaseException) -> int:
    from gpupricer.cli.failures import explain

    streams.flush_output()
    if isinstance(error, MendableError):
        logger.error("%s", error.remedy)
    streams.last_line(f"error: {printable(' '.join(explain(error).split()))}")
    return 1
