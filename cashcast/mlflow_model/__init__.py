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
from forecasting.member import Member
from forecasting.models._arranged import ArrangedForecaster
from forecasting.models.fleet import Fleet
from forecasting.models.lagged_ols import LaggedOLS
from forecasting.panel import PERIOD_DAYS

# By module, the classes that those pickles name.
_PICKLED = {
    "backtest.loads": ["Terms"],
    "backtest.runner.pieces": ["Question"],
    "forecasting.models._arranged": ["_Track"],
    "forecasting.models._series": ["Series"],
    "forecasting.models.arima": ["KalmanFilter"],
    "forecasting.models.ets": ["Smoother"],
    "forecasting.models.statsforecast": ["_Adapted"],
    "forecasting.models.compound_poisson": ["_Process"],
    "forecasting.models.calibrated.errors": ["_Trial", "ErrorRecord"],
    "forecasting.models.cluster_regression.spread": ["Spread"],
    "forecasting.models.cluster_regression.regression": ["WeeklyRegression"],
    "forecasting.models.lagged_ols.model": ["_Terms", "_Fitted"],
    "forecasting.models.lagged_ols.regressors": ["LeastSquares", "MonthlyModels"],
    "forecasting.models.lagged_ols.noise": ["Noise"],
    "forecasting.models.lagged_ols.statistics": ["Lags"],
    "forecasting.models.fleet.paths": ["Courses"],
    "forecasting.models.fleet.history": ["History"],
    "forecasting.models.fleet.calibration": ["Calibration"],
    "forecasting.models.fleet.disruptions": ["Disruptions"],
    "forecasting.models.fleet.spread": ["Form", "Spread"],
    "forecasting.models.fleet.filtering": ["Process", "Filter"],
    "forecasting.models.fleet.customs": ["Customs"],
    "forecasting.models.fleet.local_events": ["LocalEvents"],
    "forecasting.models.fleet.snapshot": ["Snapshot"],
}


class _Gone:
    """Takes whatever attributes a pickle gives it."""

    def __new__(cls, *_: object) -> "_Gone":
        return super().__new__(cls)


def _stand_in(module: str, name: str, replacement: type) -> None:
    """Lets a pickle find `module.name`, unless that still exists."""
    try:
        home = import_module(module)
    except ModuleNotFoundError:
        home = ModuleType(module)
        sys.modules[module] = home
    vars(home).setdefault(name, replacement)


for _module, _names in _PICKLED.items():
    for _name in _names:
        _stand_in(_module, _name, _Gone)
# This class has only moved, and a pickled ensemble calls its methods.
_stand_in("forecasting.models._member", "Member", Member)


def _from_its_state(model: Any, days: int) -> Forecaster | None:
    """The model, ready to predict so many days, unless fitting it anew gives the same."""
    if isinstance(model, ArrangedForecaster):
        model._has_point_mean = False
    if isinstance(model, ArrangedForecaster | LaggedOLS):
        return model
    if isinstance(model, Fleet) and vars(model).get("_snapshot") is not None:
        if days <= 7 * READY_WEEKS:
            return PickledFleet(model)
        warn(
            f"This model plans more than {READY_WEEKS} weeks ahead, beyond its stored state. "
            "It was fitted anew with today's fleet model, so its loads differ from those first logged."
        )
    # A model made of others is kept if any of them needs its state. The rest of them are fitted anew.
    members = [model.member_] if hasattr(model, "member_") else getattr(model, "members_", [])
    restored = [_from_its_state(getattr(member, "model", None), days) for member in members]
    if not any(restored):
        return None
    for member, ready in zip(members, restored, strict=True):
        member.model = ready or member.model.clone().fit(member.model.panel_, member.model.freq_)
    return model


class _Planner:
    """The object that 0.1.0 pickled. Its name and attributes are fixed by those pickles."""

    forecaster: Any
    policy: Any
    terms: Any
    question: Any
    rows: Any

    @cached_property
    def _orders(self) -> pd.DataFrame:
        question = self.question
        panel = self.forecaster.panel_
        # The least history of any ATM that had a plan leaves out the same others.
        known_days = pd.DataFrame(panel.amounts[self.rows]).count(axis=1)
        settings = Settings(
            data=panel,
            models=[self.forecaster.clone()],
            policies=[self.policy],
            paths=question.n_paths,
            min_history=int(known_days.min()),
            freq=question.freq,
            horizon=question.horizon,
            gap=question.gap,
            level=question.level,
            seed=question.seed,
            refit=1,
        )
        days = (question.gap + question.horizon) * PERIOD_DAYS[question.freq]
        if question.freq == "W":
            days_until_week_starts = (panel.calendar.week_start - panel.end.weekday() - 1) % 7
            days += days_until_week_starts
        job = resolve(settings, {})
        fitted = _from_its_state(self.forecaster, days)
        plan = plan_loads(job, fitted=fitted, costs=self.terms.costs, limits=self.terms.limits)
        # The model's signature has no alert.
        return plan.orders.drop(columns="alert")

    def orders(self) -> pd.DataFrame:
        return self._orders


def _pick(orders: pd.DataFrame, asked: pd.DataFrame) -> pd.DataFrame:
    return LoggedPlan(orders).predict(asked)
