"""Miranda and Muñoz's rule as a policy for the day-by-day replay."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from optimization.daily.terms import terms_of
from optimization.emergency.customers import hourly_shares
from optimization.emergency.day import Dispatch, past_costs, serve_day
from optimization.emergency.model import OrderRule, Supply
from optimization.errors import ParameterError, require_positive
from optimization.policy import DailyPolicy, Evening, Past, Served

# Candidates in days of the ATM's mean demand: s beyond the lead time, S − s, r, and Q.
_POINTS = (0, 0.4, 0.8, 1.2, 1.6, 2, 2.6, 3.4, 4.5, 6, 8)
_SIZES = np.geomspace(0.7, 40, 16)
_ALARMS_AND_LOTS = ((0, 0), *itertools.product((0, 0.3, 0.7, 1.3), (1, 2.5, 6, 14)))
_GRID = np.array([[[(s, s + size, r, Q) for size in _SIZES] for s in _POINTS] for r, Q in _ALARMS_AND_LOTS])
_LOOKBACK_DAYS, _LEVEL_DAYS, _RETUNE_DAYS = 364, 56, 56
_ORDERS_A_DAY = 12
_DAYTIME = [7 <= hour < 22 for hour in range(24)]


@dataclass
class Emergency(DailyPolicy):
    """Regular (s, S) orders in the evening, and (r, Q) emergency orders as the day's demand comes in.

    It uses no forecast. Regular orders have the replay's lead time and visit cost.

    Args:
        s, S, r, Q: in money, for every ATM. By default each ATM gets the rule that would have cost least
            over its last year, chosen anew every eight weeks.
        review_days: the days between reviews. One that would deliver on a day without service is put off.
        min_delay, max_delay: the hours that an emergency order takes, uniform between the two.
        price: the cost of an emergency delivery, in regular visits.
        hourly: the 24 hours' weights. By default a transaction log's, or else even from 07:00 to 22:00.
    """

    s: float | None = None
    S: float | None = None
    r: float | None = None
    Q: float | None = None
    review_days: int = 1
    min_delay: float = 4.0
    max_delay: float = 10.0
    price: float = 2.0
    hourly: list[float] | None = None

    def __post_init__(self) -> None:
        require_positive(review_days=self.review_days, price=self.price)
        Supply(min_delay=self.min_delay, max_delay=self.max_delay, fixed=self.price)
        if self.hourly is not None:
            hourly_shares(self.hourly)
        if len(given := self._given()) == 4:
            OrderRule(*given)
        elif given:
            raise ParameterError("Only some of s, S, r and Q are given. Give all four, or none to tune them.")

    def _given(self) -> list[float]:
        return [float(level) for level in (self.s, self.S, self.r, self.Q) if level is not None]

    def start(self, past: Past) -> None:
        super().start(past)
        n_atms, self.terms_ = len(past.history), terms_of(past)
        if self.r is not None and self.Q and self.r >= self.terms_.capacity.min():
            raise ParameterError(f"r ({self.r:g}) would order for a full ATM. Give r below capacity.")
        hours = np.tile(hourly_shares(self.hourly or _DAYTIME), (n_atms, 1))
        if self.hourly is None and past.hourly is not None:
            hours = np.where(past.hourly.sum(axis=1, keepdims=True) > 0, past.hourly, hours)
        drawn_by = np.hstack([np.zeros((n_atms, 1)), hours.cumsum(axis=1)])
        facts = map(float, (self.min_delay, self.max_delay, past.limits.bundle or 0, self.price))
        self.dispatch_ = Dispatch(drawn_by / drawn_by[:, -1:], *facts)
        self.rules_ = self._loadable(np.tile(self._given() or np.zeros(4), (n_atms, 1)))
        self.generators_ = [np.random.default_rng(seed) for seed in past.seeds]
        self.serviceable_, self.review_ = list(past.serviceable), 0
        self.due_, self.coming_ = np.full(n_atms, np.inf), np.zeros(n_atms)
        self.tuned_on_ = np.zeros(n_atms, dtype=int)

    def order(self, evening: Evening) -> np.ndarray:
        if not self._given():
            # A new ATM is tuned whenever its days with demand have doubled.
            known = (evening.history[:, -_LOOKBACK_DAYS:] > 0).sum(axis=1)
            stale = (known > 2 * self.tuned_on_) | (evening.day % _RETUNE_DAYS == 0)
            self.tuned_on_[stale] = known[stale]
            for atm in np.flatnonzero(stale).tolist():
                self.rules_[atm] = self._tuned(atm, evening.history[atm, -_LOOKBACK_DAYS:])
            self.rules_ = self._loadable(self.rules_)
        self.serviceable_.append(evening.serviceable[0])
        is_review = evening.day >= self.review_ and evening.serviceable[evening.gap]
        if is_review:
            self.review_ = (evening.day // self.review_days + 1) * self.review_days
        position = evening.balance + evening.pending.sum(axis=1) + self.coming_
        wanted = (is_review & (position <= self.rules_[:, 0])) | (evening.since_fill >= self.terms_.max_gap)
        return np.where(wanted, self.rules_[:, 1] - position, 0.0)

    def serve(self, stock: np.ndarray, demand: np.ndarray, day: int) -> Served:
        paid, delivered, visits = np.zeros((3, len(stock)))
        is_open = bool(self.serviceable_[-1])
        for atm, (_, _, r, Q) in enumerate(self.rules_):
            # An order on its way keeps its size when the rule is tuned anew.
            lot, luck = self.coming_[atm] or Q, self.generators_[atm].random(_ORDERS_A_DAY)
            paid[atm], delivered[atm], visits[atm], self.due_[atm] = serve_day(
                stock[atm], demand[atm], r, lot, self.due_[atm], is_open, luck,
                self.terms_.capacity[atm], self.dispatch_, atm,
            )  # fmt: skip
            self.coming_[atm] = lot if self.due_[atm] < np.inf else 0.0
        return Served(paid, delivered, visits * self.price)

    def _loadable(self, rules: np.ndarray) -> np.ndarray:
        rules[:, 3] = self.past_.limits.round_up(rules[:, 3])
        return rules

    def _tuned(self, atm: int, series: np.ndarray) -> np.ndarray:
        seen = np.flatnonzero(np.isfinite(series))
        if not series[seen].any():
            return np.zeros(4)
        demand, mean = np.nan_to_num(series[seen[0] :]), series[seen].mean()
        # A short history is repeated, or a rule that never orders would last it out and win.
        serviceable = np.resize(self.serviceable_[-len(demand) :], _LOOKBACK_DAYS)
        demand = np.resize(demand, _LOOKBACK_DAYS)
        gap, capacity = self.past_.gap, self.terms_.capacity[atm]
        in_days, limits = (
            _GRID + np.array([gap, gap, 0, 0]),
            np.array([np.inf, np.inf, capacity / 2, capacity]),
        )
        costs = past_costs(
            np.minimum(mean * in_days, limits).reshape(-1, 4),
            demand,
            serviceable,
            self.generators_[atm].random((len(demand), _ORDERS_A_DAY)),
            gap,
            self.review_days,
            self.terms_,
            self.dispatch_,
            atm,
        )
        # The best single (s, S) is mostly luck, so each is averaged with its neighbours.
        smoothed = gaussian_filter(costs.reshape(_GRID.shape[:3]), (0, 0.6, 0.8), mode="nearest")
        level = (mean + series[seen[-_LEVEL_DAYS:]].mean()) / 2
        return np.minimum(level * in_days.reshape(-1, 4)[smoothed.argmin()], limits)
