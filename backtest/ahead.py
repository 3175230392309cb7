"""Forecasts and orders for the ATMs at `rows`, for the days after the data ends."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from backtest.experiment import Experiment
from backtest.forecast_table import forecast_table, quantile_table, totals_table
from backtest.loads import Terms, load_list, origins
from backtest.replay.cash_needs import cash_needs
from backtest.replay.chunks import FleetReplay
from backtest.replay.fleet_records import FleetRecords
from backtest.replay.ledger import CashState
from backtest.replay.orders import plan_orders
from backtest.runner.fold_forecast import FoldForecast, forecast_fold
from backtest.runner.workers import Progress
from forecasting.base import Forecaster
from optimization.policy import LoadPolicy, Policy


class _InMemory(NamedTuple):
    """Offers one forecast as the cache offers those on disk."""

    arrays: FoldForecast
    deposits: None = None

    def read(self, *_: object) -> FoldForecast:
        return self.arrays


def forecasts_ahead(experiment: Experiment, rows: np.ndarray, progress: Progress) -> pd.DataFrame:
    fold = experiment.fold(experiment.panel.end)
    with experiment.runner(progress) as run:
        return forecast_table(experiment.panel, run.forecast([fold], experiment.models), {fold: rows})


def totals_ahead(experiment: Experiment, progress: Progress) -> pd.DataFrame:
    fold = experiment.fold(experiment.panel.end)
    with experiment.runner(progress) as run:
        return totals_table(experiment.panel, run.forecast([fold], experiment.models), [fold]).drop(
            columns="actual"
        )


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
    with experiment.runner(progress) as run:
        cached: Any = (
            {model: _InMemory(next(forecast_fold(fitted, fold, experiment.panel)))}
            if fitted
            else run.forecast([fold], [model])
        )
        forecasts = forecast_table(experiment.panel, cached, {fold: rows})
        ((table, demand, own),) = origins(forecasts, quantile_table(cached[model], {fold: rows}), terms)
    return load_list(table, name, policy, demand, own).assign(days=experiment.period_days)


def visits_ahead(
    experiment: Experiment,
    rows: np.ndarray,
    policy: Policy,
    terms: Terms,
    tonight: CashState,
    progress: Progress,
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """With the one model: the orders and, if totals are asked for, the cash needed on each day."""
    fold = experiment.fold(experiment.panel.end, experiment.period_days)
    (model,) = experiment.models
    with experiment.runner(progress) as run:
        cached = run.forecast([fold], [model], scored=())[model]
        replay = FleetReplay(run, FleetRecords(experiment.panel), model, cached, fold, rows)
        facts = replay, policy, tonight.take(rows), terms.take(rows)
        return plan_orders(*facts), cash_needs(*facts) if experiment.has_totals else None
