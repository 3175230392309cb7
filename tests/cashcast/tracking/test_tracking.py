import json
import math
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pandas as pd
import pytest

import cashcast
from cashcast.tracking import store as tracking
from cashcast.tracking.backtests import as_runs
from cashcast.tracking.provenance import without_secrets
from cashcast.tracking.store import Run, TrackingWarning, log_tree, open_experiment, open_store
from cashcast.tracking.views import links

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
SETTINGS = {"models": "seasonal_naive", "policies": "robust,upper_bound", "windows": 3, "paths": 40}
FLEET = cashcast.synthetic_fleet(3, 200)
LOG_ON_CUE = """
import pathlib, sys, cashcast
from cashcast.tracking.store import log_tree, prepare_mlflow
from cashcast.tracking.backtests import as_runs

runs = as_runs(cashcast.load_result(sys.argv[1]), pathlib.Path(sys.argv[1]), sys.argv[2])
assert "mlflow" not in sys.modules
prepare_mlflow()
from mlflow.environment_variables import MLFLOW_DISABLE_TELEMETRY
from mlflow.telemetry import get_telemetry_client

assert MLFLOW_DISABLE_TELEMETRY.get() and get_telemetry_client() is None
input("ready\\n")
log_tree(runs)
"""
FIT_UNDER_AUTOLOG = """
import sys, warnings
import numpy as np
import cashcast

warnings.simplefilter("ignore")
fleet = cashcast.synthetic_fleet(3, 200)
cashcast.run_backtest(fleet, models="seasonal_naive", windows=2, paths=20, mlflow=False)
cashcast.plan(fleet, models="seasonal_naive")
assert "mlflow" not in sys.modules

from cashcast.tracking.store import open_experiment

client, experiment_id = open_experiment(sys.argv[1])
import mlflow

mlflow.set_experiment(experiment_id=experiment_id)
mlflow.autolog(log_models=False)
# scikit-learn is first imported inside a job, and MLflow patches it then.
cashcast.forecast(fleet, models="boosted", paths=20)

from mlforecast import MLForecast
from sklearn.linear_model import Ridge

models = [cashcast.LaggedOLS(regressor=Ridge()), MLForecast(Ridge(), "D", lags=[7])]
for model in models:
    cashcast.run_backtest(fleet, models=[model], policies="mean", windows=2, paths=20, mlflow=False)
    cashcast.plan(fleet, models=[model], paths=20)
margins = {"policy": "mean", "search": {"margin": {"low": 0, "high": 0.5}}}
cashcast.tune(fleet, models=models[:1], policies=[margins], trials=2, windows=3, paths=20, mlflow=False)
print(len(client.search_runs([experiment_id])))
Ridge().fit(np.eye(3), np.arange(3))
print(len(client.search_runs([experiment_id])))
"""


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored") / "first"
    cashcast.run_backtest(FLEET, shortage=[0.008, 0.005], out=folder, mlflow=False, cache=False, **SETTINGS)
    return folder


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    return tmp_path_factory.mktemp("store") / "a #1 é 100%41?" / "mlflow.db"


