import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from cashcast.tracking.store import open_store

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
FLEET = cashcast.synthetic_fleet(4, 200)
LOAD_ELSEWHERE = """
import sys, mlflow, pandas as pd
model = mlflow.pyfunc.load_model(sys.argv[1])
model.predict(pd.DataFrame({"atm": sys.argv[2:]})).to_parquet("loads.parquet")
"""


@pytest.fixture(autouse=True)
def _one_store(tmp_path_factory, monkeypatch, _own_working_folder):
    database = tmp_path_factory.getbasetemp() / "models" / "mlflow.db"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{database}")


def predict(uri, atms):
    from mlflow.pyfunc import load_model

    return load_model(uri).predict(pd.DataFrame({"atm": atms}))


@pytest.mark.slow
def test_another_process_gets_the_loads_of_plan_and_the_logged_settings_repeat_them(monkeypatch):
    settings = {"horizon": 2, "gap": 1, "level": 90, "seed": 3, "bundle": 500, "capacity": 70_000}
    uri = cashcast.log_model(
        cashcast.Fleet().fit(FLEET), "robust", cashcast.Costs(0.002, 4, 0.02), **settings
    )
    subprocess.run([sys.executable, "-c", LOAD_ELSEWHERE, uri, *FLEET.atms], check=True)
    planned = cashcast.plan(FLEET, policies="robust", holding=0.002, penalty=4, shortage=0.02, **settings)
    pd.testing.assert_frame_equal(pd.read_parquet("loads.parquet"), planned, check_exact=True)
    client = open_store()
    logged = client.get_logged_model(uri.removeprefix("models:/"))
    run = client.get_run(logged.source_run_id)
    assert (logged.status, run.info.status) == ("READY", "FINISHED")
    assert "withdrawal history" in run.data.tags["mlflow.note.content"]
    assert logged.params["data_hash"] == FLEET.fingerprint
    files = Path(logged.artifact_location.removeprefix("file://"))
    assert "cashcast" not in (files / "requirements.txt").read_text() and not list(files.rglob("*.pkl"))
    monkeypatch.chdir(files / "data" / "plan")
    pd.testing.assert_frame_equal(cashcast.plan(config="config.yaml"), planned)


def test_a_logged_model_takes_any_usual_input_and_knows_its_run():
    fleet = replace(FLEET, atms=("001", "002", "003", "004"), attributes=None)
    before = time.time()
    uri = cashcast.log_model(cashcast.SeasonalNaive().fit(fleet))
    from mlflow.pyfunc import load_model

    model = load_model(uri)
    planned = cashcast.plan(fleet, models="seasonal_naive").set_index("atm")
    for asked in (["001"], ["003", "001"]):
        table = pd.DataFrame({"other": 1, "atm": asked})
        inputs = [table, {"atm": asked}, {"atm": np.array(asked)}, asked, [{"atm": atm} for atm in asked]]
        for given in inputs:
            pd.testing.assert_frame_equal(model.predict(given), planned.loc[asked].reset_index())
    assert set(model.predict({"atm": "002"})["atm"]) == {"002"}
    with pytest.raises(cashcast.InputError, match="names no ATM"):
        model.predict({"id": ["001"]})

    client = open_store()
    assert model.metadata.run_id == client.get_logged_model(model.model_id).source_run_id
    run = client.get_run(model.metadata.run_id)
    assert before - 0.001 <= run.info.start_time / 1000 < run.info.end_time / 1000 <= time.time()
    assert run.data.tags["mlflow.source.name"].startswith("test_mlflow_model.py:test_a_logged_model")


def test_a_logged_model_is_fitted_on_the_dates_of_plan_and_of_refit():
    fleet = cashcast.synthetic_fleet(2, 500)
    fitted = cashcast.LaggedOLS().fit(fleet)
    loads = []
    for settings in ({}, {"refit": 1}):
        logged = predict(cashcast.log_model(fitted, **settings), fleet.atms)
        pd.testing.assert_frame_equal(logged, cashcast.plan(fleet, models="lagged_ols", **settings))
        loads.append(logged["load"])
    assert not loads[0].equals(loads[1])


