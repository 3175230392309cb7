"""Stored forecasts under other costs."""

from dataclasses import replace
from typing import Any, TypeVar

from backtest.loads import decide_loads
from backtest.replay.decisions import reprice
from cashcast.config.baseline import choose_baseline
from cashcast.config.job import POLICY_FLAGS, any_daily, named_specs, policies_of
from cashcast.config.loading import load_config
from cashcast.config.no_effect import warn, warn_of_bare_holding
from cashcast.config.settings import Settings
from cashcast.config.specs import describe
from cashcast.config.terms import differing_costs, resolve_terms
from cashcast.results.tables import ResultTables, terms_in
from forecasting.errors import InputError, suggest

_FOR_BOTH = ("holding", "penalty", "shortage", "baseline")
_FOR_LOADS = (*_FOR_BOTH, "capacity", "bundle", "policies", *POLICY_FLAGS)
_FOR_REPLAYS = (*_FOR_BOTH, "visit_cost", "insurance", "breach_cost")
AnyResult = TypeVar("AnyResult", bound=ResultTables)


def rescore(result: AnyResult, changes: dict[str, Any]) -> AnyResult:
    allowed = _FOR_REPLAYS if result.about["replay"] else _FOR_LOADS
    bounds = result.about["bounds"]
    if unknown := [name for name in changes if name not in allowed]:
        raise InputError(
            f"rescore cannot change '{unknown[0]}' in this result. {suggest(unknown[0], allowed)}"
        )
    kept = result.config | ({"baseline": None} if "policies" in changes else {})
    settings = load_config(Settings, **kept | changes)
    if "holding" in changes:
        warn_of_bare_holding(settings, None)
    # A cost given here is meant for every ATM, also for those that had their own.
    atms = result.atms.drop(columns=list(changes), errors="ignore")
    terms = resolve_terms(settings, atms, result.about["replay"])
    changed = {name: getattr(settings, name) for name in changes if name not in POLICY_FLAGS}
    config = result.config | describe(changed)
    if result.quantiles is None:
        decisions = reprice(result.decisions, terms)
        repriced = differing_costs(terms_in(result), terms)
        if set(settings.shortage) - set(result.config["shortage"]):
            repriced.append("shortage")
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
        if any_daily(policies := policies_of(settings)):
            raise InputError("A daily policy needs a replay. Run a backtest with it.")
        config["policies"] = named_specs(policies)
        decisions = decide_loads(result.forecasts, result.quantiles, policies, terms)
    models, policies = ({spec["name"]: None for spec in config[kind]} for kind in ("models", "policies"))
    config["baseline"] = choose_baseline(settings.baseline, models, policies)
    about = result.about | {"bounds": bounds}
    return replace(result, decisions=decisions, atms=atms, config=config, about=about, run_id=None)
