"""Any error as one line: its cause, and the remedy."""

import re

from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf.errors import ConfigAttributeError, ConfigKeyError, OmegaConfBaseException

from gpupricer.cli import configuration
from gpupricer.errors import BackendError, InputError, MendableError, suggestion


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
        return f"{text}."
    return f"{type(error).__name__}: {text}. This is unexpected; HYDRA_FULL_ERROR=1 shows where."
