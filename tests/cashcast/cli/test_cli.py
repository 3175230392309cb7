import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer

import cashcast
from cashcast.cli import app

QUICK = ["--models", "seasonal_naive", "--no-mlflow"]
CONFIGS = Path(__file__).parents[3] / "configs"


@pytest.fixture
def fleet_csv():
    rows = cashcast.synthetic_fleet(atms=3, days=200).until("2024-12-25").to_frame()
    rows.replace({"atm": {"SYN-001": "007", "SYN-002": "=1+1"}}).to_csv("fleet.csv", index=False)
    return "fleet.csv"


def test_backtest_writes_the_promised_files_and_its_config_repeats_the_run(cli, fleet_csv):
    first = cli(
        "backtest",
        fleet_csv,
        *QUICK,
        "--country",
        "NO",
        "--windows",
        3,
        "--shortage",
        "0.005,0.01",
        "--policies",
        "robust,upper_bound,mean",
        "--margin",
        0.1,
        "--out",
        "a",
    )
    assert first.returncode == 0 and "coverage" in first.stdout and "scenario_1" in first.stdout
    forecasts, decisions = (pd.read_parquet(f"a/{name}.parquet") for name in ("forecasts", "decisions"))
    deciles = [f"q0.{decile}" for decile in range(1, 10)]
    assert list(forecasts)[:18] == [
        "model",
        "atm",
        "cutoff",
        "date",
        "actual",
        "mean",
        "lower",
        "upper",
        *deciles,
        "fallback",
    ]
    assert list(decisions)[:9] == [
        "model",
        "policy",
        "shortage",
        "atm",
        "cutoff",
        "date",
        "load",
        "actual",
        "cost",
    ]
    assert set(forecasts["atm"]) == {"007", "=1+1", "SYN-003"} and "'=1+1" in Path("a/table1.csv").read_text()
    assert (
        cli("backtest", "--config", "a/config.yaml", "--no-mlflow", "--no-cache", "--out", "b").returncode
        == 0
    )
    assert Path("a/config.yaml").read_text() == Path("b/config.yaml").read_text()
    summaries = (pd.read_csv(f"{run}/summary.csv", dtype=str).drop(columns="seconds") for run in "ab")
    pd.testing.assert_frame_equal(*summaries)


def test_nothing_is_overwritten_unasked_and_foreign_files_never(cli):
    command = ["backtest", *QUICK, "--windows", 1, "--out", "out"]
    assert cli(*command).returncode == 0
    assert "--overwrite" in cli(*command).stderr
    assert cli(*command, "--overwrite").returncode == 0
    Path("out/notes.txt").write_text("mine")
    refused = cli(*command, "--overwrite")
    assert refused.returncode == 2 and "notes.txt" in refused.stderr and Path("out/notes.txt").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--models", "flet"], "Did you mean 'fleet'"),
        (["--policies", "robsut"], "Did you mean 'robust'"),
        (["--models", "nowhere:Model"], "Cannot import"),
        (["--models", "ets,ets"], "Two model entries"),
        (["--level", "0.95"], "such as 95"),
        (["--freq", "M"], "freq is 'M'"),
        (["--holding", "-1"], "holding is -1"),
        (["--holding", "nan"], "holding is nan"),
        (["--shortage", "0.1,x"], "shortage"),
        (["--penalty", "much"], "share of mean weekly demand"),
        (["--horizon", "0"], "horizon is 0"),
        (["--windows", "99"], "Use --windows 23"),
        (["--visit-cost", "5"], "daily policy"),
        (["--budget", "5", "--policies", "robust"], "no policy of robust takes it"),
        (["--policies", "lookahead", "--no-service", "caturday"], "caturday"),
        (["--baseline", "ets/robust"], "not in this run"),
        (["--country", "XX"], "Unknown country"),
        (["--config", "missing.yaml"], "Cannot read the config"),
    ],
)
def test_bad_flags_exit_with_2_and_a_message_before_any_work(cli, flags, message):
    refused = cli("backtest", "--out", "out", *flags)
    assert refused.returncode == 2 and message in refused.stderr and not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("horizn: 3", "Did you mean 'horizon'"),
        ("horizon: 3\nhorizon: 4", "given twice"),
        ("models: [{model: seasonal_naive, params: {seson: 3}}]", "Did you mean 'season'"),
        ("models: [{model: seasonal_naive, parms: {}}]", "Did you mean 'params'"),
        ("models: [{model: seasonal_naive, params: {season: long}}]", "season of 'seasonal_naive' is 'long'"),
        ("models: [{model: seasonal_naive, grid: {season: 3}}]", "list of values"),
        ("policies: [{policy: schedule, params: {replan: never}}]", "'nightly' or 'on_shortage'"),
        ("- a list", "key: value"),
        ("a: [", "not valid YAML"),
    ],
)
def test_bad_configs_are_explained(cli, text, message):
    Path("bad.yaml").write_text(text)
    refused = cli("backtest", "--config", "bad.yaml", "--out", "out")
    assert refused.returncode == 2 and message in refused.stderr


@pytest.mark.parametrize("name", ["weekly", "daily", "variants"])
@pytest.mark.slow
def test_the_shipped_configs_run_and_flags_win(cli, fleet_csv, name):
    assert (
        cli(
            "backtest",
            fleet_csv,
            "--config",
            CONFIGS / f"{name}.yaml",
            "--windows",
            2,
            "--no-mlflow",
            "--out",
            "out",
        ).returncode
        == 0
    )
    result = cashcast.load_result("out")
    assert result.forecasts["cutoff"].nunique() == 2
    again = cashcast.run_backtest(config="out/config.yaml", mlflow=False)
    pd.testing.assert_frame_equal(*(one.summary.drop(columns="seconds") for one in (again, result)))


