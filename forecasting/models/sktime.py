"""Any sktime forecaster, and so Prophet, darts and the pretrained models that sktime wraps."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import ndtri

from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import DECILES
from forecasting.knots import Knots
from forecasting.library import SeriesKind, check_series, days_of_series, failure, require_library
from forecasting.long_tables import future_table, history_table
from forecasting.models._adapted import AdaptedForecaster, LibraryForecast
from forecasting.models._choices import check_choices
from forecasting.models._history import TOO_SHORT
from forecasting.panel import Freq, Panel
from forecasting.periods import current_period

_LEVELS = [0.005, 0.025, 0.05, *DECILES, 0.95, 0.975, 0.995]


@dataclass
class SktimeModel(AdaptedForecaster):
    """Fits a copy of `model` to each ATM, with gaps filled from the past and any regressors that it takes.

    Args:
        model: an sktime forecaster. The default is `ThetaForecaster` without a season, on weekly totals.
        series: whether it learns from `days` or from `weeks`. By default, from the periods of the run.
        intervals: its `own` quantiles, or those of its `errors` at earlier origins. By default its own if it
            has any.
        origins: the earlier origins, four weeks apart, that give those errors. Each costs a fit.
    """

    model: Any = None
    series: SeriesKind | None = None
    intervals: Literal["own", "errors"] | None = None
    origins: int = 6

    def __post_init__(self) -> None:
        require_library("sktime")
        super().__post_init__()
        check_choices(self)
        methods = all(hasattr(self.model, name) for name in ("fit", "predict_quantiles", "get_tag"))
        if self.model is not None and (isinstance(self.model, type) or not methods):
            raise InputError(
                "model is not an sktime forecaster. Give an instance, such as ThetaForecaster()."
            )
        if self.intervals == "own" and not self._tag("capability:pred_int", True):
            raise InputError(f"{type(self.model).__name__} has no intervals of its own. Leave out intervals.")

    def _tag(self, name: str, of_default: bool) -> Any:
        return of_default if self.model is None else self.model.get_tag(name, None, raise_error=False)

    @property
    def _has_intervals(self) -> bool:
        return self.intervals != "errors" and bool(self._tag("capability:pred_int", True))

    @property
    def pooled(self) -> bool:
        return not self._has_intervals

    @property
    def uses_regressors(self) -> bool:
        takes = self._tag("capability:exogenous", False)
        if takes is None:
            # Before sktime 0.39, the tag said the opposite.
            return not self._tag("ignores-exogeneous-X", True)
        return bool(takes)

    def _series(self) -> SeriesKind | None:
        if self.series is None and self.model is None:
            return "weeks"
        return self.series

    @property
    def _series_days(self) -> int:
        return days_of_series(self._series(), self.freq_)

    def _season_on_weeks(self, freq: Freq) -> Any:
        if self.model is None or days_of_series(self.series, freq) != 7:
            return None
        # A pipeline holds the season in one of its steps.
        params = self.model.get_params(deep=True)
        names = [name for name in params if name.rpartition("__")[2] in ("sp", "season_length")]
        return next((params[name] for name in names if params[name] not in (None, 1)), None)

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        check_series(self.series, panel)

    def _forecast(self, panel: Panel, periods: int) -> LibraryForecast:
        days = self._series_days
        start = current_period(panel, days)
        # pandas names a week after its last day.
        freq = "D" if days == 1 else f"W-{(start - DAY).day_name()[:3].upper()}"
        past = _by_atm(history_table(panel, days), freq)
        future = _by_atm(future_table(panel, start, periods, days), freq)
        found = np.full((panel.n_atms, periods, 1 + len(_LEVELS)), np.nan)
        reasons = [""] * panel.n_atms
        for row, atm in enumerate(panel.atms):
            if atm not in past:
                reasons[row] = TOO_SHORT
                continue
            try:
                answer = self._one(past[atm], future[atm])
            except Exception as error:  # Each model refuses in its own way.
                reasons[row] = failure("fit", error)
                continue
            if not np.isfinite(answer[:, 0]).all():
                reasons[row] = "the model gave no finite forecast"
            elif not np.isfinite(answer).all():
                reasons[row] = "the model gave no finite quantiles; set intervals to errors"
            else:
                found[row] = answer
        knots = Knots(ndtri(_LEVELS), np.sort(found[..., 1:])) if self._has_intervals else None
        return LibraryForecast(found[..., 0], reasons, knots)

    def _one(self, past: pd.DataFrame, future: pd.DataFrame) -> np.ndarray:
        """Periods × the mean and the quantiles."""
        if self.model is None:
            from sktime.forecasting.theta import ThetaForecaster

            model = ThetaForecaster(deseasonalize=False)
        else:
            model = self.model.clone()
        known = None
        coming = None
        if self.uses_regressors and len(future.columns):
            known = past.drop(columns="y")
            coming = future
        model.fit(past["y"], X=known, fh=np.arange(1, len(future) + 1))
        mean = model.predict(X=coming).to_numpy(float).reshape(-1, 1)
        if not self._has_intervals:
            return mean
        return np.hstack([mean, model.predict_quantiles(X=coming, alpha=_LEVELS).to_numpy(float)])


def _by_atm(table: pd.DataFrame, freq: str) -> dict[str, pd.DataFrame]:
    """Indexed by periods: many of sktime's models cannot count the steps between weekly dates."""
    indexed = table.set_index("ds").to_period(freq)
    return {atm: rows.drop(columns="unique_id") for atm, rows in indexed.groupby("unique_id")}
