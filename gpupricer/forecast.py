"""How much of a run's work a GPU could take over, by which `backend=auto` chooses."""

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.engines.pde.workload import leaders
from gpupricer.settings import Settings
from gpupricer.valuation import Prepared


def core_seconds(prepared: Prepared, settings: Settings, share: float = 1.0) -> float:
    """For one solve of each trade of a run, of which these are a random `share`."""
    method, total = settings.method, 0.0
    for group in prepared.groups:
        trades = group.trades
        if len(trades) and not trades.are_swaps:
            with np.errstate(all="ignore"):
                seconds = method.seconds_for_a_gpu(trades, settings.tolerance)
            leader = leaders(trades) if method.shares_solves else np.arange(len(trades))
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
