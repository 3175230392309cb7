"""An `MLForecast` as a forecaster."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from forecasting.errors import InputError, suggest
from forecasting.library import (
    SeriesKind,
    check_series,
    days_of_series,
    failure,
    require_library,
    series_of_freq,
)
from forecasting.long_tables import future_table, history_table
from forecasting.models._adapted import AdaptedForecaster, LibraryForecast
from forecasting.models._history import TOO_SHORT
from forecasting.panel import Freq, Panel
from forecasting.periods import current_period

_SHORTER_THAN_LAGS = "too little history for its lags"
_NOT_FINITE = "its transforms gave values that are not finite, as the logarithm of zero is"


@dataclass
class MLForecastModel(AdaptedForecaster):
    """Fits a copy of `model` to the whole fleet, with gaps filled from the past and any regressors.

    Args:
        model: an `MLForecast` with one model. Its `freq` says whether it learns from days or from weeks.
            The default is a ridge regression on the last four weeks.
        origins: the earlier origins, four weeks apart, whose errors give the spread. Each costs a fit.
        static_features: attributes of the ATMs to give it as features. Those by which its lag transforms
            group the ATMs are given in any case.
    """

    model: Any = None
    origins: int = 6
    static_features: list[str] | None = None

    uses_regressors = True
    _learns_across_atms = True

    def __post_init__(self) -> None:
        require_library("mlforecast")
        super().__post_init__()
        if isinstance(self.static_features, str):
            self.static_features = [self.static_features]
        if self.model is None:
            return
        if isinstance(self.model, type) or not all(hasattr(self.model, name) for name in ("ts", "models")):
            raise InputError(
                "model is not an MLForecast. Give an instance, such as MLForecast(Ridge(), 'D', lags=[7])."
            )
        if len(self.model.models) != 1:
            raise InputError(
                f"The MLForecast holds {len(self.model.models)} models, and MLForecastModel takes one. "
                "Give each its own MLForecast, or put the MLForecast itself in models."
            )
        self._series()

    def _series(self) -> SeriesKind | None:
        return None if self.model is None else series_of_freq(self.model.freq, "MLForecast")

    @property
    def _series_days(self) -> int:
        return days_of_series(self._series(), self.freq_)

    def check(self, panel: Panel, freq: Freq) -> None:
        super().check(panel, freq)
        check_series(self._series(), panel)
        attributes = [] if panel.attributes is None else [str(name) for name in panel.attributes]
        for name in [*self._static_attributes(), *self._partitioning_attributes(panel)]:
            if name not in attributes:
                hint = suggest(name, attributes) if attributes else "Give it with --attributes FILE."
                raise InputError(f"The MLForecast needs the attribute '{name}', which the data lacks. {hint}")

    def _static_attributes(self) -> list[str]:
        return list(dict.fromkeys([*(self.static_features or ()), *self._named_by_transforms("groupby")]))

    def _partitioning_attributes(self, panel: Panel) -> list[str]:
        """mlforecast takes these like regressors, and so wants their future too."""
        regressors = panel.regressors.names if panel.regressors else ()
        return [name for name in self._named_by_transforms("partition_by") if name not in regressors]

    def _named_by_transforms(self, argument: str) -> list[str]:
        transforms = [] if self.model is None else self.model.ts.transforms.values()
        names = [name for transform in transforms for name in getattr(transform, argument, None) or ()]
        return [name for name in dict.fromkeys(names) if name != "unique_id"]

    def _forecast(self, panel: Panel, periods: int) -> LibraryForecast:
        days = self._series_days
        model = self._default() if self.model is None else copy.deepcopy(self.model)
        # Weeks are dated by their first day, whichever weekday that is.
        model.ts.freq = f"{days}D"
        static = self._static_attributes()
        partitioning = [name for name in self._partitioning_attributes(panel) if name not in static]
        history = _with_attributes(history_table(panel, days), panel, static + partitioning)
        future = None
        if panel.regressors or partitioning:
            future = future_table(panel, current_period(panel, days), periods, days)
            future = _with_attributes(future, panel, partitioning)

        fit = _FleetFit(model, history, static)
        mean = fit.forecast(periods, future).reindex(list(panel.atms)).to_numpy(float, copy=True)
        reasons = [""] * panel.n_atms
        for row in np.flatnonzero(~np.isfinite(mean).all(axis=1)):
            atm = panel.atms[row]
            mean[row] = np.nan
            if atm in fit.atms:
                reasons[row] = "the model gave no finite forecast"
            else:
                reasons[row] = fit.left_out.get(atm, TOO_SHORT)
        return LibraryForecast(mean, reasons)

    def _default(self) -> Any:
        from mlforecast import MLForecast
        from sklearn.linear_model import Ridge

        lags = [1, 2, 3, 4] if self._series_days == 7 else [1, 7, 14, 21, 28]
        return MLForecast({"ridge": Ridge(fit_intercept=False)}, "D", lags=lags)


class _FleetFit:
    """One model for many ATMs. mlforecast stops at the first series that it cannot take, so those go first.

    `atms` are those that take part, and `left_out` gives the reason for each of the others.
    """

    def __init__(self, model: Any, history: pd.DataFrame, static: list[str]) -> None:
        self._model = model
        self._history = history
        self._static = static
        # Shortest first, so that the likeliest to fail are found together.
        self.atms: list[str] = history.groupby("unique_id").size().sort_values(kind="stable").index.tolist()
        self.left_out: dict[str, str] = {}

    def forecast(self, periods: int, future: pd.DataFrame | None) -> pd.DataFrame:
        """ATMs × periods, as if the fleet had never had the ATMs that are left out."""
        # Each round but the last leaves out an ATM or more.
        while self.atms:
            features = self._features()
            if features is None:
                continue
            forecast = self._fit_and_predict(features, periods, future)
            if forecast is not None:
                return forecast
        return pd.DataFrame(columns=range(periods), dtype=float)

    def _features(self) -> pd.DataFrame | None:
        """The rows to learn from. None if some ATMs had to be left out."""
        try:
            features = self._preprocess(self.atms)
        except Exception as error:  # Each transform refuses in its own way.
            if not self._leave_out_refused(self.atms, error):
                self._leave_out(self.atms, failure("fit", error))
            return None
        with_rows = set(features["unique_id"])
        short = [atm for atm in self.atms if atm not in with_rows]
        # Some regressors would learn from an infinite target without a word.
        infinite = _not_finite(features[["y"]], features["unique_id"])
        self._leave_out(short, _SHORTER_THAN_LAGS)
        self._leave_out(infinite, _NOT_FINITE)
        return None if short or infinite else features

    def _leave_out_refused(self, atms: list[str], error: Exception) -> bool:
        """Finds by halving which of these ATMs caused the error. False if none does so alone."""
        if len(atms) == 1:
            self._leave_out(atms, failure("fit", error))
            return True
        found = False
        middle = len(atms) // 2
        for half in (atms[:middle], atms[middle:]):
            try:
                self._preprocess(half)
            except Exception as own_error:
                found |= self._leave_out_refused(half, own_error)
        return found

    def _fit_and_predict(
        self, features: pd.DataFrame, periods: int, future: pd.DataFrame | None
    ) -> pd.DataFrame | None:
        """None if it failed. The ATMs whose features were not finite are then left out, or else all."""
        model = copy.deepcopy(self._model)
        steps: list[pd.DataFrame] = []

        def keep(step: pd.DataFrame) -> pd.DataFrame:
            steps[:] = [step]
            return step

        try:
            model.fit(_rows_of(self._history, self.atms), static_features=self._static)
            coming = None if future is None else _rows_of(future, self.atms)
            found = model.predict(periods, X_df=coming, before_predict_callback=keep)
        except Exception as error:
            if steps:
                at_fault = _not_finite(steps[0], model.ts.uids)
            else:
                at_fault = _not_finite(features, features["unique_id"])
            self._leave_out(at_fault or self.atms, failure("forecast" if steps else "fit", error))
            return None
        (name,) = model.models
        return found.pivot(index="unique_id", columns="ds", values=name)

    def _preprocess(self, atms: list[str]) -> pd.DataFrame:
        model = copy.deepcopy(self._model)
        return model.preprocess(_rows_of(self._history, atms), static_features=self._static)

    def _leave_out(self, atms: Sequence[str], reason: str) -> None:
        self.left_out |= dict.fromkeys(atms, reason)
        self.atms = [atm for atm in self.atms if atm not in self.left_out]


def _with_attributes(table: pd.DataFrame, panel: Panel, names: list[str]) -> pd.DataFrame:
    """Text becomes categories, which is how boosted trees take it."""
    if panel.attributes is None or not names:
        return table
    attributes = panel.attributes[names]
    text = attributes.select_dtypes(exclude=["number", "bool"]).columns
    return table.join(attributes.astype(dict.fromkeys(text, "category")), on="unique_id")


def _rows_of(table: pd.DataFrame, atms: list[str]) -> pd.DataFrame:
    return table[table["unique_id"].isin(atms)]


def _not_finite(table: pd.DataFrame, atm_of_row: pd.Series | pd.Index) -> list[str]:
    """The ATMs that have a number in the table that is missing or infinite."""
    numbers = table.select_dtypes("number").to_numpy(float, na_value=np.nan)
    is_bad = ~np.isfinite(numbers).all(axis=1)
    return pd.unique(np.asarray(atm_of_row)[is_bad]).tolist()
