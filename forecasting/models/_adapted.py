"""What the adapters of other libraries share: they are fitted at every origin, and get a spread."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.knots import Knots
from forecasting.long_tables import current_period
from forecasting.models._earlier_errors import EarlierErrors, Points
from forecasting.models._history import fill_gaps
from forecasting.panel import PERIOD_DAYS, Panel
from forecasting.request import Request

# Earlier origins are as far apart as they forecast, so that no day is counted twice.
_TRIAL_DAYS, _LEAST_TRAINING_DAYS, _MOST_TRIALS = 28, 56, 13


class LibraryForecast(NamedTuple):
    """ATMs × periods from the current one, NaN for an ATM that has a reason for it."""

    mean: np.ndarray
    reasons: list[str]
    knots: Knots | None = None


class AdaptedForecaster(Forecaster):
    """A model without intervals gets those of its errors at `origins` earlier origins, and at all since."""

    origins: int

    ignores = CALENDAR_SETTINGS - {"country", "events"}
    refit_days = 364

    @property
    @abstractmethod
    def _series_days(self) -> int:
        """The days in a period of the series that the library's model is fitted on."""

    @property
    def _has_intervals(self) -> bool:
        return False

    @abstractmethod
    def _forecast(self, panel: Panel, periods: int) -> LibraryForecast:
        """Fits a copy of the model."""

    def _fit(self) -> None:
        self._earlier: list[Points] = []
        last = current_period(self.panel_, 7) - DAY
        for back in range(0 if self._has_intervals else self.origins, 0, -1):
            if self.panel_.column(cutoff := last - back * _TRIAL_DAYS * DAY) >= _LEAST_TRAINING_DAYS:
                past = self.panel_.until(cutoff)
                with contained():
                    self._earlier.append(
                        self._points(past, self._forecast(past, _TRIAL_DAYS // self._series_days))
                    )
        self._update()

    def _update(self) -> None:
        self._made: dict[int, LibraryForecast] = {}
        self._errors = EarlierErrors(self.panel_, self._answer_days, self._earlier)
        start = current_period(self.panel_, self._answer_days)
        is_due = not self._earlier or (start - self._earlier[-1].start).days >= _TRIAL_DAYS
        if is_due and not self._has_intervals:
            self._earlier = [*self._earlier[-_MOST_TRIALS:], self._points(self.panel_, self._ahead(1))]

    @property
    def _answer_days(self) -> int:
        """Errors are learnt for the periods that will be asked about."""
        return self._series_days if self._has_intervals else max(self._series_days, PERIOD_DAYS[self.freq_])

    def _ahead(self, spans: int) -> LibraryForecast:
        if spans not in self._made:
            with contained():
                self._made[spans] = self._forecast(self.panel_, spans * _TRIAL_DAYS // self._series_days)
        return self._made[spans]

    def _points(self, panel: Panel, forecast: LibraryForecast) -> Points:
        start, mean = current_period(panel, self._answer_days), forecast.mean
        if self._answer_days > self._series_days:
            passed = np.pad(fill_gaps(panel.demand), ((0, 0), (7, 0)), "edge")[:, 7 + panel.column(start) :]
            days = np.hstack([np.nan_to_num(passed), np.maximum(mean, 0)])[:, : mean.shape[1]]
            mean = days.reshape(len(days), -1, 7).sum(axis=2)
        return Points(start, mean)

    def _predict(self, request: Request) -> Forecast:
        days, rows = self._answer_days, request.rows
        forecast = self._ahead((request.end - current_period(self.panel_, days)).days // _TRIAL_DAYS + 1)
        start, mean = self._points(self.panel_, forecast)
        if forecast.knots is None:
            knots, method = self._errors.knots(rows, Points(start, mean[rows])), self._errors.method
        else:
            knots, method = (
                Knots(forecast.knots.scores, forecast.knots.values[rows]),
                "the model's own quantiles",
            )
        paths = self._errors.paths(knots, request)
        reasons = tuple(
            forecast.reasons[row] or "too little history" * bool(np.isnan(own).any())
            for row, own in zip(rows, paths, strict=True)
        )
        return Forecast(
            request.atms, request.cutoff, start, paths, days,
            expected=mean[rows], fallback=reasons, method=method, knots=knots,
        )  # fmt: skip


def require_library(name: str, origins: int) -> None:
    if find_spec(name) is None:
        raise InputError(
            f"This model needs {name}. Install cashcast with that extra: pip install '.[{name}]'."
        )
    if origins < 1:
        raise InputError(f"origins is {origins}. Give 1 or more.")


@contextmanager
def contained() -> Iterator[None]:
    """Some models draw from NumPy's global generator, or reseed it. They get a fixed one on loan."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(0)  # noqa: NPY002
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
