"""What an ATM holds, and how and when it can be served."""

from dataclasses import dataclass, fields, replace
from types import SimpleNamespace

import numpy as np

from optimization.cassettes import Cassettes
from optimization.costs import PerAtm, own_values, per_atm
from optimization.errors import ParameterError, require_non_negative, require_positive, require_risk

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Limits:
    """Constraints on loads. All but capacity, bundle and cassettes apply only where visits are chosen.

    Args:
        capacity: the most an ATM holds; one number or one for each ATM.
        bundle: cash is loaded in multiples of this. Where each ATM has its own, 0 is none.
        min_gap, max_gap: the least and most days from one fill to the next.
        groups: a label for each ATM. ATMs with one label share the cost of a trip.
        stockout_risk: the highest chance that an ATM runs out, or falls below `min_balance`, on any one day.
        min_balance: a day that closes with less is a breach.
        swap: whether a visit exchanges the cassettes, so that the load replaces the cash that was left.
        recycling: whether deposits are paid out again. If not, they go to a bin that each visit empties.
        bin_capacity: the most that such a bin holds.
        cassettes: the notes that loads are made of.
    """

    capacity: PerAtm = np.inf
    bundle: PerAtm | None = None
    min_gap: int = 1
    max_gap: int | None = None
    groups: np.ndarray | None = None
    stockout_risk: float | None = None
    min_balance: PerAtm = 0.0
    swap: bool | np.ndarray = False
    recycling: bool | np.ndarray = False
    bin_capacity: PerAtm = np.inf
    cassettes: Cassettes | None = None

    def __post_init__(self) -> None:
        require_positive(capacity=self.capacity, min_gap=self.min_gap, bin_capacity=self.bin_capacity)
        require_non_negative(min_balance=self.min_balance)
        if self.bundle is not None:
            require = require_non_negative if np.ndim(self.bundle) else require_positive
            require(bundle=self.bundle)
            _require_within_capacity("bundle", self.bundle, self.capacity)
        # A minimum balance must leave some room.
        _require_within_capacity("min_balance", self.min_balance, np.nextafter(self.capacity, 0))
        if self.max_gap is not None and self.max_gap < self.min_gap:
            raise ParameterError(f"max_gap is {self.max_gap}, below min_gap {self.min_gap}. Raise it.")
        require_risk(self.stockout_risk)

    def take(self, rows: np.ndarray | slice) -> "Limits":
        cassettes = None if self.cassettes is None else self.cassettes.take(rows)
        return replace(self, **own_values(self, rows), cassettes=cassettes)

    def with_mix(self, shares: np.ndarray) -> "Limits":
        """With these shares of notes, and no more capacity than the cassettes have for them."""
        assert self.cassettes is not None
        cassettes = replace(self.cassettes, shares=shares)
        return replace(self, cassettes=cassettes, capacity=np.minimum(self.capacity, cassettes.capacity))

    def round_down(self, loads: np.ndarray, held: PerAtm = 0.0) -> np.ndarray:
        """The most, up to `loads`, that fits in whole bundles beside what is `held`."""
        return self._rounded(loads, held, up=False)

    def round_up(self, loads: np.ndarray, held: PerAtm = 0.0) -> np.ndarray:
        """The least whole bundles that cover `loads`, as far as they fit beside what is `held`."""
        return self._rounded(loads, held, up=True)

    def _rounded(self, loads: np.ndarray, held: PerAtm, up: bool) -> np.ndarray:
        room = per_atm(self.capacity, loads) - held
        bundle = per_atm(0 if self.bundle is None else self.bundle, loads)
        is_bundled = bundle > 0
        size = np.where(is_bundled, bundle, 1)
        if up and self.bundle is not None:
            loads = np.where(is_bundled, np.ceil(loads / size - _ROUNDING) * size, loads)
        loads = np.maximum(np.minimum(loads, room), 0.0)
        if self.bundle is not None:
            loads = np.where(is_bundled, np.floor(loads / size + _ROUNDING) * size, loads)
        if self.cassettes:
            return self.cassettes.round(loads, room, np.asarray(held), bundle, up)
        return loads

    def trips(self, n_atms: int) -> np.ndarray:
        """For each ATM, the number of the trip that serves it, from zero."""
        if self.groups is None:
            return np.arange(n_atms)
        return np.unique(self.groups, return_inverse=True)[1]


#: The limits that always are a number or a switch, by name, with that type. The day's step sees them all.
NUMERIC_LIMITS: dict[str, type] = {
    field.name: type(field.default) for field in fields(Limits) if field.default is not None
}


def limits_along(limits: Limits, like: np.ndarray, rows: np.ndarray | slice = slice(None)) -> SimpleNamespace:
    """The terms of the day's step, for arrays that have the ATMs of these `rows` on their first axis."""
    shaped = {}
    for name, kind in NUMERIC_LIMITS.items():
        values = np.asarray(getattr(limits, name))
        shaped[name] = per_atm(values[rows] if values.ndim else values, like, kind)
    return SimpleNamespace(**shaped)


def _require_within_capacity(name: str, value: PerAtm, capacity: PerAtm) -> None:
    values, capacities = np.broadcast_arrays(np.atleast_1d(value), capacity)
    is_over = values > capacities
    if is_over.any():
        raise ParameterError(
            f"{name} is {values[is_over][0]:g}, above the capacity of {capacities[is_over][0]:g}. Lower it."
        )
