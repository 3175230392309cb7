"""The public names, as type checkers and people see them."""

import ast
import inspect
import subprocess
import sys
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pandas as pd

import backtest
import cashcast
from cashcast.config import keywords
from cashcast.config.loading import load_config
from cashcast.config.settings import ReadingSettings, Settings

ROOT = Path(__file__).parents[2]
USE = """
import cashcast

result: cashcast.Result = cashcast.run_backtest("a.csv", models=["ets", cashcast.Fleet()], holding="5%/year")
cashcast.plots.savings(result.rescore(shortage=[0.01, 0.02]))
cashcast.plan(cashcast.read("a.csv"), balances={"A": 5}, pending="b.csv", no_service="sun")
cashcast.run_backtets()  # wrong
cashcast.run_backtest(horizn=2)  # wrong
cashcast.forecast(horizon="two")  # wrong
cashcast.plan(out="orders.csv")  # wrong
cashcast.Fleet(history_days="all")  # wrong
result.rescore(horizon=2)  # wrong
cashcast.inspect(countri="DE")  # wrong
name: str = cashcast.load_result("a")  # wrong
"""


def test_mypy_finds_misspelt_names_and_settings_and_nothing_else():
    Path("use.py").write_text(USE)
    command = [sys.executable, "-m", "mypy", str(Path("use.py").resolve())]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout
    found = {
        int(line.split("use.py:")[1].split(":")[0]) for line in printed.splitlines() if ": error:" in line
    }
    assert found == {number for number, line in enumerate(USE.splitlines(), 1) if "# wrong" in line}


def test_the_stub_lists_what_can_be_imported():
    stub = ast.parse((ROOT / "cashcast" / "__init__.pyi").read_text())
    listed = [name.asname for line in stub.body if isinstance(line, ast.ImportFrom) for name in line.names]
    assert sorted(listed) == cashcast.__all__ and all(getattr(cashcast, name) for name in listed)


def test_the_typed_keywords_are_the_real_settings():
    typed = get_type_hints(keywords.BacktestKeywords)
    assert {*typed, "data", "balances"} == set(Settings.model_fields)
    reading = set(keywords.ReadingKeywords.__annotations__)
    assert (
        reading
        == set(ReadingSettings.model_fields)
        == set(inspect.signature(cashcast.read).parameters) - {"source"}
    )
    # A setting takes a fraction exactly if its type says so.
    for name, hint in typed.items():
        if kinds := {int, float} & set(get_args(hint)):
            try:
                takes_fraction = bool(load_config(Settings, **{name: 20.5}))
            except cashcast.InputError:
                takes_fraction = False
            assert takes_fraction == (float in kinds), name


def test_the_version_is_printed_and_has_its_changes_listed(cli):
    assert cli("--version").stdout == f"cashcast {version('cashcast')}\n"
    assert f"## {cashcast.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_no_two_classes_share_a_name():
    packages = ("cashcast", "backtest", "forecasting", "optimization")
    trees = [ast.parse(path.read_text("utf-8")) for name in packages for path in (ROOT / name).rglob("*.py")]
    names = Counter(
        node.name.lstrip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_engine_runs_without_the_front_door():
    fleet, models = cashcast.synthetic_fleet(2, 120), {"seasonal_naive": cashcast.SeasonalNaive()}
    terms = backtest.Terms(fleet.atms, cashcast.Costs(penalty=3), cashcast.Limits(), [0.005])
    tables = backtest.backtest_loads(
        backtest.Experiment(fleet, models, windows=2), {"robust": cashcast.Robust()}, terms
    )
    result = cashcast.run_backtest(
        fleet, models=list(models), policies="robust", windows=2, penalty=3, mlflow=False
    )
    pd.testing.assert_frame_equal(tables.decisions, result.decisions)
    assert np.isfinite(tables.decisions["cost"]).any()
