"""A fitted forecaster's plan, logged as an MLflow model."""

from dataclasses import replace
from typing import Unpack

import numpy as np
import pandas as pd

from cashcast.config.job import resolve
from cashcast.config.keywords import ModelKeywords
from cashcast.config.loading import load_config
from cashcast.config.settings import Settings
from cashcast.config.specs import describe
from cashcast.config.terms import COST_SETTINGS
from cashcast.jobs.planning import plan_loads
from cashcast.reading import read
from cashcast.tracking.autologging import without_autologging
from cashcast.tracking.models import log_plan
from cashcast.tracking.provenance import Provenance, now
from cashcast.tracking.store import EXPERIMENT
from forecasting.base import Forecaster
from forecasting.errors import InputError, suggest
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

    The loaded model's `predict` takes a list of ids, or a DataFrame or dict with `atm`, and gives those ATMs'
    rows of `plan`. The model holds the bank's withdrawal history, so whoever can read the model can read
    that too.

    Args:
        costs: with `holding` for one period of the fit. Without it, the default costs of `plan`.
        settings: any of `plan`'s horizon, gap, level, paths, seed, capacity, bundle and min_history.
    """
    started = now()
    if not isinstance(forecaster, Forecaster) or not hasattr(forecaster, "panel_"):
        raise InputError("log_model needs a fitted forecaster. Give one such as Fleet().fit(panel).")
    if unknown := [name for name in settings if name not in _SETTINGS]:
        raise InputError(f"log_model has no setting '{unknown[0]}'. {suggest(unknown[0], _SETTINGS)}")
    panel = forecaster.panel_
    if costs is not None and (
        not isinstance(costs, Costs)
        or {np.shape(rate) for rate in vars(costs).values()} - {(), (panel.n_atms,)}
    ):
        raise InputError(f"costs must be Costs, with one number or {panel.n_atms} for each rate.")
    chosen = {"data": panel, "models": [forecaster], "policies": [policy], "freq": forecaster.freq_}
    job = resolve(load_config(Settings, **chosen, **settings), {"min_history": 1})
    if job.replay or len(job.policies) > 1:
        raise InputError("log_model needs one load policy, such as expected_cost. For a daily one, use plan.")
    own_terms = {"costs": costs} if costs else {}
    with without_autologging():
        plan = plan_loads(job, read, forecaster, **own_terms)
    (model,) = job.models
    ((name, built),) = job.policies.items()
    config = job.recorded(step=None)
    rates = {name: getattr(plan.terms.costs, field) for name, field in _RATES.items()}
    own = {rate: value for rate, value in rates.items() if np.ndim(value)}
    attributes = pd.DataFrame(index=panel.atms) if panel.attributes is None else panel.attributes
    attributes = attributes.drop(columns=list(_RATES), errors="ignore").assign(**own)
    config |= {rate: float(value) for rate, value in rates.items() if rate not in own}
    params = {
        "model": model,
        "policy": name,
        "data": panel.name,
        "data_hash": panel.fingerprint,
        "cutoff": f"{panel.end:%Y-%m-%d}",
        **{setting: config[setting] for setting in ("freq", "horizon", "gap", "level", "seed")},
        **rates | dict.fromkeys(own, "for each ATM"),
        **{f"model.{key}": value for key, value in describe(forecaster)["params"].items()},
        **{f"policy.{key}": value for key, value in describe(built)["params"].items()},
    }
    panel = replace(panel, attributes=attributes)
    return log_plan(plan.orders, panel, config, params, experiment, Provenance.since(started))
