"""What ETS, ARIMA and the statsforecast adapter share: one fitted model for each series of each ATM."""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models._choices import check_choices
from forecasting.models._drift import has_drifted
from forecasting.models._history import CONSTANT, TOO_SHORT, Unforecastable, fill_gaps, weekday_factors
from forecasting.models._series import Arrangement, Series, series_of
from forecasting.panel import Freq, Panel
from forecasting.request import Request

# statsforecast's AutoETS raises on fewer.
_LEAST_PERIODS = 7


@dataclass(frozen=True)
class SeriesForecast:
    """One series' coming periods. Where `scale` is finite, they are exactly Normal(mean, scale)."""

    paths: np.ndarray
    mean: np.ndarray
    scale: np.ndarray


class SeriesModel(Protocol):
    """A model fitted to one series."""

    def advance(self, values: np.ndarray) -> None:
        """Takes in the next periods, NaN where unobserved, and keeps its parameters."""

    def forecast(self, horizon: int, n_paths: int, rng: np.random.Generator) -> SeriesForecast: ...


class SeriesHistory(NamedTuple):
    """One series of the ATM at `row`, from the period numbered `first`. `seen` is false in its gaps."""

    row: int
    series: Series
    first: int
    values: np.ndarray
    seen: np.ndarray


@dataclass
class _Track:
    """A fitted series. `last` is the last period taken in, and the model works in multiples of `unit`."""

    model: SeriesModel
    unit: float
    last: int
    estimated: pd.Timestamp
    searched_on: int


