"""A forecaster inside another."""

import copy
from collections.abc import Sequence

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.panel import Freq, Panel
from forecasting.request import Request


def require_forecasters(name: str, models: Sequence[object]) -> None:
    for model in models:
        if not isinstance(model, Forecaster):
            raise InputError(f"{name} holds {model!r}, not a forecaster. Give an instance, such as ETS().")


def copy_of(fitted: Forecaster) -> Forecaster | None:
    """It shares the panels, which never change. None for a model that holds a lock or an open file, say."""
    panels = {id(value): value for value in vars(fitted).values() if isinstance(value, Panel)}
    try:
        return copy.deepcopy(fitted, panels)
    except (TypeError, RuntimeError, copy.Error):
        return None


class Member:
    """A fitted copy of a model that moves forward as in a backtest: refitted at its own interval."""

    def __init__(self, model: Forecaster, panel: Panel, freq: Freq) -> None:
        self.model = model.clone().fit(panel, freq)
        self.fitted = panel.end

    def move_to(self, panel: Panel) -> None:
        if (panel.end - self.fitted).days >= self.model.refit_days:
            self.model = self.model.clone().fit(panel, self.model.freq_)
            self.fitted = panel.end
        else:
            self.model.update(panel)

    def finest(self, request: Request) -> Forecast:
        return finest_forecast(self.model, request)


def finest_forecast(model: Forecaster, request: Request) -> Forecast:
    """A fitted model's answer to the request in days, or in weeks if the data has no days."""
    panel = model.panel_
    freq: Freq = "D"
    horizon = (request.end - request.cutoff).days
    if panel.weekly_source:
        freq = "W"
        horizon = (request.end - panel.calendar.next_week_start(panel.end + DAY)).days // 7 + 1
    return model.predict(horizon, freq=freq, atms=request.atms, n_paths=request.n_paths, seed=request.seed)
