"""Searches for the least realized cost on earlier origins, and tests the winner on later ones.

Each trial is a backtest of one model and one policy on the earlier origins. The best trial wins only if it
beats the defaults there. Winner and defaults then meet on the held-out origins, which the search never saw.
"""

import tempfile
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import pandas as pd

from backtest.runner.cache import digest, key_of
from cashcast.config.job import SOURCES, Job, named_specs, resolve
from cashcast.config.keywords import BacktestKeywords, Data
from cashcast.config.loading import load_config
from cashcast.config.settings import Settings
from cashcast.config.specs import FROM_FORECASTS
from cashcast.jobs.backtesting import DEFAULTS, backtest
from cashcast.jobs.data import Loader, already_read, read_fleet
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
# The winner's config leaves these out, so that it serves a plan or a backtest of newer data too.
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


class _Contender(NamedTuple):
    """A model with a policy, and what they cost on the earlier origins."""

    model_name: str
    model: Any
    policy_name: str
    policy: Any
    cost_bp: float

    @property
    def names(self) -> tuple[str, str]:
        return self.model_name, self.policy_name


@dataclass(frozen=True, eq=False)
class _Backtests:
    """The backtests of one search. They share the job's settings, its data and a cache."""

    job: Job
    panel: Panel
    earlier: list[pd.Timestamp]
    later: list[pd.Timestamp]
    cache: Path | bool

    def cheapest(self, models: Mapping[str, Any], policies: Mapping[str, Any]) -> _Contender:
        """The best pair of these on the earlier origins, at the first shortage rate."""
        # The search sees no day after the first held-out origin.
        last_day = f"{self.later[0]:%Y-%m-%d}"
        first_rate = self.job.given.shortage[:1]
        with warnings.catch_warnings(action="ignore"):
            result = self._run(
                self.earlier, models, policies, until=last_day, shortage=first_rate, total=None, total_by=None
            )
        costs = result.costs()
        # A replay may add the recorded practice, which is no candidate.
        costs = costs[costs["policy"].isin(list(policies))]
        best = costs.sort_values("cost_bp", kind="stable").iloc[0]
        return _Contender(
            model_name=best["model"],
            model=models[best["model"]],
            policy_name=best["policy"],
            policy=policies[best["policy"]],
            cost_bp=best["cost_bp"],
        )

    def held_out(self, winner: _Contender, defaults: _Contender) -> Result:
        """Both on the later origins, with the defaults as the baseline."""
        models = {defaults.model_name: defaults.model, winner.model_name: winner.model}
        policies = {defaults.policy_name: defaults.policy, winner.policy_name: winner.policy}
        return self._run(self.later, models, policies, baseline="/".join(defaults.names))

    def _run(self, origins: list[pd.Timestamp], models: Mapping, policies: Mapping, **own: Any) -> Result:
        # A flag that the policies have taken in would undo a trial's value.
        unset = dict.fromkeys(("windows", "baseline", "forecasts", *self.job.held_by_policies))
        chosen = {
            "models": [{"model": model, "name": name} for name, model in models.items()],
            "policies": [{"policy": policy, "name": name} for name, policy in policies.items()],
            "cutoffs": [f"{day:%Y-%m-%d}" for day in origins],
            "cache": self.cache,
            "out": None,
            "mlflow": False,
        }
        settings = self.job.settings.model_copy(update=unset | chosen | own)
        return backtest(settings, already_read(self.panel), replay=self.job.replay)


def tune_job(
    given: Settings,
    trials: int | None,
    holdout: int | None,
    load: Loader = read,
    announce: Callable[[str], None] = lambda _: None,
) -> Tuning:
    """`announce` is told the outcome of each trial, as a line of text."""
    started = now()
    require_optuna()
    if trials is None:
        trials = _TRIALS
    if trials < 1:
        raise InputError(f"trials is {trials}. Give 1 or more.")
    stored = Study.stored(given.out)
    check_folder(given.out, overwrite=given.overwrite or stored is not None)
    given, load = with_forecasts(with_daily_defaults(given), load, beside=["fleet"])
    job = resolve(given, DEFAULTS | {"models": ["fleet"]})
    space = Space.of(job)

    panel, _ = read_fleet(job, load, forward=False)
    earlier, later = _split(job, panel, holdout)
    # Warnings of the costs and limits are given once, and not for each trial.
    job.terms(panel, earlier[0])
    study = _study(job, panel, space, earlier, until=later[0], stored=stored)

    with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
        backtests = _Backtests(job, panel, earlier, later, cache=given.cache or Path(scratch))
        defaults = _search(backtests, space, study, trials, announce)
        winner = _winner(space, study, defaults)
        held_out = backtests.held_out(winner, defaults)

    tuning = Tuning(
        best=_config_of(winner, job),
        trials=study.table(),
        winner=winner.names,
        defaults=defaults.names,
        searched=(winner.cost_bp, defaults.cost_bp),
        holdout=held_out,
        exhausted=len(study.trials) < trials,
    )
    _keep(given, tuning, study, started)
    return tuning


