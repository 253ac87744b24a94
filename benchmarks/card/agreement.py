"""Whether a card's results are `numba`'s, as nearly as two sound back ends give them."""

import numpy as np
import polars as pl

from benchmarks.card.record import CardError
from gpupricer.arrays import Flags, Floats
from gpupricer.settings import Settings

TOLERANCE = Settings().tolerance

ROUNDING = 5e-9
"""Of spot, between two prices from the same grids. The tests find under 5e-10."""

BORDERLINE = 0.8
"""An estimate above this share of the tolerance is so near it that rounding may have sent the other
back end on to a finer grid. About one trade in 10,000 goes so."""

DELTA, GAMMA, SENSITIVITY = 5e-5, 1e-3, 1e-4
"""The bounds of the Greeks in docs/book.md."""


def require_agreement(
    found: pl.DataFrame, expected: pl.DataFrame, spot: Floats
) -> dict[str, float]:
    """The figures of the comparison, or a `CardError` that names the first trade at fault."""

    def require(name: str, agrees: Flags) -> None:
        if not agrees.all():
            row = int(agrees.argmin())
            raise CardError(
                f"{name} disagrees with numba's in {(~agrees).sum():,} of {len(agrees):,} trades. "
                f"Trade {found['trade_id'][row]} has {found[name][row]} for {expected[name][row]}."
            )

    require(
        "status",
        ((found["status"] == expected["status"]) & (found["status"] != "rejected")).to_numpy(),
    )
    apart = np.abs(found["price"].to_numpy() - expected["price"].to_numpy()) / spot
    estimates = np.array([one["error_estimate"].to_numpy() / spot for one in (found, expected)])
    is_borderline = estimates.max(axis=0) > BORDERLINE * TOLERANCE
    require("price", apart <= ROUNDING + is_borderline * estimates.sum(axis=0))
    for name in expected.columns:
        if (bound := _bound(name, expected, spot)) is not None:
            ours, theirs = found[name].to_numpy(), expected[name].to_numpy()
            require(name, (np.abs(ours - theirs) <= bound) | (np.isnan(ours) & np.isnan(theirs)))
    return {
        "largest_difference": float(apart.max()),
        "beyond_rounding": int((apart > ROUNDING).sum()),
    }


def _bound(name: str, expected: pl.DataFrame, spot: Floats) -> Floats | float | None:
    """Nothing for a column that is no Greek and no scenario's."""
    difference = 4 * TOLERANCE * spot  # Each side has the errors of two prices.
    bounds: dict[str, Floats | float] = {"delta": DELTA, "theta": difference}
    if name == "gamma":
        bounds[name] = GAMMA * (np.abs(expected[name].to_numpy()) + 1 / spot)
    elif name.startswith("pnl_"):
        bounds[name] = difference * np.abs(expected["quantity"].to_numpy())
    elif name in ("vega", "rho", "dividend_rho") or name.startswith("d_"):
        bounds[name] = SENSITIVITY * spot
    return bounds.get(name)
