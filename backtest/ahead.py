"""Forecasts and orders for the ATMs at `rows`, for the days after the data ends."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.experiment import Experiment
from backtest.forecast_table import forecast_table, quantile_table, totals_table
from backtest.loads import load_list, origins
from backtest.replay.cash_needs import cash_needs
from backtest.replay.fleet_records import FleetRecords
from backtest.replay.fleet_replay import FleetReplay
from backtest.replay.orders import plan_orders
from backtest.runner.fold_forecast import FoldForecast, forecast_fold
from backtest.runner.runner import runner_for
from backtest.runner.workers import Progress
from backtest.terms import Terms
from forecasting.base import Forecaster
from optimization.daily.ledger import CashState
from optimization.policy import LoadPolicy, Policy


class _InMemory(NamedTuple):
    """Offers one forecast as the cache offers those on disk."""

    arrays: FoldForecast
    deposits: None = None

    def read(self, *_: object) -> FoldForecast:
        return self.arrays


def forecasts_ahead(experiment: Experiment, rows: np.ndarray, progress: Progress) -> pd.DataFrame:
    fold = experiment.fold(experiment.panel.end)
    with runner_for(experiment, progress) as runner:
        by_model = runner.forecast([fold], experiment.models)
        return forecast_table(experiment.panel, by_model, {fold: rows})


def totals_ahead(experiment: Experiment, progress: Progress) -> pd.DataFrame:
    fold = experiment.fold(experiment.panel.end)
    with runner_for(experiment, progress) as runner:
        by_model = runner.forecast([fold], experiment.models)
        return totals_table(experiment.panel, by_model, [fold]).drop(columns="actual")


def loads_ahead(
    experiment: Experiment,
    rows: np.ndarray,
    policies: dict[str, LoadPolicy],
    terms: Terms,
    progress: Progress,
    fitted: Forecaster | None = None,
) -> pd.DataFrame:
    """With the one model, or its `fitted` copy, and the one policy."""
    fold = experiment.fold(experiment.panel.end)
    (model,) = experiment.models
    ((name, policy),) = policies.items()
    with runner_for(experiment, progress) as runner:
        by_model: dict[str, Any]
        if fitted is None:
            by_model = runner.forecast([fold], [model])
        else:
            (arrays,) = forecast_fold(fitted, fold, experiment.panel)
            by_model = {model: _InMemory(arrays)}
        forecasts = forecast_table(experiment.panel, by_model, {fold: rows})
        quantiles = quantile_table(by_model[model], {fold: rows})
    (origin,) = origins(forecasts, quantiles, terms)
    return load_list(origin, name, policy).assign(days=experiment.period_days)


def visits_ahead(
    experiment: Experiment,
    rows: np.ndarray,
    policy: Policy,
    terms: Terms,
    tonight: CashState,
    progress: Progress,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """With the one model: the orders and, if totals are asked for, the cash needed on each day."""
    fold = experiment.fold(experiment.panel.end, evenings=experiment.period_days)
    (model,) = experiment.models
    tonight = tonight.take(rows)
    terms = terms.take(rows)
    with runner_for(experiment, progress) as runner:
        forecasts = runner.forecast([fold], [model], scored=())[model]
        replay = FleetReplay(runner, FleetRecords(experiment.panel), model, forecasts, fold, rows)
        orders = plan_orders(replay, policy, tonight, terms)
        needs = cash_needs(replay, policy, tonight, terms) if experiment.has_totals else None
    return orders, needs
