"""One run of a network over the fleet: on days, or on weekly totals."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import Forecast
from forecasting.knots import Knots
from forecasting.memo import Memo
from forecasting.models._combined.copula import normal_scores
from forecasting.models._history import TOO_SHORT, fill_gaps
from forecasting.models._sampling import even_levels, in_order_of
from forecasting.models.chronos.covariates import atm_covariates, calendar_covariates
from forecasting.models.chronos.network import Network, NetworkTask
from forecasting.panel import Freq, Panel
from forecasting.periods import current_period
from forecasting.request import Request

_GROUP_ATMS = 64
# By the days in a step: the observed steps that an ATM needs.
_LEAST_STEPS = {1: 7, 7: 4}
# By the same: a multiple of so many steps is forecast. A network's answer for a day depends on how many
# follow it, and this gives all the usual horizons the same answer.
_HORIZON_STEPS = {1: 32, 7: 16}
_LEAST_DAYS_OF_A_WEEK = 4
# An ATM is closed on a weekday if it paid out nothing on that day in so many weeks, most of them observed.
_CLOSED_WEEKS = 13
_LEAST_ZEROS = 10


@dataclass
class NetworkRun(Forecaster):
    """The network's quantiles as they are. Only the dependence between an ATM's steps is added.

    Args:
        network: loads it.
        step_days: 1 for days, or 7 for weekly totals.
        history_days: how many of the latest days the network reads.
    """

    network: Callable[[], Network]
    step_days: int
    history_days: int

    @property
    def uses_regressors(self) -> bool:
        return self.network().takes_covariates

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        self.network()

    def _fit(self) -> None:
        # A large fleet is asked for in batches, which share their groups' answers. A replay has two horizons.
        self._tasks: Memo[_Tasks] = Memo(2)

    def _predict(self, request: Request) -> Forecast:
        tasks = self._tasks.get(request.end, lambda: _Tasks(self, request.end))
        network = self.network()
        knots = Knots(ndtri(network.levels), tasks.quantiles(network, request.rows))

        scores = normal_scores(request, tasks.steps, self.step_days, correlation=0)
        rising = ndtri(even_levels(request.n_paths))[None]
        for own in scores:
            own[:] = in_order_of(own, rising)
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=tasks.start,
            paths=knots.at(scores).transpose(0, 2, 1),
            period_days=self.step_days,
            fallback=tuple("" if tasks.group_of[row] >= 0 else TOO_SHORT for row in request.rows),
            method="the network's quantiles",
        )


class _Tasks:
    """The fleet in groups that are forecast together. A group is run when one of its ATMs is first asked for.

    Attributes:
        start, steps: the first day of the forecast, and its steps up to `last_day`.
        group_of: each ATM's group, or −1 if it has too little history.
    """

    def __init__(self, run: NetworkRun, last_day: pd.Timestamp) -> None:
        panel = run.panel_
        self._step_days = run.step_days
        # Weeks of daily data are counted back from the cutoff, so that the last one is whole.
        self.start = current_period(panel, 7 if panel.weekly_source else 1)
        self.steps = (last_day - self.start).days // run.step_days + 1

        stop = max(panel.column(self.start), 0)
        past_days = min(stop, run.history_days) // run.step_days * run.step_days
        self._days = panel.demand[:, stop - past_days : stop]
        horizon = math.ceil(self.steps / _HORIZON_STEPS[run.step_days]) * _HORIZON_STEPS[run.step_days]
        dates = pd.date_range(self.start - past_days * DAY, periods=past_days + horizon * run.step_days)
        self._of_calendar = calendar_covariates(panel.calendar, dates, panel.end)
        self._of_atms = atm_covariates(panel, dates, last_day)

        has_history = self._is_observed(self._days).sum(axis=1) >= _LEAST_STEPS[run.step_days]
        by_id = sorted(np.flatnonzero(has_history).tolist(), key=lambda row: panel.atms[row])
        self._groups = _groups(by_id, self._of_atms)
        self.group_of = np.full(panel.n_atms, -1)
        for number, rows in enumerate(self._groups):
            self.group_of[rows] = number
        self._answers: dict[int, np.ndarray] = {}

    def quantiles(self, network: Network, rows: np.ndarray) -> np.ndarray:
        """ATMs × `steps` × the network's levels, NaN for an ATM in no group."""
        found = np.full((len(rows), self.steps, len(network.levels)), np.nan)
        for position, row in enumerate(rows):
            if self.group_of[row] < 0:
                continue
            if row not in self._answers:
                group = self._groups[self.group_of[row]]
                self._answers.update(zip(group, self._forecast(network, group), strict=True))
            found[position] = self._answers[row]
        return found

    def _forecast(self, network: Network, rows: np.ndarray) -> np.ndarray:
        quantiles = network.quantiles(self._task(rows))[:, : self.steps].astype(float)
        if self._step_days == 7:
            return np.maximum(quantiles, 0) ** 2
        # A network's upper quantiles never quite reach 0.
        is_closed = _closed_weekdays(self._days[rows])[:, np.arange(self.steps) % 7]
        return np.where(is_closed[..., None], 0, quantiles)

    def _task(self, rows: np.ndarray) -> NetworkTask:
        targets = self._days[rows]
        covariates = np.concatenate([self._of_calendar, self._of_atms[rows[0]]])
        if self._step_days == 7:
            # On the scale of square roots, a high season does not drown the rest of the year.
            totals = _by_week(fill_gaps(targets)).sum(axis=2)
            targets = np.where(self._is_observed(targets), np.sqrt(totals), np.nan)
            covariates = _weekly_means(covariates)
        first = np.isfinite(targets).any(axis=0).argmax()
        past = covariates[:, first : targets.shape[1]]
        # Nothing can be learnt of a covariate that has never changed.
        has_changed = np.fmax.reduce(past, axis=1) > np.fmin.reduce(past, axis=1)
        return NetworkTask(
            targets[:, first:].astype(np.float32), covariates[has_changed, first:].astype(np.float32)
        )

    def _is_observed(self, days: np.ndarray) -> np.ndarray:
        """ATMs × steps. A week counts if most of its days were observed. The others are estimated."""
        if self._step_days == 1:
            return np.isfinite(days)
        return _by_week(np.isfinite(days)).sum(axis=2) >= _LEAST_DAYS_OF_A_WEEK


def _groups(rows: list[int], covariates: np.ndarray) -> list[np.ndarray]:
    """Groups of about equal size. All series of a task share its covariates, so they must have the same."""
    alike: dict[bytes, list[int]] = {}
    for row in rows:
        alike.setdefault(np.nan_to_num(covariates[row], nan=np.inf).tobytes(), []).append(row)
    return [
        group for same in alike.values() for group in np.array_split(same, math.ceil(len(same) / _GROUP_ATMS))
    ]


def _closed_weekdays(days: np.ndarray) -> np.ndarray:
    """ATMs × 7, beginning with the weekday that follows these days."""
    weeks = min(days.shape[1] // 7, _CLOSED_WEEKS)
    recent = _by_week(days[:, -7 * weeks :])
    return ((recent == 0).sum(axis=1) >= _LEAST_ZEROS) & ~(recent > 0).any(axis=1)


def _by_week(days: np.ndarray) -> np.ndarray:
    return days.reshape(len(days), days.shape[1] // 7, 7)


def _weekly_means(days: np.ndarray) -> np.ndarray:
    """Over the days that have a value. NaN for a week without any."""
    counts = _by_week(np.isfinite(days)).sum(axis=2)
    return np.nansum(_by_week(days), axis=2) / np.where(counts > 0, counts, np.nan)
