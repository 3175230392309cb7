"""A fleet's costs and limits as the plain arrays that daily policies work with."""

import inspect
from types import SimpleNamespace

import numpy as np

from optimization.costs import rates_of
from optimization.daily.windows import LONGEST_CYCLE, NO_LIMIT
from optimization.day_price import price, unit_price
from optimization.limits import NUMERIC_LIMITS
from optimization.policy import Past

_QUANTITIES = list(inspect.signature(price).parameters)[1:]


class TermArrays(SimpleNamespace):
    """An array for each term, with an entry for each ATM. It serves as the `rates` of the day's price.

    Attributes:
        holding, capacity, …: the fields of `Costs` and the numbers and switches of `Limits`. A `bundle` of 0
            is none, and so is a `max_gap` of `NO_LIMIT`.
        per_idle, per_trip, …: the `unit_price` of each quantity that a day is charged for.
        binning: whether the ATM takes deposits, and they go to a bin.
        trip: the number of the group that it shares visits with.
    """

    def records(self) -> np.ndarray:
        """The same terms with a record for each ATM, as compiled code takes them."""
        columns = vars(self)
        layout = np.dtype([(name, values.dtype) for name, values in columns.items()], align=True)
        records = np.zeros(len(self.trip), layout)
        for name, values in columns.items():
            records[name] = values
        return records

    def are_plain(self) -> np.ndarray:
        """For each ATM: cash is only added and withdrawn, and may run down to nothing."""
        return ~(self.swap | self.recycling | self.binning | (self.min_balance > 0))

    def members(self) -> list[np.ndarray]:
        """The ATMs of each trip."""
        by_trip = np.argsort(self.trip, kind="stable")
        return np.split(by_trip, np.bincount(self.trip).cumsum()[:-1])

    def sum_on_trip(self, values: np.ndarray) -> np.ndarray:
        """For each ATM, the sum over all those of its trip."""
        return np.bincount(self.trip, values)[self.trip]

    def any_on_trip(self, marked: np.ndarray) -> np.ndarray:
        """For each ATM, whether it shares its trip with a marked one, or is marked itself."""
        return self.sum_on_trip(marked) > 0

    def least_on_trip(self, values: np.ndarray) -> np.ndarray:
        least = np.full(self.trip.max() + 1, values.max())
        np.minimum.at(least, self.trip, values)
        return least[self.trip]

    def economic_cycle(self, daily: np.ndarray) -> np.ndarray:
        """The days between trips that suit steady demand and no limits: Harris's (1913) square root."""
        holding = np.maximum(self.sum_on_trip(self.per_idle * daily), 1e-300)
        return np.minimum(np.sqrt(2 * self.per_trip / holding), LONGEST_CYCLE)


def terms_of(past: Past) -> TermArrays:
    n_atms = len(past.history)
    limits = past.limits
    terms = TermArrays()
    for name, rate in rates_of(past.costs).items():
        setattr(terms, name, np.full(n_atms, rate, dtype=float))
    for quantity in _QUANTITIES:
        setattr(terms, f"per_{quantity}", unit_price(terms, quantity))
    for name, kind in NUMERIC_LIMITS.items():
        setattr(terms, name, np.full(n_atms, getattr(limits, name), dtype=kind))
    terms.bundle = np.full(n_atms, 0 if limits.bundle is None else limits.bundle, dtype=float)
    terms.max_gap = np.full(n_atms, limits.max_gap or NO_LIMIT, dtype=int)
    terms.binning = ~terms.recycling & (past.deposits is not None)
    terms.trip = limits.trips(n_atms)
    return terms
