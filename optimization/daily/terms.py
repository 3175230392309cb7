"""A fleet's costs and limits as the plain arrays that compiled policies take."""

from typing import NamedTuple

import numpy as np

from optimization.fill_search import NO_LIMIT
from optimization.policy import Past


class Terms(NamedTuple):
    """One entry for each ATM. `trip` numbers the groups that are visited together."""

    holding: np.ndarray
    penalty: np.ndarray
    shortage: np.ndarray
    visit: np.ndarray
    insurance: np.ndarray
    capacity: np.ndarray
    trip: np.ndarray
    min_gap: int
    max_gap: int

    def members(self) -> list[np.ndarray]:
        """The ATMs of each trip."""
        return np.split(np.argsort(self.trip, kind="stable"), np.bincount(self.trip).cumsum()[:-1])


def terms_of(past: Past) -> Terms:
    n_atms, costs, limits = len(past.history), past.costs, past.limits
    values = (costs.holding, costs.penalty, costs.shortage, costs.visit, costs.insurance, limits.capacity)
    holding, penalty, shortage, visit, insurance, capacity = (np.full(n_atms, v, dtype=float) for v in values)
    gaps = int(limits.min_gap), int(limits.max_gap or NO_LIMIT)
    return Terms(holding, penalty, shortage, visit, insurance, capacity, limits.trips(n_atms), *gaps)
