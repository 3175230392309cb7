"""Searches for the least realized cost on earlier origins, and tests the winner on later ones."""

import tempfile
import warnings
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from backtest.runner.cache import digest, key_of
from cashcast.config.job import POLICY_FLAGS, Job, named_specs, resolve
from cashcast.config.keywords import BacktestKeywords, Data
from cashcast.config.loading import load_config
from cashcast.config.settings import Settings
from cashcast.config.specs import FROM_FORECASTS
from cashcast.jobs.backtesting import DEFAULTS, backtest
from cashcast.jobs.data import Loader, read_fleet
from cashcast.jobs.given import with_forecasts
from cashcast.jobs.practice import with_daily_defaults
from cashcast.jobs.progress import progress_bar
from cashcast.output import check_folder, new_folder, write_config, write_table
from cashcast.reading import read
from cashcast.result import Result, write_result
from cashcast.tracking.provenance import now
from cashcast.tracking.store import try_log
from cashcast.tracking.tunings import as_runs
from cashcast.tuning.outcome import Tuning
from cashcast.tuning.space import Space
from cashcast.tuning.study import Study, params_of, require_optuna
from forecasting.errors import InputError
from forecasting.panel import Panel

_TRIALS = 30
_HOLDOUT_SHARE = 0.4
_OF_BACKTESTS = ("windows", "step", "cutoffs", "baseline", "until")


def tune(
    data: Data = None,
    *,
    config: Path | str | None = None,
    trials: int = _TRIALS,
    holdout: int | None = None,
    **settings: Unpack[BacktestKeywords],
) -> Tuning:
    """Searches the `search` of each model and policy for the least realized cost. It needs the tune extra.

    Args:
        trials: how many in all, if there are so many different ones. With an `out` that holds earlier ones,
            only the rest are run.
        holdout: the last origins, which the search never sees. By default two in five.
        settings: those of `run_backtest`. `windows` counts all origins, by default twice a backtest's.
    """
    return tune_job(load_config(Settings, config, data=data, **settings), trials, holdout)


def tune_job(
    given: Settings,
    trials: int | None,
    holdout: int | None,
    load: Loader = read,
    announce: Callable[[str], None] = lambda _: None,
) -> Tuning:
    started = now()
    require_optuna()
    if trials is None:
        trials = _TRIALS
    if trials < 1:
        raise InputError(f"trials is {trials}. Give 1 or more.")
    stored = Study.stored(given.out)
    check_folder(given.out, given.overwrite or stored is not None)
    given, load = with_forecasts(with_daily_defaults(given), load, ["fleet"])
    job = resolve(given, DEFAULTS | {"models": ["fleet"]})
    space = Space.of(job)
    possible_trials = int(min(trials, space.size))
    panel, _ = read_fleet(job, load, forward=False)
    earlier, later = _split(job, panel, holdout)
    # Warnings of the costs and limits are given once, and not for each trial.
    job.terms(panel, earlier[0])
    study = _study(job, panel, space, earlier, later[0], stored)

    with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
        cache = given.cache or Path(scratch)

        def run(origins: list[pd.Timestamp], models: Mapping, policies: Mapping, **own: Any) -> Result:
            chosen: dict[str, Any] = {
                "models": _specs("model", models),
                "policies": _specs("policy", policies),
                "cache": cache,
            }
            chosen |= {"cutoffs": [f"{day:%Y-%m-%d}" for day in origins], "out": None, "mlflow": False}
            unset = dict.fromkeys(("windows", "baseline", "forecasts", *_held_by_policies(job)))
            settings = job.settings.model_copy(update=unset | chosen | own)
            with warnings.catch_warnings(action="ignore" if "until" in own else None):
                return backtest(settings, lambda *_, **__: panel, replay=job.replay)

        def searched(models: Mapping, policies: Mapping) -> pd.DataFrame:
            costs = run(
                earlier,
                models,
                policies,
                until=f"{later[0]:%Y-%m-%d}",
                shortage=given.shortage[:1],
                total=None,
                total_by=None,
            ).costs()
            return costs[costs["policy"].isin(list(policies))].sort_values("cost_bp", kind="stable")

        def cost_of(choice: dict) -> float:
            pair = ({kind: space.built(choice, kind)} for kind in ("model", "policy"))
            return float(searched(*pair)["cost_bp"].iloc[0])

        with progress_bar() as progress:
            progress("Trying the defaults", 0, 1)
            defaults = searched(
                job.models, {name: job.policies[name] for name in space.entries["policy"]}
            ).iloc[0]
            announce(f"Defaults: {defaults['cost_bp']:.3f} bp, {defaults['model']} with {defaults['policy']}")

            def done() -> None:
                progress("Searching", len(study.trials), possible_trials)
                announce(_in_words(study, possible_trials))

            study.run(space, trials, given.seed, cost_of, done)
        best = study.best
        if best is None:
            raise InputError(f"Every trial was refused, the first so: {study.trials[0]['error']}")
        usual = (defaults["model"], defaults["policy"])
        models = {usual[0]: job.models[usual[0]]}
        policies = {usual[1]: job.policies[usual[1]]}
        winner = usual
        if best["cost_bp"] < defaults["cost_bp"]:
            winner = (_tuned_name(best, "model"), _tuned_name(best, "policy"))
            models[winner[0]] = space.built(best, "model")
            policies[winner[1]] = space.built(best, "policy")
        held_out = run(later, models, policies, baseline="/".join(usual))

    config = job.recorded() | {
        "models": named_specs({winner[0]: models[winner[0]]}),
        "policies": named_specs({winner[1]: policies[winner[1]]}),
    }
    config = {name: value for name, value in config.items() if name not in _OF_BACKTESTS} | {
        "shortage": given.shortage[:1]
    }
    if config["models"][0]["model"] != FROM_FORECASTS:
        config.pop("forecasts", None)
    searched_costs = (min(best["cost_bp"], defaults["cost_bp"]), defaults["cost_bp"])
    exhausted = len(study.trials) < trials
    tuning = Tuning(config, study.table(), winner, usual, searched_costs, held_out, exhausted=exhausted)
    _keep(given, tuning, study, started)
    return tuning


