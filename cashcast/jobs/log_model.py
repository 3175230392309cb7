"""A fitted forecaster's plan, logged as an MLflow model."""

from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from cashcast.config.job import Job, resolve
from cashcast.config.keywords import ModelKeywords
from cashcast.config.loading import load_config
from cashcast.config.settings import Settings
from cashcast.config.specs import describe
from cashcast.config.terms import COST_SETTINGS
from cashcast.jobs.planning import plan_loads
from cashcast.tracking.autologging import without_autologging
from cashcast.tracking.models import log_plan
from cashcast.tracking.provenance import Provenance, now
from cashcast.tracking.store import EXPERIMENT
from forecasting.base import Forecaster
from forecasting.errors import InputError, suggest
from forecasting.panel import Panel
from optimization.costs import Costs
from optimization.policy import LoadPolicy

_SETTINGS = ModelKeywords.__annotations__
# The fields of `Costs` that price a load for a whole period, by the name of their setting.
_RATES = {setting.name: field for field, setting in COST_SETTINGS.items() if not setting.needs_visits}


def log_model(
    forecaster: Forecaster,
    policy: LoadPolicy | str = "expected_cost",
    costs: Costs | None = None,
    *,
    experiment: str = EXPERIMENT,
    **settings: Unpack[ModelKeywords],
) -> str:
    """Logs a fitted forecaster's plan, and returns the URI for `mlflow.pyfunc.load_model`.

    The plan is that of `plan` for the forecaster's parameters and data, and so what a backtest shows. It is
    made from a fit on a fixed date, unless `refit=1` asks for one on all the data.

    The loaded model's `predict` takes a list of ids, or a DataFrame or dict with `atm`, and gives those ATMs'
    rows of `plan`. The model holds the bank's withdrawal history, so whoever can read the model can read
    that too.

    Args:
        costs: with `holding` for one period of the fit. Without it, the default costs of `plan`.
        settings: any of `plan`'s horizon, gap, level, paths, seed, refit, capacity, bundle and min_history.
    """
    started = now()
    _check_arguments(forecaster, costs, settings)
    panel = getattr(forecaster, "whole_panel_", forecaster.panel_)
    chosen = {"data": panel, "models": [forecaster], "policies": [policy], "freq": forecaster.freq_}
    job = resolve(load_config(Settings, **chosen, **settings), {"min_history": 1})
    if job.replay or len(job.policies) > 1:
        raise InputError("log_model needs one load policy, such as expected_cost. For a daily one, use plan.")
    own_terms: dict[str, Any] = {"costs": costs} if costs else {}
    with without_autologging():
        plan = plan_loads(job, **own_terms)

    # The logged model keeps the fleet's rates in its config, and those that differ by ATM as attributes.
    rates = {name: getattr(plan.terms.costs, field) for name, field in _RATES.items()}
    own_rates = {name: rate for name, rate in rates.items() if np.ndim(rate)}
    config = job.recorded(step=None)
    config |= {name: float(rate) for name, rate in rates.items() if name not in own_rates}
    attributes = pd.DataFrame(index=panel.atms) if panel.attributes is None else panel.attributes
    attributes = attributes.drop(columns=list(_RATES), errors="ignore").assign(**own_rates)

    params = _run_params(job, panel, config, rates)
    panel = replace(panel, attributes=attributes)
    return log_plan(plan.orders, panel, config, params, experiment, Provenance.since(started))


def _check_arguments(forecaster: Forecaster, costs: Costs | None, names: Iterable[str]) -> None:
    if not isinstance(forecaster, Forecaster) or not hasattr(forecaster, "panel_"):
        raise InputError("log_model needs a fitted forecaster. Give one such as Fleet().fit(panel).")
    for name in names:
        if name not in _SETTINGS:
            raise InputError(f"log_model has no setting '{name}'. {suggest(name, _SETTINGS)}")
    n_atms = forecaster.panel_.n_atms
    if costs is not None and not _suits_the_fleet(costs, n_atms):
        raise InputError(f"costs must be Costs, with one number or {n_atms} for each rate.")


def _suits_the_fleet(costs: object, n_atms: int) -> bool:
    if not isinstance(costs, Costs):
        return False
    shapes = {np.shape(getattr(costs, field.name)) for field in fields(costs)}
    return shapes <= {(), (n_atms,)}


def _run_params(job: Job, panel: Panel, config: dict[str, Any], rates: dict[str, Any]) -> dict[str, Any]:
    """What MLflow shows as the run's parameters."""
    ((model_name, model),) = job.models.items()
    ((policy_name, policy),) = job.policies.items()
    return {
        "model": model_name,
        "policy": policy_name,
        "data": panel.name,
        "data_hash": panel.fingerprint,
        "cutoff": f"{panel.end:%Y-%m-%d}",
        **{name: config[name] for name in ("freq", "horizon", "gap", "level", "seed")},
        **{name: "for each ATM" if np.ndim(rate) else rate for name, rate in rates.items()},
        **{f"model.{key}": value for key, value in describe(model)["params"].items()},
        **{f"policy.{key}": value for key, value in describe(policy)["params"].items()},
    }
