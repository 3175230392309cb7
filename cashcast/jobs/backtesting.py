"""The main job: what each model and policy would have cost on a fleet's own history.

`backtest` resolves the settings, reads the data, runs the engine, and keeps the result in a folder and in
MLflow. The engine has two ways in: `backtest_loads` for a load in each period, and `backtest_visits` for a
day-by-day replay.
"""

from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from backtest import backtest_loads, backtest_visits
from backtest.runner.cache import versions
from backtest.runner.processes import started_early
from cashcast.config.baseline import choose_baseline
from cashcast.config.job import BACKTEST_HISTORY, Job, resolve
from cashcast.config.keywords import BacktestKeywords, Data
from cashcast.config.loading import load_config
from cashcast.config.no_effect import warn_of_settings
from cashcast.config.settings import Settings
from cashcast.jobs.data import Loader, read_fleet
from cashcast.jobs.given import with_forecasts
from cashcast.jobs.models_check import revisions_of
from cashcast.jobs.practice import checked_records, with_daily_defaults, with_recorded
from cashcast.jobs.progress import progress_bar
from cashcast.jobs.recording import record
from cashcast.output import check_folder
from cashcast.reading import read
from cashcast.result import Result, write_result
from cashcast.tracking.autologging import without_autologging
from cashcast.tracking.backtests import as_runs
from cashcast.tracking.provenance import Provenance, now
from forecasting.panel import Panel
from forecasting.records import ran_empty
from optimization.daily.recorded import Recorded
from optimization.daily.yardsticks import is_lower_bound

DEFAULTS: dict[str, Any] = {
    "models": ["fleet", "seasonal_naive"],
    "policies": ["expected_cost", "robust", "upper_bound"],
    "min_history": BACKTEST_HISTORY,
}


def run_backtest(
    data: Data = None, *, config: Path | str | None = None, **settings: Unpack[BacktestKeywords]
) -> Result:
    """Backtests models and policies on a fleet's history.

    Args:
        data: a path, a table, a `Panel` or "nn5". Without it, the built-in synthetic fleet.
        config: a YAML file of settings. Keyword arguments win over it.
        settings: any flag of `cashcast backtest`, such as `models`, `policies`, `horizon`, `shortage`,
            `out` and `mlflow`. Models and policies may be objects.
    """
    return backtest(load_config(Settings, config, data=data, **settings))


@without_autologging()
def backtest(given: Settings, load: Loader = read, replay: bool = False) -> Result:
    """`load` reads the data. `replay` asks for a day-by-day replay even if no policy is a daily one."""
    started = now()
    check_folder(given.out, given.overwrite)
    job, load = _resolved(given, load, replay)
    baseline = choose_baseline(given.baseline, job.models, job.policies)

    with _workers_starting(job):
        panel, _ = read_fleet(job, load, forward=False)
        # The report is slow to import, and the engine can do that while it waits for its workers.
        needed_later = ["cashcast.report"] if given.out or given.mlflow else []
        experiment = replace(job.experiment(panel), needed_later=needed_later)
        origins = experiment.origins(job.replay)
        first_origin = origins[0]
        # Costs that are shares of demand must know nothing of the days that are tested.
        facts, terms = job.terms(panel, first_origin)
        mismatches = checked_records(panel, terms, first_origin) if job.replay else {}

        engine = backtest_visits if job.replay else backtest_loads
        with progress_bar() as progress:
            tables = engine(experiment, job.policies, terms, progress)

    tables = tables._replace(details=tables.details | mismatches)
    result = Result(
        **tables._asdict(),
        atms=facts,
        named_days=panel.calendar.named_days(first_origin, panel.end),
        config=job.recorded(windows=len(origins), baseline=baseline),
        about=_about(job, panel, started) | _about_records(job, panel, tables.decisions),
    )
    result.run_id = _keep(result, given, panel.name)
    return result


def _resolved(given: Settings, load: Loader, replay: bool) -> tuple[Job, Loader]:
    """The job, with what deposits, records and forecasts from elsewhere imply, and the loader of its data."""
    warn_of_settings(given, ("balances", "pending"), "on a backtest")
    given = with_daily_defaults(given)
    given = with_recorded(given)
    given, load = with_forecasts(given, load, beside=DEFAULTS["models"])
    # A run that writes a folder can be resumed.
    defaults = DEFAULTS | {"cache": bool(given.out)}
    return resolve(given, defaults, replay), load


def _workers_starting(job: Job) -> AbstractContextManager:
    """Lets the local workers load the models' code while a file is read."""
    given = job.given
    has_time_to_gain = not given.cluster and not isinstance(given.data, Panel)
    modules = [type(model).__module__ for model in job.models.values()]
    return started_early(given.jobs if has_time_to_gain else 1, modules)


def _keep(result: Result, given: Settings, data_name: str) -> str | None:
    """Writes the folder and logs to MLflow, as far as they are wanted. Returns the run's id."""
    if given.out:
        run_name = given.out.resolve().name
        remedy = f"The results are in {given.out}. Log them later with: cashcast log {given.out}"
    else:
        run_name = data_name
        remedy = "Keep the result with its save method."
    return record(
        given,
        write=partial(write_result, result),
        as_run=partial(as_runs, result, name=run_name),
        remedy=remedy,
    )


def _about(job: Job, panel: Panel, started: datetime) -> dict[str, Any]:
    provenance = Provenance.since(started)
    return {
        "data": panel.name,
        "data_hash": panel.fingerprint,
        "atms": panel.n_atms,
        "first_day": f"{panel.start:%Y-%m-%d}",
        "last_day": f"{panel.end:%Y-%m-%d}",
        "replay": job.replay,
        "bounds": [name for name, policy in job.policies.items() if is_lower_bound(policy)],
        "seed": job.settings.seed,
        "created": provenance.ended.isoformat(timespec="seconds"),
        **provenance.to_about(),
        "versions": versions() | revisions_of(job),
    }


def _about_records(job: Job, panel: Panel, decisions: pd.DataFrame) -> dict[str, Any]:
    """The name of the recorded practice, and the ATM-days of the replay on which it ran empty."""
    names = [name for name, policy in job.policies.items() if isinstance(policy, Recorded)]
    if not names:
        return {}
    rows = np.isin(panel.atms, decisions["atm"].unique())
    first = panel.column(decisions["date"].min())
    last = panel.column(decisions["date"].max())
    empty = ran_empty(panel)[rows, first : last + 1]
    return {"recorded": names[0], "ran_empty": int(empty.sum())}