def test_the_logged_data_keeps_a_move_and_the_days_before_it(monkeypatch):
    move = pd.DataFrame({"date": [FLEET.dates[-20]], "atm": "SYN-001", "kind": "move"})
    fleet = cashcast.read(FLEET, events=move)
    uri = cashcast.log_model(cashcast.CompoundPoisson().fit(fleet))
    planned = cashcast.plan(fleet, models="compound_poisson")
    assert planned["alert"][0].startswith("moved")
    pd.testing.assert_frame_equal(predict(uri, fleet.atms), planned)
    logged = open_store().get_logged_model(uri.removeprefix("models:/"))
    monkeypatch.chdir(Path(logged.artifact_location.removeprefix("file://"), "data", "plan"))
    pd.testing.assert_frame_equal(cashcast.plan(config="config.yaml"), planned)


def test_the_logged_data_keeps_its_uptime(monkeypatch):
    uptime = np.where(np.random.default_rng(0).random(FLEET.amounts.shape) < 0.1, 0.7, 1)
    uptime[:, :7] = 1
    fleet = replace(FLEET, uptime=uptime)
    logged = open_store().get_logged_model(
        cashcast.log_model(cashcast.SeasonalNaive().fit(fleet))[len("models:/") :]
    )
    monkeypatch.chdir(Path(logged.artifact_location.removeprefix("file://"), "data", "plan"))
    np.testing.assert_allclose(cashcast.read("data.parquet").demand, fleet.demand)
    assert cashcast.plan(config="config.yaml")["load"].tolist() == pytest.approx(
        cashcast.plan(fleet, models="seasonal_naive")["load"].tolist()
    )


def test_the_logged_data_keeps_its_regressors_and_their_future(monkeypatch):
    table = FLEET.to_frame()[["atm", "date", "amount"]]
    table["rain"] = np.random.default_rng(0).random(len(table))
    table["amount"] = (table["amount"] * (1.5 - table["rain"])).where(table["date"] <= FLEET.dates[-36])
    fleet = cashcast.read(table, regressors="rain")
    uri = cashcast.log_model(cashcast.LaggedOLS().fit(fleet))
    logged = open_store().get_logged_model(uri.removeprefix("models:/"))
    monkeypatch.chdir(Path(logged.artifact_location.removeprefix("file://"), "data", "plan"))
    pd.testing.assert_frame_equal(
        cashcast.plan(config="config.yaml"), cashcast.plan(fleet, models="lagged_ols")
    )


def test_defaults_own_costs_and_a_budget_are_those_of_plan_for_any_atms_asked():
    amounts = FLEET.amounts.copy()
    amounts[0, -40:] = np.nan
    attributes = pd.DataFrame({"holding": [0.001, 0.004, np.nan, 0.0002]}, index=FLEET.atms)
    fleet, policy = (
        replace(FLEET, amounts=amounts, attributes=attributes),
        cashcast.ExpectedCost(budget=15_000),
    )
    uri = cashcast.log_model(cashcast.SeasonalNaive().fit(fleet, "D"), policy)
    planned = cashcast.plan(fleet, models="seasonal_naive", policies=[policy], freq="D")
    asked = ["SYN-004", "SYN-002"]
    expected = planned.set_index("atm").loc[asked].reset_index()
    pd.testing.assert_frame_equal(predict(uri, asked), expected, check_exact=True)
    with pytest.raises(cashcast.InputError, match="no plan for ATM 'SYN-001'"):
        predict(uri, ["SYN-001"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"forecaster": cashcast.SeasonalNaive()}, "fitted forecaster"),
        ({"policy": "fixed_cycle"}, "one load policy"),
        ({"costs": cashcast.Costs(np.array([0.1, 0.2]))}, "one number or 4"),
        ({"costs": 0.001}, "must be Costs"),
        ({"horizn": 2}, "Did you mean 'horizon'"),
        ({"min_history": 999}, "No ATM has enough"),
    ],
)
def test_bad_arguments_name_the_remedy(arguments, message):
    with pytest.raises(cashcast.InputError, match=message):
        cashcast.log_model(**{"forecaster": cashcast.SeasonalNaive().fit(FLEET)} | arguments)