def _split(job: Job, panel: Panel, holdout: int | None) -> tuple[list[pd.Timestamp], list[pd.Timestamp]]:
    origins = job.experiment(panel).origins(job.replay, multiple=2)
    count = max(round(_HOLDOUT_SHARE * len(origins)), 1) if holdout is None else holdout
    if not 0 < count < len(origins):
        raise InputError(
            f"Of {len(origins)} origins, {count} cannot be held out: the search needs one or more, and so "
            "does the test. Change --holdout or --windows, or give more data."
        )
    later = origins[-count:]
    experiment = job.experiment(panel)
    # With a lead time, the last of the earlier origins have no outcome before the test begins.
    earlier = [
        origin
        for origin in origins[:-count]
        if job.replay or experiment.fold(origin).first_day(panel.calendar) <= later[0]
    ]
    if not earlier:
        raise InputError("No earlier origin has an outcome before the held-out ones. Raise --windows.")
    return earlier, later


def _study(
    job: Job,
    panel: Panel,
    space: Space,
    earlier: list[pd.Timestamp],
    until: pd.Timestamp,
    stored: Study | None,
) -> Study:
    """The stored one, if it searched the same."""
    config = {
        name: value
        for name, value in job.recorded().items()
        if name not in ("data", "attributes", "events", "forecasts")
    }
    key = digest(
        panel.until(until).fingerprint,
        earlier,
        config,
        space.described(),
        [key_of(model.clone) for model in job.models.values()],
    )
    if stored is not None and stored.key == key:
        return stored
    if stored is not None and not job.given.overwrite:
        raise InputError(
            f"{stored.folder} holds a search with other data, settings or code. Choose another --out, or add "
            "--overwrite to start anew."
        )
    study = Study(key, job.given.out)
    if study.folder:
        with new_folder(study.folder, job.given.overwrite) as draft:
            study.save(draft)
    return study


def _held_by_policies(job: Job) -> list[str]:
    """The flags that the job's policies have taken in, and that would undo a trial's value."""
    return [flag for flag in POLICY_FLAGS if not (job.replay and flag == "stockout_risk")]


def _specs(kind: str, built: Mapping[str, Any]) -> list[dict[str, Any]]:
    return [{kind: one, "name": name} for name, one in built.items()]


def _tuned_name(trial: Mapping[str, Any], kind: str) -> str:
    return f"{trial[kind]} (tuned)" if trial[f"{kind}_params"] else trial[kind]


def _in_words(study: Study, trials: int) -> str:
    last = study.trials[-1]
    outcome = f"refused ({last['error']})" if last["cost_bp"] is None else f"{last['cost_bp']:.3f} bp"
    params = ", ".join(f"{name.partition('.')[2]}={value}" for name, value in params_of(last).items())
    words = f"Trial {len(study.trials)} of {trials}: {outcome}, {last['model']} with {last['policy']}"
    return f"{words} ({params})" if params else words


def _keep(given: Settings, tuning: Tuning, study: Study, started: datetime) -> None:
    if not (given.out or given.mlflow):
        return
    with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
        folder = given.out or Path(scratch, "tuning")
        with new_folder(folder, overwrite=True) as draft:
            study.save(draft)
            write_config(tuning.best, draft, "best.yaml")
            write_table(tuning.trials, draft / "trials.csv")
            with new_folder(draft / "holdout", overwrite=False) as holdout:
                write_result(tuning.holdout, holdout)
        if given.mlflow:
            name = given.out.resolve().name if given.out else tuning.holdout.about["data"]
            tuning.run_id = try_log(as_runs(tuning, folder, name, started), given.experiment)
