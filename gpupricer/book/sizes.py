"""How many units of a trade are held."""

import numpy as np

from gpupricer.arrays import Flags, Floats
from gpupricer.cells import Cells

LOT_COLUMNS = ("lots", "lot_size")

_SAME_SIZE = 1e-6
"""Relative. A size in other units, such as tonnes in barrels, is rounded where it is typed."""


def signed_quantity(cells: Cells) -> Floats:
    in_lots = cells["lots"] * cells["lot_size"]
    size = cells.filled("quantity", np.where(np.isnan(in_lots), 1.0, in_lots))
    return size * np.where(cells.is_word("long_short", "short"), -1, 1)


def is_in_lots(cells: Cells) -> Flags:
    return (cells.given("lots") | cells.is_unreadable("lots")) & ~cells.given("quantity")


def check_lots(cells: Cells, paid: Flags, *, has_value: bool) -> None:
    """Once the market file has given its lot sizes. A price without a value needs no size."""
    if not cells.values.keys() & LOT_COLUMNS:
        return
    in_lots, quantity = is_in_lots(cells), np.abs(cells["quantity"])
    if not has_value:
        cells.warn(in_lots, "lots is {lots}, but there is no lot_size, so there is no value.")
        return
    with cells.excusing(paid | ~in_lots):
        cells.reject_unreadable(LOT_COLUMNS)
        cells.reject(
            in_lots & ~cells.given("lot_size"),
            "lots is {lots}, but lot_size is empty. Give it in the book or the market file.",
        )
        cells.reject(
            cells.given("long_short") & (cells["lots"] < 0),
            "lots is {lots} and long_short is {long_short}, which is ambiguous. Give the sign in "
            "one of them.",
        )
    cells.warn(
        ~paid
        & (np.abs(np.abs(cells["lots"]) * cells["lot_size"] - quantity) > _SAME_SIZE * quantity),
        "quantity is {quantity}, which is not lots ({lots}) times lot_size ({lot_size}). The value "
        "is that of the quantity.",
    )
    is_own = cells.given("lot_size") & (cells.rank.get("lot_size", 0) >= 0)
    cells.warn(
        ~paid & is_own & ~cells.given("lots") & ~in_lots & (cells["lot_size"] != 1),
        "lot_size is {lot_size}, but lots is empty, and no quantity is multiplied by it. If the "
        "size is in lots, give it as lots.",
    )
