"""Folders that cannot be written, clusters that fail, and MLflow's variables. The fleet is synthetic."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import cashcast

FLEET = cashcast.synthetic_fleet(3, 200)
BOXES = "synthetic --initial 40000 --box 10000 --idle-cost 0.001 --lost-cost 0.01 --swap-cost 20"
QUICK = {"models": "seasonal_naive", "policies": "mean", "windows": 2, "paths": 50}


def test_compiled_code_runs_where_no_cache_can_be_written():
    # With only this locator, numba finds no folder, as when neither the package nor a home is writable.
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    code = (
        "import numpy; from optimization.daily.lookahead.scenarios import safe_level as f;"
        "print(f(numpy.array([6.0, 2.0]), 0.1), f.stats.cache_path)"
    )
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.stdout.split()[:1] == ["6.0"], done.stderr


def test_a_working_folder_without_room_for_the_cache_gets_a_warning():
    Path(".cashcast").touch()
    with pytest.warns(cashcast.DataWarning, match="cannot be written.*--cache DIR"):
        cashcast.run_backtest(FLEET, out="out", mlflow=False, **QUICK)
    assert Path("out/summary.csv").exists()


@pytest.mark.slow
def test_mlflow_s_variables_name_the_experiment_unless_a_flag_does(cli, monkeypatch):
    from cashcast.tracking.store import open_store

    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "/Shared/cash")
    first = cashcast.run_backtest(FLEET, out="out", **QUICK).run_id
    assert cli("log", "out").returncode == cli("cashboxes", *BOXES.split()).returncode == 0
    cashcast.log_model(cashcast.SeasonalNaive().fit(FLEET))
    client = open_store()
    assert {one.name for one in client.search_experiments()} == {"Default", "/Shared/cash"}
    own = client.get_run(cashcast.run_backtest(FLEET, experiment="own", **QUICK).run_id).info.experiment_id
    assert client.get_experiment(own).name == "own" and own != client.get_run(first).info.experiment_id
    monkeypatch.delenv("MLFLOW_EXPERIMENT_NAME")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", own)
    assert client.get_run(cashcast.run_backtest(FLEET, **QUICK).run_id).info.experiment_id == own


SLOW = """
import pathlib, time, cashcast
class Slow(cashcast.SeasonalNaive):
    def _fit(self):
        pathlib.Path("started").touch()
        time.sleep(3)
"""


@pytest.mark.slow
def test_a_cluster_that_lacks_the_model_or_dies_gives_one_line(monkeypatch):
    distributed = pytest.importorskip("distributed")
    Path("shared_model.py").write_text(SLOW)
    monkeypatch.syspath_prepend(Path.cwd())
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(**options) as cluster, ThreadPoolExecutor(1) as background:
        settings = QUICK | {"cluster": cluster.scheduler_address, "mlflow": False}
        Path("mine").mkdir()
        Path("mine/client_model.py").write_text(SLOW)
        monkeypatch.syspath_prepend(Path("mine").resolve())
        with pytest.raises(
            cashcast.InputError, match=r"a model or a policy \(No module named 'client_model'\)"
        ):
            cashcast.run_backtest(FLEET, **settings | {"models": "client_model:Slow"})
        running = background.submit(
            cashcast.run_backtest, FLEET, **settings | {"models": "shared_model:Slow"}
        )
        while not (Path("started").exists() or running.done()):
            time.sleep(0.1)
        cluster.sync(cluster.scheduler.close)
        with pytest.raises(cashcast.InputError, match="was lost"):
            running.result(timeout=100)
