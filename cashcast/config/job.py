"""Settings resolved once: every default filled in, and the models and policies built."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from inspect import signature
from pathlib import Path
from typing import Any

import pandas as pd

from backtest import Experiment, Terms
from backtest.service_days import serviceable_days
from cashcast.config import no_effect
from cashcast.config.cassettes import check_notes
from cashcast.config.own_terms import check_types
from cashcast.config.settings import RECORDING, Settings
from cashcast.config.specs import build_forecasters, build_policies, describe
from cashcast.config.term_names import OF_VISITS
from cashcast.config.terms import fleet_facts, resolve_terms
from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Panel
from optimization.errors import require_risk
from optimization.policy import DailyPolicy

POLICY_FLAGS = ("margin", "budget", "stockout_risk", "fill_rate")
REPLAY_ONLY = (*OF_VISITS, "min_gap", "max_gap", "score_every")
# These change where and how fast a backtest runs, never its result.
_NOT_RECORDED = (*RECORDING, "jobs", "cluster", "chunk_size", "cache", "cache_limit", "balances", "pending")
#: The observed days that an ATM needs in a backtest, unless `min_history` is given.
BACKTEST_HISTORY = 63
_WEEKLY_HOLDING = 0.001
_REPLAY_PATHS = 256
_PATHS_PAST_RISK = 2
_DEFAULT_CACHE = Path(".cashcast") / "pieces"


@dataclass(frozen=True, eq=False)
class Job:
    """`given` holds the user's own settings. In a `replay`, visits are chosen day by day."""

    given: Settings
    settings: Settings
    models: dict[str, Forecaster]
    policies: dict[str, Any]
    replay: bool

    def experiment(self, panel: Panel) -> Experiment:
        names = {field.name for field in fields(Experiment)} - {"models"}
        cache = self.settings.cache
        chosen = self.settings.model_dump(include=names, exclude_none=True)
        chosen["cache"] = _default_cache() if cache is True else cache or None
        return Experiment(panel, self.models, **chosen)

    def terms(self, panel: Panel, cutoff: pd.Timestamp) -> tuple[pd.DataFrame, Terms]:
        """The facts by ATM as of the cutoff, and the costs and limits that follow. Doubtful ones warn."""
        for name, policy in self.policies.items():
            if panel.deposits is not None and not getattr(policy, "handles_deposits", False):
                raise InputError(
                    f"{name} cannot plan for deposits, which fill an ATM. Use lookahead, reorder_point, "
                    "fixed_cycle or hindsight, or leave out --deposits and --net."
                )
        facts = fleet_facts(panel, cutoff, self.settings)
        terms = resolve_terms(self.settings, facts, self.replay)
        for days in set(() if terms.no_service is None else terms.no_service):
            require_service(panel, days.split(",") if days else [])
        no_effect.warn_of_terms(self.settings, panel, facts, terms, self.replay)
        no_effect.warn_of_attributes(self.given, panel, self.replay)
        no_effect.warn_of_bare_holding(self.settings, panel.attributes)
        if self.replay:
            no_effect.warn_of_limits(self.settings, panel, terms, self.policies)
        return facts, terms

    def recorded(self, **found: Any) -> dict[str, Any]:
        """The settings that repeat this job, as plain data, with those that were `found` from the data."""
        # The policies hold their own flags, but in a replay the risk is a limit on all of them.
        skipped = {*_NOT_RECORDED, *POLICY_FLAGS} - ({"stockout_risk"} if self.replay else set())
        chosen = {"data": "synthetic"} | {
            name: v for name, v in self.settings if v is not None or name in found
        }
        config = {name: v for name, v in (chosen | found).items() if v is not None and name not in skipped}
        for name in {"data", "attributes", "events", "forecasts"} & set(config):
            if not isinstance(source := config[name], str | Path):
                config[name] = f"<{type(source).__name__} passed in Python>"
            else:
                config[name] = str(Path(source).resolve() if Path(source).exists() else source)
        return describe(config | {"models": named_specs(self.models), "policies": named_specs(self.policies)})