@pytest.fixture
def experiment(database, monkeypatch, request):
    """The name of a new experiment in a store that the tests share, since a store takes seconds to make."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking._sqlite_uri(database))
    return request.node.name


def runs_of(experiment):
    client, experiment_id = open_experiment(experiment)
    return {run.info.run_name: run for run in client.search_runs([experiment_id])}


def span_of(run):
    return run.info.start_time / 1000, run.info.end_time / 1000


def source_of(run):
    return run.data.tags["mlflow.source.name"], run.data.tags["mlflow.source.git.commit"]


def saved_view(experiment, key):
    client, experiment_id = open_experiment(experiment)
    view = client.get_experiment(experiment_id).tags[f"mlflow.sharedViewState.{key}"]
    return json.loads(json.loads(view)["state"])


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def fetch(url):
    with build_opener(ProxyHandler({})).open(url, timeout=60) as response:
        return response.read()


@contextmanager
def serving(port, *arguments):
    command = [sys.executable, "-m", *arguments, "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as server:
        try:
            for _ in range(1200):
                assert server.poll() is None, "the server stopped"
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.2)
            yield server
        finally:
            if server.poll() is None:
                os.killpg(server.pid, signal.SIGKILL)


def test_a_backtest_is_a_parent_with_a_child_for_each_model_and_policy(stored, experiment, database, cli):
    assert cli("log", stored, "--experiment", experiment).returncode == 0
    result, runs, client = cashcast.load_result(stored), runs_of(experiment), open_store()
    parent = runs.pop("first")
    assert parent.data.metrics["best_cost"] == result.best["cost"]
    assert parent.data.params["data_hash"] == FLEET.fingerprint
    assert len(runs) == 2 and {run.info.status for run in (parent, *runs.values())} == {"FINISHED"}
    for policy, rows in result.summary.groupby("policy"):
        child = runs[f"seasonal_naive / {policy}"]
        assert child.data.tags["mlflow.parentRunId"] == parent.info.run_id
        assert (child.data.params["shortage"], child.data.metrics["cost"]) == ("0.008", rows["cost"].iloc[0])
        curve = client.get_metric_history(child.info.run_id, "by_shortage_bp/cost")
        assert {point.step: point.value for point in curve} == dict(zip((80, 50), rows["cost"], strict=True))
        in_best_set = rows["in_best_set"].iloc[0]
        assert child.data.metrics.get("in_best_set") == (None if pd.isna(in_best_set) else in_best_set)
    for name, count in ((FLEET.name, 3), ("another fleet", 0)):
        assert len(client.search_runs([parent.info.experiment_id], f"dataset.name = '{name}'")) == count
    files = database.parent / "mlartifacts" / parent.info.run_id / "artifacts"
    assert (files / "plots" / "savings.png").exists() and not list(Path().iterdir())
    pd.testing.assert_frame_equal(cashcast.load_result(files).summary, result.summary)


def test_the_saved_view_lists_the_latest_children_without_the_lower_bound(stored, experiment):
    result = cashcast.load_result(stored)
    log_tree(as_runs(result, stored, "older"), experiment)
    bounded = replace(result, about=result.about | {"bounds": ["robust"]})
    parent = log_tree(as_runs(bounded, stored, "newer"), experiment)
    client, experiment_id = open_experiment(experiment)
    state = saved_view(experiment, "cashcast-latest")
    (listed,) = client.search_runs([experiment_id], state["searchFilter"], order_by=[state["orderByKey"]])
    assert (listed.data.params["backtest"], listed.data.params["policy"]) == ("newer", "upper_bound")
    assert "seasonal_naive / robust (lower bound)" in runs_of(experiment)
    assert parent in links(client)["Its report and plots"]


def test_a_backtest_s_runs_span_its_work_and_name_the_calling_function(experiment):
    moments = []

    class Watched(cashcast.SeasonalNaive):
        def _fit(self):
            moments.append(time.time())
            super()._fit()

    before = time.time()
    cashcast.run_backtest(FLEET, experiment=experiment, **SETTINGS | {"models": [Watched()]})
    runs = runs_of(experiment).values()
    assert len(runs) == 3
    for run in runs:
        start, end = span_of(run)
        assert before - 0.001 <= start <= min(moments) <= max(moments) <= end <= time.time()
        assert source_of(run) == (f"test_tracking.py:{experiment}", cashcast.__version__)


def test_a_result_that_is_logged_later_keeps_its_times_and_command_but_no_password(experiment, cli):
    flags = "backtest --models seasonal_naive --policies mean --windows 2 --no-mlflow --out runs/a"
    assert cli(*flags.split(), "--experiment=https://ann:p@ss/word@host/x").returncode == 0
    finished = time.time()
    assert cli("log", "runs/a", "--experiment", experiment).returncode == 0
    about = cashcast.load_result("runs/a").about
    stored_span = [datetime.fromisoformat(about[key]).timestamp() for key in ("started", "ended")]
    assert stored_span[0] < stored_span[1] < finished
    runs = runs_of(experiment).values()
    assert len(runs) == 2
    for run in runs:
        assert span_of(run) == pytest.approx(stored_span, abs=0.001)
        assert source_of(run)[0] == f"cashcast {flags} --experiment=https://host/x"
    assert "word@" not in Path("runs/a/result.json").read_text()


@pytest.mark.parametrize(
    ("given", "kept"),
    [
        ("tcp://ann:secret@host:8786", "tcp://host:8786"),
        ("https://sometoken@host/a", "https://host/a"),
        ("https://host/a?access_token=abc&day=1", "https://host/a?access_token=...&day=1"),
        ("sqlite:////home/ann@bank/mlflow.db", "sqlite:////home/ann@bank/mlflow.db"),
        ("currency=EUR", "currency=EUR"),
    ],
)
def test_secrets_are_taken_out_and_nothing_else(given, kept):
    assert without_secrets(given) == kept


def test_an_older_result_is_dated_when_it_was_made_and_is_still_the_one_linked(stored, experiment):
    result = cashcast.load_result(stored)
    log_tree(as_runs(result, stored, "newer"), experiment)
    about = {key: value for key, value in result.about.items() if key not in ("started", "ended", "command")}
    about |= {"created": "2001-09-09T01:46:40+00:00", "versions": {"cashcast": "0.2.0"}}
    run_id = log_tree(as_runs(replace(result, about=about), stored, "older"), experiment)
    run = runs_of(experiment)["older"]
    assert span_of(run) == (1e9, 1e9)
    assert source_of(run) == ("unknown", "0.2.0")
    assert run_id in links(open_store())["Its report and plots"]


def test_a_single_run_spans_its_work_and_is_listed_with_its_cost(cli, monkeypatch):
    from cashcast.jobs import cashboxes

    def solve(*arguments):
        moments.append(time.time())
        time.sleep(0.01)
        moments.append(time.time())
        return real_solve(*arguments)

    moments = []
    real_solve = cashboxes.solve
    monkeypatch.setattr(cashboxes, "solve", solve)
    config = Path(__file__).parents[3] / "configs" / "cashboxes.yaml"
    assert cli("cashboxes", "--config", config).returncode == 0
    run = runs_of(None)["cashboxes"]
    start, end = span_of(run)
    assert start - 0.001 <= moments[0] < moments[1] <= end + 0.001
    assert source_of(run)[0].startswith("cashcast cashboxes --config ")
    assert "viewStateShareKey=cashcast-runs" in links(open_store())["All runs"]
    assert "cost" in run.data.metrics
    assert "metrics.`cost`" in saved_view(None, "cashcast-runs")["selectedColumns"]


@pytest.mark.parametrize(
    ("rates", "charted"), [([0.005], ["cost"]), ([0.005, 0.01], ["cost", "by_shortage_bp/cost"])]
)
def test_the_charts_open_on_total_cost(rates, charted, stored, experiment):
    log_tree(as_runs(cashcast.load_result(stored).rescore(shortage=rates), stored, "a"), experiment)
    charts = saved_view(experiment, "cashcast-latest")["compareRunCharts"]
    assert [chart["metricKey"] for chart in charts] == charted


def test_an_unknown_best_set_is_a_tag_and_no_metric(stored, experiment):
    result = cashcast.load_result(stored)
    is_robust = result.summary["policy"] == "robust"
    result.summary["in_best_set"] = pd.array(np.where(is_robust, None, True), dtype="boolean")
    log_tree(as_runs(result, stored, "a"), experiment)
    runs = runs_of(experiment)
    for policy, tag, metric in (("robust", "unknown", None), ("upper_bound", "true", 1)):
        logged = runs[f"seasonal_naive / {policy}"].data
        assert logged.tags["in_best_set"] == tag
        assert logged.metrics.get("in_best_set") == metric


@pytest.mark.slow
def test_autologging_skips_the_inner_fits_and_works_afterwards(experiment):
    pytest.importorskip("mlforecast")
    pytest.importorskip("optuna")
    done = subprocess.run(
        [sys.executable, "-c", FIT_UNDER_AUTOLOG, experiment], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == ["0", "1"]


def test_rates_finer_than_a_basis_point_keep_their_own_steps(stored):
    result = cashcast.load_result(stored).rescore(shortage=[0.00001, 0.00002])
    assert list(as_runs(result, stored, "fine").children[0].curves["by_shortage_ppm/cost"]) == [10, 20]


def test_awkward_names_and_values(stored, experiment):
    params = {"a(b),c@d%e=[f]": "x" * 7000, "../up": "caf\udce9", "": 1, "k" * 300: 2, "gone": None}
    metrics = {"cost (£)": 1, "inf": math.inf, "nan": math.nan, "none": None} | {
        f"m{n}": n for n in range(1100)
    }
    log_tree(Run("東京 " * 200, params | {f"p{n}": n for n in range(150)}, metrics), experiment)
    (run,) = runs_of(experiment).values()
    assert (len(run.data.params), len(run.data.metrics), run.info.status) == (154, 1101, "FINISHED")
    result = cashcast.load_result(stored)
    named = replace(result, about=result.about | {"data": "<img> ![a](b) *c*"})
    assert not set("<[*_") & set(as_runs(named, stored, "x").tags["mlflow.note.content"])


def test_a_deleted_experiment_stays_deleted(experiment):
    client, deleted = open_experiment(experiment)
    client.delete_experiment(deleted)
    first, second = (client.get_run(log_tree(Run("a", {}, {}), experiment)).info for _ in range(2))
    assert first.experiment_id == second.experiment_id != deleted
    assert client.get_experiment(deleted).lifecycle_stage == "deleted"


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, "KILLED"), (OSError, "FAILED")])
def test_an_interrupted_run_does_not_stay_running(experiment, monkeypatch, error, status):
    def interrupt(client, run_id, metrics, params):
        # What a kill at this moment would leave behind.
        assert {run.info.status for run in runs_of(experiment).values()} == {"KILLED"}
        if metrics:
            raise error

    monkeypatch.setattr(type(open_store()), "log_batch", interrupt)
    with pytest.raises(error):
        log_tree(Run("parent", {"a": 1}, {}, children=[Run("child", {}, {"cost": 1})]), experiment)
    assert [run.info.status for run in runs_of(experiment).values()] == [status, status]


def test_an_interrupted_first_run_leaves_no_half_made_store(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    tracking.prepare_mlflow()
    monkeypatch.setattr("alembic.command.upgrade", interrupt)
    with pytest.raises(KeyboardInterrupt):
        open_store()
    assert not Path("mlflow.db").exists()


@pytest.mark.slow
def test_two_backtests_share_a_new_store_at_once_without_telemetry(stored):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_")}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "env": clean}
    both = [subprocess.Popen([sys.executable, "-c", LOG_ON_CUE, stored, name], **pipes) for name in "ab"]
    for process in both:
        process.stdout.readline()
    for process in both:
        os.write(process.stdin.fileno(), b"\n")
    assert [(process.communicate(), process.returncode)[1] for process in both] == [0, 0]
    client, experiment_id = open_experiment()
    runs = client.search_runs([experiment_id], "attributes.status = 'FINISHED'")
    assert sorted(run.data.params["backtest"] for run in runs) == list("aaabbb")


def test_a_server_that_is_down_loses_nothing_and_is_not_waited_for(monkeypatch, cli):
    waits = []
    monkeypatch.setattr("urllib3.util.retry.time.sleep", waits.append)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://user:secret@127.0.0.1:{free_port()}")
    with pytest.warns(TrackingWarning, match="refused.*cashcast log run") as caught:
        result = cashcast.run_backtest(FLEET, out="run", **SETTINGS)
    assert result.run_id is None and 0 < sum(waits) < 5
    pd.testing.assert_frame_equal(cashcast.load_result("run").summary, result.summary)
    failed = cli("log", "run")
    assert failed.returncode == 2 and "Check MLFLOW_TRACKING_URI" in failed.stderr
    assert "secret" not in failed.stderr + cli("ui").stdout + str([str(one.message) for one in caught])


def test_a_database_that_cannot_be_opened_is_not_waited_for(monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: pytest.fail("waited"))
    Path("mlflow.db").mkdir()
    with pytest.warns(TrackingWarning, match="unable to open"):
        assert tracking.try_log(Run("a", {}, {})) is None


@pytest.mark.slow
def test_logging_to_a_real_server(stored, experiment, database, monkeypatch):
    open_store()
    port, files = free_port(), Path("served").resolve()
    monkeypatch.setenv("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    store = ["--backend-store-uri", tracking.tracking_uri(), "--artifacts-destination", files.as_uri()]
    with serving(port, "mlflow", "server", "--host", "127.0.0.1", "--workers", "1", *store):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        run_id = log_tree(as_runs(cashcast.load_result(stored), stored, "remote"), experiment)
        runs = runs_of(experiment)
    assert runs["remote"].info.run_id == run_id
    assert [run.info.status for run in runs.values()] == ["FINISHED"] * 3
    (report,) = files.rglob("report.html")
    assert report.read_bytes() == (stored / "report.html").read_bytes()


@pytest.mark.slow
def test_ui_serves_the_store_and_links_to_the_latest_backtest(stored, experiment, cli):
    run_id, port = log_tree(as_runs(cashcast.load_result(stored), stored, "shown"), experiment), free_port()
    with serving(port, "cashcast", "ui") as server:
        report = fetch(f"http://127.0.0.1:{port}/get-artifact?path=report.html&run_uuid={run_id}")
        assert f"Port {port} is in use" in cli("ui", "--port", port).stderr
        os.killpg(server.pid, signal.SIGINT)
        assert f"/runs/{run_id}/artifacts/report.html" in server.communicate()[0]
    assert report == (stored / "report.html").read_bytes()


def test_ui_without_runs_says_what_to_do(cli):
    failed = cli("ui")
    assert failed.returncode == 2 and "Run a backtest here first" in failed.stderr
    assert not list(Path().iterdir())
