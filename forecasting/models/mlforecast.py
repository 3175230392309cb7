"""An `MLForecast` as a forecaster."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from forecasting.errors import InputError
from forecasting.long_tables import current_period, future_table, history_table
from forecasting.models._adapted import AdaptedForecaster, LibraryForecast, require_library
from forecasting.panel import PERIOD_DAYS, Freq, Panel


@dataclass
class MLForecastModel(AdaptedForecaster):
    """Fits a copy of `model` to the whole fleet, with gaps filled from the past and any regressors.

    Args:
        model: an `MLForecast` with one model. Its `freq` says whether it learns from days or from weeks.
            The default is a ridge regression on the last four weeks.
        origins: the earlier origins, four weeks apart, whose errors give the spread. Each costs a fit.
    """

    model: Any = None
    origins: int = 6

    uses_regressors = True

    def __post_init__(self) -> None:
        require_library("mlforecast", self.origins)
        if self.model is None:
            return
        if isinstance(self.model, type) or not all(hasattr(self.model, name) for name in ("ts", "models")):
            raise InputError(
                "model is not an MLForecast. Give an instance, such as MLForecast(Ridge(), 'D', lags=[7])."
            )
        if len(self.model.models) != 1:
            raise InputError(
                f"The MLForecast holds {len(self.model.models)} models. Give each its own MLForecast, or "
                "give their cross-validation table as forecasts."
            )
        self._own_days()

    def _own_days(self) -> int | None:
        """None for whole numbers as times, which leave the choice to the run."""
        if self.model is None or isinstance(freq := self.model.freq, int):
            return None
        try:
            days = np.unique(
                np.diff(pd.date_range("2024-01-01", periods=4, freq=freq)) / np.timedelta64(1, "D")
            )
        except ValueError:
            days = np.array([{"1d": 1, "1w": 7}.get(freq, 0)])
        if days.tolist() not in ([1], [7]):
            raise InputError(f"The MLForecast has freq {freq!r}. Give it 'D' for days or 'W' for weeks.")
        return int(days[0])

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        if panel.weekly_source and self._own_days() == 1:
            raise InputError(
                "The MLForecast learns from days, and the data has weekly totals only. Give it freq 'W'."
            )

    @property
    def _series_days(self) -> int:
        return self._own_days() or PERIOD_DAYS[self.freq_]

    def _forecast(self, panel: Panel, periods: int) -> LibraryForecast:
        days, mean = self._series_days, np.full((panel.n_atms, periods), np.nan)
        model, history = (
            self._default() if self.model is None else copy.deepcopy(self.model),
            history_table(panel, days),
        )
        # Weeks are dated by their first day, whichever weekday that is.
        model.ts.freq = f"{days}D"
        # One series that is shorter than the lags would stop the forecast of all.
        usable = (
            copy.deepcopy(model).preprocess(history, static_features=[])["unique_id"] if len(history) else []
        )
        if len(usable):
            model.fit(history[history["unique_id"].isin(usable)], static_features=[])
            future = future_table(panel, current_period(panel, days), periods, days)
            found = model.predict(
                periods, X_df=future[future["unique_id"].isin(usable)] if panel.regressors else None
            )
            wide = found.pivot(index="unique_id", columns="ds", values=next(iter(model.models)))
            mean = wide.reindex(list(panel.atms)).to_numpy(float)
        return LibraryForecast(
            mean, ["too little history for its lags" * bool(np.isnan(row).all()) for row in mean]
        )

    def _default(self) -> Any:
        from mlforecast import MLForecast
        from sklearn.linear_model import Ridge

        lags = [1, 2, 3, 4] if self._series_days == 7 else [1, 7, 14, 21, 28]
        return MLForecast({"ridge": Ridge(fit_intercept=False)}, "D", lags=lags)
