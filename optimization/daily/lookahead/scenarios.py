"""One ATM's problem tonight, as the compiled searches take it. Days count from the arrival of the order."""

from typing import NamedTuple

import numpy as np

from optimization.daily.terms import Terms
from optimization.daily.windows import Window


class Scenarios(NamedTuple):
    """The forecast's paths, and the ATM's cash on them.

    Args:
        demand: days × paths.
        surprise: days × paths, by how much demand exceeds its mean during the lead time before each day.
            An order for that day is placed without knowing it.
        stock: the cash on each path before tonight's order.
        room: the largest order.
        least: the smallest order that keeps within the stock-out risk.
    """

    demand: np.ndarray
    surprise: np.ndarray
    stock: np.ndarray
    room: float
    least: float


class Days(NamedTuple):
    """What all ATMs share.

    Args:
        like: for each day, the day of the forecast that stands for it.
        service: whether a delivery is possible on each day.
        next_chance: the first day with service after each day.
        after: for a visit on each day, the window of the next.
        risk: the highest chance of running out on a day; 1 if there is no such limit.
    """

    like: np.ndarray
    service: np.ndarray
    next_chance: np.ndarray
    after: Window
    risk: float


class Rates(NamedTuple):
    """One ATM's costs and limits. A `bundle` of 0 is none, and `cycle` is its trip's economic cycle."""

    holding: float
    penalty: float
    shortage: float
    visit: float
    insurance: float
    capacity: float
    bundle: float
    min_gap: int
    max_gap: int
    cycle: float

    @classmethod
    def of(cls, terms: Terms, atm: int, cycle: float) -> "Rates":
        own = terms.holding, terms.penalty, terms.shortage, terms.visit, terms.insurance, terms.capacity
        return cls._make([*(rate[atm] for rate in own), terms.bundle, terms.min_gap, terms.max_gap, cycle])
