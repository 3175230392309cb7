"""The two kinds of backtest: a load for each period, and a replay of visits day by day."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest import participation
from backtest.experiment import Experiment
from backtest.forecast_table import forecast_table, quantile_table, totals_table
from backtest.loads import decide_loads
from backtest.replay.decisions import replay_decisions
from backtest.replay.fleet_records import FleetRecords
from backtest.replay.fleet_replay import FleetReplay
from backtest.runner.cached import CachedForecasts
from backtest.runner.runner import runner_for
from backtest.runner.workers import Progress, quietly
from backtest.terms import Terms
from forecasting.calendar import DAY
from optimization.policy import LoadPolicy, Policy


class Backtest(NamedTuple):
    """The tables of the same names in a `cashcast.Result`."""

    forecasts: pd.DataFrame
    decisions: pd.DataFrame
    skipped: pd.DataFrame
    details: dict[str, pd.DataFrame]
    quantiles: np.ndarray | None
    totals: pd.DataFrame
    cash_needs: pd.DataFrame
    seconds: dict[str, float]


def backtest_loads(
    experiment: Experiment, policies: Mapping[str, LoadPolicy], terms: Terms, progress: Progress = quietly
) -> Backtest:
    """Forecasts from each origin, lets each policy choose a load for each period, and settles those."""
    panel = experiment.panel
    folds = [experiment.fold(cutoff) for cutoff in experiment.origins(replay=False)]
    reasons = {fold: fold.reasons_to_skip(panel) for fold in folds}
    rows_by_fold = participation.taking_part(reasons)

    with runner_for(experiment, progress) as runner:
        by_model = runner.forecast(list(rows_by_fold), experiment.models)
        forecasts = forecast_table(panel, by_model, rows_by_fold)
        participation.check_forecasts(forecasts)

        progress("Deciding", 0, 1)
        quantiles = np.concatenate([quantile_table(own, rows_by_fold) for own in by_model.values()])
        decisions = decide_loads(forecasts, quantiles, policies, terms, runner.workers)

        skipped = participation.skipped_table(panel, reasons)
        return Backtest(
            forecasts=forecasts,
            decisions=decisions,
            skipped=participation.with_never_scored(skipped, forecasts, experiment),
            details=_details(by_model),
            quantiles=quantiles,
            totals=totals_table(panel, by_model, rows_by_fold),
            cash_needs=pd.DataFrame(),
            seconds=_seconds(experiment, by_model),
        )


def backtest_visits(
    experiment: Experiment, policies: Mapping[str, Policy], terms: Terms, progress: Progress = quietly
) -> Backtest:
    """Forecasts from each origin, and then replays each policy through the evenings, on each model."""
    panel = experiment.panel
    origins = experiment.origins(replay=True)
    last_day = min(origins[-1] + experiment.step * experiment.period_days * DAY, panel.end)
    n_days = (last_day - origins[0]).days
    # A forecast serves every evening until the next origin.
    most_evenings = pd.Series([*origins, last_day]).diff().max().days
    folds = [experiment.fold(cutoff, most_evenings) for cutoff in origins]

    # Cash is carried from the first day, so the ATMs that qualify then are the ones that take part.
    reasons = {folds[0]: participation.reasons_to_skip_a_replay(panel, folds[0])}
    rows = participation.taking_part(reasons)[folds[0]]
    scored_folds = folds[:: participation.score_every(experiment, len(folds) * len(rows))]
    rows_by_fold = dict.fromkeys(scored_folds, rows)

    with runner_for(experiment, progress) as runner:
        by_model = runner.forecast(folds, experiment.models, scored_folds)
        forecasts = forecast_table(panel, by_model, rows_by_fold)
        participation.check_forecasts(forecasts)

        records = FleetRecords(panel)
        decisions = []
        cash_needs = []
        for model, own_forecasts in by_model.items():
            replay = FleetReplay(runner, records, model, own_forecasts, folds[0], rows)
            replayed = replay_decisions(replay, n_days, policies, terms.take(rows))
            decisions += replayed.decisions
            cash_needs += replayed.cash_needs

        return Backtest(
            forecasts=forecasts,
            decisions=pd.concat(decisions, ignore_index=True),
            skipped=participation.skipped_table(panel, reasons),
            details=_details(by_model),
            quantiles=None,
            totals=totals_table(panel, by_model, rows_by_fold),
            cash_needs=pd.concat(cash_needs, ignore_index=True) if cash_needs else pd.DataFrame(),
            seconds=_seconds(experiment, by_model),
        )


def _seconds(experiment: Experiment, by_model: Mapping[str, CachedForecasts]) -> dict[str, float]:
    """A file does not tell how long its forecasts took."""
    return {
        name: round(own.seconds(), 3)
        for name, own in by_model.items()
        if not experiment.models[name].made_elsewhere
    }


def _details(by_model: Mapping[str, CachedForecasts]) -> dict[str, pd.DataFrame]:
    """The models' own tables. Those of one name are joined, with the model as their first column."""
    found: dict[str, list[pd.DataFrame]] = {}
    for model, own in by_model.items():
        for name, table in own.tables().items():
            columns = ["model", *table.columns.drop("model", errors="ignore")]
            found.setdefault(name, []).append(table.assign(model=model)[columns])
    return {name: pd.concat(tables, ignore_index=True) for name, tables in found.items()}
