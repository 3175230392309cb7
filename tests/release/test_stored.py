"""What releases stored must open for good. `stored/` was made by those releases, on synthetic data."""

import json
import sqlite3
import subprocess
import sys
import tarfile
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import cashcast
from cashcast.tracking.store import open_store
from cashcast.tracking.views import links
from cashcast.tuning.study import Study

STORED = Path(__file__).parent / "stored"
PREDICT = """
import json, mlflow, pandas as pd
for name, uri in json.load(open("models.json")).items():
    atms = pd.read_parquet(f"{name}.parquet")[["atm"]]
    mlflow.pyfunc.load_model(uri).predict(atms).to_parquet(f"{name}.now.parquet")
"""


@pytest.mark.parametrize("folder", sorted(STORED.glob("format_*")), ids=lambda path: path.name)
def test_a_result_folder_opens_whole(folder):
    result, printed = cashcast.load_result(folder), pd.read_csv(folder / "summary.csv")
    # These are worked out from the stored costs, by today's test of significance.
    printed = printed.drop(columns=["saving_low", "saving_high", "in_best_set"], errors="ignore")
    pd.testing.assert_frame_equal(result.summary[printed.columns], printed, check_dtype=False)
    assert result.rescore().best["cost"] == pytest.approx(result.best["cost"])
    result.save("again")
    pd.testing.assert_frame_equal(cashcast.load_result("again").decisions, result.decisions)


def test_a_tuning_study_opens_whole_and_its_winner_runs():
    folder = STORED / "study_format_1"
    printed = pd.read_csv(folder / "trials.csv").fillna({"error": ""})
    pd.testing.assert_frame_equal(Study.stored(folder).table(), printed)
    held_out = cashcast.load_result(folder / "holdout")
    fleet = cashcast.synthetic_fleet(2, 182)
    again = cashcast.run_backtest(fleet, config=folder / "best.yaml", windows=1, mlflow=False)
    tuned = held_out.summary.set_index("model").loc[again.best["model"]]
    assert again.best["cost"] == pytest.approx(tuned["cost"])


@pytest.fixture(params=["0.1.0", "0.2.0"])
def released_store(request, tmp_path, monkeypatch):
    """Gives the release that made it."""
    with tarfile.open(STORED / f"mlflow_{request.param}.tar.xz") as archive:
        archive.extractall(filter="data")
    # MLflow records where the artifacts were when they were logged.
    places = {
        "experiments": "artifact_location",
        "runs": "artifact_uri",
        "logged_models": "artifact_location",
    }
    with closing(sqlite3.connect("mlflow.db")) as database, database:
        for table, column in places.items():
            moved = f"? || substr({column}, instr({column}, '/mlartifacts'))"
            database.execute(f"update {table} set {column} = {moved}", [tmp_path.as_uri()])
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path / 'mlflow.db'}")
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    return request.param


def test_an_mlflow_store_opens_and_takes_new_runs(released_store):
    client = open_store()
    (old,) = client.search_runs(["1"], "tags.role = 'backtest'")
    assert old.info.run_id in links(client)["Its report and plots"]
    result = cashcast.load_result(client.download_artifacts(old.info.run_id, ""))
    assert result.best["cost"] == pytest.approx(old.data.metrics["best_cost"])
    new = cashcast.run_backtest(cashcast.synthetic_fleet(3, 91), models="seasonal_naive", windows=1)
    assert client.get_run(new.run_id).info.experiment_id == old.info.experiment_id


@pytest.mark.slow
def test_logged_models_still_load_and_plan(released_store):
    if released_store == "0.1.0" and sys.version_info[:2] != (3, 11):
        pytest.skip("the pickles of 0.1.0 hold Python 3.11's bytecode")
    subprocess.run([sys.executable, "-c", PREDICT], check=True)
    for name in json.loads(Path("models.json").read_text()):
        then, now = (pd.read_parquet(f"{name}{when}.parquet") for when in ("", ".now"))
        pd.testing.assert_frame_equal(now, then, rtol=1e-4)
