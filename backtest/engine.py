"""The two kinds of backtest: a load for each period, and a replay of visits day by day."""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from backtest.experiment import Experiment
from backtest.folds import Fold, skipped_table
from backtest.forecast_table import forecast_table, quantile_table, totals_table
from backtest.loads import Terms, decide_loads
from backtest.replay.chunks import FleetReplay
from backtest.replay.decisions import replay_decisions
from backtest.replay.fleet_records import FleetRecords
from backtest.runner.cached import CachedForecasts
from backtest.runner.workers import Progress, quietly
from forecasting.calendar import DAY
from forecasting.errors import DataWarning, InputError
from forecasting.given import GivenForecasts
from optimization.policy import LoadPolicy, Policy

_MANY_FALLBACKS = 0.05
_MOST_FORECAST_ROWS = 4_000_000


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
    panel = experiment.panel
    origins = experiment.origins(replay=False)
    reasons = {fold: fold.reasons_to_skip(panel) for fold in map(experiment.fold, origins)}
    rows = _taking_part(reasons)
    with experiment.runner(progress) as run:
        cached = run.forecast(list(rows), experiment.models)
        forecasts = _scorable_forecasts(experiment, cached, rows)
        progress("Deciding", 0, 1)
        quantiles = np.concatenate([quantile_table(own, rows) for own in cached.values()])
        decisions = decide_loads(forecasts, quantiles, policies, terms, run.workers)
        skipped = skipped_table(panel, {fold.cutoff: why for fold, why in reasons.items()})
        skipped = _with_unscored(skipped, forecasts, experiment)
        totals = totals_table(panel, cached, rows)
        seconds = _seconds(experiment, cached)
        details = _details(cached)
        return Backtest(forecasts, decisions, skipped, details, quantiles, totals, pd.DataFrame(), seconds)


def backtest_visits(
    experiment: Experiment, policies: Mapping[str, Policy], terms: Terms, progress: Progress = quietly
) -> Backtest:
    """Cash is carried from the first day, so the ATMs that qualify then are the ones that take part."""
    panel = experiment.panel
    origins = experiment.origins(replay=True)
    why = experiment.fold(origins[0]).reasons_to_skip(panel)
    if (balances := panel.until(origins[0]).recorded_balance) is not None:
        why[(why == "") & np.isnan(balances).all(axis=1)] = "no recorded balance yet"
        if (why == "no recorded balance yet").any() and (why != "").all():
            raise InputError(
                f"No balance is recorded by {origins[0]:%Y-%m-%d}, when the replay starts. Lower --windows."
            )
    last = min(origins[-1] + experiment.step * experiment.period_days * DAY, panel.end)
    evenings = pd.Series([*origins, last]).diff().max().days
    rows = _taking_part({experiment.fold(cutoff, evenings): why for cutoff in origins})
    first, atms = next(iter(rows.items()))
    scored = dict(list(rows.items())[:: _score_every(experiment, len(rows) * len(atms))])
    with experiment.runner(progress) as run:
        cached = run.forecast(list(rows), experiment.models, scored)
        records = FleetRecords(panel)
        forecasts = _scorable_forecasts(experiment, cached, scored)
        replays = (FleetReplay(run, records, model, own, first, atms) for model, own in cached.items())
        days = (last - origins[0]).days
        own_terms = terms.take(atms)
        ledgers = [replay_decisions(replay, days, policies, own_terms) for replay in replays]
        decisions = pd.concat([table for table, _ in ledgers], ignore_index=True)
        needs = pd.concat(
            [table for _, own in ledgers for table in own] or [pd.DataFrame()], ignore_index=True
        )
        skipped = skipped_table(panel, {origins[0]: why})
        totals = totals_table(panel, cached, scored)
        seconds = _seconds(experiment, cached)
        return Backtest(forecasts, decisions, skipped, _details(cached), None, totals, needs, seconds)


