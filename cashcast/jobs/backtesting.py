"""The main job: forecast at rolling origins, decide, settle, store and track."""

import warnings
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.forecast_table import forecast_table, quantile_table
from backtest.loads import decide_loads
from backtest.origins import Windows, reasons_to_skip, skipped_table
from backtest.replay.decisions import replay_decisions
from backtest.runner.run import Progress, StoredForecasts
from backtest.runner.store import versions
from cashcast.config.job import Job
from cashcast.config.loading import load_config
from cashcast.jobs.no_effect import warn_of_settings
from cashcast.jobs.progress import progress_bar
from cashcast.jobs.setup import Loader, Setup, set_up
from cashcast.output import check_folder
from cashcast.results.baseline import choose_baseline
from cashcast.results.result import Result
from cashcast.tracking.backtests import track
from forecasting.errors import DataWarning, InputError

_DEFAULTS = {
    "models": ["fleet", "seasonal_naive"],
    "policies": ["expected_cost", "robust", "upper_bound"],
    "min_history": 63,
}
_WINDOWS, _REPLAY_DAYS = 10, 168


def run_backtest(data: Any = None, *, config: Path | str | None = None, **settings: Any) -> Result:
    """Backtests models and policies on a fleet's history.

    Args:
        data: a path, a DataFrame, a `Panel` or "nn5". Without it, the built-in synthetic fleet.
        config: a YAML file of settings. Keyword arguments win over it.
        settings: any flag of `cashcast backtest`, such as `models`, `policies`, `horizon`, `shortage`,
            `out` and `mlflow`. Models and policies may be objects.
    """
    return backtest(load_config(Job, config, data=data, **settings))


def backtest(job: Job, load: Loader | None = None) -> Result:
    if job.out:
        check_folder(job.out, job.overwrite)
        job = job.model_copy(update={"cache": True if job.cache is None else job.cache})
    warn_of_settings(job, ("balances", "pending"), "on a backtest")
    setup = set_up(job, load, _DEFAULTS, forward=False)
    with progress_bar() as progress:
        result = _run(setup, progress)
    if job.out:
        result.save(job.out, job.overwrite)
    if job.mlflow:
        result.run_id = track(result, job.out, job.experiment)
    return result


def _run(setup: Setup, progress: Progress) -> Result:
    job, panel, step = setup.job, setup.panel, setup.job.step or 1
    least, freq = job.min_history or 1, job.freq or "W"
    if setup.replay:
        windows = Windows(
            freq, step, step, job.windows, max(_REPLAY_DAYS // (step * setup.period_days), 1), 0, least
        )
    else:
        windows = Windows(freq, setup.horizon, step, job.windows, _WINDOWS, job.gap, least)
    cutoffs = windows.cutoffs(panel)
    job.windows = len(cutoffs)
    job.baseline = choose_baseline(job.baseline, setup.models, setup.policies)
    # A replay carries cash from its first day, so the ATMs that qualify then are the ones that take part.
    reasons = {
        cutoff: reasons_to_skip(panel, cutoff, least) for cutoff in cutoffs[: 1 if setup.replay else None]
    }
    questions = [setup.question(cutoff, step * setup.period_days) for cutoff in cutoffs]
    taking_part = {q: np.flatnonzero(reasons.get(q.cutoff, reasons[cutoffs[0]]) == "") for q in questions}
    taking_part = {question: rows for question, rows in taking_part.items() if rows.size}
    if not taking_part:
        raise InputError(
            "No ATM has enough recent history at the origins. Lower --min-history, or change --windows."
        )
    facts, terms = setup.terms(cutoffs[0])
    with setup.forecaster(progress) as forecast:
        stored = forecast(list(taking_part), setup.models)
        tables = [forecast_table(panel, name, pieces, taking_part) for name, pieces in stored.items()]
        forecasts, quantiles = pd.concat(tables, ignore_index=True), None
        if forecasts["actual"].isna().all():
            raise InputError(
                "No period in the windows has all its days observed, so nothing can be scored. "
                "Use --freq D, or more --windows. If a missing day means no withdrawals, write 0 for it."
            )
        if setup.replay:
            rows, days = taking_part[questions[0]], len(cutoffs) * step * setup.period_days
            settings = {
                name: setup.setting(forecast, name, stored[name], questions[0], rows) for name in stored
            }
            policies, own = setup.daily_policies(), terms.take(rows)
            tables = [
                replay_decisions(name, settings[name], days, policies, own, progress) for name in stored
            ]
            decisions = pd.concat(tables, ignore_index=True)
        else:
            progress("Deciding", 0, 1)
            quantiles = np.concatenate([quantile_table(pieces, taking_part) for pieces in stored.values()])
            decisions = decide_loads(forecasts, quantiles, setup.load_policies(), terms)
        details = _details(stored)
    _warn_of_fallbacks(forecasts)
    return Result(
        forecasts=forecasts,
        decisions=decisions,
        skipped=skipped_table(panel, reasons),
        atms=facts,
        named_days=panel.calendar.named_days(cutoffs[0], panel.end),
        details=details,
        quantiles=quantiles,
        config=setup.recorded(),
        about={
            "data": panel.name,
            "data_hash": panel.fingerprint,
            "atms": panel.n_atms,
            "first_day": f"{panel.start:%Y-%m-%d}",
            "last_day": f"{panel.end:%Y-%m-%d}",
            "replay": setup.replay,
            "bounds": [
                name for name, policy in setup.policies.items() if getattr(policy, "clairvoyant", False)
            ],
            "seed": job.seed,
            "created": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": versions(),
        },
    )


def _details(stored: Mapping[str, StoredForecasts]) -> dict[str, pd.DataFrame]:
    found: dict[str, list[pd.DataFrame]] = {}
    for model, pieces in stored.items():
        for name, table in pieces.tables().items():
            found.setdefault(name, []).append(
                table.assign(model=model)[["model", *table.columns.drop("model", errors="ignore")]]
            )
    return {name: pd.concat(tables, ignore_index=True) for name, tables in found.items()}


def _warn_of_fallbacks(forecasts: pd.DataFrame) -> None:
    for model, reasons in forecasts.groupby("model", sort=False)["fallback"]:
        given = reasons[reasons != ""]
        if len(given) > 0.05 * len(reasons):
            message = f"{model} fell back to a simple model in {len(given):,} of {len(reasons):,} forecasts"
            warnings.warn(f"{message}, mostly for this reason: {given.mode()[0]}", DataWarning, stacklevel=2)
