"""The rule of Miranda and Muñoz (2005) as a policy for the day-by-day replay."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

from optimization.daily.order_up_to import OrderUpTo, rules_of
from optimization.daily.rule_costs import Trial, rule_costs
from optimization.daily.terms import terms_of
from optimization.emergency.customers import hourly_shares
from optimization.emergency.day import Dispatch, serve_day
from optimization.emergency.model import OrderRule, Supply
from optimization.errors import ParameterError, require_positive
from optimization.policy import Evening, Past, Served

# Candidates in days of the ATM's mean demand: s beyond the lead time, S − s, r, and Q.
_POINTS = (0, 0.4, 0.8, 1.2, 1.6, 2, 2.6, 3.4, 4.5, 6, 8)
_SIZES = np.geomspace(0.7, 40, 16)
_ALARMS_AND_LOTS = ((0, 0), *itertools.product((0, 0.3, 0.7, 1.3), (1, 2.5, 6, 14)))
_GRID = np.array(
    [[[(s, s + size, 0, r, Q) for size in _SIZES] for s in _POINTS] for r, Q in _ALARMS_AND_LOTS]
)
_LOOKBACK_DAYS = 364
_RETUNE_DAYS = 56
_ORDERS_A_DAY = 12
_DAYTIME = [7 <= hour < 22 for hour in range(24)]


@dataclass
class Emergency(OrderUpTo):
    """Regular (s, S) orders in the evening, and (r, Q) emergency orders as the day's demand comes in.

    It uses no forecast. Regular orders have the replay's lead time and visit cost.

    Args:
        s, S, r, Q: in money, for every ATM. By default each ATM gets the rule that would have cost least
            over its last year, chosen anew every eight weeks.
        review_days: the days between reviews, on fixed dates. One that would deliver on a day without
            service is put off.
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

    separable = True

    def __post_init__(self) -> None:
        require_positive(review_days=self.review_days, price=self.price)
        Supply(min_delay=self.min_delay, max_delay=self.max_delay, fixed=self.price)
        if self.hourly is not None:
            hourly_shares(self.hourly)
        given = self._given()
        if len(given) == 4:
            OrderRule(*given)
        elif given:
            raise ParameterError("Only some of s, S, r and Q are given. Give all four, or none to tune them.")

    def _given(self) -> list[float]:
        return [float(level) for level in (self.s, self.S, self.r, self.Q) if level is not None]

    @property
    def retune_days(self) -> int | None:
        return None if self._given() else _RETUNE_DAYS

    def start(self, past: Past) -> None:
        if self.r is not None and self.Q and self.r >= np.min(past.limits.capacity):
            raise ParameterError(f"r ({self.r:g}) would order for a full ATM. Give r below capacity.")
        cassettes = past.limits.cassettes
        self.dispatch_ = Dispatch(
            drawn_by=self._drawn_by(past),
            min_delay=float(self.min_delay),
            max_delay=float(self.max_delay),
            bundle=np.maximum(terms_of(past).bundle, cassettes.step if cassettes else 0),
            price=float(self.price),
        )
        self._learn(past, lookback=0 if self._given() else _LOOKBACK_DAYS)

    def _drawn_by(self, past: Past) -> np.ndarray:
        """ATMs × 25, the share of a day's demand that has come by each full hour."""
        n_atms = len(past.history)
        hours = np.tile(hourly_shares(self.hourly or _DAYTIME), (n_atms, 1))
        if self.hourly is None and past.hourly is not None:
            is_logged = past.hourly.sum(axis=1, keepdims=True) > 0
            hours = np.where(is_logged, past.hourly, hours)
        drawn_by = np.hstack([np.zeros((n_atms, 1)), hours.cumsum(axis=1)])
        return drawn_by / drawn_by[:, -1:]

    def order(self, evening: Evening) -> np.ndarray:
        n_atms = len(evening.balance)
        if self._given():
            s, S, r, Q = np.tile(self._given(), (n_atms, 1)).T
        else:
            s, S, r, Q = self._levels(evening)
            r = np.minimum(r, (self.terms_.capacity + self.terms_.min_balance) / 2)
        if evening.day == 0:
            # The emergency orders on their way. They belong to the simulated day, and sway no regular order.
            self.due_ = np.full(n_atms, np.inf)
            self.coming_ = np.zeros(n_atms)
            self.generators_ = [np.random.default_rng(seed) for seed in self.past_.seeds]
        self.alarms_ = r
        self.lots_ = evening.limits.round_up(Q)
        self.is_open_ = bool(evening.serviceable[0])
        return self._order_up_to(evening, s, S, self._is_review(evening))

    def _is_review(self, evening: Evening) -> bool:
        """Whether a review falls on this evening, or was put off to it over days without service."""
        before_arrival = evening.service_days[: evening.history.shape[1] + evening.gap]
        closed_days = int(np.append(before_arrival[::-1], True).argmax())
        return evening.day_number % self.review_days <= closed_days

    def serve(self, stock: np.ndarray, demand: np.ndarray, day: int) -> Served:
        paid, delivered, visits = np.zeros((3, len(stock)))
        for atm in range(len(stock)):
            # An order on its way keeps its size when the rule is tuned anew.
            lot = self.coming_[atm] or self.lots_[atm]
            paid[atm], delivered[atm], visits[atm], self.due_[atm] = serve_day(
                stock=stock[atm],
                demand=demand[atm],
                r=self.alarms_[atm],
                Q=lot,
                due=self.due_[atm],
                is_open=self.is_open_,
                luck=self.generators_[atm].random(_ORDERS_A_DAY),
                capacity=self.terms_.capacity[atm],
                dispatch=self.dispatch_,
                atm=atm,
            )
            self.coming_[atm] = lot if self.due_[atm] < np.inf else 0.0
        return Served(paid, delivered, visits * self.price)

    def _best_rule(self, trial: Trial) -> np.ndarray:
        seed = self.past_.seeds[trial.atms[0]]
        luck = np.random.default_rng([seed, 1]).random((trial.demand.shape[1], _ORDERS_A_DAY))
        # The rule is tuned on the cash above the minimum balance, as if that were all and were only added to.
        terms = self.records_[trial.atms]
        terms["capacity"] -= terms["min_balance"]
        terms["min_balance"] = 0.0
        terms["swap"] = False
        terms["recycling"] = False
        costs = rule_costs(rules_of(_GRID), trial, terms, self.review_days, self.dispatch_, luck)
        # The best single (s, S) is mostly luck, so each is averaged with its neighbours.
        smoothed = gaussian_filter(costs.reshape(_GRID.shape[:-1]), (0, 0.6, 0.8), mode="nearest")
        return _GRID[np.unravel_index(smoothed.argmin(), smoothed.shape)]
