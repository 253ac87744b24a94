"""Prints the public interface of the gpupricer that this Python has, as flat JSON."""

import dataclasses
import inspect
import json
from pathlib import Path

from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

import gpupricer
from gpupricer.book import columns


def leaves(node, prefix=""):
    for key, value in node.items():
        if key == "params" and value:  # Their order is that of a sweep's rows.
            yield prefix + key, list(value.items())
        elif isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def of_names():
    for name in gpupricer.__all__:
        found = getattr(gpupricer, name)
        if inspect.isclass(found) and issubclass(found, Exception):
            continue
        for place, one in enumerate(inspect.signature(found).parameters.values()):
            kind = place if one.kind is one.POSITIONAL_OR_KEYWORD else one.kind.name
            yield f"{name}({one.name})", f"{kind}, {one.default!r}"
        if dataclasses.is_dataclass(found):
            yield from ((f"{name}.{field.name}", "field") for field in dataclasses.fields(found))


def of_columns():
    for table, declared in vars(columns).items():
        if table == "BOOK" or table.endswith("_FILE"):
            for name, column in declared.items():
                yield f"{table}[{name}]", column.kind.value
                words = {word: word for word in column.words} | dict(column.aliases)
                yield from ((f"{table}[{name}]={typed}", word) for typed, word in words.items())


def of_configuration():
    """Each key with its default, and then those that each option of a group changes."""

    def composed(*options):
        with initialize_config_module("gpupricer.conf", version_base="1.3"):
            return dict(leaves(OmegaConf.to_container(compose("config", options))))

    usual = composed()
    yield from usual.items()
    files = Path(gpupricer.__file__).with_name("conf").glob("*/*.yaml")
    options = [
        f"{file.parent.name}={file.stem}" for file in files if "experiment" not in file.parts
    ]
    options += [f"method={name}" for name in ("fourier", "monte_carlo", "paper")]
    for option in sorted([*options, "executor=dask"]):
        changed = (one for one in composed(option).items() if one not in usual.items())
        yield from ((f"{option}: {key}", value) for key, value in changed)


def described():
    return json.loads(json.dumps(dict([*of_names(), *of_columns(), *of_configuration()])))


if __name__ == "__main__":
    print(json.dumps(described(), indent=0))
