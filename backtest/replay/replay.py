"""A replay's surroundings: the forecasts known on each evening, and the past that policies tune on."""

import copy
import hashlib
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
import pandas as pd

from backtest.anchors import day_number, last_anchor
from backtest.folds import Fold
from backtest.note_mix import mix_day
from backtest.replay.fleet_records import FleetRecords
from backtest.replay.ledger import CashState, DepositDays, Ledger, NightlyForecast, ReplayDays, simulate
from backtest.replay.recorded import recorded_demand, recorded_ledger, recorded_state
from backtest.runner.cached import CachedForecasts, CarriedForecasts
from forecasting.calendar import DAY, WEEKDAYS
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.costs import Costs
from optimization.daily.recorded import Recorded
from optimization.daily.terms import LONGEST_CYCLE
from optimization.daily.top_up import TopUp
from optimization.demand import repeat_last_week
from optimization.limits import Limits
from optimization.policy import DailyPolicy, Past, Paths, Policy

_OPENING_DAYS = 3.5
_RECENT_DAYS = 28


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
class Replay:
    """One model's forecasts for the ATMs at `rows`, in a replay that begins with the fold `first`.

    Args:
        no_service, learns_mix: as in `Terms`, with the same days for all these ATMs.
        rehearse: gives each ATM's cost had a policy run over the weeks up to an evening.
    """

    records: FleetRecords
    cached: CachedForecasts | CarriedForecasts
    first: Fold
    rows: np.ndarray
    no_service: Sequence[str]
    learns_mix: np.ndarray | None = None
    rehearse: Callable[[DailyPolicy, pd.Timestamp], np.ndarray] | None = None

    @cached_property
    def fleet(self) -> Panel:
        return self.records.daily.take(self.rows)

    @property
    def gap(self) -> int:
        """The days of lead time."""
        return self.first.gap * PERIOD_DAYS[self.first.freq]

    @property
    def reach(self) -> int:
        """The days that a policy sees ahead."""
        return self.gap + self.first.horizon * PERIOD_DAYS[self.first.freq]

    @cached_property
    def forecast_on(self) -> NightlyForecast:
        """Each evening's view of the newest forecast made by then."""
        return self._nightly(self.cached)

    @cached_property
    def deposits_on(self) -> NightlyForecast | None:
        return None if self.cached.deposits is None else self._nightly(self.cached.deposits)

    def _nightly(self, cached: CachedForecasts | CarriedForecasts) -> NightlyForecast:
        cutoffs = cached.cutoffs
        first = self.first
        reach = self.reach
        outlook_of = lru_cache(1)(partial(cached.outlook, rows=self.rows))

        def known(day: int) -> tuple[np.ndarray, Paths]:
            at = bisect_right(cutoffs, first.cutoff + day * DAY) - 1
            age = (first.cutoff - cutoffs[at]).days + day
            outlook = outlook_of(cutoffs[at])
            ahead = repeat_last_week(first.path_days, age + reach)[age:]
            is_reused = cutoffs[at + 1 : at + 2] != [cutoffs[at] + DAY]

            def paths(atms: slice | np.ndarray, days: int | None = None) -> np.ndarray:
                return outlook.paths(atms, ahead[:days], keep=is_reused)

            return outlook.mean.take(ahead, axis=1), paths

        return known

    def days_ahead(
        self, demand: np.ndarray, deposits: np.ndarray | None, opening: CashState, are_seen: bool
    ) -> ReplayDays:
        """Made-up days after the first evening. Unless they `are_seen`, policies learn nothing from them."""
        known = self.fleet.until(self.first.cutoff)

        def history(past: np.ndarray, coming: np.ndarray) -> np.ndarray:
            return np.hstack([past, coming if are_seen else np.full(coming.shape, np.nan)])

        paid_in = None
        if deposits is not None and self.deposits_on is not None:
            paid_in = DepositDays(deposits, history(known.of_deposits().demand, deposits), self.deposits_on)
        return self._days(demand, history(known.demand, demand), opening, paid_in)

    def _days(
        self, demand: np.ndarray, history: np.ndarray, opening: CashState, deposits: DepositDays | None
    ) -> ReplayDays:
        lead_in = self.fleet.column(self.first.cutoff) + 1
        # Far enough that no evening's view of the days with service depends on where the replay ends.
        days = lead_in + demand.shape[1] + self.reach + 4 * LONGEST_CYCLE
        dates = pd.date_range(self.fleet.start, periods=days)
        number = day_number(self.first.cutoff)
        service = serviceable_days(self.fleet, dates, self.no_service)
        return ReplayDays(demand, history, lead_in, opening, service, self.forecast_on, number, deposits)

    def real_days(self, days: int, limits: Limits) -> ReplayDays:
        """Each ATM opens as recorded. Else it has a few days of its recent demand, and no visit is known."""
        fleet = self.fleet
        first = self.fleet.column(self.first.cutoff) + 1
        recent = fleet.least_demand[:, max(first - _RECENT_DAYS, 0) : first]
        daily = np.nansum(recent, axis=1) / np.maximum(np.isfinite(recent).sum(axis=1), 1)
        balance = np.minimum(limits.min_balance + daily * (self.gap + _OPENING_DAYS), limits.capacity)
        opening = CashState.of(balance, self.gap)
        demand = fleet.least_demand
        deposits = None
        if fleet.recorded_balance is not None:
            opening = recorded_state(fleet, limits, self.first.cutoff, self.gap)
            opening = replace(opening, balance=np.where(np.isnan(opening.balance), balance, opening.balance))
            demand = recorded_demand(fleet)
        if fleet.deposits is not None and self.deposits_on is not None:
            amounts = np.nan_to_num(fleet.deposits[:, first : first + days])
            deposits = DepositDays(amounts, fleet.of_deposits().demand, self.deposits_on)
        return self._days(np.nan_to_num(demand[:, first : first + days]), fleet.demand, opening, deposits)

    def tuning_day(self, policy: DailyPolicy, evening: pd.Timestamp) -> pd.Timestamp:
        days = policy.retune_days
        return self.first.cutoff if days is None else last_anchor(evening, days, self.fleet.start)

    def limits_on(self, evening: pd.Timestamp, limits: Limits, policy: DailyPolicy) -> Limits:
        """With the mix of notes as known then. A bound is free of notes."""
        if limits.cassettes is None or policy.clairvoyant:
            return replace(limits, cassettes=None)
        shares = limits.cassettes.shares
        if self.learns_mix is not None:
            learnt = self.records.note_shares(limits.cassettes.denominations, evening)
            shares = (
                shares if learnt is None else np.where(self.learns_mix[:, None], learnt[self.rows], shares)
            )
        return limits.with_mix(shares)

    def started(self, policy: Policy, costs: Costs, limits: Limits) -> DailyPolicy:
        """A copy of the policy, ready for the first evening."""
        policy = copy.deepcopy(policy if isinstance(policy, DailyPolicy) else TopUp(policy, self.first.level))
        self.tune(policy, costs, limits, self.first.cutoff)
        return policy

    def ledger(self, given: Policy, n_days: int, costs: Costs, limits: Limits) -> Ledger:
        """Runs a copy of the policy, tuned anew on each of its dates, and when the mix of notes is."""
        days = self.real_days(n_days, limits)
        if isinstance(given, Recorded):
            return recorded_ledger(self.fleet, days, limits)
        policy = self.started(given, costs, limits)

        def dates(evening: pd.Timestamp) -> tuple:
            return self.tuning_day(policy, evening), self.learns_mix is None or mix_day(self.fleet, evening)

        def each_evening(day: int) -> None:
            evening = self.first.cutoff + day * DAY
            if day and dates(evening) != dates(evening - DAY):
                self.tune(policy, costs, limits, evening)

        return simulate(days, policy, each_evening)

    def tune(self, policy: DailyPolicy, costs: Costs, limits: Limits, tonight: pd.Timestamp) -> None:
        """Shows the policy all that was known on its last tuning day."""
        evening = self.tuning_day(policy, tonight)
        known = self.fleet.until(evening)
        hourly = self.records.hourly_shares(evening)

        def rehearse(candidate: DailyPolicy) -> np.ndarray:
            if self.rehearse is None:
                raise InputError(
                    f"{type(policy).__name__} is separable, so it cannot rehearse. Remove one of the two."
                )
            return self.rehearse(candidate, evening)

        keys = (hashlib.sha256(f"{self.first.seed}/{atm}".encode()).digest()[:4] for atm in known.atms)
        past = Past(
            known.demand,
            costs,
            self.limits_on(tonight, limits, policy),
            self.gap,
            serviceable_days(known, known.dates, self.no_service),
            np.array([int.from_bytes(key) for key in keys]),
            None if hourly is None else hourly[self.rows],
            known.counts,
            rehearse,
            None if known.deposits is None else known.of_deposits().demand,
        )
        policy.past_ = past
        policy.start(past)
