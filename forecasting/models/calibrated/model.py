"""Conformal calibration: a model's paths, reshaped by the errors that it made at earlier origins.

The model is run at an origin every four weeks, on what was known then. `errors.py` turns its errors into the
quantiles that a forecast should have. The model's paths then take those values, and keep their ranks.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.member import Member, require_forecasters
from forecasting.models._sampling import even_levels, in_order_of, with_totals
from forecasting.models.calibrated.errors import ErrorRecord, centre_and_unit, occasions_of, recent_levels
from forecasting.models.seasonal_naive import SeasonalNaive
from forecasting.panel import Freq, Panel
from forecasting.periods import current_period
from forecasting.request import Request

# Earlier origins are as far apart as they forecast, so that no day is counted twice.
_TRIAL_DAYS = 28
_LEAST_TRAINING_DAYS = 56
_TRIAL_PATHS = 200
# So many ATMs are forecast at once, which bounds the memory.
_TRIAL_ATMS = 500
# How often days and weeks are set in turn.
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
        last_week_end = current_period(panel, 7) - DAY
        days_to_spare = panel.column(last_week_end) + 1 - _LEAST_TRAINING_DAYS
        n_origins = min(self.origins, max(days_to_spare // _TRIAL_DAYS, 0))
        # The origin of the next trial forecast.
        self.due_ = last_week_end - n_origins * _TRIAL_DAYS * DAY
        earlier_fit = None
        while self.due_ < panel.end:
            if self.due_ >= panel.start:
                if earlier_fit is None:
                    earlier_fit = Member(self.model, panel.until(self.due_), self.freq_)
                self._run_trial(earlier_fit)
            self.due_ += _TRIAL_DAYS * DAY
        self.member_ = Member(self.model, panel, self.freq_)
        self._learn(panel)
        self._update()

    def _update(self) -> None:
        panel = self.panel_
        while self.due_ <= panel.end:
            if self.due_ >= panel.start:
                self._run_trial(self.member_)
            self.due_ += _TRIAL_DAYS * DAY
        self._catch_up(self.member_, panel)
        if (panel.end - self.learned_).days >= 7:
            self._learn(panel)
        self.levels_ = recent_levels(panel)

    @staticmethod
    def _catch_up(member: Member, panel: Panel) -> None:
        if panel.end > member.model.panel_.end:
            member.move_to(panel)

    def _learn(self, panel: Panel) -> None:
        for record in self.records_.values():
            record.learn(panel)
        self.learned_: pd.Timestamp = panel.end

    def _run_trial(self, member: Member) -> None:
        """Notes what the model forecasts from the origin that is due, with nothing later in its reach."""
        past = self.panel_.until(self.due_)
        self._catch_up(member, past)
        self._learn(past)
        levels = recent_levels(past)
        end = past.end + _TRIAL_DAYS * DAY
        centres: dict[Freq, list[np.ndarray]] = {freq: [] for freq in self.records_}
        units: dict[Freq, list[np.ndarray]] = {freq: [] for freq in self.records_}
        for first in range(0, past.n_atms, _TRIAL_ATMS):
            atms = past.atms[first : first + _TRIAL_ATMS]
            rows = first + np.arange(len(atms))
            request = Request(rows, atms, cutoff=past.end, end=end, n_paths=_TRIAL_PATHS, seed=0)
            forecast = member.finest(request)
            for freq, record in self.records_.items():
                centre, unit = centre_and_unit(forecast.totals(record.period_days), levels[rows])
                centres[freq].append(centre)
                units[freq].append(unit)
        start = past.end + DAY
        occasions = occasions_of(past.calendar, start, _TRIAL_DAYS // 7)
        for freq, record in self.records_.items():
            record.add(start, occasions, np.concatenate(centres[freq]), np.concatenate(units[freq]))

    def _predict(self, request: Request) -> Forecast:
        # The model forecasts to the end of a week, and at least one whole week.
        calendar = self.panel_.calendar
        first_week = calendar.next_week_start(request.cutoff + DAY)
        end = max(calendar.next_week_start(request.end + DAY), first_week + 7 * DAY) - DAY
        raw = self.member_.finest(replace(request, end=end, n_paths=max(request.n_paths, _TRIAL_PATHS)))
        weekly = self._targets("W", raw.totals(7, first_week), request)
        daily = self._targets("D", raw, request)

        by_period = raw.paths[:, : request.n_paths].transpose(0, 2, 1).astype(float)
        days_before_week = (first_week - raw.start).days
        for position, periods in enumerate(by_period):
            # Days and weeks are set in turn. Weeks come last, so they hold exactly, and days very nearly.
            for _ in range(_ROUNDS):
                if daily is not None and np.isfinite(daily[position]).all():
                    periods[:] = in_order_of(periods, daily[position])
                if weekly is not None and np.isfinite(weekly[position]).all():
                    periods[days_before_week:] = with_totals(periods[days_before_week:], weekly[position])

        if weekly is not None:
            method = "adaptive conformal"
        elif daily is not None:
            method = "adaptive conformal (days only: too few earlier weeks)"
        else:
            method = f"{raw.method} (too few earlier errors to calibrate)"
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=raw.start,
            paths=by_period.transpose(0, 2, 1),
            period_days=raw.period_days,
            fallback=raw.fallback,
            method=method,
        )

    def _targets(self, freq: Freq, forecast: Forecast, request: Request) -> np.ndarray | None:
        """ATMs × periods × paths: the values that the paths are to take, in rising order."""
        record = self.records_.get(freq)
        if record is None or record.quantiles is None:
            return None
        centre, unit = centre_and_unit(forecast, self.levels_[request.rows])
        weeks = (forecast.end - forecast.start).days // 7 + 1
        occasions = occasions_of(self.panel_.calendar, forecast.start, weeks)
        scale = record.scale(unit, request.rows, occasions)
        scores = record.scores(even_levels(request.n_paths))
        return np.maximum(centre[..., None] + scale[..., None] * scores, 0)
