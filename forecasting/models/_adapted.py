"""What the adapters of mlforecast and sktime share: they are fitted at every origin, and get a spread."""

import copy
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.knots import Knots
from forecasting.library import LibraryModel, contained
from forecasting.models._earlier_errors import EarlierErrors, Points
from forecasting.models._history import TOO_SHORT, fill_gaps
from forecasting.panel import PERIOD_DAYS, Freq, Panel
from forecasting.periods import current_period
from forecasting.request import Request

# A library forecasts whole spans. Earlier origins are a span apart, so that no day is counted twice.
_SPAN_DAYS = 28
_LEAST_TRAINING_DAYS = 56
_MOST_EARLIER_FORECASTS = 13


class LibraryForecast(NamedTuple):
    """ATMs × periods from the current one, NaN for an ATM that has a reason for it."""

    mean: np.ndarray
    reasons: list[str]
    knots: Knots | None = None


class AdaptedForecaster(Forecaster, LibraryModel):
    """A model without intervals gets those of its errors at `origins` earlier origins, and at all since."""

    origins: int

    ignores = frozenset({"paydays"})
    refit_days = 364

    def __post_init__(self) -> None:
        if self.origins < 1:
            raise InputError(f"origins is {self.origins}. Give 1 or more.")

    @property
    @abstractmethod
    def _series_days(self) -> int:
        """The days in a period of the series that the library's model is fitted on."""

    @property
    def _has_intervals(self) -> bool:
        return False

    @abstractmethod
    def _forecast(self, panel: Panel, periods: int) -> LibraryForecast:
        """Fits a copy of the model. An ATM that it fails on gets a reason, and the others a forecast."""

    def _trial_failure(self, panel: Panel, freq: Freq) -> str:
        twin = copy.copy(self)
        twin.freq_ = freq
        reasons = twin._forecast_spans(panel, 1).reasons
        if not all(reasons) or reasons[0] == TOO_SHORT:
            return ""
        return reasons[0]

    def _fit(self) -> None:
        self._earlier: list[Points] = []
        if not self._has_intervals:
            self._replay_earlier_origins()
        self._update()

    def _replay_earlier_origins(self) -> None:
        last_week_end = current_period(self.panel_, 7) - DAY
        for spans_back in range(self.origins, 0, -1):
            cutoff = last_week_end - spans_back * _SPAN_DAYS * DAY
            if self.panel_.column(cutoff) >= _LEAST_TRAINING_DAYS:
                past = self.panel_.until(cutoff)
                self._earlier.append(self._points(past, self._forecast_spans(past, 1)))

    def _update(self) -> None:
        self._made: dict[int, LibraryForecast] = {}
        self._errors = EarlierErrors(self.panel_, self._answer_days, self._earlier)
        if self._has_intervals:
            return
        start = current_period(self.panel_, self._answer_days)
        is_due = not self._earlier or (start - self._earlier[-1].start).days >= _SPAN_DAYS
        if is_due:
            latest = self._points(self.panel_, self._ahead(1))
            self._earlier = [*self._earlier[-_MOST_EARLIER_FORECASTS:], latest]

    @property
    def _answer_days(self) -> int:
        """Errors are learnt for the periods that will be asked about."""
        if self._has_intervals:
            return self._series_days
        return max(self._series_days, PERIOD_DAYS[self.freq_])

    def _forecast_spans(self, panel: Panel, spans: int) -> LibraryForecast:
        with contained():
            return self._forecast(panel, spans * _SPAN_DAYS // self._series_days)

    def _ahead(self, spans: int) -> LibraryForecast:
        if spans not in self._made:
            self._made[spans] = self._forecast_spans(self.panel_, spans)
        return self._made[spans]

    def _points(self, panel: Panel, forecast: LibraryForecast) -> Points:
        start = current_period(panel, self._answer_days)
        if self._answer_days == self._series_days:
            return Points(start, forecast.mean)
        # Days are added up to weeks, the first of which may have begun before the cutoff, or the data.
        history = np.pad(fill_gaps(panel.demand), ((0, 0), (7, 0)), "edge")
        passed = np.nan_to_num(history[:, 7 + panel.column(start) :])
        days = np.hstack([passed, np.maximum(forecast.mean, 0)])[:, : forecast.mean.shape[1]]
        return Points(start, days.reshape(len(days), -1, 7).sum(axis=2))

    def _predict(self, request: Request) -> Forecast:
        rows = request.rows
        days_ahead = (request.end - current_period(self.panel_, self._answer_days)).days
        forecast = self._ahead(days_ahead // _SPAN_DAYS + 1)
        start, mean = self._points(self.panel_, forecast)
        if forecast.knots is None:
            knots = self._errors.knots(rows, Points(start, mean[rows]))
            method = self._errors.method
        else:
            knots = Knots(forecast.knots.scores, forecast.knots.values[rows])
            method = "the model's own quantiles"
        paths = self._errors.paths(knots, request)
        reasons = [forecast.reasons[row] for row in rows]
        for position in np.flatnonzero(np.isnan(paths).any(axis=(1, 2))):
            reasons[position] = reasons[position] or TOO_SHORT
        return Forecast(
            request.atms,
            request.cutoff,
            start,
            paths,
            self._answer_days,
            expected=mean[rows],
            fallback=tuple(reasons),
            method=method,
            knots=knots,
        )
