"""A first rule from textbook formulas, and how far above it a search need look. All is in notes."""

import math

import numpy as np
from scipy.special import ndtri

from optimization.emergency.model import Supply
from optimization.emergency.simulation import Simulator

# Standard deviations of demand: no useful reorder point lies higher.
_AMPLE_SAFETY = 6


def starting_levels(simulator: Simulator, service: float, review_hours: float) -> np.ndarray:
    """s covers a review period and the regular delay, r the emergency delay; lots are economic ones."""
    atm = simulator.atm
    capacity = simulator.capacity
    safety = float(ndtri(max(service, 0.5)))

    s = _cover(simulator, review_hours + _mean_delay(atm.regular), safety)
    # By the time of a review the stock is, on average, half a period's demand below s already.
    undershoot = _cover(simulator, review_hours / 2, safety=0)
    S = s + max(0.0, _economic_lot(simulator, atm.regular) - undershoot)

    r = min(_cover(simulator, _mean_delay(atm.emergency), safety), capacity / 2)
    emergency_lot = max(_economic_lot(simulator, atm.emergency), r, 1)
    Q = min(emergency_lot, capacity - r)
    return np.minimum([s, S, r, Q], simulator.limits).astype(np.int64)


def highest_levels(simulator: Simulator, review_hours: float) -> np.ndarray:
    """Generous limits on s, S, r and Q, so that a huge capacity does not thin out the global search."""
    atm = simulator.atm
    largest_request = simulator.customers.notes.shape[1]
    s = _cover(simulator, review_hours + atm.regular.max_delay, _AMPLE_SAFETY)
    S = s + _economic_lot(simulator, atm.regular)
    r = _cover(simulator, atm.emergency.max_delay, _AMPLE_SAFETY)
    Q = r + _economic_lot(simulator, atm.emergency)
    # s may be as high as S, which orders at every review.
    wanted = 2 * np.array([S, S, r, Q]) + largest_request
    return np.minimum(wanted, simulator.limits).astype(np.int64)


def _mean_delay(supply: Supply) -> float:
    return (supply.min_delay + supply.max_delay) / 2


def _cover(simulator: Simulator, hours: float, safety: float) -> float:
    """The mean demand of so many hours, and `safety` standard deviations more."""
    customers = simulator.customers
    days = hours / 24
    mean = customers.daily_cash * days
    safety_stock = safety * customers.daily_sd * math.sqrt(days)
    return (mean + safety_stock) / customers.note


def _economic_lot(simulator: Simulator, supply: Supply) -> float:
    """The economic order quantity, √(2 × fixed cost × demand / holding cost), up to the capacity."""
    customers = simulator.customers
    holding = simulator.atm.holding
    if holding == 0:
        return simulator.capacity
    cash = math.sqrt(2 * supply.fixed * customers.daily_cash / holding)
    return min(cash / customers.note, simulator.capacity)