def _search(
    backtests: _Backtests, space: Space, study: Study, trials: int, announce: Callable[[str], None]
) -> _Contender:
    """Fills the study with trials. Returns the cheapest pair of the job's untuned models and policies."""
    job = backtests.job
    possible_trials = int(min(trials, space.size))

    def cost_of(choice: dict) -> float:
        models = {"model": space.built(choice, "model")}
        policies = {"policy": space.built(choice, "policy")}
        return float(backtests.cheapest(models, policies).cost_bp)

    with progress_bar() as progress:
        progress("Trying the defaults", 0, 1)
        searched_policies = {name: job.policies[name] for name in space.entries["policy"]}
        defaults = backtests.cheapest(job.models, searched_policies)
        announce(f"Defaults: {defaults.cost_bp:.3f} bp, {defaults.model_name} with {defaults.policy_name}")

        def after_trial() -> None:
            progress("Searching", len(study.trials), possible_trials)
            announce(_last_trial_in_words(study, possible_trials))

        study.run(space, trials, job.given.seed, cost_of, after_trial)
    return defaults


def _winner(space: Space, study: Study, defaults: _Contender) -> _Contender:
    """The best trial, if it beat the defaults."""
    best = study.best
    if best is None:
        raise InputError(f"Every trial was refused, the first so: {study.trials[0]['error']}")
    if best["cost_bp"] < defaults.cost_bp:
        return _Contender(
            model_name=_tuned_name(best, "model"),
            model=space.built(best, "model"),
            policy_name=_tuned_name(best, "policy"),
            policy=space.built(best, "policy"),
            cost_bp=best["cost_bp"],
        )
    return defaults


def _config_of(winner: _Contender, job: Job) -> dict[str, Any]:
    """The settings of best.yaml."""
    config = {name: value for name, value in job.recorded().items() if name not in _OF_BACKTESTS}
    config["models"] = named_specs({winner.model_name: winner.model})
    config["policies"] = named_specs({winner.policy_name: winner.policy})
    config["shortage"] = job.given.shortage[:1]
    if config["models"][0]["model"] != FROM_FORECASTS:
        config.pop("forecasts", None)
    return config


def _split(job: Job, panel: Panel, holdout: int | None) -> tuple[list[pd.Timestamp], list[pd.Timestamp]]:
    """The origins that are searched on, and the later ones that are held out."""
    experiment = job.experiment(panel)
    origins = experiment.origins(job.replay, multiple=2)
    if holdout is None:
        holdout = max(round(_HOLDOUT_SHARE * len(origins)), 1)
    if not 0 < holdout < len(origins):
        raise InputError(
            f"Of {len(origins)} origins, {holdout} cannot be held out: the search needs one or more, and so "
            "does the test. Change --holdout or --windows, or give more data."
        )
    earlier = origins[:-holdout]
    later = origins[-holdout:]
    if not job.replay:
        # With a lead time, the last of the earlier origins have no outcome before the test begins.
        earlier = [
            origin for origin in earlier if experiment.fold(origin).first_day(panel.calendar) <= later[0]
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
    """The stored study if it searched the same data, settings and code, and otherwise a new one."""
    # Files count by what they hold, and not by where they lie.
    config = {name: value for name, value in job.recorded().items() if name not in SOURCES}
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


def _tuned_name(trial: Mapping[str, Any], kind: str) -> str:
    return f"{trial[kind]} (tuned)" if trial[f"{kind}_params"] else trial[kind]


def _last_trial_in_words(study: Study, trials: int) -> str:
    last = study.trials[-1]
    outcome = f"refused ({last['error']})" if last["cost_bp"] is None else f"{last['cost_bp']:.3f} bp"
    params = ", ".join(f"{name.partition('.')[2]}={value}" for name, value in params_of(last).items())
    words = f"Trial {len(study.trials)} of {trials}: {outcome}, {last['model']} with {last['policy']}"
    return f"{words} ({params})" if params else words


def _keep(given: Settings, tuning: Tuning, study: Study, started: datetime) -> None:
    """Writes the folder and logs to MLflow, as far as they are wanted."""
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
