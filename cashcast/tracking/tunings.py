"""A search as MLflow runs: a parent, and a child for each trial."""

from pathlib import Path

from cashcast.tracking.backtests import as_note, dataset_of
from cashcast.tracking.store import Run
from cashcast.tracking.views import ROLE
from cashcast.tuning.outcome import Tuning
from cashcast.tuning.study import FORMAT_VERSION


def as_runs(tuning: Tuning, folder: Path, name: str) -> Run:
    about, dataset = tuning.holdout.about, dataset_of(tuning.holdout)
    tags = {"format_version": str(FORMAT_VERSION), "data_hash": about["data_hash"]}
    tags["cashcast_version"] = about["versions"]["cashcast"]
    children = []
    for _, row in tuning.trials.iterrows():
        params = {"tuning": name, **row.drop(["cost_bp", "error"]).dropna().to_dict()}
        own = tags | {ROLE: "trial"} | ({"error": row["error"]} if row["error"] else {})
        metrics = {"search_cost_bp": row["cost_bp"]}
        children.append(Run(f"trial {row['trial']}", params, metrics, tags=own, dataset=dataset))
    costs = (
        tuning.holdout.costs().drop_duplicates(["model", "policy"]).set_index(["model", "policy"])["cost_bp"]
    )
    metrics = {
        "search_cost_bp": tuning.searched[0],
        "defaults_search_cost_bp": tuning.searched[1],
        "holdout_cost_bp": costs[tuning.winner],
        "defaults_holdout_cost_bp": costs[tuning.defaults],
        **{f"holdout_saving_{end}": value for end, value in tuning.saving._asdict().items()},
    }
    curves = {"least_so_far/search_cost_bp": tuning.trials.set_index("trial")["cost_bp"].cummin().to_dict()}
    params = {"tuning": name, "trials": len(tuning.trials), **tuning.best, "data": about["data"]}
    tags |= {ROLE: "tuning", "mlflow.note.content": as_note(str(tuning))}
    return Run(name, params, metrics, curves, tags, folder, children, dataset)
