"""From settings to a checked job: data, models, policies and every default filled in."""

import inspect
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.loads import Terms
from backtest.replay.setting import Setting, serviceable_days
from backtest.runner.pieces import Question
from backtest.runner.run import Progress, StoredForecasts, run_forecasts
from backtest.runner.store import PieceStore
from cashcast.config.job import Job
from cashcast.config.specs import Policy, build_forecasters, build_policies, describe
from cashcast.jobs import no_effect
from cashcast.jobs.terms import WEEKLY_HOLDING, fleet_facts, resolve_terms
from cashcast.reading import read
from cashcast.reading.last_days import LastDays, check_last_days
from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.daily.top_up import TopUp
from optimization.errors import require_risk
from optimization.policy import DailyPolicy, LoadPolicy

Loader = Callable[..., Panel]
Forecasting = Callable[[Sequence[Question], Iterable[str]], dict[str, StoredForecasts]]
POLICY_FLAGS = ("margin", "budget", "stockout_risk", "fill_rate")
REPLAY_ONLY = ("visit_cost", "insurance", "min_gap", "max_gap", "no_service")
# These change where and how fast a job runs, never its result.
_NOT_RECORDED = ("out", "overwrite", "jobs", "cluster", "chunk_size", "cache", "mlflow", "experiment")
_REPLAY_PATHS, _PATHS_PAST_RISK = 256, 2
_DEFAULT_CACHE = Path(".cashcast") / "pieces"


def policies_of(job: Job, replay: bool = False) -> dict[str, Policy]:
    """The job's policies, with the parameters that have flags of their own."""
    policies = build_policies(job.policies or [])
    for flag in POLICY_FLAGS:
        if (value := getattr(job, flag)) is not None:
            takers = [
                name
                for name, policy in policies.items()
                if flag in inspect.signature(type(policy)).parameters
            ]
            # Where visits are chosen, the risk is a limit on every policy.
            if not takers and not (flag == "stockout_risk" and (replay or _any_daily(policies))):
                raise InputError(
                    f"{flag} is given, but no policy of {', '.join(policies)} takes it. Remove it."
                )
            policies |= {name: replace(policies[name], **{flag: value}) for name in takers}  # type: ignore[type-var]
    return policies


def _any_daily(policies: Mapping[str, Policy]) -> bool:
    return any(isinstance(policy, DailyPolicy) for policy in policies.values())


@dataclass(frozen=True, eq=False)
class Setup:
    job: Job
    panel: Panel
    models: dict[str, Forecaster]
    policies: dict[str, Policy]
    replay: bool
    last_days: LastDays
    as_given: Job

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

    def terms(self, cutoff: pd.Timestamp) -> tuple[pd.DataFrame, Terms]:
        """The facts by ATM as of the cutoff, and the costs and limits that follow. Doubtful ones warn."""
        facts = fleet_facts(self.panel, cutoff, self.job.freq or "W")
        terms = resolve_terms(self.job, facts, self.replay)
        no_effect.warn_of_attributes(self.as_given, self.panel, self.replay)
        no_effect.warn_of_bare_holding(self.job, self.panel.attributes)
        if self.replay:
            no_effect.warn_of_limits(self.job, self.panel, terms, self.policies)
        return facts, terms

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
    def forecaster(self, progress: Progress) -> Iterator[Forecasting]:
        """Yields what answers questions with the models named. Its pieces last until the exit."""
        job = self.job
        with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
            store = PieceStore(_DEFAULT_CACHE if job.cache is True else job.cache or Path(scratch))
            yield lambda questions, names: run_forecasts(
                self.panel,
                {name: self.models[name] for name in names},
                questions,
                store,
                refit=job.refit,
                step_days=(job.step or 1) * self.period_days,
                jobs=job.jobs,
                cluster=job.cluster,
                chunk_size=job.chunk_size,
                progress=progress,
            )

    def setting(
        self, forecast: Forecasting, model: str, stored: StoredForecasts, first: Question, rows: np.ndarray
    ) -> Setting:
        no_service = self.job.no_service or []
        return Setting(
            self.panel, rows, stored, first, no_service, lambda asked: forecast(asked, [model])[model]
        )

    def recorded(self) -> dict[str, Any]:
        """The settings that repeat this job, as plain data."""
        # The policies hold their own flags, but in a replay the risk is a limit on all of them.
        skipped = {*_NOT_RECORDED, *POLICY_FLAGS, "balances", "pending"} - (
            {"stockout_risk"} if self.replay else set()
        )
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


