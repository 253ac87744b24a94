"""How much of a run's work a GPU could take over, by which `backend=auto` chooses."""

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.pricing_inputs.inputs import solve_leaders
from gpupricer.pricing_inputs.preparing import Prepared
from gpupricer.settings import Settings


def core_seconds(prepared: Prepared, settings: Settings, share: float = 1.0) -> float:
    """For one solve of each trade of a run, of which these are a random `share`."""
    method, total = settings.method, 0.0
    for group in prepared.groups:
        inputs = group.trades.inputs
        if len(inputs) and not inputs.are_swaps:
            with np.errstate(all="ignore"):
                seconds = method.seconds_for_a_gpu(inputs, settings.tolerance)
            leader = solve_leaders(inputs) if method.shares_solves else np.arange(len(inputs))
            total += float(np.nansum(seconds * _solves_stood_for(leader, share)))
    return total


def _solves_stood_for(leader: Ints, share: float) -> Floats:
    """A solve that is drawn once stands for those that were not drawn, as in Good and Turing's
    estimate. One that is drawn more often is common, and stands only for itself.

    That overstates a huge book of many short ladders, which costs it a GPU's start at most. To
    understate a heavy book would cost far more.
    """
    drawn = np.bincount(leader, minlength=len(leader))
    return np.where(drawn == 1, 1 / share, drawn > 0)
