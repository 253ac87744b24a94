"""Remembered marches. A guard changes which levels are asked for, and none of their values."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from unittest import mock

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.array.march import ArrayBackend
from gpupricer.backends.backend import Backend
from gpupricer.backends.batch import STAGE_COLUMNS, Batch, Plan
from gpupricer.loops import Loop
from gpupricer.measures.valuer import Valuer
from gpupricer.settings import Settings


class Marches:
    def __init__(self) -> None:
        self.known: dict[tuple[int, int], Floats] = {}
        """By a problem's hash and the level."""
        self.work: list[float] = []
        """Of each march that was asked for: its nodes times its steps."""

    @contextmanager
    def remembering(self) -> Iterator[None]:
        plain = Settings.valuer

        def valuer(settings: Settings) -> Valuer:
            own = plain(settings)
            return replace(own, backend=_Remembering(own.backend, self))

        with mock.patch.object(Settings, "valuer", valuer):
            yield

    def take_work(self) -> float:
        """Since it was last taken."""
        work, self.work = sum(self.work), []
        return work


class _Remembering:
    def __init__(self, backend: Backend, marches: Marches) -> None:
        self._backend, self._marches = backend, marches
        self.name, self.memory, self.pool = backend.name, backend.memory, backend.pool

    def compiled(self, loop: Loop) -> Loop:
        return self._backend.compiled(loop)

    def arrays(self) -> ArrayBackend:
        return self._backend.arrays()

    def march(self, batch: Batch, levels: Sequence[int]) -> list[Floats]:
        hashes, known, results = _hashes(batch), self._marches.known, []
        for level in levels:
            keys = [(problem, level) for problem in hashes]
            if new := [row for row, key in enumerate(keys) if key not in known]:
                (values,) = self._backend.march(batch.take(np.array(new)), [level])
                known.update(zip((keys[row] for row in new), values, strict=True))
            results.append(np.array([known[key] for key in keys]))
            self._marches.work.append(level * float(batch.step_counts(level).sum()))
        return results


def _hashes(batch: Batch) -> list[int]:
    # These numbers depend on the other problems.
    plans = batch.plans.take(np.arange(len(batch)))
    plans["operator"] = plans["first"] = plans["end"] = 0
    rows = np.column_stack([*(plans[name] for name in Plan.fields), batch.coefficients])
    stages = np.column_stack([batch.stages[name] for name in STAGE_COLUMNS])
    return [
        hash((batch.law, row.tobytes(), own.tobytes()))
        for row, own in zip(rows, np.split(stages, batch.layout.ends), strict=False)
    ]
