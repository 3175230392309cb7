"""Saved views for the MLflow UI, which by itself opens on traces and shows no metric."""

import json
import time
from typing import Any

# Says what a run is: a backtest, or one of its children as a candidate, the baseline or a lower bound.
ROLE = "role"
BACKTEST, LOWER_BOUND = "backtest", "lower bound"
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}
_LATEST, _ALL = "cashcast-latest", "cashcast-all"
_MODE = "workflowType=machine_learning"
_METRICS = ("cost", "saving_percent", "fill_rate", "stockout_rate", "idle_cash", "coverage", "wql")


def save_views(client: Any, experiment_id: str, parent_id: str) -> None:
    """Fills the Views menu. A view is a tag of the experiment, which an older UI ignores."""
    real = f"metrics.cost >= 0 and tags.{ROLE} != '{LOWER_BOUND}'"
    columns = [f"metrics.`{name}`" for name in _METRICS]
    views = {
        _LATEST: ("Latest backtest by cost", f"tags.mlflow.parentRunId = '{parent_id}' and {real}", []),
        _ALL: ("All backtests by cost", real, ["backtest"]),
    }
    for key, (name, search, more) in views.items():
        # The UI cuts long run names short, so the model and the policy get columns of their own.
        shown = [f"params.`{param}`" for param in (*more, "model", "policy")] + columns
        state = {
            "searchFilter": search,
            "orderByKey": columns[0],
            "orderByAsc": True,
            "selectedColumns": shown,
            "columnOrder": shown,
            "columnWidths": dict.fromkeys(shown, 160) | dict.fromkeys(columns, 120),
        }
        view = {"name": name, "createdAt": int(time.time() * 1000), "state": json.dumps(state)}
        client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{key}", json.dumps(view))


def links(client: Any) -> dict[str, str]:
    """Where to find the latest backtest, as what follows the UI's address. Empty if there is none."""
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    search = f"tags.{ROLE} = '{BACKTEST}' and attributes.status = 'FINISHED'"
    found = experiments and client.search_runs(experiments, search, max_results=1)
    if not found:
        return {}
    runs = f"/#/experiments/{found[0].info.experiment_id}/runs"
    return {
        "Latest backtest by cost": f"{runs}?viewStateShareKey={_LATEST}&{_MODE}",
        "Its charts": f"{runs}?viewStateShareKey={_LATEST}&compareRunsMode=CHART&{_MODE}",
        "Its report and plots": f"{runs}/{found[0].info.run_id}/artifacts/report.html?{_MODE}",
        "All runs": f"{runs}?{_MODE}",
    }
