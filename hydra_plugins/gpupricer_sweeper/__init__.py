"""The sweeper that prices a multirun's points together.

Hydra imports every plugin into every Hydra program, so this imports gpupricer only when it sweeps.
"""

from dataclasses import dataclass
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.errors import CompactHydraException
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig

_COMMAND = "gpupricer.cli.command"


@dataclass
class BatchSweeperConf:
    _target_: str = "hydra_plugins.gpupricer_sweeper.BatchSweeper"
    params: dict[str, str] | None = None
    jobs: int = 8
    """How many jobs share the points, under any launcher but the basic one."""


ConfigStore.instance().store(
    group="hydra/sweeper", name="gpupricer", node=BatchSweeperConf, provider="gpupricer"
)


class BatchSweeper(Sweeper):
    def __init__(self, params: dict[str, str] | None, jobs: int) -> None:
        self.params, self.jobs = params or {}, jobs

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        if getattr(task_function, "__module__", None) != _COMMAND:
            raise CompactHydraException(
                "hydra/sweeper=gpupricer prices the points itself, and would never call this "
                "program's task. Use hydra/sweeper=basic, and gpupricer.price_config in the task."
            )
        self._context, self._master = hydra_context, config

    def sweep(self, arguments: list[str]) -> Any:
        from gpupricer.cli.sweeps.running import run_sweep

        overrides = [*(f"{key}={value}" for key, value in self.params.items()), *arguments]
        return run_sweep(self._context, self._master, overrides, self.jobs)
