"""Stored forecasts under other costs."""

from dataclasses import replace
from typing import Any, TypeVar

from backtest import Terms
from backtest.loads import decide_loads
from backtest.replay.decisions import reprice
from cashcast.config.baseline import choose_baseline
from cashcast.config.declarations import SETTINGS
from cashcast.config.declarations.setting import Rescore
from cashcast.config.job import POLICY_FLAGS, any_daily, named_specs, policies_of
from cashcast.config.loading import load_config
from cashcast.config.no_effect import warn, warn_of_bare_holding
from cashcast.config.settings import Settings
from cashcast.config.specs import describe
from cashcast.config.terms import differing_costs, resolve_terms
from cashcast.results.tables import ResultTables, terms_in
from forecasting.errors import InputError, suggest

_COSTS = [name for name, setting in SETTINGS.items() if setting.cost]
AnyResult = TypeVar("AnyResult", bound=ResultTables)


def rescore(result: AnyResult, changes: dict[str, Any]) -> AnyResult:
    """Loads for whole periods are chosen anew. A replay's orders stay, and are only priced anew."""
    # None lifts a limit. For a cost it means 'not given', as in a backtest, and must not make it free.
    changes = {name: value for name, value in changes.items() if value is not None or name not in _COSTS}
    settings = _changed_settings(result, changes)
    # A cost given here is meant for every ATM, also for those that had their own.
    atms = result.atms.drop(columns=list(changes), errors="ignore")
    terms = resolve_terms(settings, atms, result.about["replay"])
    # The policies keep their own parameters.
    changed = {name: getattr(settings, name) for name in changes if name not in POLICY_FLAGS}
    config = result.config | describe(changed)
    bounds = result.about["bounds"]

    if result.quantiles is None:
        decisions = reprice(result.decisions, terms)
        repriced = _costs_new_to_the_orders(result, terms)
        if repriced:
            warn(
                f"This replay's orders were chosen under the old {' and '.join(repriced)}, and are only "
                "priced anew. The policies would order differently at the new costs, so their ranking may "
                "change. To let them, run the backtest again with those costs: it reuses cached forecasts."
            )
            # Orders that were the best under the old costs bound nothing under new ones.
            decisions = decisions[~decisions["policy"].isin(bounds)].reset_index(drop=True)
            config["policies"] = [spec for spec in config["policies"] if spec["name"] not in bounds]
            bounds = []
    else:
        policies = policies_of(settings)
        if any_daily(policies):
            raise InputError("A daily policy needs a replay. Run a backtest with it.")
        config["policies"] = named_specs(policies)
        decisions = decide_loads(result.forecasts, result.quantiles, policies, terms)

    model_names = [spec["name"] for spec in config["models"]]
    policy_names = [spec["name"] for spec in config["policies"]]
    config["baseline"] = choose_baseline(settings.baseline, model_names, dict.fromkeys(policy_names))
    about = result.about | {"bounds": bounds}
    return replace(result, decisions=decisions, atms=atms, config=config, about=about, run_id=None)


def _changed_settings(result: ResultTables, changes: dict[str, Any]) -> Settings:
    kind_of_result = Rescore.REPLAYS if result.about["replay"] else Rescore.LOADS
    allowed = [name for name, setting in SETTINGS.items() if kind_of_result in setting.rescore]
    for name in changes:
        if name not in allowed:
            raise InputError(f"rescore cannot change '{name}' in this result. {suggest(name, allowed)}")
    kept = dict(result.config)
    if "policies" in changes:
        # The old baseline may not be among them.
        kept["baseline"] = None
    settings = load_config(Settings, **(kept | changes))
    if "holding" in changes:
        warn_of_bare_holding(settings, None)
    return settings


def _costs_new_to_the_orders(result: ResultTables, terms: Terms) -> list[str]:
    """The settings in which `terms` differ from those that a replay's orders were chosen under."""
    names = differing_costs(terms_in(result), terms)
    if set(terms.shortages) - set(result.config["shortage"]):
        names.append("shortage")
    return names
