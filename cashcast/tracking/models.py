"""A plan as an MLflow model: its orders, and the settings and data that they came from.

Every logged model names this module as its loader, so `_load_pyfunc` must stay here.
"""

import json
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from cashcast.output import write_config
from cashcast.tracking.provenance import Provenance
from cashcast.tracking.store import as_params, new_run, open_experiment, reachable
from forecasting.calendar import Calendar
from forecasting.errors import InputError
from forecasting.panel import Panel

FORMAT_VERSION = 1
# cashcast itself is left out: an installer that looked that name up might find a stranger's package.
_REQUIREMENTS = ("mlflow", "numpy", "pandas", "pyarrow")
# MLflow turns a plain list into a table whose only column has this name.
_LIST_COLUMN = 0
_NOTE = (
    "This model holds the withdrawal history that it was fitted on. Protect it as you protect that data. "
    "It needs cashcast {version} or later installed."
)


@dataclass(frozen=True, eq=False)
class LoggedPlan:
    """For the whole fleet at once, since a budget makes one ATM's load depend on the others'."""

    orders: pd.DataFrame

    def predict(self, model_input: pd.DataFrame, params: Any = None) -> pd.DataFrame:
        atms = _asked_atms(model_input)
        unknown = atms.loc[~atms["atm"].isin(self.orders["atm"]), "atm"]
        if len(unknown):
            raise InputError(
                f"The model has no plan for ATM '{unknown.iloc[0]}': it was not in the fitted data, or had "
                "too little recent history. Leave it out."
            )
        return atms.merge(self.orders)


def _asked_atms(model_input: pd.DataFrame) -> pd.DataFrame:
    """The distinct ids, as a column `atm`."""
    column = "atm" if "atm" in model_input else _LIST_COLUMN
    if column not in model_input:
        raise InputError("The input names no ATM. Give a list of ids, or a table or dict with the key 'atm'.")
    # MLflow turns {"atm": ["001", "002"]} into one row, whose cell holds the whole list.
    ids = model_input[column].explode().dropna()
    return ids.drop_duplicates().to_frame("atm")


def _load_pyfunc(folder: str) -> LoggedPlan:
    found = json.loads(Path(folder, "model.json").read_text("utf-8"))["format_version"]
    if found > FORMAT_VERSION:
        raise InputError(
            f"The model has format {found}, and this cashcast reads {FORMAT_VERSION}. Upgrade it."
        )
    return LoggedPlan(pd.read_parquet(Path(folder, "orders.parquet")))


def log_plan(
    orders: pd.DataFrame,
    panel: Panel,
    config: dict[str, Any],
    params: Mapping[str, Any],
    experiment: str,
    provenance: Provenance,
) -> str:
    """Returns the model's URI. `config` holds the settings of `plan`, but for the files of data."""
    with reachable():
        client, experiment_id = open_experiment(experiment)
    from mlflow.entities import LoggedModelOutput, Param

    texts = as_params(params)
    note = {"mlflow.note.content": _NOTE.format(version=provenance.version)}
    name = f"{params['model']} / {params['policy']} (model)"
    with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
        plan_folder = Path(scratch, "plan")
        model_folder = Path(scratch, "model")
        _write(plan_folder, orders, panel, config)
        with new_run(client, experiment_id, name, note, provenance) as run_id:
            client.log_batch(run_id, params=[Param(*pair) for pair in texts.items()])
            logged = client.create_logged_model(experiment_id, "cashcast_loads", run_id, note, texts)
            _save_model(model_folder, plan_folder, orders.head(1), logged)
            client.log_model_artifacts(logged.model_id, str(model_folder))
            client.log_outputs(run_id, [LoggedModelOutput(logged.model_id, step=0)])
            client.finalize_logged_model(logged.model_id, "READY")
    return str(logged.model_uri)


def _save_model(folder: Path, plan_folder: Path, example: pd.DataFrame, logged: Any) -> None:
    """`logged` is the model's entry in the store, whose ids a loaded model then knows."""
    from mlflow import pyfunc
    from mlflow.models import Model, ModelSignature, infer_signature
    from mlflow.types import ColSpec, Schema

    # MLflow checks the input before the model sees it, so the signature must allow for a list too.
    # That column must come first, since MLflow takes a name of 0 for no name, and then uses its position.
    inputs = Schema([ColSpec("string", name, required=False) for name in (_LIST_COLUMN, "atm")])
    outputs = infer_signature(example[["atm"]], example).outputs
    pyfunc.save_model(
        str(folder),
        loader_module=__name__,
        data_path=str(plan_folder),
        mlflow_model=Model(run_id=logged.source_run_id, model_id=logged.model_id),
        signature=ModelSignature(inputs, outputs),
        input_example=example[["atm"]],
        pip_requirements=[f"{name}=={version(name)}" for name in _REQUIREMENTS],
    )


def _write(folder: Path, orders: pd.DataFrame, panel: Panel, config: dict[str, Any]) -> None:
    """In this folder, `cashcast plan --config config.yaml` makes the plan anew."""
    folder.mkdir()
    calendar = panel.calendar
    attributes = None
    if panel.attributes is not None:
        attributes = panel.attributes.rename_axis("atm").reset_index()
    tables = {"data": _history(panel, config), "attributes": attributes, "events": calendar.events_and_moves}
    for setting, table in tables.items():
        if table is not None and not table.empty:
            config[setting] = f"{setting}.parquet"
            table.to_parquet(folder / config[setting], index=False)
    config["country"] = calendar.country
    config["week_start"] = calendar.week_start
    if calendar.paydays != Calendar.paydays:
        config["paydays"] = list(calendar.paydays)
    write_config(config, folder)

    orders.to_parquet(folder / "orders.parquet", index=False)
    about = {"format_version": FORMAT_VERSION, "cashcast": version("cashcast")}
    (folder / "model.json").write_text(json.dumps(about, indent=2), "utf-8")


def _history(panel: Panel, config: dict[str, Any]) -> pd.DataFrame:
    """The panel as a long table. The settings that name its columns are put into `config`."""
    rows = panel.to_frame()
    atms = pd.Index(panel.atms).get_indexer(rows["atm"])
    days = (rows["date"] - panel.start).dt.days
    layers = {"count": panel.counts, "foreign": panel.foreign, "censored": panel.censored}
    for setting, layer in layers.items():
        if layer is None:
            continue
        rows[setting] = layer[atms, days]
        if panel.weekly_source and setting != "censored":
            # The panel spreads a week's total over its days.
            rows[setting] *= 7
        config[setting] = setting
    if panel.uptime is not None:
        # Only one column can be named, and both are found by their names.
        rows["uptime %"] = 100 * panel.uptime[atms, days]
        del config["censored"]

    regressors = panel.regressors
    if not regressors:
        return rows
    names = [f"regressor {name}" for name in regressors.names]
    config["regressors"] = names
    dates = pd.date_range(regressors.start, periods=regressors.values.shape[1])
    index = pd.MultiIndex.from_product([panel.atms, dates], names=["atm", "date"])
    table = pd.DataFrame(regressors.values.reshape(len(index), -1), index=index, columns=names)
    table = table.dropna(how="all").reset_index()
    if panel.weekly_source:
        table = table[table["date"].dt.weekday == panel.calendar.week_start]
    # Regressors reach into the future, where there are no amounts.
    return rows.merge(table, how="outer")
