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
from cashcast.config.declarations import COSTS_FIRST, SETTINGS, kinds, names_in
from cashcast.config.declarations.setting import HelpGroup
from cashcast.config.own_terms import check_types
from cashcast.config.settings import RECORDING, Settings
from cashcast.config.specs import build_forecasters, build_policies, describe
from cashcast.config.term_names import OF_VISITS
from cashcast.config.terms import fleet_facts, resolve_terms
from forecasting.base import Forecaster
from forecasting.errors import InputError
from forecasting.panel import PERIOD_DAYS, Freq, Panel
from optimization.errors import require_risk
from optimization.policy import DailyPolicy

#: The settings that are parameters of policies.
POLICY_FLAGS = tuple(name for name, setting in SETTINGS.items() if setting.for_policies)
#: Those that apply only where visits are chosen: an ATM's own terms, and then the whole fleet's settings.
REPLAY_ONLY = (
    *OF_VISITS,
    *(setting.name for setting in COSTS_FIRST if setting.needs_visits and not setting.per_atm),
)
#: The tables that a stored config names by their paths.
SOURCES = tuple(name for name, setting in SETTINGS.items() if setting.kind in (kinds.DATA, kinds.TABLE))
# These never change a backtest's result.
_NOT_RECORDED = (*RECORDING, *names_in(HelpGroup.RUNNING), "balances", "pending")

#: The observed days that an ATM needs in a backtest, unless `min_history` is given.
BACKTEST_HISTORY = 63
#: The days that a replay forecasts each evening, unless `horizon` is given.
REPLAY_HORIZON_DAYS = 21
_LOADS_HORIZON_DAYS = 28
_LOADS_PATHS = 1000
_REPLAY_PATHS = 256
# A replay gets enough paths for this many of them to lie beyond its `stockout_risk`.
_PATHS_PAST_RISK = 2
_WEEKLY_HOLDING = 0.001
_VISIT_COST = "0.05%"
_DEFAULT_CACHE = Path(".cashcast") / "pieces"


@dataclass(frozen=True, eq=False)
class Job:
    """What `resolve` makes of the user's settings.

    Args:
        given: the user's own settings.
        settings: those, with every default filled in.
        replay: whether visits are chosen day by day. If not, each period gets a load.
    """

    given: Settings
    settings: Settings
    models: dict[str, Forecaster]
    policies: dict[str, Any]
    replay: bool

    def experiment(self, panel: Panel) -> Experiment:
        """What the engine needs. Each of its fields is the setting of the same name."""
        names = {field.name for field in fields(Experiment)} - {"models"}
        arguments = self.settings.model_dump(include=names, exclude_none=True)
        if self.settings.cache is True:
            arguments["cache"] = _default_cache()
        else:
            arguments["cache"] = self.settings.cache or None
        return Experiment(panel, self.models, **arguments)

    def terms(self, panel: Panel, cutoff: pd.Timestamp) -> tuple[pd.DataFrame, Terms]:
        """The facts by ATM as of the cutoff, and the costs and limits that follow. Doubtful ones warn."""
        if panel.deposits is not None:
            self._require_policies_for_deposits()
        facts = fleet_facts(panel, cutoff, self.settings)
        terms = resolve_terms(self.settings, facts, self.replay)
        if terms.no_service is not None:
            for days in set(terms.no_service):
                require_service(panel, days.split(",") if days else [])
        no_effect.warn_of_terms(self.settings, panel, facts, terms, self.replay)
        no_effect.warn_of_attributes(self.given, panel, self.replay)
        no_effect.warn_of_bare_holding(self.settings, panel.attributes)
        if self.replay:
            no_effect.warn_of_limits(self.settings, panel, terms, self.policies)
        return facts, terms

    def _require_policies_for_deposits(self) -> None:
        for name, policy in self.policies.items():
            if not getattr(policy, "handles_deposits", False):
                raise InputError(
                    f"{name} cannot plan for deposits, which fill an ATM. Use lookahead, reorder_point, "
                    "fixed_cycle or hindsight, or leave out --deposits and --net."
                )

    @property
    def held_by_policies(self) -> list[str]:
        """The settings that the policies have taken in. In a replay, the risk is also a limit on them all."""
        if self.replay:
            return [name for name in POLICY_FLAGS if name != "stockout_risk"]
        return list(POLICY_FLAGS)

    def recorded(self, **found: Any) -> dict[str, Any]:
        """The settings that repeat this job, as plain data, with those that were `found` from the data."""
        skipped = {*_NOT_RECORDED, *self.held_by_policies}
        config: dict[str, Any] = {"data": "synthetic"}
        for name, value in (dict(self.settings) | found).items():
            if value is None or name in skipped:
                continue
            config[name] = _source_as_text(value) if name in SOURCES else value
        config["models"] = named_specs(self.models)
        config["policies"] = named_specs(self.policies)
        return describe(config)


