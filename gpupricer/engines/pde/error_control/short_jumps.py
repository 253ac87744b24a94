"""The error that jumps shorter than a cell hide from Richardson's table.

The jump matrix takes them as the diffusion that they amount to. Until a grid resolves them, it
converges to the prices of a law that lacks their skew and kurtosis.
"""

import numpy as np

from gpupricer.backends.batch import Form
from gpupricer.engines.pde.error_control import guards
from gpupricer.engines.pde.error_control.hidden import Hidden
from gpupricer.engines.pde.grid.frames import total_mass
from gpupricer.engines.pde.grid.mesh import log_width
from gpupricer.engines.pde.grid.placement import PlacedCalls
from gpupricer.engines.pde.problems import MixtureProblems

_SKEW, _KURTOSIS = 0.242 / 6, 0.399 / 24
"""Edgeworth's terms for a call at its worst strike: the most of |phi'| / 3! and of |phi''| / 4!."""


def short_jumps(placed: PlacedCalls) -> Hidden:
    problems, batch = placed.problems, placed.batch
    mass = np.maximum(total_mass(batch.stages), batch.floating)  # The most that a jump acts on.
    second, third, fourth = problems.jump_moments()
    least = problems.least_variance() / mass**2
    variance = np.fmax(problems.variance[:, None] + second, least[:, None])
    errors = (_SKEW * np.abs(third) + _KURTOSIS * fourth / np.sqrt(variance)) / variance
    # A cell of level 1, in the log strike, at one standard deviation from the kink.
    width = log_width(batch.form, batch.width, mass)
    cell = batch.spacing[:, None] * np.sqrt(width[:, None] ** 2 + variance)
    levels = guards.SHORT_JUMP_CELLS * cell / np.sqrt(fourth / second)
    errors = guards.SHORT_JUMP_SAFETY * mass[:, None] * np.fmax(errors, 0.0)
    hidden = Hidden.of(errors, levels, mass[:, None] * np.sqrt(variance))
    if isinstance(problems, MixtureProblems):
        further = guards.LINGERING_LEVELS ** (1 if batch.form is Form.POSITIVE else 2)
        lingering = Hidden.of(guards.LINGERING_SHARE * errors, further * levels, hidden.widths)
        hidden = hidden.beside(lingering)
    return hidden.seen_from(placed)
