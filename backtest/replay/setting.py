"""A replay's surroundings: the forecasts known on each evening, and the past that policies tune on."""

import copy
import hashlib
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from backtest.anchors import day_number, last_anchor
from backtest.replay.ledger import CashState, Ledger, Outlook, Stage, simulate
from backtest.runner.pieces import Question, decode_paths
from backtest.runner.run import StoredForecasts
from forecasting.calendar import DAY, WEEKDAYS
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.costs import Costs
from optimization.daily.terms import LONGEST_CYCLE
from optimization.demand import repeat_last_week
from optimization.limits import Limits
from optimization.policy import DailyPolicy, Past, Paths

_REHEARSAL_WEEKS, _LEAST_HISTORY = 12, 14
_OPENING_DAYS, _RECENT_DAYS = 3.5, 28


def serviceable_days(panel: Panel, dates: pd.DatetimeIndex, no_service: Sequence[str]) -> np.ndarray:
    """`no_service` holds weekday names, ISO dates and the word 'holidays'."""
    closed = np.zeros(len(dates), dtype=bool)
    for entry in no_service:
        weekdays = [number for number, name in enumerate(WEEKDAYS) if entry.lower() in (name, name[:3])]
        if weekdays:
            closed |= dates.weekday == weekdays[0]
        elif entry.lower() == "holidays":
            if (
                not panel.calendar.country
                and not panel.calendar.events["kind"].isin(["holiday", "festival"]).any()
            ):
                raise InputError("no_service has 'holidays', but none are known. Give --country.")
            closed |= panel.calendar.is_holiday(dates)
        else:
            day = pd.to_datetime(entry, format="%Y-%m-%d", errors="coerce")
            if pd.isna(day):
                raise InputError(
                    f"no_service has '{entry}'. Give weekdays, dates as YYYY-MM-DD, or holidays."
                )
            closed |= dates == day
    return ~closed