def _default_cache() -> Path | None:
    try:
        nearest = next(path for path in (_DEFAULT_CACHE, *_DEFAULT_CACHE.parents) if path.exists())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError:
        no_effect.warn(
            f"{_DEFAULT_CACHE} cannot be written, so this run cannot be resumed. Name a writable --cache DIR."
        )
        return None
    return _DEFAULT_CACHE


def resolve(given: Settings, defaults: Mapping[str, Any], replay: bool = False) -> Job:
    """Checks all that can be checked without the data. A daily policy makes any job a `replay`."""
    settings = _filled(given, defaults)
    models = build_forecasters(settings.models or [])
    policies = policies_of(settings, replay)
    replay = replay or any_daily(policies)
    if not replay and (unused := [name for name in REPLAY_ONLY if getattr(settings, name) is not None]):
        raise InputError(
            f"{unused[0]} applies only where visits are chosen day by day. "
            "Add a daily policy such as lookahead, or remove it."
        )
    require_risk(settings.stockout_risk)
    check_notes(settings)
    check_types(settings)
    freq = settings.freq or ("D" if replay else "W")
    days = PERIOD_DAYS[freq]
    by_kind: dict[str, Any] = {"horizon": 28 // days, "step": settings.horizon or 28 // days, "paths": 1000}
    if replay:
        paths = max(_REPLAY_PATHS, math.ceil(_PATHS_PAST_RISK / (settings.stockout_risk or 1)))
        by_kind = {"horizon": 21 // days, "step": 1, "paths": paths, "visit_cost": "0.05%"}
    if settings.cutoffs:
        settings = _spaced_as_cutoffs(settings, days, by_kind["step"])
    settings = _filled(settings, {"freq": freq, "holding": _WEEKLY_HOLDING * days / 7, **by_kind})
    no_effect.warn_of_calendar(given, models)
    return Job(given, settings, models, policies, replay)


def _spaced_as_cutoffs(settings: Settings, period_days: int, usual_step: int) -> Settings:
    """With the `windows` and `step` that they imply. In a replay, the last origin decides for one `step`."""
    cutoffs = sorted(settings.cutoffs or ())
    if len(cutoffs) == 1:
        step = settings.step or usual_step
    else:
        days_apart = pd.to_datetime(pd.Series(cutoffs)).diff().dt.days.median()
        step = math.ceil(days_apart / period_days)
    implied = {"windows": len(cutoffs), "step": step}
    others = [name for name, value in implied.items() if getattr(settings, name) not in (None, value)]
    no_effect.warn_of_settings(settings, others, "where the cutoffs are given")
    return settings.model_copy(update=implied | {"cutoffs": cutoffs})


def _filled(settings: Settings, defaults: Mapping[str, Any]) -> Settings:
    unset = {name: value for name, value in defaults.items() if getattr(settings, name) is None}
    return settings.model_copy(update=unset)


def policies_of(settings: Settings, replay: bool = False) -> dict[str, Any]:
    """The policies, with the parameters that have flags of their own."""
    policies: dict[str, Any] = build_policies(settings.policies or [])
    for flag in POLICY_FLAGS:
        if (value := getattr(settings, flag)) is not None:
            takers = [name for name, one in policies.items() if flag in signature(type(one)).parameters]
            # Where visits are chosen, the risk is a limit on every policy.
            if not takers and not (flag == "stockout_risk" and (replay or any_daily(policies))):
                raise InputError(
                    f"{flag} is given, but no policy of {', '.join(policies)} takes it. Remove it."
                )
            policies |= {name: replace(policies[name], **{flag: value}) for name in takers}
    return policies


def require_service(panel: Panel, no_service: Sequence[str]) -> None:
    if not serviceable_days(panel, pd.date_range(panel.end, periods=28), no_service).any():
        raise InputError("no_service leaves no day for deliveries. Remove a weekday from it.")


def any_daily(policies: Mapping[str, object]) -> bool:
    return any(isinstance(policy, DailyPolicy) for policy in policies.values())


def named_specs(built: Mapping[str, object]) -> list[dict[str, Any]]:
    return [{"name": name, **describe(made)} for name, made in built.items()]
