"""Saved views for the MLflow UI, which by itself opens on traces and shows no metric."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

# Says what a run is: a backtest, or one of its children as a candidate, the baseline or a lower bound.
ROLE = "role"
BACKTEST = "backtest"
LOWER_BOUND = "lower bound"
# A stored result may be logged long after it ran, so its start does not say which run came last.
LOGGED_AT = "logged_at"
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}

_LATEST = "cashcast-latest"
_ALL_BACKTESTS = "cashcast-all"
_ALL_RUNS = "cashcast-runs"
_MODE = "workflowType=machine_learning"
_RANKING_METRICS = (
    "cost",
    "saving_percent",
    "seconds",
    "fill_rate",
    "stockout_rate",
    "idle_cash",
    "coverage",
    "wql",
)
# The total cost of a backtest, of a search, and of any other run.
_TOTAL_COSTS = ("best_cost", "holdout_cost", "cost")
_METRIC_WIDTH = 120
_PARAM_WIDTH = 160
_SOURCE_WIDTH = 420


def save_views(client: Any, experiment_id: str, backtest_id: str | None) -> None:
    """Fills the Views menu. A view is a tag of the experiment, which an older UI ignores."""
    views = {_ALL_RUNS: ("All runs", _all_runs())}
    if backtest_id is not None:
        real = f"metrics.cost >= 0 and tags.{ROLE} != '{LOWER_BOUND}'"
        children = f"tags.mlflow.parentRunId = '{backtest_id}' and {real}"
        latest = _ranking(children, ["model", "policy"]) | _cost_charts(client, experiment_id, children)
        views[_LATEST] = ("Latest backtest by cost", latest)
        views[_ALL_BACKTESTS] = ("All backtests by cost", _ranking(real, ["backtest", "model", "policy"]))
    for key, (name, state) in views.items():
        view = {"name": name, "createdAt": int(time.time() * 1000), "state": json.dumps(state)}
        client.set_experiment_tag(experiment_id, f"mlflow.sharedViewState.{key}", json.dumps(view))


def links(client: Any) -> dict[str, str]:
    """The pages worth opening, as what follows the UI's address. Empty if there is no run.

    It saves the views that they need, which a store of an earlier version may lack.
    """
    backtest = _last_logged(client, f"tags.{ROLE} = '{BACKTEST}' and attributes.status = 'FINISHED'")
    run = backtest or _last_logged(client, "")
    if run is None:
        return {}
    # A store that may only be read keeps the views that it has.
    with suppress(Exception):
        save_views(client, run.experiment_id, backtest.run_id if backtest else None)
    runs = f"/#/experiments/{run.experiment_id}/runs"
    all_runs = {"All runs": f"{runs}?viewStateShareKey={_ALL_RUNS}&{_MODE}"}
    if backtest is None:
        return all_runs
    return {
        "Latest backtest by cost": f"{runs}?viewStateShareKey={_LATEST}&{_MODE}",
        "Its charts": f"{runs}?viewStateShareKey={_LATEST}&compareRunsMode=CHART&{_MODE}",
        "Its report and plots": f"{runs}/{backtest.run_id}/artifacts/report.html?{_MODE}",
        **all_runs,
    }


def _last_logged(client: Any, search: str) -> Any:
    """The `RunInfo` of a run in any experiment, or None."""
    experiments = [experiment.experiment_id for experiment in client.search_experiments()]
    if not experiments:
        return None
    found = client.search_runs(experiments, search, max_results=1, order_by=[f"tags.{LOGGED_AT} DESC"])
    return found[0].info if found else None


def _ranking(search: str, params: Sequence[str]) -> dict[str, Any]:
    """Runs by cost. The UI cuts long run names short, so the model and the policy get columns too."""
    widths = {f"params.`{name}`": _PARAM_WIDTH for name in params}
    widths |= {f"metrics.`{name}`": _METRIC_WIDTH for name in _RANKING_METRICS}
    return {"searchFilter": search, "orderByKey": "metrics.`cost`", "orderByAsc": True, **_columns(widths)}


def _all_runs() -> dict[str, Any]:
    widths = {f"metrics.`{name}`": _METRIC_WIDTH for name in _TOTAL_COSTS}
    widths["attributes.`Version`"] = _METRIC_WIDTH
    widths["attributes.`Source`"] = _SOURCE_WIDTH
    return {
        "searchFilter": "",
        "orderByKey": "attributes.start_time",
        "orderByAsc": False,
        **_columns(widths),
    }


def _columns(widths: dict[str, int]) -> dict[str, Any]:
    return {"selectedColumns": list(widths), "columnOrder": list(widths), "columnWidths": widths}


def _cost_charts(client: Any, experiment_id: str, search: str) -> dict[str, Any]:
    """A first section with the total cost, and its curve if there are several rates.

    The UI adds a chart for each other metric, in sections of its own.
    """
    chart_types = {"cost": "BAR"}
    for child in client.search_runs([experiment_id], search, max_results=1):
        for metric in child.data.metrics:
            if metric.startswith("by_shortage_") and metric.endswith("/cost"):
                chart_types[metric] = "LINE"
    section = {"uuid": "total-cost", "name": "Total cost", "display": True, "isReordered": True}
    charts = [
        {
            "uuid": f"total-cost-{kind}",
            "type": kind,
            "metricKey": metric,
            "metricSectionId": section["uuid"],
            "deleted": False,
            "isGenerated": False,
            "xAxisKey": "step",
            "lineSmoothness": 0,
        }
        for metric, kind in chart_types.items()
    ]
    return {
        "compareRunCharts": charts,
        "compareRunSections": [section],
        # Without these, the UI sorts the sections by name, and draws only ten runs.
        "isAccordionReordered": True,
        "runsHiddenMode": "SHOW_ALL",
    }