@dataclass(frozen=True, eq=False)
class Setting:
    """One model's forecasts for the ATMs at `rows` of `panel`, in a replay that begins with `first`.

    `forecast` makes those of earlier weeks, when a policy asks to rehearse on them.
    """

    panel: Panel
    rows: np.ndarray
    stored: StoredForecasts
    first: Question
    no_service: Sequence[str]
    forecast: Callable[[Sequence[Question]], StoredForecasts]
    _rehearsals: dict[pd.Timestamp, "Setting"] = field(default_factory=dict, init=False)

    @cached_property
    def fleet(self) -> Panel:
        return self.panel.take(self.rows)

    @property
    def gap(self) -> int:
        return self.first.gap * PERIOD_DAYS[self.first.freq]

    @property
    def reach(self) -> int:
        """The days that a policy sees ahead."""
        return self.gap + self.first.horizon * PERIOD_DAYS[self.first.freq]

    @cached_property
    def outlook(self) -> Outlook:
        """Each evening's view of the newest forecast made by then."""
        cutoffs, read = sorted(self.stored.keys), lru_cache(2)(self.stored.read)
        means = lru_cache(_REHEARSAL_WEEKS)(
            lambda at: self.stored.read(at, ["daily_mean"])["daily_mean"][self.rows]
        )

        def known(day: int) -> tuple[np.ndarray, Paths]:
            cutoff = cutoffs[bisect_right(cutoffs, self.first.cutoff + day * DAY) - 1]
            age = (self.first.cutoff - cutoff).days + day
            ahead = repeat_last_week(self.first.path_days, age + self.reach)[age:]

            def paths(atms: slice | np.ndarray, days: int | None = None) -> np.ndarray:
                return decode_paths(read(cutoff, ("codes", "low", "step")), self.rows[atms], ahead[:days])

            return means(cutoff)[:, ahead], paths

        return known

    def stage(self, demand: np.ndarray, history: np.ndarray, opening: CashState) -> Stage:
        """`demand` is for the days after the first evening. `history` starts with the panel."""
        lead_in = self.panel.column(self.first.cutoff) + 1
        # Far enough that no evening's view of the days with service depends on where the replay ends.
        days = lead_in + demand.shape[1] + self.reach + 4 * LONGEST_CYCLE
        service = serviceable_days(self.panel, pd.date_range(self.panel.start, periods=days), self.no_service)
        return Stage(demand, history, lead_in, opening, service, self.outlook, day_number(self.first.cutoff))

    def real_days(self, days: int, limits: Limits) -> Stage:
        """Each ATM opens with a few days of its recent demand, and with no visit known."""
        fleet, first = self.fleet, self.fleet.column(self.first.cutoff) + 1
        recent = fleet.amounts[:, max(first - _RECENT_DAYS, 0) : first]
        daily = np.nansum(recent, axis=1) / np.maximum(np.isfinite(recent).sum(axis=1), 1)
        opening = CashState.of(np.minimum(daily * (self.gap + _OPENING_DAYS), limits.capacity), self.gap)
        return self.stage(np.nan_to_num(fleet.amounts[:, first : first + days]), fleet.demand, opening)

    def tuning_day(self, policy: DailyPolicy, evening: pd.Timestamp) -> pd.Timestamp:
        days = policy.retune_days
        return self.first.cutoff if days is None else last_anchor(evening, days, self.panel.start)

    def started(self, policy: DailyPolicy, costs: Costs, limits: Limits) -> DailyPolicy:
        """A copy of the policy, ready for the first evening."""
        policy = copy.deepcopy(policy)
        self.tune(policy, costs, limits, self.tuning_day(policy, self.first.cutoff))
        return policy

    def replay(
        self, policy: DailyPolicy, stage: Stage, costs: Costs, limits: Limits, done: Callable[[int], None]
    ) -> Ledger:
        """Runs a copy of the policy, tuned anew on each of its dates."""
        policy = self.started(policy, costs, limits)

        def each_evening(day: int) -> None:
            tuning_day = self.tuning_day(policy, self.first.cutoff + day * DAY)
            if day and tuning_day != self.tuning_day(policy, self.first.cutoff + (day - 1) * DAY):
                self.tune(policy, costs, limits, tuning_day)
            done(day)

        return simulate(stage, policy, each_evening)

    def _rehearsal(self, evening: pd.Timestamp) -> "Setting":
        """The weeks up to `evening`, with a forecast made at the start of each."""
        if evening not in self._rehearsals:
            cutoffs = (evening - 7 * back * DAY for back in range(_REHEARSAL_WEEKS, 0, -1))
            asked = [
                replace(self.first, cutoff=at) for at in cutoffs if self.panel.column(at) >= _LEAST_HISTORY
            ]
            if not asked:
                raise InputError(
                    "There is too little history to tune a margin on. Give one, as in --margin 0.3."
                )
            self._rehearsals[evening] = replace(self, stored=self.forecast(asked), first=asked[0])
        return self._rehearsals[evening]

    def tune(self, policy: DailyPolicy, costs: Costs, limits: Limits, evening: pd.Timestamp) -> None:
        """Shows the policy all that was known on that evening."""
        known = self.fleet.until(evening)

        def rehearse(candidate: DailyPolicy) -> np.ndarray:
            earlier = self._rehearsal(evening)
            stage = earlier.real_days((evening - earlier.first.cutoff).days, limits)
            return (
                earlier.replay(candidate, stage, costs, limits, lambda _: None).priced(costs).cost.sum(axis=1)
            )

        keys = (hashlib.sha256(f"{self.first.seed}/{atm}".encode()).digest()[:4] for atm in known.atms)
        past = Past(
            known.demand,
            costs,
            limits,
            self.gap,
            serviceable_days(known, known.dates, self.no_service),
            np.array([int.from_bytes(key) for key in keys]),
            _hourly_shares(known),
            known.counts,
            rehearse,
        )
        policy.past_ = past
        policy.start(past)


def _hourly_shares(panel: Panel) -> np.ndarray | None:
    log = panel.transactions
    if log is None or log.empty:
        return None
    counts = np.zeros((panel.n_atms, 24))
    np.add.at(counts, (pd.Index(panel.atms).get_indexer(log["atm"]), log["time"].dt.hour), 1)
    # An ATM with few withdrawals leans on the fleet's profile.
    counts += 24 * counts.sum(axis=0) / counts.sum()
    return counts / counts.sum(axis=1, keepdims=True)