class ArrangedForecaster(Forecaster):
    """Cuts each ATM's history into series, keeps a model for each, and puts their forecasts together."""

    arrangement: Arrangement
    reestimate_days: int
    # Whether a form that is not normal has its point forecast as the mean, and not that of its paths.
    _has_point_mean = True

    ignores = CALENDAR_SETTINGS
    pooled = False
    refit_days = 364

    def __post_init__(self) -> None:
        check_choices(self)
        if self.reestimate_days < 0:
            raise InputError(f"reestimate_days is {self.reestimate_days}. Give 0 or more.")

    @property
    def _kept_days(self) -> int:
        return self.reestimate_days

    @property
    def _series_freq(self) -> Freq:
        """Whether a single series is of days or of weekly totals."""
        return self.freq_

    @property
    @abstractmethod
    def _method(self) -> str:
        """How the spread is obtained."""

    @abstractmethod
    def _estimate(
        self, values: np.ndarray, seen: np.ndarray, season: int, like: SeriesModel | None
    ) -> SeriesModel:
        """Fits a series without gaps, in the form of `like` if given. `seen` is false where it was filled."""

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        if panel.weekly_source and self.arrangement != "single":
            raise InputError(
                f"The arrangement '{self.arrangement}' needs daily data, and this has weekly totals only. "
                "Use 'single'."
            )

    def _fit(self) -> None:
        self.series_ = series_of(self.arrangement, self._series_freq, self.panel_.calendar.week_start)
        self.tracks_: list[list[_Track | str]] = [[""] * len(self.series_) for _ in self.panel_.atms]
        self.weekdays_ = np.ones((self.panel_.n_atms, 7))
        self._update()

    def _update(self) -> None:
        panel = self.panel_
        days = panel.dates.to_numpy("datetime64[D]")
        observed = np.isfinite(panel.demand)
        filled = adjusted = fill_gaps(panel.demand)
        if any(series.mixes_weekdays for series in self.series_):
            self.weekdays_ = weekday_factors(panel.demand, panel.dates)
            adjusted = filled / self.weekdays_[:, panel.dates.weekday]
        for position, series in enumerate(self.series_):
            first, values, seen = series.values(days, adjusted if series.mixes_weekdays else filled, observed)
            for row, tracks in enumerate(self.tracks_):
                history = SeriesHistory(row, series, first, values[row], seen[row])
                tracks[position] = self._follow(tracks[position], history)

    def _follow(self, track: _Track | str, history: SeriesHistory) -> _Track | str:
        """Brings one series up to date as cheaply as is sound, or says why it has no model."""
        if isinstance(track, str):
            return self._new_track(history, like=None)
        numbers = history.first + np.arange(len(history.seen))
        is_fresh = history.seen & (numbers > track.last)
        if not is_fresh.any():
            return track
        renewed = self._renewed(track, history)
        if renewed is not None:
            return renewed
        steps = numbers[is_fresh] - track.last - 1
        following = np.full(steps[-1] + 1, np.nan)
        following[steps] = history.values[is_fresh]
        track.model.advance(following / track.unit)
        track.last += len(following)
        return track

    def _renewed(self, track: _Track, history: SeriesHistory) -> _Track | None:
        """A new fit, if one is due and succeeds."""
        has_doubled = history.seen.sum() >= 2 * track.searched_on
        # A form chosen on half of today's history, or at another level, is not to be trusted.
        if has_doubled or has_drifted(self.panel_, history.row, track.estimated):
            forms: list[_Track | None] = [None]
        elif (self.panel_.end - track.estimated).days >= self._kept_days:
            forms = [track, None]
        else:
            return None
        for like in forms:
            renewed = self._new_track(history, like)
            if isinstance(renewed, _Track):
                return renewed
        return None

    def _new_track(self, history: SeriesHistory, like: _Track | None) -> _Track | str:
        known = np.flatnonzero(history.seen)
        if len(known) < _LEAST_PERIODS:
            return TOO_SHORT
        if np.ptp(history.values[known]) <= 1e-9 * history.values[known].max():
            return CONSTANT
        season = history.series.season if len(known) > 2 * history.series.season else 1
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                model, unit = self._fit_series(history, season, like.model if like else None)
        except Unforecastable as error:
            return str(error)
        except Exception as error:  # statsforecast raises plain Exception too.
            return f"the fit failed: {error}"
        searched_on = like.searched_on if like else len(known)
        return _Track(model, unit, history.first + known[-1], self.panel_.end, searched_on)

    def _fit_series(
        self, history: SeriesHistory, season: int, like: SeriesModel | None
    ) -> tuple[SeriesModel, float]:
        """A model of the series up to its last seen period, and the amount that is 1 to that model."""
        known = np.flatnonzero(history.seen)
        span = np.arange(known[0], known[-1] + 1)
        # Whole unobserved cycles are cut out: they would look like a calm spell, and the cut keeps the phase.
        kept = span[np.isin((known[-1] - span) // season, (known[-1] - known) // season)]
        unit = float(history.values[known].mean())
        return self._estimate(history.values[kept] / unit, history.seen[kept], season, like), unit

    def _predict(self, request: Request) -> Forecast:
        start = request.cutoff + DAY
        period_days = 1
        if self.series_[0].kind == "week":
            start = self.panel_.calendar.next_week_start(start - 6 * DAY)
            period_days = 7
        dates = pd.date_range(start, request.end, freq=f"{period_days}D")
        places = [series.periods(dates.to_numpy("datetime64[D]")) for series in self.series_]
        weekdays = dates.weekday.to_numpy()
        paths = np.full((len(request.atms), request.n_paths, len(dates)), np.nan)
        loc, scale = np.full((2, len(request.atms), len(dates)), np.nan)
        reasons = [""] * len(request.atms)
        for position, (row, atm) in enumerate(zip(request.rows, request.atms, strict=True)):
            rng = request.rng(atm)
            coarse_means = []
            for series, track, (columns, numbers) in zip(
                self.series_, self.tracks_[row], places, strict=True
            ):
                coarse = self.arrangement == "average" and series.kind != "day"
                if not len(columns) or (coarse and isinstance(track, str)):
                    continue
                if isinstance(track, str):
                    reasons[position] = track
                    continue
                steps = numbers - track.last - 1
                try:
                    forecast = track.model.forecast(int(steps[-1]) + 1, 2 if coarse else request.n_paths, rng)
                except Unforecastable as error:
                    reasons[position] = str(error)
                    continue
                unit = np.full(len(columns), track.unit * period_days)
                if coarse or series.mixes_weekdays:
                    unit *= self.weekdays_[row, weekdays[columns]]
                if coarse:
                    coarse_means.append(forecast.mean[steps] * unit)
                else:
                    paths[position][:, columns] = forecast.paths[:, steps] * unit
                    loc[position, columns] = forecast.mean[steps] * unit
                    scale[position, columns] = forecast.scale[steps] * unit
            if coarse_means:
                # Averaging the three models' paths would cancel noise that they all face, so only the
                # means are averaged.
                shift = np.mean([loc[position], *coarse_means], axis=0) - loc[position]
                paths[position] += shift
                loc[position] += shift
        method = self._method + (", of the daily series" if self.arrangement == "average" else "")
        return Forecast(
            request.atms,
            request.cutoff,
            start,
            paths,
            period_days,
            loc,
            scale,
            expected=np.where(np.isnan(scale), loc, np.nan) if self._has_point_mean else None,
            fallback=tuple(reasons),
            method=method,
        )


def innovation_scale(residuals: np.ndarray, seen: np.ndarray, n_parameters: int) -> float:
    """The one-step standard deviation, without the filled periods, whose errors are too small."""
    errors = residuals[seen]
    scale = float(np.sqrt((errors**2).sum() / max(len(errors) - n_parameters, 1)))
    if not 1e-6 < scale < np.inf:
        raise Unforecastable("the fit shows no usable spread")
    return scale
