"""The `gpupricer` command. Whatever goes wrong ends with a line on its cause, and the status 1."""

import gc
import io
import logging
import os
import re
import signal
import sys
from pathlib import Path
from types import FrameType

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

import gpupricer
from gpupricer.cli import configuration, schema
from gpupricer.cli.arguments import for_hydra
from gpupricer.errors import BackendError, InputError, MendableError, suggestion
from gpupricer.notices import printable

logger = logging.getLogger("gpupricer")


def config_folder() -> Path:
    """Inside the package once it is installed, and beside it in a checkout."""
    package = Path(gpupricer.__file__).parent
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def speak_to_standard_error() -> None:
    if not logger.handlers:
        handler = logging.StreamHandler(sys.stderr)
        handler.setFormatter(logging.Formatter("gpupricer: %(message)s"))
        logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False


def single_run(config: DictConfig) -> None:
    import polars as pl

    from gpupricer.cli import terminal
    from gpupricer.runs.job import column_of
    from gpupricer.runs.request import Request
    from gpupricer.runs.running import run

    configuration.refuse_unknown_keys(config)
    plain, state = configuration.resolved(config), HydraConfig.get()
    if plain["plot"]:
        raise InputError(
            "plot= draws a sweep. Add -m and a key with several values, such as "
            "contract.strike=90,100,110."
        )
    started_in = Path(state.runtime.cwd)
    arguments = configuration.request_arguments(
        plain, None if started_in == Path.cwd() else started_in
    )
    trade = configuration.trade_values(plain, list(state.overrides.task))
    if plain["book"] is None:
        if trade["strike"] is None:
            trade["strike"] = configuration.default_strike(
                trade["floating_strike"], trade["payoff"]
            )
        given = (column_of(name, [value]) for name, value in trade.items() if value is not None)
        arguments["tables"]["book"], trade = pl.DataFrame(given), {}
    request, printer = Request(**arguments, overrides=trade), terminal.TablePrinter()
    audit = run(request, None if request.output else printer.print)
    terminal.conclude(audit, [request.output, request.report], printer.hidden)


class _Failure(BaseException):
    """Carries an error past Hydra's job runner, which would print a line of its own about it."""


def _task(config: DictConfig) -> None:
    try:
        single_run(config)
    except BrokenPipeError:  # The reader, such as `head`, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        raise _Failure from error


def _stop(number: int, frame: FrameType | None) -> None:
    raise KeyboardInterrupt(number)


def main() -> None:
    speak_to_standard_error()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(
            errors="backslashreplace"
        )  # A scheduler's locale may be plain ASCII.
    sys.argv[1:] = for_hydra(sys.argv[1:])
    if "--version" in sys.argv:
        print(f"gpupricer {gpupricer.__version__}")
        return
    # Hydra then passes its exceptions up, in place of printing them.
    debugging = os.environ.get("HYDRA_FULL_ERROR") == "1"
    os.environ["HYDRA_FULL_ERROR"] = "1"
    signal.signal(signal.SIGTERM, _stop)
    # Importing makes a million objects that are all needed, and a collection visits each of them.
    gc.set_threshold(200_000)
    schema.register()
    try:
        hydra.main(str(config_folder()), "config", version_base="1.3")(_task)()
    except KeyboardInterrupt as interrupt:
        logger.error(
            "Interrupted. Any previous result is untouched; with output=, the same command resumes."
        )
        sys.exit(128 + (interrupt.args[0] if interrupt.args else signal.SIGINT))
    except SystemExit as leaving:
        sys.exit(1 if leaving.code else 0)
    except (Exception, _Failure) as error:
        if debugging:
            raise
        cause = (error.__cause__ if isinstance(error, _Failure) else None) or error
        if isinstance(cause, MendableError):
            # A scheduler reads the last line, so the cause follows the lines to paste.
            logger.error("%s", cause.remedy)
        logger.error("error: %s", printable(" ".join(explain(cause).split())))
        sys.exit(1)
    from gpupricer.cli.terminal import exit_statuses

    gc.freeze()
    sys.exit(max(exit_statuses, default=0))


def explain(error: BaseException) -> str:
    """The cause and the remedy. Hydra wraps the telling error in its own."""
    chain = [error]
    while cause := chain[-1].__cause__ or (
        None if chain[-1].__suppress_context__ else chain[-1].__context__
    ):
        chain.append(cause)
    for link in chain:
        if isinstance(link, InputError | BackendError):
            return link.cause if isinstance(link, MendableError) else str(link)
    text = str(error)
    if isinstance(error, MissingConfigException) and error.options:
        group, _, option = str(error.missing_cfg_file).rpartition("/")
        hint = suggestion(option, error.options)
        return f"{group} is {option!r}; it must be one of {', '.join(error.options)}.{hint}"
    if isinstance(error, OverrideParseException):
        return f"Can't read the argument {error.override!r}. Write key=value, as in book=a.csv."
    if "Ambiguous value for argument" in text:
        return f"{text.splitlines()[0]}: add -m to sweep over its values, or write a list as [1,2]."
    if match := re.search(r"Could not override '([^']+)'", text):
        return str(configuration.unknown_key(match[1]))
    for link in reversed(chain):
        if isinstance(link, ConfigKeyError | ConfigAttributeError) and link.full_key:
            return str(configuration.unknown_key(link.full_key))
        if isinstance(link, OmegaConfBaseException) and link.full_key:
            return f"{link.full_key}: {str(link).splitlines()[0]}. Correct its value."
    if isinstance(error, HydraException | OmegaConfBaseException):
        return text.split("\n\n")[0]
    if isinstance(error, MemoryError):
        return "Out of memory. Lower chunk_size or memory_mb."
    if isinstance(error, OSError):
        return f"{text}. Check the path and the free space."
    return f"{type(error).__name__}: {text}. This is unexpected; HYDRA_FULL_ERROR=1 shows where."
