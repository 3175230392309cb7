"""Stored forecasts under other costs."""

from dataclasses import replace
from typing import Any

from backtest.loads import decide_loads
from backtest.replay.decisions import reprice
from cashcast.config.job import Job
from cashcast.config.loading import load_config
from cashcast.config.specs import describe
from cashcast.jobs.no_effect import warn_of_bare_holding
from cashcast.jobs.setup import POLICY_FLAGS, named_specs, policies_of
from cashcast.jobs.terms import differing_costs, resolve_terms
from cashcast.results.baseline import choose_baseline
from cashcast.results.result import Result
from forecasting.errors import InputError, suggest
from optimization.policy import LoadPolicy

_FOR_BOTH = ("holding", "penalty", "shortage", "baseline")
_FOR_LOADS = (*_FOR_BOTH, "capacity", "bundle", "policies", *POLICY_FLAGS)
_FOR_REPLAYS = (*_FOR_BOTH, "visit_cost", "insurance")


def rescore(result: Result, settings: dict[str, Any]) -> Result:
    allowed = _FOR_REPLAYS if result.about["replay"] else _FOR_LOADS
    if unknown := [name for name in settings if name not in allowed]:
        raise InputError(
            f"rescore cannot change '{unknown[0]}' in this result. {suggest(unknown[0], allowed)}"
        )
    kept = {
        name: value
        for name, value in result.config.items()
        if name != "baseline" or "policies" not in settings
    }
    job = load_config(Job, **(kept | settings))
    if "holding" in settings:
        warn_of_bare_holding(job, None)
    # A cost given here is meant for every ATM, also for those that had their own.
    atms = result.atms.drop(columns=list(settings), errors="ignore")
    terms, models = (
        resolve_terms(job, atms, result.about["replay"]),
        [spec["name"] for spec in result.config["models"]],
    )
    config = result.config | describe(
        {name: getattr(job, name) for name in settings if name not in POLICY_FLAGS}
    )
    bounds = result.about["bounds"]
    if result.quantiles is None:
        decisions = reprice(result.decisions, terms)
        # Orders that were the best under the old costs bound nothing under new ones.
        if differing_costs(result._terms, terms) or not set(job.shortage) <= set(result.config["shortage"]):
            decisions = decisions[~decisions["policy"].isin(bounds)].reset_index(drop=True)
            config["policies"], bounds = (
                [spec for spec in config["policies"] if spec["name"] not in bounds],
                [],
            )
        config["baseline"] = choose_baseline(
            job.baseline, models, {spec["name"]: None for spec in config["policies"]}
        )
    else:
        policies = {
            name: policy for name, policy in policies_of(job).items() if isinstance(policy, LoadPolicy)
        }
        if len(policies) < len(policies_of(job)):
            raise InputError("A daily policy needs a replay. Run a backtest with it.")
        config |= {
            "policies": named_specs(policies),
            "baseline": choose_baseline(job.baseline, models, policies),
        }
        decisions = decide_loads(result.forecasts, result.quantiles, policies, terms)
    return replace(
        result,
        decisions=decisions,
        atms=atms,
        config=config,
        about=result.about | {"bounds": bounds},
        run_id=None,
    )
