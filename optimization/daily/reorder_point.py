"""The classical inventory rule: when the cash falls to s, order up to S."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from optimization.daily.cash_flow import recycled
from optimization.daily.order_up_to import OrderUpTo, rules_of
from optimization.daily.rule_costs import Flow, Trial, band, rule_costs
from optimization.errors import require_positive
from optimization.policy import Evening, Orders, Past

# Candidates, in days of the ATM's mean demand: s beyond the lead time, and S − s.
_POINTS = np.array([0, 0.25, 0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.4, 2.8, 3.3, 4, 5, 6.5, 8, 11])
_SIZES = np.append(np.geomspace(0.5, 45, 40), [55, 70, 90, 120])
# A recycler's U − S. One that gains cash is best left with hardly more than s, so its S − s starts lower.
_UPPERS = np.array([1, 2, 3, 4.5, 7, 10, 15, 25, 45, 120])
_RECYCLER_SIZES = np.append(0.1, np.geomspace(0.5, 120, 20))


def _candidates(sizes: np.ndarray, uppers: np.ndarray) -> np.ndarray:
    """Uppers × points × sizes × the fields of `Rules`."""
    upper, point, size = np.meshgrid(uppers, _POINTS, sizes, indexing="ij")
    no_emergency = np.zeros(point.shape)
    return np.stack([point, point + size, upper, no_emergency, no_emergency], axis=-1)


_RULES = _candidates(_SIZES, _UPPERS[-1:])
_RECYCLER_RULES = _candidates(_RECYCLER_SIZES, _UPPERS)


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

    handles_deposits = True
    separable = True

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
        return self._order_within_band(evening, evening.deposits.history)

    def _order_within_band(self, evening: Evening, deposits: np.ndarray) -> Orders:
        terms = self.terms_
        limits = evening.limits
        net = evening.history - recycled(limits, np.nan_to_num(deposits))
        flow = _flow(net[:, -self.lookback_ :], self._present_level)
        rules = self._rules(flow.out + flow.back)
        ahead = evening.gap + evening.days_to_service() - 1
        blocked = evening.gap + evening.days_to_service(limits.min_gap) - 1
        s, S, U = band(rules.point, rules.top, rules.upper, flow, terms, ahead, blocked)

        position = evening.position
        change = np.where(terms.recycling, S - position, np.maximum(S - position, 0))
        is_low = (position <= s) & (limits.round_up(change, evening.balance_on_arrival()) > 0)
        is_high = (position >= U) & (limits.round_down(-change) > 0)
        going = terms.any_on_trip((evening.may_visit & (is_low | is_high)) | evening.must_visit)
        has_purpose = (change != 0) | evening.has_bin_to_empty
        return evening.orders(change, going & has_purpose)

    def _best_rule(self, trial: Trial) -> np.ndarray:
        recycling = self.terms_.recycling[trial.atms]
        candidates = _RECYCLER_RULES if recycling.any() else _RULES
        if not self.terms_.are_plain()[trial.atms].all():
            # On these terms a rule's unit is the net flow, in which a day that was not observed counts as 0.
            net = trial.demand - np.where(recycling[:, None], trial.deposits, 0.0)
            trial = trial._replace(flow=_flow(net, lambda days: days.mean(axis=1)))
        terms = self.records_[trial.atms]
        costs = rule_costs(
            rules_of(candidates), trial, terms, review_days=1, dispatch=None, luck=np.zeros((0, 0))
        )
        smoothed = np.array([_smoothed(layer) for layer in costs.reshape(candidates.shape[:-1])])
        return candidates[np.unravel_index(smoothed.argmin(), smoothed.shape)]


def _flow(net: np.ndarray, mean_of: Callable[[np.ndarray], np.ndarray]) -> Flow:
    return Flow(out=mean_of(np.maximum(net, 0)), back=mean_of(np.maximum(-net, 0)))


def _smoothed(costs: np.ndarray) -> np.ndarray:
    """Each pair averaged with its neighbours: the best single pair is mostly luck."""
    padded = np.pad(costs, 1, mode="edge")
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:]
