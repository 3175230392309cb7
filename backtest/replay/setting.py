"""A replay's surroundings: the forecasts known on each evening, and the past that policies tune on."""

import copy
import hashlib
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from backtest.replay.ledger import Outlook, Stage, simulate
from backtest.runner.pieces import Question, decode_paths
from backtest.runner.run import StoredForecasts
from forecasting.calendar import DAY, WEEKDAYS
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.costs import Costs
from optimization.limits import Limits
from optimization.policy import DailyPolicy, Past, Paths

_REHEARSAL_WEEKS, _LEAST_HISTORY = 12, 14
_OPENING_DAYS, _RECENT_DAYS = 3.5, 28


def rehearsal_questions(panel: Panel, first: Question) -> list[Question]:
    """Weekly origins in the weeks before the first one. Policies tune their margins on those forecasts."""
    days = (first.gap + first.horizon) * PERIOD_DAYS[first.freq] + 6
    cutoffs = (first.cutoff - 7 * back * DAY for back in range(_REHEARSAL_WEEKS, 0, -1))
    return [
        replace(first, cutoff=cutoff, path_days=days)
        for cutoff in cutoffs
        if panel.column(cutoff) >= _LEAST_HISTORY
    ]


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
    """One model's forecasts for the ATMs at `rows` of `panel`, in a replay that begins with `first`."""

    panel: Panel
    rows: np.ndarray
    stored: StoredForecasts
    first: Question
    no_service: Sequence[str]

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

    def outlook(self, evening: pd.Timestamp) -> Outlook:
        """From this evening on, each one's view of the newest forecast made by then."""
        cutoffs, read = sorted(self.stored.keys), lru_cache(2)(self.stored.read)

        def known(day: int) -> tuple[np.ndarray, Paths]:
            cutoff = cutoffs[bisect_right(cutoffs, evening + day * DAY) - 1]
            age = (evening - cutoff).days + day

            def paths(atms: slice | np.ndarray, days: int | None = None) -> np.ndarray:
                ahead = slice(age, age + min(days or self.reach, self.reach))
                return decode_paths(read(cutoff, ("codes", "low", "step")), self.rows[atms], ahead)

            return read(cutoff, ("daily_mean",))["daily_mean"][self.rows, age : age + self.reach], paths

        return known

    def serviceable(self, evening: pd.Timestamp, days: int) -> np.ndarray:
        return serviceable_days(
            self.panel, pd.date_range(evening + DAY, periods=days + self.reach), self.no_service
        )

    def stage(self, evening: pd.Timestamp, days: int, limits: Limits) -> Stage:
        """Real days from the morning after `evening`. Each ATM opens with a few days of recent demand."""
        fleet, first = self.fleet, self.fleet.column(evening) + 1
        recent = fleet.amounts[:, max(first - _RECENT_DAYS, 0) : first]
        daily = np.nansum(recent, axis=1) / np.maximum(np.isfinite(recent).sum(axis=1), 1)
        opening = np.minimum(daily * (self.gap + max(_OPENING_DAYS, limits.min_gap)), limits.capacity)
        demand = np.nan_to_num(fleet.amounts[:, first : first + days])
        return Stage(
            demand, fleet.demand, first, opening, self.serviceable(evening, days), self.outlook(evening)
        )

    def started(
        self, policy: DailyPolicy, costs: Costs, limits: Limits, evening: pd.Timestamp | None = None
    ) -> DailyPolicy:
        """A copy of the policy that has seen all that was known on the first evening."""
        evening = evening or self.first.cutoff
        known, earliest = self.fleet.until(evening), min(self.stored.keys)

        def rehearse(candidate: DailyPolicy) -> np.ndarray:
            if earliest >= evening:
                raise InputError(
                    "There is too little history to tune a margin on. Give one, as in --margin 0.3."
                )
            stage = self.stage(earliest, (evening - earliest).days, limits)
            return (
                simulate(stage, self.started(candidate, costs, limits, earliest))
                .priced(costs)
                .cost.sum(axis=1)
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
        policy = copy.deepcopy(policy)
        policy.past_ = past
        policy.start(past)
        return policy


def _hourly_shares(panel: Panel) -> np.ndarray | None:
    log = panel.transactions
    if log is None or log.empty:
        return None
    counts = np.zeros((panel.n_atms, 24))
    np.add.at(counts, (pd.Index(panel.atms).get_indexer(log["atm"]), log["time"].dt.hour), 1)
    # An ATM with few withdrawals leans on the fleet's profile.
    counts += 24 * counts.sum(axis=0) / counts.sum()
    return counts / counts.sum(axis=1, keepdims=True)
