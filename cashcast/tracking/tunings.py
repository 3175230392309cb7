"""A search as MLflow runs: a parent, and a child for each trial."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from cashcast.tracking.backtests import as_note, dataset_of
from cashcast.tracking.provenance import Provenance
from cashcast.tracking.store import Run
from cashcast.tracking.views import ROLE
from cashcast.tuning.outcome import Tuning
from cashcast.tuning.study import FORMAT_VERSION, Study


def as_runs(tuning: Tuning, folder: Path, name: str, started: datetime | None = None) -> Run:
    """`folder` holds the study. The search began at `started`, and ended with the held-out backtest."""
    about = tuning.holdout.about
    dataset = dataset_of(tuning.holdout)
    tags = {"format_version": str(FORMAT_VERSION), "data_hash": about["data_hash"]}
    provenance = Provenance.from_about(about)
    if started is not None:
        provenance = replace(provenance, started=started)

    study = Study.stored(folder)
    stored_trials = dict(enumerate(study.trials, 1)) if study else {}
    children = []
    for _, row in tuning.trials.iterrows():
        trial_tags = tags | {ROLE: "trial"}
        if row["error"]:
            trial_tags["error"] = row["error"]
        child = Run(
            f"trial {row['trial']}",
            params={"tuning": name, **row.drop(["cost_bp", "error"]).dropna().to_dict()},
            metrics={"search_cost_bp": row["cost_bp"]},
            tags=trial_tags,
            dataset=dataset,
            provenance=_of_trial(stored_trials.get(row["trial"], {}), provenance),
        )
        children.append(child)

    least_so_far = tuning.trials.set_index("trial")["cost_bp"].cummin()
    return Run(
        name,
        params={"tuning": name, "trials": len(tuning.trials), **tuning.best, "data": about["data"]},
        metrics=_metrics(tuning),
        curves={"least_so_far/search_cost_bp": least_so_far.to_dict()},
        tags=tags | {ROLE: "tuning", "mlflow.note.content": as_note(str(tuning))},
        folder=folder,
        children=children,
        dataset=dataset,
        provenance=provenance,
    )


def _of_trial(trial: dict[str, Any], of_search: Provenance) -> Provenance:
    """A trial that was stored without its times is given those of the whole search."""
    if "started" not in trial:
        return of_search
    started = datetime.fromisoformat(trial["started"])
    ended = datetime.fromisoformat(trial["ended"])
    return replace(of_search, started=started, ended=ended)


def _metrics(tuning: Tuning) -> dict[str, float]:
    at_first_rate = tuning.holdout.costs().drop_duplicates(["model", "policy"])
    costs = at_first_rate.set_index(["model", "policy"])
    return {
        "search_cost_bp": tuning.searched[0],
        "defaults_search_cost_bp": tuning.searched[1],
        "holdout_cost": costs["cost"][tuning.winner],
        "holdout_cost_bp": costs["cost_bp"][tuning.winner],
        "defaults_holdout_cost_bp": costs["cost_bp"][tuning.defaults],
        **{f"holdout_saving_{end}": value for end, value in tuning.saving._asdict().items()},
    }
