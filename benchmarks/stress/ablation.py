"""The error control without one of its guards."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from math import inf
from unittest import mock

from gpupricer.backends.compiled import NumbaBackend
from gpupricer.engines.pde.error_control import guards

NEUTRAL = {
    "FIRST_CORRECTION_SAFETY": 1.0,
    "FIRST_CHANGE_WEIGHT": 0.0,
    "TWO_LEVELS_SAFETY": 0.0,
    "THREE_LEVELS_SAFETY": 1.0,
    "CLOSE_CHANGE_WEIGHT": 1.0,
    "CORRECTION_SAFETY": 0.0,
    "CHANGE_SAFETY": 1.0,
    "CONVERGENCE_RATIO": inf,
    "FIRST_NEIGHBOURS": 0,
    "NEIGHBOURS": 0,
    "TWO_STRIKES_FASTEST_ORDER": inf,
    "UNSETTLED_SAFETY": 1.0,
    "WIDE_VARIANCE": inf,
    "MANY_JUMPS": inf,
    "SLIGHT_DIFFUSION": 0.0,
    "LONG_JUMPS": inf,
    "RIPPLE_MARGIN": 0.0,
    "SLOW_LEVEL": 0,
    "COARSE_SPACING": inf,
    "SLIGHT_MASS": 0.0,
    "LAYER_LEVEL": 0,
    "SLOW_SAFETY": 1.0,
    "STRAIN_POWER": 1000,
    "ERRATIC_SAFETY": 1.0,
    "EXTREME_VARIANCE": inf,
    "SIGNED_EXTREME_VARIANCE": inf,
    "WIDE_GAP": inf,
    "WIDE_GAP_SAFETY": 1.0,
    "SINGULAR_CELLS": 0.0,
    "SINGULAR_SAFETY": 1.0,
    "BOUNDLESS_VARIANCE": inf,
    "RIPPLE_SAFETY": 0.0,
    "RIPPLE_SHARP_SAFETY": 1.0,
    "RIPPLE_NODES": 2.0,
    "RIPPLE_WEAR": inf,
    "RIPPLE_ONSET_POWER": 0,
    "SHORT_JUMP_SAFETY": 0.0,
    "SHORT_JUMP_CELLS": 0.0,
    "NARROW_KINK_SAFETY": 0.0,
    "NARROW_KINK_CELLS": 0.0,
    "MIXTURE_SAFETY": 1.0,
    "LINGERING_SHARE": 0.0,
    "LINGERING_LEVELS": 1.0,
    "EQUIVALENT_VARIANCE_DEPTH": 0.1,
    "THINNED_SKEW": 0.0,
    "THINNED_KURTOSIS": 0.0,
    "THINNED_SPREAD": 0.0,
    "THINNED_CARRY": 0.0,
    "THINNED_WIDE_SWING": 0.0,
    "THINNED_WIDE_ZIGZAG": 0.0,
    "THINNED_ROUGH_SWING": 0.0,
    "THINNED_ROUGH_ZIGZAG": 0.0,
    "THINNED_ROUGH_SIZE": inf,
    "THINNED_CURVE": 0.0,
    "THINNED_CALM_VARIANCE": inf,
    "THINNED_CALM_GROWTH": inf,
    "THINNED_MOST_VARIANCE": inf,
    "BLENDED_SQUARE": 0.0,
    "BLENDED_SWING": 0.0,
    "BLENDED_EVEN_SQUARE": 0.0,
    "BLENDED_EVEN_SWING": 0.0,
    "BLENDED_LEVY": 0.0,
    "BLENDED_MOST_SHARE": inf,
    "DERIVED_SAFETY_POWER": 1.0,
    "FIRST_CURVATURE_SAFETY": 1.0,
    "MIXTURE_RADIANS": 1e-9,
    "PEAK_DEPTH": 1.5,
    "GRAIN_SAFETY": 0.0,
    "DIFFERENCE_LEVEL_SHARE": 0.0,
}
"""The value at which each guard does nothing."""


def changes(text: str) -> dict[str, float]:
    """From `A`, or `A,B` for both at once, or `A=2` for another value than the neutral one."""
    values = {}
    for name, _, value in (part.partition("=") for part in text.split(",")):
        if name not in NEUTRAL:
            raise ValueError(f"There is no guard {name}. They are {', '.join(NEUTRAL)}.")
        values[name] = _as_value_of(name, value) if value else NEUTRAL[name]
    return values


def _as_value_of(name: str, text: str) -> float:
    is_whole = isinstance(getattr(guards, name), int)
    try:
        return int(text) if is_whole else float(text)
    except ValueError:
        raise ValueError(f"{name} must be a {'whole ' * is_whole}number, not {text}.") from None


def uncompiled() -> AbstractContextManager[object]:
    """A compiled loop holds the constants that it reads, and would not see one change."""
    return mock.patch.object(NumbaBackend, "compiled", lambda _, loop: loop)


@contextmanager
def without(text: str) -> Iterator[None]:
    with uncompiled(), mock.patch.dict(vars(guards), changes(text)):
        yield
