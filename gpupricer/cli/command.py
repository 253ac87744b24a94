"""The command as a Hydra program."""

import gc
import sys

import hydra
from omegaconf import DictConfig

from gpupricer.cli import configuration, schema
from gpupricer.cli.arguments import for_hydra
from gpupricer.version import __version__


class _Failure(BaseException):
    """Carries an error past Hydra's job runner, which would print a line of its own about it."""


def run_command() -> int:
    """Its exit status."""
    if "--version" in sys.argv:
        print(f"gpupricer {__version__}")
        return 0
    sys.argv[1:] = for_hydra(sys.argv[1:])
    # Importing makes a million objects that are all needed, and a collection visits each of them.
    gc.set_threshold(200_000)
    schema.register()
    schema.register_short_name()
    try:
        hydra.main(str(schema.config_folder()), "config", version_base="1.3")(_task)()
    except _Failure as failure:
        error = failure.args[0]
    else:
        from gpupricer.cli.terminal import exit_statuses

        return max(exit_statuses, default=0)
    raise error


def _task(config: DictConfig) -> None:
    try:
        _single_run(config)
    except Exception as error:
        raise _Failure(error) from None


def _single_run(config: DictConfig) -> None:
    from gpupricer.cli import terminal
    from gpupricer.cli.composed import request_of, typed_overrides
    from gpupricer.runs.running import run

    configuration.refuse_unknown_keys(config)
    request = request_of(configuration.resolved(config), typed_overrides())
    printer = terminal.TablePrinter(optional=bool(request.report or request.plot))
    audit = run(request, None if request.output else printer.print)
    written = [
        request.output,
        *request.side_files().values(),
        request.report,
        request.plot and request.plot.path,
    ]
    terminal.conclude(audit, written, printer.hidden)
