"""`tune`, on synthetic fleets."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import cashcast
from cashcast.tracking.store import open_experiment
from cashcast.tuning.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
FLEET = cashcast.Panel(
    tuple("abcd"), "2024-01-01", np.random.default_rng(0).gamma(4, 250, (4, 7 * 44)).round()
)
MARGINS = {"policy": "mean", "params": {"margin": 0.7}, "search": {"margin": {"low": 0, "high": 0.8}}}
SETTINGS = {"models": "compound_poisson", "policies": [MARGINS], "windows": 8, "paths": 100, "mlflow": False}


def tune(data=FLEET, **settings):
    return cashcast.tune(data, **SETTINGS | settings)


def test_it_finds_the_cheapest_of_a_grid_and_reports_it_on_origins_that_it_never_saw():
    found = tune(trials=16)
    origins = cashcast.run_backtest(FLEET, **SETTINGS).forecasts["cutoff"].unique()
    grid = {"policy": "mean", "grid": {"margin": np.arange(0, 0.8, 0.02).round(2).tolist()}}
    earlier, later = (
        cashcast.run_backtest(FLEET, **SETTINGS | {"policies": [one], "windows": None, "cutoffs": cutoffs})
        for one, cutoffs in ((grid, origins[:5]), (MARGINS, origins[5:]))
    )
    assert found.searched[0] == pytest.approx(earlier.costs()["cost_bp"].min(), rel=0.03)
    assert found.holdout.forecasts["cutoff"].unique().tolist() == origins[5:].tolist()
    costs = found.holdout.summary.set_index("policy")["cost"]
    assert costs["mean"] == pytest.approx(later.best["cost"])
    assert found.saving.percent == pytest.approx(100 * (1 - costs["mean (tuned)"] / costs["mean"]))
    assert found.saving.low > 0 and str(found).endswith("That is more than noise.")


@pytest.mark.parametrize("layout", [{}, {"step": 1}, {"step": 1, "gap": 2, "horizon": 1}])
def test_what_follows_the_first_held_out_origin_changes_no_trial(layout):
    first = tune(trials=2, **layout)
    later = FLEET.dates > first.holdout.forecasts["cutoff"].min()
    second = tune(replace(FLEET, amounts=FLEET.amounts * np.where(later, 2, 1)), trials=2, **layout)
    pd.testing.assert_frame_equal(first.trials, second.trials)
    assert first.best == second.best and first.saving != second.saving


@pytest.mark.slow
def test_an_interrupted_search_goes_on_to_the_same_trials(monkeypatch):
    whole, save = tune(trials=10), Study.save

    def interrupted(study, folder):
        save(study, folder)
        if len(study.trials) == 9:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Study, "save", interrupted)
        tune(trials=10, out="search")
    stored = json.loads(Path("search/study.json").read_text())
    stored["trials"][0]["error"] = "not run again"
    Path("search/study.json").write_text(json.dumps(stored))
    resumed = tune(trials=10, out="search").trials
    assert resumed["error"][0] == "not run again"
    pd.testing.assert_frame_equal(resumed.drop(columns="error"), whole.trials.drop(columns="error"))
    with pytest.raises(cashcast.InputError, match="holds a search with other data, settings or code"):
        tune(trials=10, out="search", holding="20%/year")
    assert len(tune(trials=1, out="search", holding="20%/year", overwrite=True).trials) == 1


def test_the_command_logs_nested_runs_and_its_best_config_drives_backtest_and_plan(cli):
    FLEET.to_frame().to_csv("data.csv", index=False)
    model = {"model": "compound_poisson", "search": {"overdispersed": [True], "window": [56, 91]}}
    Path("tune.yaml").write_text(yaml.safe_dump({"models": [model], "policies": [MARGINS], "paths": 100}))
    done = cli("tune", "data.csv", "--config=tune.yaml", "--trials=3", "--windows=4", "--out=search")
    assert done.returncode == 0 and "Trial 3 of 3" in done.stderr and "never saw" in done.stdout

    client, experiment = open_experiment()
    runs, trials = client.search_runs([experiment]), pd.read_csv("search/trials.csv")
    (parent,) = (run for run in runs if run.data.tags["role"] == "tuning")
    children = [run for run in runs if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id]
    logged = sorted(run.data.metrics["search_cost_bp"] for run in children)
    assert logged == pytest.approx(sorted(trials["cost_bp"]))
    assert "best.yaml" in [file.path for file in client.list_artifacts(parent.info.run_id)]

    best, holdout = trials.loc[trials["cost_bp"].idxmin()], cashcast.load_result("search/holdout")
    again = cashcast.run_backtest(config="search/best.yaml", windows=2, mlflow=False)
    assert again.config["policies"][0]["params"]["margin"] == best["policy.margin"]
    assert again.best["cost_bp"] == pytest.approx(parent.data.metrics["holdout_cost_bp"])
    last = holdout.decisions.query(
        "model.str.endswith('(tuned)') and policy != 'mean' and cutoff == cutoff.max()"
    )
    plan = cashcast.plan(config="search/best.yaml", until=last["cutoff"].max())
    assert plan["load"].tolist() == last["load"].tolist()


def test_a_daily_policy_is_tuned_in_a_replay_and_a_flag_does_not_undo_a_trial():
    policy = {"policy": "fixed_cycle", "params": {"every": 1}, "search": {"margin": [0.3], "every": [7]}}
    found = tune(policies=[policy, "hindsight"], margin=0.9, windows=42, trials=1, visit_cost=10)
    assert found.best["policies"][0]["params"].items() >= {"every": 7, "margin": 0.3}.items()
    default, tuned = found.holdout.summary["visits"]
    assert default > 4 * 14 and tuned == 4 * 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"models": "seasonal_naive", "policies": "robust"}, "nothing to search"),
        ({"policies": [MARGINS | {"search": {"margn": [1]}}]}, "Did you mean 'margin'"),
        ({"policies": [MARGINS | {"search": {"margin": {"low": 1, "high": 0}}}]}, "low below high"),
        ({"policies": [MARGINS | {"search": {"margin": [-2]}}]}, "holds -2, which is refused"),
        ({"holdout": 8}, "8 cannot be held out"),
        ({"trials": 0}, "Give 1 or more"),
    ],
)
def test_a_search_that_cannot_work_is_refused_before_it_writes(settings, message):
    with pytest.raises(cashcast.InputError, match=message):
        tune(out="search", **settings)
    assert not Path("search").exists()
