"""Opens the models that 0.1.0 logged: pickles of its inner classes, which begin by naming this module.

Importing it puts a stand-in wherever one of those classes is gone. Most forecasters are then fitted anew on
the history inside the pickle. Others forecast from their pickled state: `fleet`, which has changed since, and
those that search for their form, since a search may end elsewhere on another processor.
"""

import sys
from functools import cached_property
from importlib import import_module
from types import ModuleType
from typing import Any

import pandas as pd

from cashcast.config.job import resolve
from cashcast.config.no_effect import warn
from cashcast.config.settings import Settings
from cashcast.jobs.planning import plan_loads
from cashcast.mlflow_model.fleet import READY_WEEKS, PickledFleet
from cashcast.tracking.models import LoggedPlan
from forecasting.base import Forecaster
from forecasting.models._arranged import ArrangedForecaster
from forecasting.models.fleet import Fleet
from forecasting.models.lagged_ols import LaggedOLS
from forecasting.panel import PERIOD_DAYS

_PICKLED = {
    "backtest": "loads:Terms runner.pieces:Question",
    "forecasting.models": """_arranged:_Track _member:Member _series:Series arima:KalmanFilter ets:Smoother
        statsforecast:_Adapted compound_poisson:_Process calibrated.errors:_Trial,ErrorRecord
        cluster_regression.spread:Spread cluster_regression.regression:WeeklyRegression
        lagged_ols.model:_Terms,_Fitted lagged_ols.regressors:LeastSquares,MonthlyModels
        lagged_ols.noise:Noise lagged_ols.statistics:Lags fleet.paths:Courses fleet.history:History
        fleet.calibration:Calibration fleet.disruptions:Disruptions fleet.spread:Form,Spread
        fleet.filtering:Process,Filter fleet.customs:Customs fleet.local_events:LocalEvents
        fleet.snapshot:Snapshot""",
}


class _Gone:
    """Takes whatever attributes a pickle gives it."""

    def __new__(cls, *_: object) -> "_Gone":
        return super().__new__(cls)


def _stand_in(module: str, names: list[str]) -> None:
    try:
        home = import_module(module)
    except ModuleNotFoundError:
        home = sys.modules[module] = ModuleType(module)
    for name in names:
        vars(home).setdefault(name, _Gone)


for _package, _entries in _PICKLED.items():
    for _module, _names in (entry.split(":") for entry in _entries.split()):
        _stand_in(f"{_package}.{_module}", _names.split(","))


def _from_its_state(model: Any, days: int) -> Forecaster | None:
    """The model, ready to predict so many days, unless fitting it anew gives the same."""
    if isinstance(model, ArrangedForecaster):
        model._has_point_mean = False
    if isinstance(model, ArrangedForecaster | LaggedOLS):
        return model
    if isinstance(model, Fleet) and model._snapshot is not None:
        if days <= 7 * READY_WEEKS:
            return PickledFleet(model)
        warn(
            f"This model plans more than {READY_WEEKS} weeks ahead, beyond its stored state. "
            "It was fitted anew with today's fleet model, so its loads differ from those first logged."
        )
    members = [model.member_] if hasattr(model, "member_") else getattr(model, "members_", [])
    found = [_from_its_state(getattr(member, "model", None), days) for member in members]
    if not any(found):
        return None
    for member, ready in zip(members, found, strict=True):
        member.model = ready or member.model.clone().fit(member.model.panel_, member.model.freq_)
    return model


class _Planner:
    forecaster: Any
    policy: Any
    terms: Any
    question: Any
    rows: Any

    @cached_property
    def _orders(self) -> pd.DataFrame:
        question = self.question
        panel = self.forecaster.panel_
        limits = self.terms.limits
        # The least history of any ATM that had a plan leaves out the same others.
        least = int(pd.DataFrame(panel.amounts[self.rows]).count(axis=1).min())
        settings = Settings(
            data=panel,
            models=[self.forecaster.clone()],
            policies=[self.policy],
            paths=question.n_paths,
            min_history=least,
            **{name: getattr(question, name) for name in ("freq", "horizon", "gap", "level", "seed")},
        )
        skipped = -(panel.end.weekday() + 1 - panel.calendar.week_start) % 7 if question.freq == "W" else 0
        days = skipped + (question.gap + question.horizon) * PERIOD_DAYS[question.freq]
        job = resolve(settings, {})
        fitted = _from_its_state(self.forecaster, days)
        # The model's signature has no alert.
        plan = plan_loads(job, fitted=fitted, costs=self.terms.costs, limits=limits)
        return plan.orders.drop(columns="alert")

    def orders(self) -> pd.DataFrame:
        return self._orders


def _pick(orders: pd.DataFrame, asked: pd.DataFrame) -> pd.DataFrame:
    return LoggedPlan(orders).predict(asked)
