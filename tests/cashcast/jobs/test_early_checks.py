"""What a job says of regressors and of memory before the long work. All fleets are synthetic."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from cashcast.jobs.memory import memory_left
from forecasting.regressors import Regressors

DAYS = 7 * 20
DATES = pd.date_range("2024-01-01", periods=DAYS + 28)
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="the limits are Linux's")


def fleet_with(rate):
    amounts = np.random.default_rng(0).gamma(25, 400, (2, DAYS))
    values = np.stack([wobbling(), rate])[..., None]
    return cashcast.Panel(("a", "b"), DATES[0], amounts, regressors=Regressors(("rate",), DATES[0], values))


def wobbling(changed_days=slice(0), value=0.0):
    rate = np.resize([5.0, 5.0, 5.01], len(DATES))
    rate[changed_days] = value
    return rate


def findings(job, rate, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job(fleet_with(rate), **{"models": "lagged_ols", "horizon": 2, "paths": 20} | settings)
    return [str(one.message) for one in caught if "far outside its past" in str(one.message)]


def backtest(data, **settings):
    return cashcast.run_backtest(data, windows=2, mlflow=False, **settings)


@pytest.mark.parametrize("value", [5.5, 4.5])
def test_a_backtest_warns_once_of_a_regressor_far_outside_its_past(value):
    (finding,) = findings(backtest, wobbling(slice(DAYS - 11, None), value))
    assert f"it is {value} for ATM b on 2024-05-09, and lay between 5 and 5.01" in finding
    assert "cutoff 2024-05-05" in finding


@pytest.mark.parametrize("job", [cashcast.plan, cashcast.forecast])
def test_a_plan_warns_of_the_days_that_it_plans(job):
    assert len(findings(job, wobbling(DAYS + 13, 5.5))) == 1
    assert not findings(job, wobbling(DAYS + 14, 5.5))
    assert len(findings(job, wobbling(DAYS + 14, 5.5), gap=1)) == 1


def test_a_value_counts_as_seen_only_within_the_history_that_the_model_gets():
    rate = wobbling([3, DAYS + 1], 5.5)
    assert not findings(cashcast.plan, rate)
    assert len(findings(cashcast.plan, rate, history=12)) == 1


def test_a_trend_a_small_excess_an_unscored_day_and_an_unused_regressor_give_no_warning():
    assert not findings(backtest, np.arange(len(DATES), dtype=float))
    assert not findings(backtest, wobbling(DAYS - 3, 5.015))
    assert not findings(backtest, wobbling(DAYS + 1, 5.5))
    assert not findings(backtest, wobbling(DAYS - 3, 5.5), models="seasonal_naive")


@ON_LINUX
def test_paths_that_cannot_fit_under_ulimit_are_refused_in_one_line():
    command = (
        "ulimit -v 4000000; exec $0 -m cashcast backtest --out run --paths 100000 --horizon 1000 --freq D"
    )
    done = subprocess.run(["sh", "-c", command, sys.executable], capture_output=True, text=True, check=False)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert "need about 6.4 GB of memory" in line
    assert "Lower --paths or --horizon" in line


@ON_LINUX
@pytest.mark.parametrize(
    ("membership", "caps"),
    [
        ("0::/pod/job", {"pod/job/memory.max": "max", "pod/memory.max": "500000000"}),
        ("1:cpu:/\n4:memory:/hidden/job", {"memory/memory.limit_in_bytes": "500000000"}),
    ],
)
def test_a_cap_on_the_control_group_or_on_one_above_it_counts(membership, caps):
    files = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{name}": cap for name, cap in caps.items()}
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"{text}\n")
    assert memory_left(Path.cwd()) == 500_000_000


def test_running_out_of_memory_is_one_line_on_the_command_line(cli, monkeypatch):
    def too_large(*_, **__):
        raise MemoryError

    monkeypatch.setattr("forecasting.models.seasonal_naive.SeasonalNaive._predict", too_large)
    done = cli("forecast", "synthetic", "--out=coming.csv", "--models=seasonal_naive")
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: There is not enough memory. Lower --paths")
    assert "Traceback" not in done.stderr
