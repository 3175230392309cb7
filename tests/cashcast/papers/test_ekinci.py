"""`reproduce ekinci`, on the paper's figures and on a synthetic fleet."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from cashcast.tracking.store import open_store

RATES = [0.005, 0.006, 0.007, 0.008, 0.009, 0.01]
MODELS = ["cluster_regression", "fleet"]


def logged_runs():
    client = open_store()
    return client, client.search_runs([client.get_experiment_by_name("cashcast").experiment_id])


def test_without_data_it_matches_the_paper_and_is_logged(cli):
    printed = cli("reproduce", "ekinci", "--out", "out").stdout
    totals = pd.read_csv("out/table3.csv")
    assert totals["scenario_1"].tolist() == pytest.approx([2301, 2491, 2659, 2833, 3000, 3161], abs=3)
    assert totals["scenario_2"].tolist() == pytest.approx([2562, 2700, 2838, 2976, 3114, 3252], abs=3)
    assert totals["role"].tolist() == ["input"] + ["prediction"] * 5
    for name in ("table1", "table2"):
        cells = pd.read_csv(f"out/{name}.csv")
        assert len(cells) == 240 and (cells["computed"] - cells["printed"]).abs().max() <= 2
    row = next(line for line in printed.splitlines() if line.split()[:2] == ["9", "1"])
    assert row.split()[3::2] == ["(666)", "(785)", "(906)", "(1026)", "(1145)", "(1265)"]
    assert printed.strip().startswith("Table 3")

    client, (run,) = logged_runs()
    curve = client.get_metric_history(run.info.run_id, "by_shortage_bp/scenario_1")
    assert {point.step: point.value for point in curve} == pytest.approx(
        dict(zip(range(50, 101, 10), totals["scenario_1"], strict=True))
    )
    files = {file.path for file in client.list_artifacts(run.info.run_id)}
    assert files == {"table1.csv", "table2.csv", "table3.csv", "scenarios.png"}


def test_on_a_fleet_both_models_get_the_paper_s_equations_at_its_six_rates(cli):
    cashcast.synthetic_fleet(3, 280).to_frame().to_csv("data.csv", index=False)
    done = cli("reproduce", "ekinci", "data.csv", "--windows=2", "--penalty=10", "--out=out")
    assert done.stdout.strip().startswith("Table 3") and "Table 1" in done.stdout and "Table 2" in done.stdout

    totals = pd.read_csv("out/table3.csv").set_index(["model", "shortage"])
    assert totals.index.tolist() == [(model, rate) for model in MODELS for rate in RATES]
    forecasts = pd.read_parquet("out/forecasts.parquet").dropna(subset="actual")
    for (model, g), row in totals.iterrows():
        lower, upper, demand = (
            forecasts[forecasts["model"] == model][["lower", "upper", "actual"]].to_numpy().T
        )
        robust = np.minimum(upper, (10 + g * upper + 0.001 * lower) / (0.001 + g))
        for number, load in ((1, robust), (2, upper)):
            cost = np.where(load >= demand, 0.001 * (load - demand), 10 + g * (demand - load)).sum()
            assert row[f"scenario_{number}"] == pytest.approx(cost)
            cells = pd.read_csv(f"out/table{number}.csv").query("model == @model and shortage == @g")
            assert cells["total"].sum() == pytest.approx(cost)

    section = (
        Path("out/report.html").read_text("utf-8").partition("Two scenarios")[2].partition("</table>")[0]
    )
    assert [section.count(f">{model}<") for model in MODELS] == [6, 6]
    assert Path("out/plots/scenarios.png").stat().st_size > 10_000
    assert len(logged_runs()[1]) == 5


def test_settings_that_cannot_give_the_tables_are_refused(cli):
    Path("daily.yaml").write_text("policies: [lookahead]")
    for arguments, message in (
        (["--country=GB"], "country is given, but there is no data"),
        (["synthetic", "--config=daily.yaml"], "need the policies robust and upper_bound"),
    ):
        refused = cli("reproduce", "ekinci", *arguments, "--out=out")
        assert refused.returncode == 2 and message in refused.stderr and not Path("out").exists()
