"""What the (s, S) policies share: levels in days of demand, tuned for each trip on its own history."""

from abc import abstractmethod

import numpy as np

from optimization.daily.rule_costs import Trial
from optimization.daily.terms import terms_of
from optimization.daily.windows import next_service, window_after
from optimization.policy import DailyPolicy, Evening, Past

_LEVEL_DAYS = 56
_IDLE_DAYS = 28
# A trip with less history gets the economic cycle, above an s of so many days.
_LEAST_DAYS = 14
_UNTUNED_POINT = 1.5
# A shorter history is repeated, or a rule that never orders would last it out and win.
_TRIAL_DAYS = 182


class OrderUpTo(DailyPolicy):
    """When one ATM of a trip has fallen to its s, all are brought up to their S."""

    @abstractmethod
    def _best_rule(self, trial: Trial) -> np.ndarray:
        """s, S, r and Q as `rule_costs` takes them."""

    def _learn(self, past: Past, lookback: int) -> None:
        self.past_ = past
        self.terms_ = terms_of(past)
        self.lookback_ = lookback
        self.rules_ = np.full((len(past.history), 4), np.nan)
        active = past.history > 0 if past.deposits is None else (past.history > 0) | (past.deposits > 0)
        for atms in self.terms_.members() if lookback else ():
            days = active[atms, -lookback:].any(axis=0)
            history = past.history[atms, -lookback:][:, days.argmax() :]
            if days.any() and np.isfinite(history).any(axis=0).sum() >= min(_LEAST_DAYS, lookback):
                self.rules_[atms] = self._best_rule(trial_of(past, atms, history))

    def _present_level(self, history: np.ndarray) -> np.ndarray:
        history = history[:, -self.lookback_ :]
        level = (mean_of_last(history, self.lookback_) + mean_of_last(history, _LEVEL_DAYS)) / 2
        return level * (mean_of_last(history, _IDLE_DAYS) > 0)

    def _rules(self, level: np.ndarray) -> np.ndarray:
        cycle = np.maximum(self.terms_.economic_cycle(level), 1)
        untuned = np.outer(cycle, [0, 1, 0, 0]) + np.array([_UNTUNED_POINT, _UNTUNED_POINT, 0, 0])
        return np.where(np.isnan(self.rules_), untuned, self.rules_)

    def _levels(self, evening: Evening) -> np.ndarray:
        """s, S, r and Q in money. They follow each ATM's present level, and cover days without a visit."""
        rules = self._rules(level := self._present_level(evening.history))
        least = rules[:, 0] + evening.gap + evening.days_to_service(evening.limits.min_gap) - 1
        rules[:, :2] += evening.gap + evening.days_to_service() - 1
        rules[:, 1] = np.maximum(rules[:, 1], least)
        return rules.T * level + np.outer([1, 1, 1, 0], self.terms_.min_balance)

    def _order_up_to(self, evening: Evening, s: np.ndarray, S: np.ndarray, review: bool = True) -> np.ndarray:
        position = evening.position
        loads = evening.limits.round_up(S - position, evening.balance_on_arrival())
        possible = evening.may_visit & (loads > 0)
        going = self.terms_.any_on_trip((review & possible & (position <= s)) | evening.must_visit)
        return np.where(going, S - position, 0.0)


def trial_of(past: Past, atms: np.ndarray, history: np.ndarray) -> Trial:
    """`history` holds the last days of these ATMs."""
    known = history.shape[1]
    columns = _trial_days(known)
    days = np.arange(len(columns))
    service = past.serviceable[-known:][columns]
    closed_after = np.where(service, next_service(service, days + 1) - days - 1, -1)
    demand = np.nan_to_num(history[:, columns])
    mean = mean_of_last(history, known)
    deposits = (
        0 * demand if past.deposits is None else np.nan_to_num(past.deposits[atms, -known:][:, columns])
    )
    windows = window_after(service, days, past.limits)
    return Trial(atms, demand, mean, past.gap, closed_after, windows, deposits)


def _trial_days(known: int) -> np.ndarray:
    """Repeats of whole weeks keep the weekdays in place."""
    days = np.arange(max(known, _TRIAL_DAYS))
    return days if known >= _TRIAL_DAYS else days % (known // 7 * 7 or known)


def mean_of_last(history: np.ndarray, days: int) -> np.ndarray:
    seen = np.isfinite(history)
    counted = seen & (seen[:, ::-1].cumsum(axis=1)[:, ::-1] <= days)
    return np.where(counted, history, 0).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
