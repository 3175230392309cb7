"""The classical inventory rule: when the cash falls to s, order up to S."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optimization.daily.band_costs import band, band_costs
from optimization.daily.cash_flow import recycled
from optimization.daily.order_up_to import OrderUpTo
from optimization.daily.rule_costs import Trial, rule_costs
from optimization.errors import require_positive
from optimization.policy import Evening, Orders, Past

# Candidates, in days of the ATM's mean demand: s beyond the lead time, and S − s.
_POINTS = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.4, 2.8, 3.3, 4, 5, 6.5, 8, 11])
_SIZES = np.append(np.geomspace(0.5, 45, 40), [55, 70, 90, 120])
_RULES = np.array([(s, s + size, 0, 0) for s in _POINTS for size in _SIZES])
# A recycler's U − S. One that gains cash is best left with hardly more than s, so its S − s starts lower.
_UPPERS = np.array([1, 2, 3, 4.5, 7, 10, 15, 25, 45, 120])
_RECYCLER_SIZES = np.append(0.1, np.geomspace(0.5, 120, 20))


@dataclass
class ReorderPoint(OrderUpTo):
    """An (s, S) for each ATM or group: the pair that would have cost least on its own recent demand.

    It uses no forecast. A recycler also has an upper limit U, at which cash is taken away down to S.

    Args:
        lookback: the days of history that the pairs are tried on.
        retune: the days between tunings.
    """

    lookback: int = 364
    retune: int = 28

    handles_deposits = separable = True

    def __post_init__(self) -> None:
        require_positive(lookback=self.lookback, retune=self.retune)

    @property
    def retune_days(self) -> int:
        return self.retune

    def start(self, past: Past) -> None:
        self._learn(past, self.lookback)

    def order(self, evening: Evening) -> np.ndarray | Orders:
        if evening.deposits is None:
            s, S, _, _ = self._levels(evening)
            return self._order_up_to(evening, s, S)
        terms = self.terms_
        position = evening.position
        net = evening.history - recycled(evening.limits, np.nan_to_num(evening.deposits.history))
        units = _units(net[:, -self.lookback_ :], self._present_level)
        point, top, upper, _ = self._rules(units[2]).T
        days = [evening.gap + evening.days_to_service(least) - 1 for least in (1, terms.min_gap)]
        own = point, top - point, np.where(upper > 0, upper, top), *units, terms.min_balance, terms.capacity
        s, S, U = np.array([band(*facts, *days) for facts in zip(*own, strict=True)]).T
        change = np.where(terms.recycling, S - position, np.maximum(S - position, 0))
        low = (position <= s) & (evening.limits.round_up(change, evening.balance_on_arrival()) > 0)
        high = (position >= U) & (evening.limits.round_down(-change) > 0)
        going = terms.any_on_trip((evening.may_visit & (low | high)) | evening.must_visit)
        return evening.orders(change, going & ((change != 0) | evening.has_bin_to_empty))

    def _best_rule(self, trial: Trial) -> np.ndarray:
        terms = self.terms_
        if terms.are_plain()[trial.atms].all():
            costs = rule_costs(_RULES, trial, terms, 1, None, np.zeros((0, 0)))
            return _RULES[_smoothed(costs.reshape(len(_POINTS), -1)).argmin()]
        recycling = terms.recycling[trial.atms, None]
        sizes, uppers = (_RECYCLER_SIZES, _UPPERS) if recycling.any() else (_SIZES, _UPPERS[-1:])
        rules = np.array([(s, size, upper) for upper in uppers for s in _POINTS for size in sizes])
        units = _units(trial.demand - recycling * trial.deposits, lambda days: days.mean(axis=1))
        costs = band_costs(rules, trial, units, terms).reshape(len(uppers), len(_POINTS), -1)
        s, size, upper = rules[np.argmin([_smoothed(layer) for layer in costs])]
        return np.array([s, s + size, upper, 0])


def _units(net: np.ndarray, mean_of: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The `out`, `back` and `swing` of `band`, each with a value for each ATM."""
    out = mean_of(np.maximum(net, 0))
    back = mean_of(np.maximum(-net, 0))
    return np.array([out, back, out + back])


def _smoothed(costs: np.ndarray) -> np.ndarray:
    """Each pair averaged with its neighbours: the best single pair is mostly luck."""
    padded = np.pad(costs, 1, mode="edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
