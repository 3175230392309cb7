"""How cash moves through an ATM: in a visit, and in a day of deposits and withdrawals.

Arrays have ATMs along the first axis. A day's deposits and withdrawals are netted, whatever their order.
"""

from typing import NamedTuple

import numpy as np

from optimization.costs import per_atm
from optimization.limits import Limits


class Visit(NamedTuple):
    """The cash `delivered`, negative for a pick-up, and what is `returned` in swapped cassettes."""

    delivered: np.ndarray
    returned: np.ndarray


class Close(NamedTuple):
    """The cash `deposited`, and the balances at the end of the day."""

    deposited: np.ndarray
    closing: np.ndarray
    bin: np.ndarray


def visit(limits: Limits, stock: np.ndarray, ordered: np.ndarray) -> Visit:
    """`ordered` is NaN for no visit. What does not fit goes back, and a pick-up takes only what is there."""
    returned = stock * (per_atm(limits.swap, stock) * np.isfinite(ordered))
    held = stock - returned
    room = np.maximum(per_atm(limits.capacity, stock) - held, 0)
    return Visit(np.clip(np.nan_to_num(ordered), -held, room), returned)


def recycled(limits: Limits, deposits: np.ndarray) -> np.ndarray:
    """The deposits that can be paid out again."""
    return deposits * per_atm(limits.recycling, deposits)


def close(
    limits: Limits, stock: np.ndarray, bin: np.ndarray, dispensed: np.ndarray, deposits: np.ndarray
) -> Close:
    """From the morning's `stock` and `bin`. Deposits that do not fit are refused."""
    reusable = recycled(limits, deposits)
    kept = np.clip(per_atm(limits.capacity, stock) - stock + dispensed, 0, reusable)
    binned = np.clip(per_atm(limits.bin_capacity, stock) - bin, 0, deposits - reusable)
    return Close(kept + binned, np.maximum(stock + kept - dispensed, 0.0), bin + binned)
