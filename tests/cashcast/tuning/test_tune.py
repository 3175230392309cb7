"""`tune`, on synthetic fleets."""

import itertools
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import cashcast
from backtest.savings import Saving
from cashcast.config.job import resolve
from cashcast.config.settings import Settings
from cashcast.tracking.store import open_experiment
from cashcast.tuning.outcome import held_out_verdict
from cashcast.tuning.space import Space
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


@pytest.mark.slow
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
    # The defaults are tried first, then one trial after another, and then the held-out origins.
    spans = sorted((run.info.start_time, run.info.end_time) for run in children)
    moments = [parent.info.start_time, *(moment for span in spans for moment in span), parent.info.end_time]
    assert moments == sorted(moments)
    assert all(start < end for start, end in spans)
    assert parent.data.tags["mlflow.source.name"].startswith("cashcast tune data.csv")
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


def test_each_combination_is_tried_once_and_then_the_search_stops_and_says_so():
    model = {"model": "compound_poisson", "search": {"overdispersed": [False, True, True]}}
    policy = {"policy": "mean", "search": {"margin": [0.1, 0.2, 0.3]}}
    found = tune(models=[model], policies=[policy], trials=9, windows=3)
    tried = found.trials[["model.overdispersed", "policy.margin"]].itertuples(index=False, name=None)
    assert sorted(tried) == list(itertools.product([False, True], [0.1, 0.2, 0.3]))
    assert str(found).startswith("The search stopped after trial 6: it had tried every choice.")


def space_of(model, policies=("expected_cost",)):
    return Space.of(resolve(Settings(models=[model], policies=list(policies)), {}))


def test_the_sampler_repeats_nothing_when_it_has_found_the_best_or_goes_on_from_disk():
    space = space_of(
        {"model": "compound_poisson", "search": {"window": {"low": 28, "high": 42}}}, ["mean", "robust"]
    )

    def cost_of(choice):
        if choice["model_params"]["window"] == 40:
            raise cashcast.InputError("refused")
        return abs(choice["model_params"]["window"] - 33)

    Path("search").mkdir()
    Study("key", Path("search")).run(space, 20, 0, cost_of, lambda: None)
    study = Study.stored(Path("search"))
    study.run(space, 50, 0, cost_of, lambda: None)
    tried = study.table()[["model.window", "policy"]].itertuples(index=False, name=None)
    assert sorted(tried) == list(itertools.product(range(28, 43), ["mean", "robust"]))


@pytest.mark.parametrize(
    ("model", "key", "has_fractions"),
    [
        (cashcast.LaggedOLS(regressor=Ridge()), "regressor__alpha", True),
        (cashcast.LaggedOLS(regressor=Ridge(alpha=1)), "regressor__alpha", True),
        (cashcast.LaggedOLS(regressor=Ridge()), "regressor__max_iter", False),
        (cashcast.LaggedOLS(regressor=make_pipeline(Ridge())), "regressor__ridge__alpha", True),
        (cashcast.LaggedOLS(regressor=RandomForestRegressor()), "regressor__max_features", False),
        (cashcast.Calibrated(cashcast.LaggedOLS(ridge=2)), "model__ridge", True),
        (cashcast.LaggedOLS(), "ridge", True),
        (cashcast.LaggedOLS(), "l1", False),
    ],
)
def test_a_range_with_whole_ends_has_fractions_where_the_parameter_has(model, key, has_fractions):
    study = Study("key", None)
    study.run(
        space_of({"model": model, "search": {key: {"low": 1, "high": 3}}}), 5, 0, lambda _: 1.0, lambda: None
    )
    values = study.table()[f"model.{key}"]
    assert values.between(1, 3).all()
    if has_fractions:
        assert len(values) == 5
        assert (values % 1 > 0).all()
    else:
        assert sorted(values) == [1, 2, 3]


@pytest.mark.parametrize(
    ("saving", "ending"),
    [
        ((-5.5, np.nan, np.nan), "it cost 5.5% more. Keep the defaults."),
        ((-5.5, -20, 9), "(95% interval of the saving: -20.0% to 9.0%). Keep the defaults."),
        ((-5.5, -np.inf, 9), "ends at 9.0%, and has no lower end). Keep the defaults."),
        ((0, 0, 0), "it cost the same. Keep the defaults."),
        ((np.nan, np.nan, np.nan), "the defaults cost nothing. Keep the defaults."),
        (
            (4, np.nan, np.nan),
            "4.0% less. There are too few periods to tell whether that is more than noise.",
        ),
        ((4, 1, np.inf), "starts at 1.0%, and has no upper end). That is more than noise."),
        ((4, -np.inf, 9), "has no lower end). That may be noise."),
        ((4, -np.inf, np.inf), "it cost 4.0% less. That may be noise."),
    ],
)
def test_the_advice_follows_the_held_out_saving_whatever_its_interval(saving, ending):
    assert held_out_verdict(Saving(*saving), origins=2).endswith(ending)


def test_a_winner_that_is_dearer_on_two_held_out_origins_is_not_advised():
    # Demand doubles when the search ends, so the lean margin that won runs out of cash.
    amounts = FLEET.amounts * np.where(np.arange(FLEET.n_days) >= FLEET.n_days - 56, 2, 1)
    policy = MARGINS | {"search": {"margin": [0.3]}}
    found = tune(replace(FLEET, amounts=amounts), policies=[policy], windows=5, holdout=2, trials=1)
    assert found.winner != found.defaults
    assert found.saving.percent < 0
    assert str(found).endswith("Keep the defaults.")
