"""A first rule from textbook formulas, and how far above it a search need look. All is in notes."""

import math

import numpy as np
from scipy.special import ndtri

from optimization.emergency.model import Supply
from optimization.emergency.simulation import Simulator


def starting_levels(simulator: Simulator, service: float, review_hours: float) -> np.ndarray:
    """s covers a review period and the regular delay, r the emergency delay; lots are economic ones."""
    atm = simulator.atm
    capacity = simulator.capacity
    safety = float(ndtri(max(service, 0.5)))
    s = _cover(simulator, review_hours + (atm.regular.min_delay + atm.regular.max_delay) / 2, safety)
    r = _cover(simulator, (atm.emergency.min_delay + atm.emergency.max_delay) / 2, safety)
    # By the time of a review the stock is, on average, half a period's demand below s already.
    S = s + max(0.0, _economic_lot(simulator, atm.regular) - _cover(simulator, review_hours / 2, 0))
    r = min(r, capacity / 2)
    Q = min(max(_economic_lot(simulator, atm.emergency), r, 1), capacity - r)
    return np.minimum([s, S, r, Q], simulator.limits).astype(np.int64)


def highest_levels(simulator: Simulator, review_hours: float) -> np.ndarray:
    """Generous limits on s, S, r and Q, so that a huge capacity does not thin out the global search."""
    atm = simulator.atm
    largest_request = simulator.customers.notes.shape[1]
    S = _cover(simulator, review_hours + atm.regular.max_delay, 6) + _economic_lot(simulator, atm.regular)
    r = _cover(simulator, atm.emergency.max_delay, 6)
    Q = r + _economic_lot(simulator, atm.emergency)
    wanted = 2 * np.array([S, S, r, Q]) + largest_request
    return np.minimum(wanted, simulator.limits).astype(np.int64)


def _cover(simulator: Simulator, hours: float, safety: float) -> float:
    """The mean demand of so many hours, and `safety` standard deviations more."""
    customers = simulator.customers
    days = hours / 24
    return (customers.daily_cash * days + safety * customers.daily_sd * math.sqrt(days)) / customers.note


def _economic_lot(simulator: Simulator, supply: Supply) -> float:
    customers = simulator.customers
    holding = simulator.atm.holding
    if holding == 0:
        return simulator.capacity
    return min(
        math.sqrt(2 * supply.fixed * customers.daily_cash / holding) / customers.note, simulator.capacity
    )
