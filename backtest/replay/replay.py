"""One policy on some ATMs: the days that it faces, and the past that it tunes on."""

import copy
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from backtest.anchors import day_number, last_anchor
from backtest.folds import Fold
from backtest.note_mix import mix_day
from backtest.replay.evenings import run_evenings
from backtest.replay.fleet_records import FleetRecords
from backtest.replay.foreseeing import Foreseeing
from backtest.replay.nightly_forecasts import NightlyForecasts
from backtest.replay.recorded import recorded_demand, recorded_ledger, recorded_state
from backtest.runner.cached import CachedForecasts, CarriedForecasts
from backtest.service_days import serviceable_days
from backtest.terms import Terms
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import Panel
from optimization.costs import PerAtm
from optimization.daily.ledger import CashState, DepositDays, Ledger, ReplayDays
from optimization.daily.terms import LONGEST_CYCLE
from optimization.daily.top_up import TopUp
from optimization.daily.yardsticks import Yardstick
from optimization.limits import Limits
from optimization.policy import DailyPolicy, LoadPolicy, Past, Policy

# Without records, an ATM opens with so many days of its recent demand, beyond the lead time.
_OPENING_DAYS = 3.5
_RECENT_DAYS = 28


@dataclass(frozen=True, eq=False)
class Replay:
    """All that is needed to run `policy` on a part of a fleet, here or on a worker.

    Args:
        terms: the costs and limits of this part's ATMs.
        first: the fold of the first evening.
        rows: the ATMs' rows in the data.
        positions: their places among all the ATMs that take part.
        no_service: their days without service, which are the same for all of them.
        group_share: as in `ReplayDays`.
        tonight: for a plan, the cash on the first evening.
        rehearse: gives each ATM's cost had a policy run over the weeks up to an evening.
    """

    policy: Policy
    terms: Terms
    records: FleetRecords
    forecasts: CachedForecasts | CarriedForecasts
    first: Fold
    rows: np.ndarray
    positions: np.ndarray
    no_service: Sequence[str]
    group_share: PerAtm = 1.0
    tonight: CashState | None = None
    rehearse: Callable[[DailyPolicy, pd.Timestamp], np.ndarray] | None = None

    def ledger(self, n_days: int) -> Ledger:
        """What would have happened on the real days."""
        policy = self.started_policy()
        return run_evenings(self._real_days(n_days), policy, partial(self._retune_if_due, policy))

    def started_policy(self) -> DailyPolicy:
        """A copy of the policy, ready for the first evening."""
        policy = copy.deepcopy(self.policy)
        if isinstance(policy, LoadPolicy):
            policy = TopUp(policy, self.first.level)
        elif policy.clairvoyant and not isinstance(policy, Yardstick):
            policy = Foreseeing(policy)
        self._tune(policy, self.first.cutoff)
        return policy

    @cached_property
    def fleet(self) -> Panel:
        return self.records.daily.take(self.rows)

    @cached_property
    def forecast_on(self) -> NightlyForecasts:
        return NightlyForecasts(self.forecasts, self.first, self.rows)

    @cached_property
    def deposits_on(self) -> NightlyForecasts | None:
        if self.forecasts.deposits is None:
            return None
        return NightlyForecasts(self.forecasts.deposits, self.first, self.rows)

    # The days that the policy faces.

    def days_ahead(self, demand: np.ndarray, deposits: np.ndarray | None, are_seen: bool) -> ReplayDays:
        """Made-up days that follow `tonight`. Unless they `are_seen`, policies learn nothing from them."""
        assert self.tonight is not None
        known = self.fleet.until(self.first.cutoff)

        def history(past: np.ndarray, coming: np.ndarray) -> np.ndarray:
            return np.hstack([past, coming if are_seen else np.full(coming.shape, np.nan)])

        paid_in = None
        if deposits is not None and self.deposits_on is not None:
            paid_in = DepositDays(deposits, history(known.of_deposits().demand, deposits), self.deposits_on)
        return self._days(demand, history(known.demand, demand), self.tonight, paid_in)

    def _real_days(self, n_days: int) -> ReplayDays:
        fleet = self.fleet
        has_records = fleet.recorded_balance is not None
        replayed = np.s_[:, self._lead_in : self._lead_in + n_days]
        demand = recorded_demand(fleet) if has_records else fleet.least_demand
        paid_in = None
        if fleet.deposits is not None and self.deposits_on is not None:
            amounts = np.nan_to_num(fleet.deposits[replayed])
            paid_in = DepositDays(amounts, fleet.of_deposits().demand, self.deposits_on)
        days = self._days(np.nan_to_num(demand[replayed]), fleet.demand, self._opening(), paid_in)
        if has_records:
            return replace(days, recorded=partial(recorded_ledger, fleet, days, self.terms.limits))
        return days

    def _opening(self) -> CashState:
        """Each ATM opens as recorded. Else it has a few days of its recent demand, and no visit is known."""
        limits = self.terms.limits
        gap = self.first.gap_days
        recent = self.fleet.least_demand[:, max(self._lead_in - _RECENT_DAYS, 0) : self._lead_in]
        mean_day = np.nansum(recent, axis=1) / np.maximum(np.isfinite(recent).sum(axis=1), 1)
        assumed = np.minimum(limits.min_balance + mean_day * (gap + _OPENING_DAYS), limits.capacity)
        if self.fleet.recorded_balance is None:
            return CashState.of(assumed, gap)
        recorded = recorded_state(self.fleet, limits, self.first.cutoff, gap)
        return replace(recorded, balance=np.where(np.isnan(recorded.balance), assumed, recorded.balance))

    def _days(
        self, demand: np.ndarray, history: np.ndarray, opening: CashState, deposits: DepositDays | None
    ) -> ReplayDays:
        # Far enough that no evening's view of the days with service depends on where the replay ends.
        span = self._lead_in + demand.shape[1] + self.first.reach_days + 4 * LONGEST_CYCLE
        dates = pd.date_range(self.fleet.start, periods=span)
        return ReplayDays(
            demand=demand,
            history=history,
            lead_in=self._lead_in,
            opening=opening,
            service_days=serviceable_days(self.fleet, dates, self.no_service),
            forecast_on=self.forecast_on,
            day_number=day_number(self.first.cutoff),
            deposits=deposits,
            group_share=self.group_share,
        )

    @property
    def _lead_in(self) -> int:
        """The days of data up to the first evening."""
        return self.fleet.column(self.first.cutoff) + 1

    # The past that the policy tunes on. It is renewed on fixed dates, which a plan can find again.

    def _retune_if_due(self, policy: DailyPolicy, day: int) -> None:
        if day == 0:
            return
        tonight = self.first.cutoff + day * DAY
        yesterday = tonight - DAY
        is_tuning_day = self._tuning_day(policy, tonight) != self._tuning_day(policy, yesterday)
        learns_mix = self.terms.learns_mix is not None
        has_new_mix = learns_mix and mix_day(self.fleet, tonight) != mix_day(self.fleet, yesterday)
        if is_tuning_day or has_new_mix:
            self._tune(policy, tonight)

    def _tuning_day(self, policy: DailyPolicy, tonight: pd.Timestamp) -> pd.Timestamp:
        if policy.retune_days is None:
            return self.first.cutoff
        return last_anchor(tonight, policy.retune_days, self.fleet.start)

    def _tune(self, policy: DailyPolicy, tonight: pd.Timestamp) -> None:
        """Shows the policy all that was known on its last tuning day."""
        tuning_day = self._tuning_day(policy, tonight)
        known = self.fleet.until(tuning_day)
        hourly = self.records.hourly_shares(tuning_day)

        def rehearse(candidate: DailyPolicy) -> np.ndarray:
            if self.rehearse is None:
                raise InputError(
                    f"{type(policy).__name__} is separable, so it cannot rehearse. Remove one of the two."
                )
            return self.rehearse(candidate, tuning_day)

        past = Past(
            history=known.demand,
            costs=self.terms.costs,
            limits=self._limits_on(tonight, policy),
            gap=self.first.gap_days,
            serviceable=serviceable_days(known, known.dates, self.no_service),
            seeds=np.array([_seed_of(atm, self.first.seed) for atm in known.atms]),
            hourly=None if hourly is None else hourly[self.rows],
            counts=known.counts,
            rehearse=rehearse,
            deposits=None if known.deposits is None else known.of_deposits().demand,
        )
        # Set here too, since a user's `start` need not call that of the base class.
        policy.past_ = past
        policy.start(past)

    def _limits_on(self, tonight: pd.Timestamp, policy: DailyPolicy) -> Limits:
        """With the mix of notes as known then. A yardstick packs no notes."""
        limits = self.terms.limits
        if limits.cassettes is None or isinstance(policy, Yardstick):
            return replace(limits, cassettes=None)
        shares = limits.cassettes.shares
        if self.terms.learns_mix is not None:
            learnt = self.records.note_shares(limits.cassettes.denominations, tonight)
            if learnt is not None:
                shares = np.where(self.terms.learns_mix[:, None], learnt[self.rows], shares)
        return limits.with_mix(shares)


def _seed_of(atm: str, seed: int) -> int:
    """From its id, so that it does not depend on which other ATMs are replayed."""
    return int.from_bytes(hashlib.sha256(f"{seed}/{atm}".encode()).digest()[:4])