def test_forecast_and_plan_cover_the_whole_weeks_after_the_data(cli, fleet_csv):
    assert cli("forecast", fleet_csv, *QUICK, "--horizon", 2, "--out", "f.csv").returncode == 0
    assert (
        cli(
            "plan", fleet_csv, *QUICK, "--horizon", 2, "--policies", "upper_bound", "--out", "p.csv"
        ).returncode
        == 0
    )
    forecasts, orders = (pd.read_csv(name, dtype={"atm": str}) for name in ("f.csv", "p.csv"))
    assert set(forecasts["date"]) == {"2024-12-30", "2025-01-06"} and set(forecasts["cutoff"]) == {
        "2024-12-25"
    }
    assert forecasts["actual"].isna().all() and list(orders)[:5] == [
        "atm",
        "date",
        "load",
        "stockout_risk",
        "expected_cost",
    ]
    assert orders["load"].tolist() == pytest.approx(forecasts["upper"].tolist())
    assert orders["stockout_risk"].tolist() == pytest.approx([0.025] * 6, abs=1e-3)
    assert "is an input" in cli("plan", fleet_csv, "--out", fleet_csv, "--overwrite").stderr
    assert "--balances" in cli("plan", fleet_csv, "--policies", "lookahead", "--out", "q.csv").stderr


@pytest.mark.parametrize("policy", ["lookahead", "schedule", "reorder_point", "fixed_cycle"])
def test_plan_with_balances_visits_the_empty_atm_and_leaves_the_full_one(cli, fleet_csv, policy):
    Path("balances.csv").write_text("atm,balance\n007,0\n=1+1,60000\nSYN-003,5000000\n")
    Path("atms.csv").write_text("atm,capacity\n007,20000\n")
    flags = [
        "--balances",
        "balances.csv",
        "--attributes",
        "atms.csv",
        "--policies",
        policy,
        "--models",
        "compound_poisson",
    ]
    assert cli("plan", fleet_csv, *flags, "--out", "orders.xlsx").returncode == 0
    orders = pd.read_excel("orders.xlsx", dtype={"atm": str})
    tomorrow = orders[orders["date"] == "2024-12-26"].set_index("atm")
    assert tomorrow.loc["007", "status"] == "order" and 5_000 < tomorrow.loc["007", "load"] <= 20_000
    assert tomorrow.loc["007", "run_out"] <= pd.Timestamp("2024-12-30")
    assert tomorrow.loc["SYN-003", ["load", "status", "stockout_risk"]].tolist() == [0, "no visit", 0]
    assert "expected" in orders.loc[orders["atm"] == "=1+1", "status"].tolist()


def test_stale_balances_are_refused(cli, fleet_csv):
    Path("balances.csv").write_text("atm,date,balance\n007,2024-12-18,0\n")
    assert "same evening" in cli("plan", fleet_csv, "--balances", "balances.csv", "--out", "o.csv").stderr


def test_schedule_prints_json_or_names_the_day(cli):
    Path("days.csv").write_text(
        "date,amount\n"
        + "".join(f"2013-01-0{d},{a}\n" for d, a in enumerate([6000, 9000, 3000, 1000, 10000], 1))
    )
    command = ["schedule", "days.csv", "--visit-cost", 6, "--holding", 0.001]
    answer = json.loads(cli(*command, "--json").stdout)
    assert answer["cost"] == pytest.approx(3 * 6 + 5)
    assert [(fill["date"][-2:], fill["amount"]) for fill in answer["fills"]] == [
        ("01", 6000),
        ("02", 13000),
        ("05", 10000),
    ]
    refused = cli(*command, "--capacity", 9500)
    assert refused.returncode == 2 and "2013-01-05" in refused.stderr and "capacity" in refused.stderr


def schedule_for(cli, *demand):
    rows = "".join(f"2024-01-0{day},{amount}\n" for day, amount in enumerate(demand, 1))
    Path("days.csv").write_text("date,demand\n" + rows)
    return cli("schedule", "days.csv", "--visit-cost", 5, "--holding", 0.1, "--opening", 100, "--json")


def test_schedule_counts_zeros_at_the_start_as_days(cli):
    assert json.loads(schedule_for(cli, 0, 0, 500, 700, 0).stdout)["cost"] == pytest.approx(2 * 10 + 2 * 5)
    assert json.loads(schedule_for(cli, 0, 0).stdout)["fills"] == []


@pytest.mark.parametrize(
    ("demand", "place"),
    [(("", 5, 7), "line 2"), ((4, 5, "n/a"), "line 4"), ((-4, 5, 7, 9), "2024-01-01")],
)
def test_schedule_refuses_unknown_days_at_either_end(cli, demand, place):
    refused = schedule_for(cli, *demand)
    assert refused.returncode == 2 and place in refused.stderr.splitlines()[-1]


def test_every_help_has_an_example(cli):
    root = typer.main.get_command(app)
    for path in [
        [],
        *([name] for name in root.commands),
        *(["reproduce", name] for name in root.commands["reproduce"].commands),
    ]:
        assert "Example: cashcast" in cli(*path, "--help").stdout


def test_help_imports_nothing_heavy():
    code = "import sys, cashcast.cli; print({'numpy', 'pandas', 'pydantic', 'mlflow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_users_backtest_py_is_named_as_the_cause():
    Path("backtest.py").write_text("import cashcast\n")
    failed = subprocess.run([sys.executable, "backtest.py"], capture_output=True, text=True)
    assert "backtest.py shadows the 'backtest' package" in failed.stderr


def test_every_public_name_exists():
    assert all(getattr(cashcast, name) for name in cashcast.__all__)
