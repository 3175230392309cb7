"""From settings to a checked job: data, models, policies and every default filled in."""

import inspect
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.replay.setting import serviceable_days
from backtest.runner.pieces import Question
from backtest.runner.run import Progress, StoredForecasts, run_forecasts
from backtest.runner.store import PieceStore
from cashcast.config.job import Job
from cashcast.config.specs import Policy, build_forecasters, build_policies, describe
from cashcast.jobs.terms import WEEKLY_HOLDING
from cashcast.reading import read
from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.daily.top_up import TopUp
from optimization.policy import DailyPolicy, LoadPolicy

Loader = Callable[..., Panel]
POLICY_FLAGS = ("margin", "budget", "stockout_risk", "fill_rate")
REPLAY_ONLY = ("visit_cost", "insurance", "min_gap", "max_gap", "no_service")
# These change where and how fast a job runs, never its result.
_NOT_RECORDED = ("out", "overwrite", "jobs", "cluster", "chunk_size", "cache", "mlflow", "experiment")
_DEFAULT_CACHE = Path(".cashcast") / "pieces"


def policies_of(job: Job) -> dict[str, Policy]:
    """The job's policies, with the parameters that have flags of their own."""
    policies = build_policies(job.policies or [])
    for flag in POLICY_FLAGS:
        if (value := getattr(job, flag)) is not None:
            takers = [
                name
                for name, policy in policies.items()
                if flag in inspect.signature(type(policy)).parameters
            ]
            if not takers:
                raise InputError(
                    f"{flag} is given, but no policy of {', '.join(policies)} takes it. Remove it."
                )
            policies |= {name: replace(policies[name], **{flag: value}) for name in takers}  # type: ignore[type-var]
    return policies


@dataclass(frozen=True, eq=False)
class Setup:
    job: Job
    panel: Panel
    models: dict[str, Forecaster]
    policies: dict[str, Policy]
    replay: bool

    @property
    def period_days(self) -> int:
        return PERIOD_DAYS[self.job.freq or "W"]

    @property
    def horizon(self) -> int:
        return self.job.horizon or 1

    def load_policies(self) -> dict[str, LoadPolicy]:
        return {name: policy for name, policy in self.policies.items() if isinstance(policy, LoadPolicy)}

    def daily_policies(self) -> dict[str, DailyPolicy]:
        return {
            name: policy if isinstance(policy, DailyPolicy) else TopUp(policy, self.job.level)
            for name, policy in self.policies.items()
        }

    def question(self, cutoff: pd.Timestamp, evenings: int = 0) -> Question:
        """In a replay, one forecast must serve so many `evenings`."""
        job, days = self.job, self.period_days
        history = job.history and job.history * days
        path_days = (job.gap + self.horizon) * days + evenings - 1 if self.replay else 0
        return Question(
            cutoff,
            job.freq or "W",
            self.horizon,
            job.gap,
            job.level,
            job.paths or 1000,
            job.seed,
            history,
            path_days,
        )

    @contextmanager
    def forecasts(
        self, questions: Sequence[Question], progress: Progress
    ) -> Iterator[dict[str, StoredForecasts]]:
        job = self.job
        with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
            store = PieceStore(_DEFAULT_CACHE if job.cache is True else job.cache or Path(scratch))
            yield run_forecasts(
                self.panel,
                self.models,
                questions,
                store,
                refit=job.refit,
                jobs=job.jobs,
                cluster=job.cluster,
                chunk_size=job.chunk_size,
                progress=progress,
            )

    def recorded(self) -> dict[str, Any]:
        """The settings that repeat this job, as plain data."""
        skipped = (*_NOT_RECORDED, *POLICY_FLAGS)
        config = {name: value for name, value in self.job if value is not None and name not in skipped}
        config = {"data": "synthetic"} | config
        for name in {"data", "attributes", "events"} & set(config):
            source = config[name]
            if not isinstance(source, str | Path):
                config[name] = f"<{type(source).__name__} passed in Python>"
            else:
                config[name] = str(Path(source).resolve() if Path(source).is_file() else source)
        return describe(config | {"models": named_specs(self.models), "policies": named_specs(self.policies)})


def named_specs(built: Mapping[str, object]) -> list[dict[str, Any]]:
    return [{"name": name, **describe(made)} for name, made in built.items()]


def set_up(job: Job, load: Loader | None, defaults: Mapping[str, Any], replay: bool = False) -> Setup:
    """Checks all that can be checked before the long work. `defaults` fill the settings that are None."""
    job = _filled(job, defaults)
    models, policies = build_forecasters(job.models or []), policies_of(job)
    replay = replay or any(isinstance(policy, DailyPolicy) for policy in policies.values())
    if not replay and (unused := [name for name in REPLAY_ONLY if getattr(job, name) is not None]):
        raise InputError(
            f"{unused[0]} applies only where visits are chosen day by day. "
            "Add a daily policy such as lookahead, or remove it."
        )
    freq = job.freq or ("D" if replay else "W")
    days = PERIOD_DAYS[freq]
    by_kind = (
        {"horizon": 21 // days, "step": 1, "paths": 256, "visit_cost": "0.05%"} if replay else {"paths": 1000}
    )
    job = _filled(job, {"freq": freq, "holding": WEEKLY_HOLDING * days / 7, "horizon": 28 // days, **by_kind})
    job = _filled(job, {"step": job.horizon})
    panel = (load or read)(job.data, **job.reading())
    if replay:
        Forecaster.check(next(iter(models.values())), panel, "D")
        if not serviceable_days(panel, pd.date_range(panel.end, periods=28), job.no_service or []).any():
            raise InputError("no_service leaves no day for deliveries. Remove a weekday from it.")
    for model in models.values():
        model.check(panel, freq)
    return Setup(job, panel, models, policies, replay)


def _filled(job: Job, defaults: Mapping[str, Any]) -> Job:
    return job.model_copy(
        update={name: value for name, value in defaults.items() if getattr(job, name) is None}
    )