def _score_every(experiment: Experiment, forecasts: int) -> int:
    """A replay's table of forecasts has `horizon` rows for each of its days, too many in a large fleet."""
    if experiment.score_every or (rows := forecasts * experiment.horizon) <= _MOST_FORECAST_ROWS:
        return experiment.score_every or 1
    every = -(-rows // _MOST_FORECAST_ROWS)
    # Daily origins then fall on all weekdays in turn.
    every += every % 7 == 0
    message = (
        f"The forecasts of only one origin in {every} are kept and scored, since all would be {rows:,} rows"
    )
    warnings.warn(
        f"{message} for each model. Costs count every day. For all, give --score-every 1.",
        DataWarning,
        stacklevel=2,
    )
    return every


def _taking_part(reasons: Mapping[Fold, np.ndarray]) -> dict[Fold, np.ndarray]:
    if not (rows := {fold: np.flatnonzero(why == "") for fold, why in reasons.items() if (why == "").any()}):
        raise InputError(
            "No ATM has enough recent history at the origins. Lower --min-history, or change --windows."
        )
    return rows


def _scorable_forecasts(
    experiment: Experiment, cached: Mapping[str, CachedForecasts], rows: Mapping[Fold, np.ndarray]
) -> pd.DataFrame:
    forecasts = forecast_table(experiment.panel, cached, rows)
    if forecasts["actual"].isna().all():
        raise InputError(
            "No period in the windows has all its days observed, so nothing can be scored. "
            "Use --freq D, or more --windows. If a day without a row had no withdrawals, add --missing zero."
        )
    fallen = forecasts.loc[forecasts["fallback"] != "", ["model", "fallback"]]
    count = len(forecasts) // len(cached)
    for model, given in fallen.groupby("model", sort=False)["fallback"]:
        if len(given) > _MANY_FALLBACKS * count:
            message = f"{model} fell back to a simple model in {len(given):,} of {count:,} forecasts"
            warnings.warn(f"{message}, mostly for this reason: {given.mode()[0]}", DataWarning, stacklevel=2)
    return forecasts


def _with_unscored(skipped: pd.DataFrame, forecasts: pd.DataFrame, experiment: Experiment) -> pd.DataFrame:
    """Adds the ATMs that went on paying out, but never in a period that could be scored."""
    panel = experiment.panel
    scored = forecasts.groupby("atm")["actual"].count()
    paying = (panel.amounts[:, panel.column(forecasts["date"].min()) :] > 0).any(axis=1)
    never = scored.index[scored == 0].intersection(np.array(panel.atms)[paying])
    if never.empty:
        return skipped
    reason = "never scored, since each period has a missing or censored day"
    remedy = "add --missing zero if days without a row had no withdrawals" + ", or use --freq D" * (
        experiment.freq == "W"
    )
    message = f"{len(never):,} of the ATMs, such as {never[0]}, are {reason}. To score them, {remedy}."
    warnings.warn(message, DataWarning, stacklevel=2)
    rows = forecasts.loc[forecasts["atm"].isin(never), ["atm", "cutoff"]].drop_duplicates()
    parts = [skipped, rows.assign(reason=f"{reason} ({remedy})")]
    return pd.concat([part for part in parts if len(part)], ignore_index=True)


def _seconds(experiment: Experiment, cached: Mapping[str, CachedForecasts]) -> dict[str, float]:
    """A file does not tell how long its forecasts took."""
    return {
        name: round(own.seconds(), 3)
        for name, own in cached.items()
        if not isinstance(experiment.models[name], GivenForecasts)
    }


def _details(cached: Mapping[str, CachedForecasts]) -> dict[str, pd.DataFrame]:
    found: dict[str, list[pd.DataFrame]] = {}
    for model, own in cached.items():
        for name, table in own.tables().items():
            columns = ["model", *table.columns.drop("model", errors="ignore")]
            found.setdefault(name, []).append(table.assign(model=model)[columns])
    return {name: pd.concat(tables, ignore_index=True) for name, tables in found.items()}
