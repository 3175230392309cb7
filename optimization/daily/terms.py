"""A fleet's costs and limits as the plain arrays that compiled policies take."""

from typing import NamedTuple

import numpy as np

from optimization.daily.windows import NO_LIMIT
from optimization.policy import Past

# No visit is planned to last longer, however cheap the cash is to hold.
LONGEST_CYCLE = 120


class TermArrays(NamedTuple):
    """One entry for each ATM. `trip` numbers the groups that share visits; a `bundle` of 0 is none.

    `breach` and `breach_rate` are `Costs.breach_rates`. An ATM is `binning` if its deposits go to a bin.
    """

    holding: np.ndarray
    penalty: np.ndarray
    shortage: np.ndarray
    visit: np.ndarray
    insurance: np.ndarray
    capacity: np.ndarray
    bundle: np.ndarray
    min_balance: np.ndarray
    breach: np.ndarray
    breach_rate: np.ndarray
    bin_capacity: np.ndarray
    swap: np.ndarray
    recycling: np.ndarray
    binning: np.ndarray
    trip: np.ndarray
    min_gap: int
    max_gap: int

    def are_plain(self) -> np.ndarray:
        """For each ATM: cash is only added and withdrawn, and may run down to nothing."""
        return ~(self.swap | self.recycling | self.binning | (self.min_balance > 0))

    def members(self) -> list[np.ndarray]:
        """The ATMs of each trip."""
        return np.split(np.argsort(self.trip, kind="stable"), np.bincount(self.trip).cumsum()[:-1])

    def any_on_trip(self, marked: np.ndarray) -> np.ndarray:
        """For each ATM, whether it shares its trip with a marked one, or is marked itself."""
        return np.bincount(self.trip, marked)[self.trip] > 0

    def least_on_trip(self, values: np.ndarray) -> np.ndarray:
        least = np.full(self.trip.max() + 1, values.max())
        np.minimum.at(least, self.trip, values)
        return least[self.trip]

    def economic_cycle(self, daily: np.ndarray) -> np.ndarray:
        """The days between trips that suit steady demand and no limits: Harris's square root."""
        rate = np.bincount(self.trip, self.holding * daily)[self.trip]
        return np.minimum(np.sqrt(2 * self.visit / np.maximum(rate, 1e-300)), LONGEST_CYCLE)


def terms_of(past: Past) -> TermArrays:
    n_atms = len(past.history)
    costs = past.costs
    limits = past.limits
    values = (costs.holding, costs.penalty, costs.shortage, costs.visit, costs.insurance, limits.capacity)
    others = (
        0 if limits.bundle is None else limits.bundle,
        limits.min_balance,
        *costs.breach_rates,
        limits.bin_capacity,
    )
    binning = np.logical_not(limits.recycling) & (past.deposits is not None)
    return TermArrays._make(
        [
            *(np.full(n_atms, value, dtype=float) for value in (*values, *others)),
            *(np.full(n_atms, value, dtype=bool) for value in (limits.swap, limits.recycling, binning)),
            *(limits.trips(n_atms), int(limits.min_gap), int(limits.max_gap or NO_LIMIT)),
        ]
    )