def set_up(
    job: Job, load: Loader | None, defaults: Mapping[str, Any], replay: bool = False, forward: bool = True
) -> Setup:
    """Checks all that can be checked before the long work. `defaults` fill the settings that are None.

    A `forward` job is about the days after the data, and not a backtest.
    """
    as_given, job = job, _filled(job, defaults)
    models, policies = build_forecasters(job.models or []), policies_of(job, replay)
    replay = replay or _any_daily(policies)
    if not replay and (unused := [name for name in REPLAY_ONLY if getattr(job, name) is not None]):
        raise InputError(
            f"{unused[0]} applies only where visits are chosen day by day. "
            "Add a daily policy such as lookahead, or remove it."
        )
    freq = job.freq or ("D" if replay else "W")
    days = PERIOD_DAYS[freq]
    by_kind: dict[str, Any] = {"paths": 1000}
    if replay:
        require_risk(job.stockout_risk)
        paths = max(_REPLAY_PATHS, math.ceil(_PATHS_PAST_RISK / (job.stockout_risk or 1)))
        by_kind = {"horizon": 21 // days, "step": 1, "paths": paths, "visit_cost": "0.05%"}
    job = _filled(job, {"freq": freq, "holding": WEEKLY_HOLDING * days / 7, "horizon": 28 // days, **by_kind})
    job = _filled(job, {"step": job.horizon})
    panel, last_days = _whole_days((load or read)(job.data, **job.reading()), job, forward, replay)
    no_effect.warn_of_calendar(as_given, models)
    if replay:
        Forecaster.check(next(iter(models.values())), panel, "D")
        if not serviceable_days(panel, pd.date_range(panel.end, periods=28), job.no_service or []).any():
            raise InputError("no_service leaves no day for deliveries. Remove a weekday from it.")
    for model in models.values():
        model.check(panel, freq)
    return Setup(job, panel, models, policies, replay, last_days, as_given)


def _whole_days(panel: Panel, job: Job, forward: bool, replay: bool) -> tuple[Panel, LastDays]:
    """The data up to `until`, with stray rows and a part period at its end set aside."""
    until = pd.Timestamp(job.until or panel.end)
    if until < panel.start:
        raise InputError(f"until is {job.until}, before the data starts on {panel.start:%Y-%m-%d}. Move it.")
    panel = panel.until(until)
    if panel.weekly_source and panel.n_days % 7 and panel.n_days > 7:
        # A week's total is not known before its last day.
        panel = panel.unobserved_after(panel.end - panel.n_days % 7 * DAY)
    found = check_last_days(panel)
    if not found.kind and until > panel.end:
        found = LastDays("old data", panel.end, f"it ends on {panel.end:%Y-%m-%d}, and not on {job.until}")
    is_set_aside = found.whole_until < panel.end
    if found.kind:
        action = ", so they were set aside" * is_set_aside
        no_effect.warn(f"{found.kind.capitalize()}: {found.finding}{action}. Check the export.")
    if not is_set_aside:
        return panel, found
    # Tomorrow stays tomorrow after a part period. Stray rows date nothing, and no coming week is given up.
    in_step = replay or job.freq == "D" or panel.weekly_source
    if forward and in_step and (found.kind != "stray rows" or job.until):
        return panel.unobserved_after(found.whole_until), found
    return panel.until(found.whole_until), found


def _filled(job: Job, defaults: Mapping[str, Any]) -> Job:
    return job.model_copy(
        update={name: value for name, value in defaults.items() if getattr(job, name) is None}
    )
