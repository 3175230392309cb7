"""The wrapper: it replays its model at earlier origins, and reshapes the model's paths by those errors."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.member import Member, require_forecasters
from forecasting.models.calibrated.errors import ErrorRecord, centre_and_unit, occasions_of, recent_levels
from forecasting.models.seasonal_naive import SeasonalNaive
from forecasting.panel import Freq, Panel
from forecasting.request import Request

# Earlier origins are as far apart as they forecast, so that no day is counted twice.
_TRIAL_DAYS = 28
_LEAST_TRAINING_DAYS = 56
_TRIAL_PATHS = 200
_TRIAL_ATMS = 500
_ROUNDS = 2


@dataclass
class Calibrated(Forecaster):
    """Gives any forecaster the spread of its own errors at earlier origins, for days and weekly totals.

    Errors are pooled over the fleet, with a scale for each ATM. The paths keep their order in each period,
    and so their dependence.

    Args:
        model: the forecaster.
        origins: how many earlier origins, four weeks apart, give the errors.
        half_life: the age in days at which an error counts half.
        adaptation: each week, the log of the width grows by this times the share of misses of the 95%
            interval, less 0.05. 0 turns that off.
    """

    model: Forecaster = field(default_factory=SeasonalNaive)
    origins: int = 13
    half_life: float = 182.0
    adaptation: float = 0.25

    refit_days = 364

    def __post_init__(self) -> None:
        require_forecasters("model", [self.model])
        if self.origins < 1:
            raise InputError(f"origins is {self.origins}. Give 1 or more.")
        if not self.half_life >= 7:
            raise InputError(f"half_life is {self.half_life}. Give 7 days or more.")
        if not 0 <= self.adaptation <= 10:
            raise InputError(f"adaptation is {self.adaptation}. Give a number from 0 to 10.")

    @property
    def ignores(self) -> frozenset[str]:
        return self.model.ignores & {"paydays"}

    @property
    def uses_regressors(self) -> bool:
        return self.model.uses_regressors

    def check(self, panel: Panel, freq: Freq) -> None:
        self.model.check(panel, freq)

    def _fit(self) -> None:
        panel = self.panel_
        periods: dict[Freq, int] = {"W": 7} if panel.weekly_source else {"D": 1, "W": 7}
        self.records_ = {
            freq: ErrorRecord(days, panel.n_atms, self.origins, self.half_life, self.adaptation)
            for freq, days in periods.items()
        }
        # Origins end a week, so that the same forecast covers whole weeks and days.
        last = panel.calendar.next_week_start(panel.end - 5 * DAY) - DAY
        count = min(self.origins, max((panel.column(last) + 1 - _LEAST_TRAINING_DAYS) // _TRIAL_DAYS, 0))
        self.due_ = last - count * _TRIAL_DAYS * DAY
        member = None
        while self.due_ < panel.end:
            if self.due_ >= panel.start:
                member = member or Member(self.model, panel.until(self.due_), self.freq_)
                self._replay(member)
            self.due_ += _TRIAL_DAYS * DAY
        self.member_ = Member(self.model, panel, self.freq_)
        self._learn(panel)
        self._update()

    def _update(self) -> None:
        panel = self.panel_
        while self.due_ <= panel.end:
            if self.due_ >= panel.start:
                self._replay(self.member_)
            self.due_ += _TRIAL_DAYS * DAY
        self._bring(self.member_, panel)
        if (panel.end - self.learned_).days >= 7:
            self._learn(panel)
        self.levels_ = recent_levels(panel)

    @staticmethod
    def _bring(member: Member, panel: Panel) -> None:
        if panel.end > member.model.panel_.end:
            member.move_to(panel)

    def _learn(self, panel: Panel) -> None:
        for record in self.records_.values():
            record.learn(panel)
        self.learned_: pd.Timestamp = panel.end

    def _replay(self, member: Member) -> None:
        """Notes what the model forecasts from the origin that is due, with nothing later in its reach."""
        past = self.panel_.until(self.due_)
        self._bring(member, past)
        self._learn(past)
        levels = recent_levels(past)
        end = past.end + _TRIAL_DAYS * DAY
        parts: dict[Freq, list] = {freq: [] for freq in self.records_}
        for first in range(0, past.n_atms, _TRIAL_ATMS):
            atms = past.atms[first : first + _TRIAL_ATMS]
            rows = first + np.arange(len(atms))
            forecast = member.finest(Request(rows, atms, past.end, end, _TRIAL_PATHS, seed=0))
            for freq, record in self.records_.items():
                parts[freq].append(centre_and_unit(forecast.totals(record.period_days), levels[rows]))
        occasions = occasions_of(past.calendar, past.end + DAY, _TRIAL_DAYS // 7)
        for freq, record in self.records_.items():
            record.add(past.end + DAY, occasions, *np.concatenate(parts[freq], axis=1))

    def _predict(self, request: Request) -> Forecast:
        calendar = self.panel_.calendar
        n_paths = request.n_paths
        first_week = calendar.next_week_start(request.cutoff + DAY)
        end = max(calendar.next_week_start(request.end + DAY), first_week + 7 * DAY) - DAY
        raw = self.member_.finest(replace(request, end=end, n_paths=max(n_paths, _TRIAL_PATHS)))
        paths = raw.paths[:, :n_paths].transpose(0, 2, 1).astype(float)
        weekly = self._targets("W", raw.totals(7, first_week), request)
        daily = self._targets("D", raw, request)
        skipped = (first_week - raw.start).days
        for position, periods in enumerate(paths):
            # Days and weeks are set in turn. Weeks come last, so they hold exactly, and days very nearly.
            for _ in range(_ROUNDS):
                if daily is not None and np.isfinite(daily[position]).all():
                    periods[:] = _in_order_of(periods, daily[position])
                if weekly is not None and np.isfinite(weekly[position]).all():
                    weeks = periods[skipped:].reshape(-1, 7 // raw.period_days, n_paths)
                    totals = _in_order_of(weeks.sum(axis=1), weekly[position])
                    shares = np.where(weeks.any(axis=1, keepdims=True), weeks, 1)
                    shares *= (totals / shares.sum(axis=1))[:, None]
                    periods[skipped:] = shares.reshape(-1, n_paths)
        method = "adaptive conformal"
        if daily is None and weekly is None:
            method = f"{raw.method} (too few earlier errors to calibrate)"
        elif weekly is None:
            method += " (days only: too few earlier weeks)"
        return Forecast(
            request.atms, request.cutoff, raw.start, paths.transpose(0, 2, 1), raw.period_days,
            fallback=raw.fallback, method=method,
        )  # fmt: skip

    def _targets(self, freq: Freq, forecast: Forecast, request: Request) -> np.ndarray | None:
        """ATMs × periods × paths: the values that the paths are to take, in rising order."""
        record = self.records_.get(freq)
        if record is None or record.quantiles is None:
            return None
        centre, unit = centre_and_unit(forecast, self.levels_[request.rows])
        scores = record.scores((np.arange(request.n_paths) + 0.5) / request.n_paths)
        occasions = occasions_of(
            self.panel_.calendar, forecast.start, (forecast.end - forecast.start).days // 7 + 1
        )
        return np.maximum(
            centre[..., None] + record.scale(unit, request.rows, occasions)[..., None] * scores, 0
        )


def _in_order_of(current: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """Each row of `rising`, arranged so that its ranks are those of the same row of `current`."""
    arranged = np.empty(rising.shape)
    np.put_along_axis(arranged, np.argsort(current, axis=1), rising, axis=1)
    return arranged
