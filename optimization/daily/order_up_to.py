"""What the (s, S) policies share: levels in days of demand, tuned for each trip on its own history."""

from abc import abstractmethod

import numpy as np

from optimization.daily.rule_costs import Flow, Rules, Trial
from optimization.daily.terms import terms_of
from optimization.daily.windows import next_service, window_after
from optimization.policy import DailyPolicy, Evening, Past

_LEVEL_DAYS = 56
_IDLE_DAYS = 28
# A trip with less history than this is not tuned. It gets the economic cycle, above a fixed s.
_LEAST_DAYS = 14
_UNTUNED_POINT = 1.5
# A shorter history is repeated, or a rule that never orders would last it out and win.
_TRIAL_DAYS = 182


class OrderUpTo(DailyPolicy):
    """When one ATM of a trip has fallen to its s, all are brought up to their S."""

    @abstractmethod
    def _best_rule(self, trial: Trial) -> np.ndarray:
        """A value for each field of `Rules`."""

    def _learn(self, past: Past, lookback: int) -> None:
        """Tunes each trip on the last `lookback` days. With 0, none is tuned."""
        self.past_ = past
        self.terms_ = terms_of(past)
        self.records_ = self.terms_.records()
        self.lookback_ = lookback
        self.rules_ = np.full((len(past.history), len(Rules._fields)), np.nan)
        if lookback == 0:
            return
        is_active = past.history > 0
        if past.deposits is not None:
            is_active |= past.deposits > 0
        for atms in self.terms_.members():
            active_days = is_active[atms, -lookback:].any(axis=0)
            since_opening = past.history[atms, -lookback:][:, active_days.argmax() :]
            observed_days = np.isfinite(since_opening).any(axis=0).sum()
            if active_days.any() and observed_days >= min(_LEAST_DAYS, lookback):
                self.rules_[atms] = self._best_rule(trial_of(past, atms, since_opening))

    def _present_level(self, history: np.ndarray) -> np.ndarray:
        """Halfway between the long and the recent daily mean, and 0 for an ATM that has fallen idle."""
        history = history[:, -self.lookback_ :]
        level = (mean_of_last(history, self.lookback_) + mean_of_last(history, _LEVEL_DAYS)) / 2
        return np.where(mean_of_last(history, _IDLE_DAYS) > 0, level, 0.0)

    def _rules(self, level: np.ndarray) -> Rules:
        """Each ATM's rule, where `level` is its daily flow."""
        top = _UNTUNED_POINT + np.maximum(self.terms_.economic_cycle(level), 1)
        zeros = np.zeros(len(level))
        untuned = Rules(point=zeros + _UNTUNED_POINT, top=top, upper=top, alarm=zeros, lot=zeros)
        tuned = self.rules_.T
        return Rules._make(np.where(np.isnan(tuned), untuned, tuned))

    def _levels(self, evening: Evening) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """s, S, r and Q in money. They follow each ATM's present level, and cover days without a visit."""
        level = self._present_level(evening.history)
        rules = self._rules(level)
        floor = self.terms_.min_balance
        ahead = evening.gap + evening.days_to_service() - 1
        days_blocked = evening.days_to_service(evening.limits.min_gap)
        lasts_while_blocked = rules.point + evening.gap + days_blocked - 1
        s = floor + level * (rules.point + ahead)
        S = floor + level * np.maximum(rules.top + ahead, lasts_while_blocked)
        return s, S, floor + level * rules.alarm, level * rules.lot

    def _order_up_to(
        self, evening: Evening, s: np.ndarray, S: np.ndarray, is_review: bool = True
    ) -> np.ndarray:
        position = evening.position
        loads = evening.limits.round_up(S - position, evening.balance_on_arrival())
        calls_for_trip = is_review & evening.may_visit & (position <= s) & (loads > 0)
        going = self.terms_.any_on_trip(calls_for_trip | evening.must_visit)
        return np.where(going, S - position, 0.0)


def rules_of(rows: np.ndarray) -> Rules:
    """From a table whose last axis has the fields of `Rules`."""
    return Rules._make(np.ascontiguousarray(rows.reshape(-1, len(Rules._fields)).T, dtype=float))


def trial_of(past: Past, atms: np.ndarray, history: np.ndarray) -> Trial:
    """`history` holds the last days of these ATMs."""
    known = history.shape[1]
    columns = _trial_days(known)
    days = np.arange(len(columns))
    service = past.serviceable[-known:][columns]
    demand = np.nan_to_num(history[:, columns])
    deposits = np.zeros(demand.shape)
    if past.deposits is not None:
        deposits = np.nan_to_num(past.deposits[atms, -known:][:, columns])
    return Trial(
        atms=atms,
        # Compiled code is built anew for each layout in memory.
        demand=np.ascontiguousarray(demand, dtype=float),
        deposits=np.ascontiguousarray(deposits, dtype=float),
        flow=Flow(out=mean_of_last(history, known).astype(float), back=np.zeros(len(atms))),
        gap=past.gap,
        closed_after=np.where(service, next_service(service, days + 1) - days - 1, -1),
        windows=window_after(service, days, past.limits),
    )


def _trial_days(known: int) -> np.ndarray:
    if known >= _TRIAL_DAYS:
        return np.arange(known)
    # Repeats of whole weeks keep the weekdays in place.
    period = known - known % 7 if known >= 7 else known
    return np.arange(_TRIAL_DAYS) % period


def mean_of_last(history: np.ndarray, days: int) -> np.ndarray:
    """Each ATM's mean over its last so many observed days."""
    is_observed = np.isfinite(history)
    observed_since = is_observed[:, ::-1].cumsum(axis=1)[:, ::-1]
    counted = is_observed & (observed_since <= days)
    return np.where(counted, history, 0).sum(axis=1) / np.maximum(counted.sum(axis=1), 1)