def _source_as_text(source: Any) -> str:
    if not isinstance(source, str | Path):
        return f"<{type(source).__name__} passed in Python>"
    if Path(source).exists():
        return str(Path(source).resolve())
    # A built-in fleet, such as nn5.
    return str(source)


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

    if not replay:
        _refuse_settings_of_visits(settings)
    require_risk(settings.stockout_risk)
    check_notes(settings)
    check_types(settings)

    usual = _usual_settings(settings, replay)
    if settings.cutoffs:
        settings = _spaced_as_cutoffs(settings, usual["freq"], usual["step"])
    settings = _filled(settings, usual)
    no_effect.warn_of_calendar(given, models)
    return Job(given, settings, models, policies, replay)


def _refuse_settings_of_visits(settings: Settings) -> None:
    for name in REPLAY_ONLY:
        if getattr(settings, name) is not None:
            raise InputError(
                f"{name} applies only where visits are chosen day by day. "
                "Add a daily policy such as lookahead, or remove it."
            )


def _usual_settings(settings: Settings, replay: bool) -> dict[str, Any]:
    """The defaults that depend on the kind of job, and on the length of its periods."""
    freq = settings.freq or ("D" if replay else "W")
    period_days = PERIOD_DAYS[freq]
    usual: dict[str, Any] = {"freq": freq, "holding": _WEEKLY_HOLDING * period_days / 7}
    if replay:
        paths_for_risk = math.ceil(_PATHS_PAST_RISK / (settings.stockout_risk or 1))
        usual["horizon"] = REPLAY_HORIZON_DAYS // period_days
        usual["step"] = 1
        usual["paths"] = max(_REPLAY_PATHS, paths_for_risk)
        usual["visit_cost"] = _VISIT_COST
    else:
        usual["horizon"] = _LOADS_HORIZON_DAYS // period_days
        usual["step"] = settings.horizon or usual["horizon"]
        usual["paths"] = _LOADS_PATHS
    return usual


def step_between(cutoffs: Sequence[str], freq: Freq) -> int | None:
    """The usual number of periods from one to the next, if there are several."""
    if len(cutoffs) < 2:
        return None
    days_apart = pd.to_datetime(pd.Series(sorted(cutoffs))).diff().dt.days.median()
    return math.ceil(days_apart / PERIOD_DAYS[freq])


def _spaced_as_cutoffs(settings: Settings, freq: Freq, usual_step: int) -> Settings:
    """With the `windows` and `step` that they imply. In a replay, the last origin decides for one `step`."""
    cutoffs = sorted(settings.cutoffs or ())
    step = step_between(cutoffs, freq) or settings.step or usual_step
    implied = {"windows": len(cutoffs), "step": step}
    overruled = [name for name, value in implied.items() if getattr(settings, name) not in (None, value)]
    no_effect.warn_of_settings(settings, overruled, "where the cutoffs are given")
    return settings.model_copy(update=implied | {"cutoffs": cutoffs})


def _filled(settings: Settings, defaults: Mapping[str, Any]) -> Settings:
    unset = {name: value for name, value in defaults.items() if getattr(settings, name) is None}
    return settings.model_copy(update=unset)


def policies_of(settings: Settings, replay: bool = False) -> dict[str, Any]:
    """The policies, with the parameters that have flags of their own."""
    policies: dict[str, Any] = build_policies(settings.policies or [])
    chooses_visits = replay or any_daily(policies)
    for flag in POLICY_FLAGS:
        value = getattr(settings, flag)
        if value is None:
            continue
        takers = [name for name, policy in policies.items() if flag in signature(type(policy)).parameters]
        # Where visits are chosen, the risk is a limit on every policy.
        is_limit = chooses_visits and flag == "stockout_risk"
        if not takers and not is_limit:
            raise InputError(f"{flag} is given, but no policy of {', '.join(policies)} takes it. Remove it.")
        for name in takers:
            policies[name] = replace(policies[name], **{flag: value})
    return policies


def require_service(panel: Panel, no_service: Sequence[str]) -> None:
    four_weeks = pd.date_range(panel.end, periods=28)
    if not serviceable_days(panel, four_weeks, no_service).any():
        raise InputError("no_service leaves no day for deliveries. Remove a weekday from it.")


def any_daily(policies: Mapping[str, object]) -> bool:
    return any(isinstance(policy, DailyPolicy) for policy in policies.values())


def named_specs(built: Mapping[str, object]) -> list[dict[str, Any]]:
    """Models or policies as a config lists them."""
    return [{"name": name, **describe(made)} for name, made in built.items()]
