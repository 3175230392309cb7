"""A result as MLflow runs: a parent, and a child for each model and policy."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from backtest.scores import BASIS_POINTS
from cashcast.results.contests import contest_of_models
from cashcast.results.storage import FORMAT_VERSION
from cashcast.results.tables import ResultTables
from cashcast.results.verdict import verdict
from cashcast.tracking.provenance import Provenance
from cashcast.tracking.store import DatasetFacts, Run
from cashcast.tracking.views import BACKTEST, LOWER_BOUND, ROLE

_CURVES = ("cost", "cost_bp", "saving_percent")


def as_runs(result: ResultTables, folder: Path, name: str) -> Run:
    """Children's metrics are at the first shortage rate. Their curves step through all the rates."""
    config = result.config
    about = result.about
    shared = {key: value for key, value in config.items() if key not in ("models", "policies")}
    shared |= {"backtest": name, "data": about["data"], "data_hash": about["data_hash"]}
    tags = {"format_version": str(FORMAT_VERSION), "data_hash": about["data_hash"]}
    by_horizon = result.scores("horizon").set_index("horizon").groupby("model")
    children = [
        _child(result, model, policy, by_horizon.get_group(model["name"]), shared, tags)
        for model in config["models"]
        for policy in config["policies"]
    ]
    params = dict(shared)
    for key in ("models", "policies"):
        params[key] = ", ".join(spec["name"] for spec in config[key])
    note = as_note(f"{about['data']}: {verdict(result)} {result.costs_in_words}")
    tags = tags | {ROLE: BACKTEST, "mlflow.note.content": note}
    metrics = {}
    if not result.summary["lower_bound"].all():
        tags["best"] = f"{result.best['model']} / {result.best['policy']}"
        metrics = {f"best_{metric}": result.best[metric] for metric in _CURVES}
        contest = contest_of_models(result)
        if contest is not None:
            tags["best_other"] = " / ".join(contest.loser)
            metrics["lead_percent"] = contest.saving.percent
    return Run(
        name,
        params,
        metrics,
        tags=tags,
        folder=folder,
        children=children,
        dataset=dataset_of(result),
        provenance=Provenance.from_about(about),
    )


def as_note(text: str) -> str:
    """The UI shows a note as Markdown, in which a name must stay a name."""
    return re.sub(r"[^\w\s,.:%()-]|_", lambda mark: f"&#{ord(mark[0])};", text)


def dataset_of(result: ResultTables) -> DatasetFacts:
    about = result.about
    source = Path(result.config["data"])
    profile = {name: about[name] for name in ("atms", "first_day", "last_day")}
    uri = source.as_uri() if source.is_absolute() else ""
    return DatasetFacts(name=about["data"], digest=about["data_hash"], source=uri, profile=profile)


def _child(
    result: ResultTables,
    model: dict,
    policy: dict,
    horizons: pd.DataFrame,
    shared: dict,
    tags: dict[str, str],
) -> Run:
    summary = result.summary
    names = {"model": model["name"], "policy": policy["name"]}
    rows = summary[(summary["model"] == model["name"]) & (summary["policy"] == policy["name"])]
    first = rows[rows["shortage"] == result.config["shortage"][0]].iloc[0]
    params = shared | names | first[["shortage", "method"]].to_dict()
    params |= _flat("model", model["params"]) | _flat("policy", policy["params"])
    role = "baseline" if tuple(names.values()) == result.baseline else "candidate"
    label = " / ".join(names.values())
    if first["lower_bound"]:
        role = LOWER_BOUND
        label = f"{label} ({LOWER_BOUND})"
    numbers = summary.select_dtypes("number").columns.drop("shortage")
    metrics = first[numbers].to_dict()
    tags = tags | {ROLE: role}
    if pd.isna(first["in_best_set"]):
        # There were too few periods to tell.
        tags["in_best_set"] = "unknown"
    else:
        tags["in_best_set"] = "true" if first["in_best_set"] else "false"
        metrics["in_best_set"] = float(first["in_best_set"])
    return Run(label, params, metrics, _curves(rows, horizons), tags, dataset=dataset_of(result))


def _curves(rows: pd.DataFrame, horizons: pd.DataFrame) -> dict[str, dict[int, float]]:
    """One choice's scores over the horizon and, if it has several rows, its costs over the shortage rates."""
    # The UI makes a section of charts from what comes before the slash.
    curves = {f"over_horizon/{metric}": horizons[metric].to_dict() for metric in ("coverage", "wql")}
    if len(rows) > 1:
        unit, steps = _whole_steps(rows["shortage"])
        by_step = rows.set_index(steps)
        for metric in _CURVES:
            curves[f"by_shortage_{unit}/{metric}"] = by_step[metric].to_dict()
    return curves


def _whole_steps(rates: pd.Series) -> tuple[str, pd.Series]:
    """A metric's steps are whole numbers: basis points, or parts per million for finer rates."""
    points = rates * BASIS_POINTS
    if np.allclose(points, points.round()):
        return "bp", points.round().astype(int)
    return "ppm", (rates * 1e6).round().astype(int)


def _flat(prefix: str, params: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": value for name, value in params.items()}
