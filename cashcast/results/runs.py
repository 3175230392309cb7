"""A result as MLflow runs: a parent, and a child for each model and policy."""

import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from backtest.scores import BASIS_POINTS
from backtest.tracking import Run, try_log
from cashcast.results.result import Result
from cashcast.results.storage import FORMAT_VERSION

_CURVES = ("cost", "cost_bp", "saving_percent")


def track(result: Result, folder: Path | None, experiment: str) -> str | None:
    """Logs the result saved in `folder`, or an unsaved one. A failure only warns."""
    if folder:
        remedy = f"The results are in {folder}. Log them later with: cashcast log {folder}"
        return try_log(as_runs(result, folder, folder.resolve().name), experiment, remedy)
    with tempfile.TemporaryDirectory(prefix="cashcast-") as scratch:
        result.save(Path(scratch) / "result")
        remedy = "Keep the result with its save method."
        return try_log(as_runs(result, Path(scratch) / "result", result.about["data"]), experiment, remedy)


def as_runs(result: Result, folder: Path, name: str) -> Run:
    """Children's metrics are at the first shortage rate. Curves step through the rates, in basis points."""
    config, summary = result.config, result.summary
    shared = {key: value for key, value in config.items() if key not in ("models", "policies")}
    shared |= {"data": result.about["data"], "data_hash": result.about["data_hash"]}
    tags = {"format_version": str(FORMAT_VERSION), "data_hash": result.about["data_hash"]}
    tags["cashcast_version"] = result.about["versions"]["cashcast"]
    numbers = summary.select_dtypes("number").columns.drop("shortage")
    by_horizon = result.scores("horizon").set_index("horizon")
    children = []
    for model in config["models"]:
        horizons = by_horizon[by_horizon["model"] == model["name"]]
        for policy in config["policies"]:
            rows = summary[(summary["model"] == model["name"]) & (summary["policy"] == policy["name"])]
            steps = (rows["shortage"] * BASIS_POINTS).round().astype(int)
            curves = {
                f"{metric}_by_shortage": dict(zip(steps, rows[metric], strict=True)) for metric in _CURVES
            }
            curves |= {f"{metric}_by_horizon": horizons[metric].to_dict() for metric in ("coverage", "wql")}
            first = rows.iloc[0]
            params = shared | {
                "model": model["name"],
                "policy": policy["name"],
                "shortage": first["shortage"],
            }
            params |= {
                "method": first["method"],
                **_flat("model", model["params"]),
                **_flat("policy", policy["params"]),
            }
            label = f"{model['name']} / {policy['name']}{' (lower bound)' if first['lower_bound'] else ''}"
            children.append(Run(label, params, first[numbers].to_dict(), curves, tags))
    params = shared | {key: ", ".join(spec["name"] for spec in config[key]) for key in ("models", "policies")}
    metrics = {}
    if not summary["lower_bound"].all():
        tags = tags | {"best": f"{result.best['model']} / {result.best['policy']}"}
        metrics = {f"best_{metric}": result.best[metric] for metric in _CURVES}
    return Run(name, params, metrics, tags=tags, folder=folder, children=children)


def _flat(prefix: str, params: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{prefix}.{name}": value for name, value in params.items()}
