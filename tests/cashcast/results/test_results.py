import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast

FLEET = cashcast.synthetic_fleet(atms=3, days=200)


def run(**settings):
    return cashcast.run_backtest(
        FLEET, **({"models": ["seasonal_naive"], "windows": 4, "penalty": 1, "mlflow": False} | settings)
    )


def test_a_stored_result_loads_whole_and_rescores_like_a_new_run():
    result = run(models=["seasonal_naive", "cluster_regression"], out="first")
    loaded = cashcast.load_result("first")
    for table in ("forecasts", "decisions", "summary"):
        pd.testing.assert_frame_equal(getattr(loaded, table), getattr(result, table))
    assert len(loaded.details["variance_grid"]) > 40
    other = {
        "holding": 0.003,
        "penalty": "0.2%",
        "shortage": [0.02, 0.03],
        "policies": "expected_cost,mean",
        "margin": 0.1,
    }
    fresh = run(models=["seasonal_naive", "cluster_regression"], **other)
    summaries = (one.summary.drop(columns="seconds") for one in (loaded.rescore(**other), fresh))
    pd.testing.assert_frame_equal(*summaries)
    with pytest.raises(cashcast.InputError, match="cannot change 'horizon'"):
        loaded.rescore(horizon=2)


def test_a_replay_is_priced_anew_with_its_orders_kept():
    result = run(policies=["lookahead", "hindsight"], windows=21, visit_cost=10)
    before, after = result.best, result.rescore(visit_cost=30).summary
    assert after["policy"].tolist() == ["lookahead"]
    assert after["cost"].item() == pytest.approx(before["cost"] + 20 * before["visits"])


def test_results_are_compared_on_the_rows_they_share():
    long, short = run(windows=4), run(windows=3, models=["compound_poisson"])
    table = cashcast.compare({"long": long, "short": short}).set_index(["run", "policy"])
    np.testing.assert_allclose(table.loc["long", "cost"], run(windows=3).summary["cost"])
    ratio = table.loc[("short", "robust"), "cost"] / table.loc[("long", "upper_bound"), "cost"]
    assert table.loc[("short", "robust"), "saving_percent"] == pytest.approx(100 * (1 - ratio))
    with pytest.warns(cashcast.DataWarning, match="differ in holding"):
        cashcast.compare([long, long.rescore(holding=0.002)])
    with pytest.raises(cashcast.InputError, match="like with like"):
        cashcast.compare([long, run(freq="D")])


def test_a_newer_or_broken_folder_is_refused_clearly():
    run(out="copy")
    Path("copy/forecasts.parquet").write_bytes(b"broken")
    with pytest.raises(cashcast.InputError, match="no whole result"):
        cashcast.load_result("copy")
    Path("copy/result.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(cashcast.InputError, match="Upgrade cashcast"):
        cashcast.load_result("copy")


def test_forecasts_convert_to_statsforecasts_form():
    result = run(models=["seasonal_naive", "compound_poisson"], level=80)
    wide, last = result.to_nixtla(), result.forecasts.iloc[-1]
    assert list(wide)[:7] == [
        "unique_id",
        "ds",
        "cutoff",
        "y",
        "seasonal_naive",
        "seasonal_naive-lo-80",
        "seasonal_naive-hi-80",
    ]
    assert (
        wide.iloc[-1][["unique_id", "ds", "y", "compound_poisson-hi-80"]].tolist()
        == last[["atm", "date", "actual", "upper"]].tolist()
    )
