"""What an ATM holds, and how and when it can be served."""

from dataclasses import dataclass, replace

import numpy as np

from optimization.costs import PerAtm, per_atm
from optimization.errors import ParameterError, require_positive, require_risk

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Limits:
    """Constraints on loads. All but capacity and bundle apply only where visits are chosen.

    Args:
        capacity: the most an ATM holds; one number or one for each ATM.
        bundle: cash is loaded in multiples of this.
        min_gap, max_gap: the least and most days from one fill to the next.
        groups: a label for each ATM. ATMs with one label share the cost of a trip.
        stockout_risk: the highest chance that an ATM runs out on any one day.
    """

    capacity: PerAtm = np.inf
    bundle: float | None = None
    min_gap: int = 1
    max_gap: int | None = None
    groups: np.ndarray | None = None
    stockout_risk: float | None = None

    def __post_init__(self) -> None:
        require_positive(capacity=self.capacity, min_gap=self.min_gap)
        if self.bundle is not None:
            require_positive(bundle=self.bundle)
            if self.bundle > np.min(self.capacity):
                raise ParameterError(
                    f"bundle is {self.bundle:g}, above the capacity of {np.min(self.capacity):g}. Lower it."
                )
        if self.max_gap is not None and self.max_gap < self.min_gap:
            raise ParameterError(f"max_gap is {self.max_gap}, below min_gap {self.min_gap}. Raise it.")
        require_risk(self.stockout_risk)

    def take(self, rows: np.ndarray | slice) -> "Limits":
        capacity = np.asarray(self.capacity)[rows] if np.ndim(self.capacity) else self.capacity
        return replace(self, capacity=capacity, groups=None if self.groups is None else self.groups[rows])

    def round_down(self, loads: np.ndarray, held: PerAtm = 0.0) -> np.ndarray:
        """The most, up to `loads`, that fits in whole bundles beside what is `held`."""
        loads = np.maximum(np.minimum(loads, per_atm(self.capacity, loads) - held), 0.0)
        return loads if self.bundle is None else np.floor(loads / self.bundle + _ROUNDING) * self.bundle

    def round_up(self, loads: np.ndarray, held: PerAtm = 0.0) -> np.ndarray:
        """The least whole bundles that cover `loads`, as far as they fit beside what is `held`."""
        if self.bundle is not None:
            loads = np.ceil(loads / self.bundle - _ROUNDING) * self.bundle
        return self.round_down(loads, held)

    def trips(self, n_atms: int) -> np.ndarray:
        """For each ATM, the number of the trip that serves it, from zero."""
        return np.arange(n_atms) if self.groups is None else np.unique(self.groups, return_inverse=True)[1]
