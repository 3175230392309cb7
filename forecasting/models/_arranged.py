"""What ETS, ARIMA and the statsforecast adapter share: one fitted model for each series of each ATM.

An arrangement (Broda and others, 2014, section 2.1) cuts an ATM's days into one series or several. As new
days come in, a series' model takes them in with its parameters as they are. Now and then the parameters are
estimated anew, and more seldom the form of the model is searched for again.
"""

import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from forecasting.base import CALENDAR_SETTINGS, Forecaster
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models._choices import check_choices
from forecasting.models._drift import has_drifted
from forecasting.models._history import (
    CONSTANT,
    NO_SPREAD,
    TOO_SHORT,
    Unforecastable,
    fill_gaps,
    weekday_factors,
)
from forecasting.models._series import Arrangement, Series, series_of
from forecasting.panel import Freq, Panel
from forecasting.periods import current_period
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
    """A series' model, and how far it has come. In place of one, a text says why the series has none.

    Args:
        unit: the amount a day that is 1 to the model.
        last: the number of the last period taken in.
        estimated: the cutoff at which the parameters were estimated.
        searched_on: how many periods had been seen when the form was chosen.
    """

    model: SeriesModel
    unit: float
    last: int
    estimated: pd.Timestamp
    searched_on: int


@dataclass(frozen=True)
class _ComingPeriods:
    """The coming periods, and for each series: the columns that it forecasts, and their numbers in it."""

    period_days: int
    weekdays: np.ndarray
    places: list[tuple[np.ndarray, np.ndarray]]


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
        """How long `update` keeps a model's parameters."""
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
        filled = fill_gaps(panel.demand)
        without_weekdays = filled
        if any(series.mixes_weekdays for series in self.series_):
            self.weekdays_ = weekday_factors(panel.demand, panel.dates)
            without_weekdays = filled / self.weekdays_[:, panel.dates.weekday]
        for position, series in enumerate(self.series_):
            amounts = without_weekdays if series.mixes_weekdays else filled
            first, values, seen = series.values(days, amounts, observed)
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
        needs_search = has_doubled or has_drifted(self.panel_, history.row, track.estimated)
        if not needs_search:
            if (self.panel_.end - track.estimated).days < self._kept_days:
                return None
            in_same_form = self._new_track(history, like=track)
            if isinstance(in_same_form, _Track):
                return in_same_form
        searched = self._new_track(history, like=None)
        return searched if isinstance(searched, _Track) else None

    def _new_track(self, history: SeriesHistory, like: _Track | None) -> _Track | str:
        """A fit in the form of `like`, or else in the best form; or the reason why there is none."""
        known = np.flatnonzero(history.seen)
        if len(known) < _LEAST_PERIODS:
            return TOO_SHORT
        if np.ptp(history.values[known]) <= 1e-9 * history.values[known].max():
            return CONSTANT
        has_two_cycles = len(known) > 2 * history.series.season
        season = history.series.season if has_two_cycles else 1
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                model, unit = self._fit_series(history, season, like.model if like else None)
        except Unforecastable as error:
            return str(error)
        except Exception as error:  # statsforecast raises plain Exception too.
            return f"the fit failed: {error}"
        searched_on = like.searched_on if like else len(known)
        last = history.first + known[-1]
        return _Track(model, unit, last=last, estimated=self.panel_.end, searched_on=searched_on)

    def _fit_series(
        self, history: SeriesHistory, season: int, like: SeriesModel | None
    ) -> tuple[SeriesModel, float]:
        """A model of the series up to its last seen period, and the amount that is 1 to that model."""
        known = np.flatnonzero(history.seen)
        span = np.arange(known[0], known[-1] + 1)
        # Whole unobserved cycles are cut out: they would look like a calm spell, and the cut keeps the phase.
        cycles_back = (known[-1] - span) // season
        observed_cycles = (known[-1] - known) // season
        kept = span[np.isin(cycles_back, observed_cycles)]
        unit = float(history.values[known].mean())
        return self._estimate(history.values[kept] / unit, history.seen[kept], season, like), unit

    def _predict(self, request: Request) -> Forecast:
        period_days = 7 if self.series_[0].kind == "week" else 1
        start = current_period(self.panel_, period_days)
        dates = pd.date_range(start, request.end, freq=f"{period_days}D")
        places = [series.periods(dates.to_numpy("datetime64[D]")) for series in self.series_]
        horizon = _ComingPeriods(period_days, dates.weekday.to_numpy(), places)

        paths = np.empty((len(request.atms), request.n_paths, len(dates)))
        loc = np.empty((len(request.atms), len(dates)))
        scale = np.empty_like(loc)
        reasons = []
        for position, (row, atm) in enumerate(zip(request.rows, request.atms, strict=True)):
            forecast, reason = self._forecast_atm(row, horizon, request.n_paths, request.rng(atm))
            paths[position] = forecast.paths
            loc[position] = forecast.mean
            scale[position] = forecast.scale
            reasons.append(reason)

        expected = None
        if self._has_point_mean:
            expected = np.where(np.isnan(scale), loc, np.nan)
        method = self._method
        if self.arrangement == "average":
            method += ", of the daily series"
        return Forecast(
            atms=request.atms,
            cutoff=request.cutoff,
            start=start,
            paths=paths,
            period_days=period_days,
            loc=loc,
            scale=scale,
            expected=expected,
            fallback=tuple(reasons),
            method=method,
        )

    def _forecast_atm(
        self, row: int, horizon: _ComingPeriods, n_paths: int, rng: np.random.Generator
    ) -> tuple[SeriesForecast, str]:
        """One ATM's series put together, in money. Where one has no forecast: NaN, and the reason."""
        paths = np.full((n_paths, len(horizon.weekdays)), np.nan)
        mean = np.full(len(horizon.weekdays), np.nan)
        scale = np.full_like(mean, np.nan)
        reason = ""
        coarse_means = []
        for series, track, place in zip(self.series_, self.tracks_[row], horizon.places, strict=True):
            columns, numbers = place
            if not len(columns):
                continue
            # The weekly and monthly series of an average give only a mean, and it can do without them.
            is_coarse = self.arrangement == "average" and series.kind != "day"
            if isinstance(track, str):
                if not is_coarse:
                    reason = track
                continue

            steps = numbers - track.last - 1
            try:
                forecast = track.model.forecast(int(steps[-1]) + 1, 2 if is_coarse else n_paths, rng)
            except Unforecastable as error:
                reason = str(error)
                continue

            unit = np.full(len(columns), track.unit * horizon.period_days)
            if is_coarse or series.mixes_weekdays:
                unit *= self.weekdays_[row, horizon.weekdays[columns]]
            if is_coarse:
                coarse_means.append(forecast.mean[steps] * unit)
            else:
                paths[:, columns] = forecast.paths[:, steps] * unit
                mean[columns] = forecast.mean[steps] * unit
                scale[columns] = forecast.scale[steps] * unit

        if coarse_means:
            # Averaging the three models' paths would cancel noise that they all face, so only the means are
            # averaged.
            shift = np.mean([mean, *coarse_means], axis=0) - mean
            paths += shift
            mean += shift
        return SeriesForecast(paths, mean, scale), reason


def innovation_scale(residuals: np.ndarray, seen: np.ndarray, n_parameters: int) -> float:
    """The one-step standard deviation, without the filled periods, whose errors are too small."""
    errors = residuals[seen]
    degrees_of_freedom = max(len(errors) - n_parameters, 1)
    scale = float(np.sqrt((errors**2).sum() / degrees_of_freedom))
    if not 1e-6 < scale < np.inf:
        raise Unforecastable(NO_SPREAD)
    return scale
