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
from backtest.experiment import Experiment, Runner
from backtest.folds import Fold
from backtest.loads import Terms
from backtest.note_mix import learnt_shares, mix_day
from backtest.replay.ledger import CashState, DepositDays, Ledger, NightlyForecast, ReplayDays, simulate
from backtest.replay.recorded import recorded_demand, recorded_ledger, recorded_state
from backtest.runner.fold_forecast import decode_paths
from backtest.runner.run import CachedForecasts
from forecasting.calendar import DAY, WEEKDAYS
from forecasting.errors import InputError
from forecasting.panel import Panel
from optimization.costs import Costs
from optimization.daily.recorded import Recorded
from optimization.daily.terms import LONGEST_CYCLE
from optimization.daily.top_up import TopUp
from optimization.demand import repeat_last_week
from optimization.limits import Limits
from optimization.policy import DailyPolicy, Past, Paths, Policy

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
class Replay:
    """One model's forecasts for the ATMs at `rows`, in a replay that begins with the fold `first`.

    `run` makes those of earlier weeks, when a policy asks to rehearse on them.
    """

    experiment: Experiment
    run: Runner
    model: str
    cached: CachedForecasts
    first: Fold
    rows: np.ndarray
    learns_mix: np.ndarray | None = None
    _rehearsals: dict[pd.Timestamp, "Replay"] = field(default_factory=dict, init=False)

    @cached_property
    def fleet(self) -> Panel:
        return self.experiment.panel.take(self.rows)

    @property
    def gap(self) -> int:
        return self.first.gap * self.experiment.period_days

    @property
    def reach(self) -> int:
        """The days that a policy sees ahead."""
        return self.gap + self.first.horizon * self.experiment.period_days

    def parts(self, terms: Terms) -> list[tuple[np.ndarray, "Replay", Terms]]:
        """The ATMs that have the same days of service, with their rows. A policy plans each part alone."""
        whole = replace(self, learns_mix=terms.learns_mix)
        if terms.no_service is None:
            return [(np.arange(len(self.rows)), whole, terms)]
        parts = []
        for days, rows in pd.Series(terms.no_service).groupby(terms.no_service).indices.items():
            own = replace(self.experiment, no_service=str(days).split(",") if days else ())
            part = replace(self, experiment=own, rows=self.rows[rows], learns_mix=terms.take(rows).learns_mix)
            parts.append((rows, part, terms.take(rows)))
        return parts

    @cached_property
    def forecast_on(self) -> NightlyForecast:
        """Each evening's view of the newest forecast made by then."""
        return self._nightly(self.cached)

    @cached_property
    def deposits_on(self) -> NightlyForecast | None:
        return None if self.cached.deposits is None else self._nightly(self.cached.deposits)

    def _nightly(self, cached: CachedForecasts) -> NightlyForecast:
        cutoffs, read = sorted(cached.keys), lru_cache(2)(cached.read)
        means = lru_cache(_REHEARSAL_WEEKS)(
            lambda at: cached.read(at, ["daily_mean"])["daily_mean"][self.rows]
        )

        def known(day: int) -> tuple[np.ndarray, Paths]:
            cutoff = cutoffs[bisect_right(cutoffs, self.first.cutoff + day * DAY) - 1]
            age = (self.first.cutoff - cutoff).days + day
            ahead = repeat_last_week(self.first.path_days, age + self.reach)[age:]

            def paths(atms: slice | np.ndarray, days: int | None = None) -> np.ndarray:
                return decode_paths(read(cutoff, ("codes", "low", "step")), self.rows[atms], ahead[:days])

            return means(cutoff)[:, ahead], paths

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
        dates, number = pd.date_range(self.fleet.start, periods=days), day_number(self.first.cutoff)
        service = serviceable_days(self.fleet, dates, self.experiment.no_service)
        return ReplayDays(demand, history, lead_in, opening, service, self.forecast_on, number, deposits)

    def real_days(self, days: int, limits: Limits) -> ReplayDays:
        """Each ATM opens as recorded. Else it has a few days of its recent demand, and no visit is known."""
        fleet, first = self.fleet, self.fleet.column(self.first.cutoff) + 1
        recent = fleet.least_demand[:, max(first - _RECENT_DAYS, 0) : first]
        daily = np.nansum(recent, axis=1) / np.maximum(np.isfinite(recent).sum(axis=1), 1)
        balance = np.minimum(limits.min_balance + daily * (self.gap + _OPENING_DAYS), limits.capacity)
        opening, demand, deposits = CashState.of(balance, self.gap), fleet.least_demand, None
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
            learnt = learnt_shares(self.experiment.panel, limits.cassettes.denominations, evening)
            shares = (
                shares if learnt is None else np.where(self.learns_mix[:, None], learnt[self.rows], shares)
            )
        return limits.with_mix(shares)

    def started(self, policy: Policy, costs: Costs, limits: Limits) -> DailyPolicy:
        """A copy of the policy, ready for the first evening."""
        policy = copy.deepcopy(policy if isinstance(policy, DailyPolicy) else TopUp(policy, self.first.level))
        self.tune(policy, costs, limits, self.first.cutoff)
        return policy

    def ledger(
        self, given: Policy, days: ReplayDays, costs: Costs, limits: Limits, done: Callable[[int], None]
    ) -> Ledger:
        """Runs a copy of the policy, tuned anew on each of its dates, and when the mix of notes is."""
        if isinstance(given, Recorded):
            return recorded_ledger(self.fleet, days, limits)
        policy = self.started(given, costs, limits)

        def dates(evening: pd.Timestamp) -> tuple:
            return self.tuning_day(policy, evening), self.learns_mix is None or mix_day(self.fleet, evening)

        def each_evening(day: int) -> None:
            evening = self.first.cutoff + day * DAY
            if day and dates(evening) != dates(evening - DAY):
                self.tune(policy, costs, limits, evening)
            done(day)

        return simulate(days, policy, each_evening)

    def _rehearsal(self, evening: pd.Timestamp) -> "Replay":
        """The weeks up to `evening`, with a forecast made at the start of each."""
        if evening not in self._rehearsals:
            earliest = self.fleet.start + _LEAST_HISTORY * DAY
            cutoffs = (evening - 7 * back * DAY for back in range(_REHEARSAL_WEEKS, 0, -1))
            folds = [replace(self.first, cutoff=at) for at in cutoffs if at >= earliest]
            if not folds:
                raise InputError(
                    "There is too little history to tune a margin on. Give one, as --margin 0.3."
                )
            cached = self.run(folds, [self.model])[self.model]
            self._rehearsals[evening] = replace(self, cached=cached, first=folds[0])
        return self._rehearsals[evening]

    def tune(self, policy: DailyPolicy, costs: Costs, limits: Limits, tonight: pd.Timestamp) -> None:
        """Shows the policy all that was known on its last tuning day."""
        evening = self.tuning_day(policy, tonight)
        known = self.fleet.until(evening)

        def rehearse(candidate: DailyPolicy) -> np.ndarray:
            earlier = self._rehearsal(evening)
            days = earlier.real_days((evening - earlier.first.cutoff).days, limits)
            ledger = earlier.ledger(candidate, days, costs, limits, lambda _: None)
            return ledger.priced(costs, limits.min_balance)["cost"].sum(axis=1)

        keys = (hashlib.sha256(f"{self.first.seed}/{atm}".encode()).digest()[:4] for atm in known.atms)
        past = Past(
            known.demand,
            costs,
            self.limits_on(tonight, limits, policy),
            self.gap,
            serviceable_days(known, known.dates, self.experiment.no_service),
            np.array([int.from_bytes(key) for key in keys]),
            _hourly_shares(known),
            known.counts,
            rehearse,
            None if known.deposits is None else known.of_deposits().demand,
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
