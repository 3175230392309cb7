"""A fitted forecaster and its load policy as an MLflow model."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.forecast_table import forecast_table, quantile_table
from backtest.loads import Terms, load_list, origins
from backtest.origins import reasons_to_skip
from backtest.runner.pieces import Piece, Question, answer
from backtest.tracking import EXPERIMENT, as_params, explain, new_run, open_experiment
from cashcast.config.job import Job
from cashcast.config.loading import load_config
from cashcast.config.specs import describe
from cashcast.jobs.setup import set_up
from cashcast.jobs.terms import fleet_facts, resolve_terms
from forecasting.base import Forecaster
from forecasting.errors import InputError, suggest
from optimization.costs import Costs
from optimization.policy import LoadPolicy

_SETTINGS = ("horizon", "gap", "level", "paths", "seed", "capacity", "bundle", "min_history")
# cashcast itself is left out: an installer that looked that name up might find a stranger's package.
_REQUIREMENTS = ("mlflow", "cloudpickle", "numpy", "pandas", "scipy")
_NOTE = (
    "This model holds the withdrawal history that it was fitted on. Protect it as you protect that data. "
    "It needs cashcast {version} installed."
)


def log_model(
    forecaster: Forecaster,
    policy: LoadPolicy | str = "expected_cost",
    costs: Costs | None = None,
    *,
    experiment: str = EXPERIMENT,
    **settings: Any,
) -> str:
    """Logs a fitted forecaster with its load policy, and returns the URI for `mlflow.pyfunc.load_model`.

    The loaded model's `predict` takes a DataFrame with an `atm` column, and gives those ATMs' rows of `plan`.
    A fitted forecaster holds the bank's withdrawal history, so whoever can read the model can read that too.

    Args:
        costs: with `holding` for one period of the fit. Without it, the default costs of `plan`.
        settings: any of `plan`'s horizon, gap, level, paths, seed, capacity, bundle and min_history.
    """
    planner = _planner(forecaster, policy, costs, settings)
    try:
        client, experiment_id = open_experiment(experiment)
    except Exception as error:
        raise InputError(f"{explain(error)} Check MLFLOW_TRACKING_URI and the server.") from None
    from mlflow.entities import LoggedModelOutput, Param

    params = as_params(planner.params())
    note = {"mlflow.note.content": _NOTE.format(version=version("cashcast"))}
    with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
        _save(planner, Path(scratch) / "model")
        with new_run(
            client, experiment_id, f"{planner.model} / {planner.policy_name} (model)", note
        ) as run_id:
            client.log_batch(run_id, params=[Param(*pair) for pair in params.items()])
            logged = client.create_logged_model(experiment_id, "cashcast_loads", run_id, note, params)
            client.log_model_artifacts(logged.model_id, str(Path(scratch) / "model"))
            client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, step=0)])
            client.finalize_logged_model(logged.model_id, "READY")
    return str(logged.model_uri)


@dataclass(frozen=True, eq=False)
class _Answer:
    """Offers one piece in memory as the store offers those on disk."""

    piece: Piece

    def read(self, cutoff: pd.Timestamp, names: Iterable[str]) -> Piece:
        return self.piece


@dataclass(frozen=True, eq=False)
class _Planner:
    """All that a plan needs once the model is fitted. `rows` are the ATMs with enough recent history."""

    model: str
    forecaster: Forecaster
    policy_name: str
    policy: LoadPolicy
    terms: Terms
    question: Question
    rows: np.ndarray

    def orders(self) -> pd.DataFrame:
        """For the whole fleet at once, since a budget makes one ATM's load depend on the others'."""
        stored: Any = _Answer(answer(self.forecaster, self.question))
        asked = {self.question: self.rows}
        forecasts = forecast_table(self.forecaster.panel_, self.model, stored, asked)
        ((rows, demand, terms),) = origins(forecasts, quantile_table(stored, asked), self.terms)
        return load_list(rows, self.policy_name, self.policy, demand, terms)

    def params(self) -> dict[str, Any]:
        panel, question, costs = self.forecaster.panel_, self.question, self.terms.costs
        rates = {name: getattr(costs, name) for name in ("holding", "penalty", "shortage")}
        return {
            "model": self.model,
            "policy": self.policy_name,
            "data": panel.name,
            "data_hash": panel.fingerprint,
            "cutoff": f"{panel.end:%Y-%m-%d}",
            **{name: getattr(question, name) for name in ("freq", "horizon", "gap", "level", "seed")},
            **{name: "for each ATM" if np.ndim(rate) else rate for name, rate in rates.items()},
            **{f"model.{name}": value for name, value in describe(self.forecaster)["params"].items()},
            **{f"policy.{name}": value for name, value in describe(self.policy)["params"].items()},
        }


def _planner(
    forecaster: Forecaster, policy: LoadPolicy | str, costs: Costs | None, settings: dict
) -> _Planner:
    if not isinstance(forecaster, Forecaster) or not hasattr(forecaster, "panel_"):
        raise InputError("log_model needs a fitted forecaster. Give one such as Fleet().fit(panel).")
    if unknown := [name for name in settings if name not in _SETTINGS]:
        raise InputError(f"log_model has no setting '{unknown[0]}'. {suggest(unknown[0], _SETTINGS)}")
    panel = forecaster.panel_
    job = load_config(
        Job, data=panel, models=[forecaster], policies=[policy], freq=forecaster.freq_, **settings
    )
    setup = set_up(job, None, {"min_history": 1})
    if setup.replay or len(setup.policies) > 1:
        raise InputError("log_model needs one load policy, such as expected_cost. For a daily one, use plan.")
    terms = resolve_terms(setup.job, fleet_facts(panel, panel.end), replay=False)
    if costs is not None:
        if not isinstance(costs, Costs) or {np.shape(rate) for rate in vars(costs).values()} - {
            (),
            (panel.n_atms,),
        }:
            raise InputError(f"costs must be Costs, with one number or {panel.n_atms} for each rate.")
        terms = replace(terms, costs=costs)
    rows = np.flatnonzero(reasons_to_skip(panel, panel.end, setup.job.min_history or 1) == "")
    if not rows.size:
        raise InputError(
            "No ATM has enough recent history to plan for. Fit newer data, or lower min_history."
        )
    ((name, chosen),) = setup.load_policies().items()
    return _Planner(
        next(iter(setup.models)), forecaster, name, chosen, terms, setup.question(panel.end), rows
    )


def _pick(orders: pd.DataFrame, asked: pd.DataFrame) -> pd.DataFrame:
    atms = asked[["atm"]].drop_duplicates()
    if len(unknown := atms.loc[~atms["atm"].isin(orders["atm"]), "atm"]):
        raise InputError(
            f"The model has no plan for ATM '{unknown.iloc[0]}': it was not in the fitted data, or had too "
            "little recent history. Leave it out."
        )
    return atms.merge(orders)


def _save(planner: _Planner, folder: Path) -> None:
    from mlflow import pyfunc
    from mlflow.models import infer_signature

    # The class is made here because MLflow must not be imported before its telemetry is turned off.
    class Loads(pyfunc.PythonModel):
        def predict(self, context: Any, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
            return _pick(planner.orders(), model_input)

    example = planner.orders().head(1)
    pyfunc.save_model(
        str(folder),
        python_model=Loads(),
        signature=infer_signature(example[["atm"]], example),
        input_example=example[["atm"]],
        pip_requirements=[f"{name}=={version(name)}" for name in _REQUIREMENTS],
    )
