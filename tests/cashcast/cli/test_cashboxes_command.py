import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cashcast.estimation.boxes import fleet_boxes
from cashcast.papers.nakamura import nakamura_tables
from forecasting.errors import DataWarning, InputError
from forecasting.models.seasonal_naive import SeasonalNaive
from forecasting.panel import Panel
from forecasting.synthetic import synthetic_fleet
from optimization.cashboxes.cost import BoxTerms, best_boxes, exponential_cost

CONFIG = Path(__file__).parents[3] / "configs" / "cashboxes.yaml"
COSTS = ("--initial", 20, "--box", 20, "--idle-cost", 0.000068, "--lost-cost", 0.003, "--swap-cost", 0.01)
TERMS = BoxTerms(initial=20, box=20, idle_cost=0.000068, lost_cost=0.003, swap_cost=0.01)
DAYS = np.random.default_rng(0).exponential([[25], [60]], (2, 200)).round(2) + 0.01
PANEL = Panel(("a", "b"), pd.Timestamp("2024-01-01"), DAYS)


def answer(cli, *arguments):
    run = cli("cashboxes", *arguments, "--json", "--no-mlflow")
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout, parse_constant=pytest.fail)


def test_typed_demand_from_flags_or_a_config(cli):
    shares = ("--foreign-share", 0.4, "--give-up", 0.6)
    normal = answer(cli, "--dist", "normal", "--mean", 25, "--sd", 20, *COSTS, *shares)
    assert (normal["boxes"], round(normal["cost"], 5)) == (2, -0.01962)
    example = answer(cli, "--config", CONFIG)
    assert (example["boxes"], round(example["cost"], 5)) == (3, -0.01654)
    assert answer(cli, "--config", CONFIG, "--lost-cost", 0.001, "--max-risk", 0.05)["boxes"] == 3


def test_data_gives_each_atm_its_own_fit_and_a_config_that_repeats_the_run(cli):
    PANEL.to_frame().to_csv("days.csv", index=False)
    found = answer(cli, "days.csv", "--dist", "exponential", "--history", 150, *COSTS, "--out", "run")
    for row, days in zip(found["atms"], DAYS, strict=True):
        assert row["cost"] == pytest.approx(exponential_cost(days[-150:].mean(), TERMS, row["boxes"]))
    assert found["boxes"] == sum(row["boxes"] for row in found["atms"])
    assert answer(cli, "--config", "run/config.yaml") == found
    assert len(pd.read_csv("run/fits.csv")) == 10 and Path("run/costs.png").stat().st_size
    assert "already has files" in cli("cashboxes", "--config", CONFIG, "--out", "run").stderr
    assert "lognormal" in cli("cashboxes", "days.csv", *COSTS, "--no-mlflow").stdout


def test_the_run_is_logged_with_its_files(cli, monkeypatch):
    logged = []
    monkeypatch.setattr(
        "cashcast.jobs.recording.try_log",
        lambda run, experiment, _: logged.append(
            (run.params, run.metrics, {f.name for f in run.folder.iterdir()}, experiment)
        ),
    )
    assert "Best number of spare boxes: 3" in cli("cashboxes", "--config", CONFIG, "--experiment", "x").stdout
    [(params, metrics, files, experiment)] = logged
    assert experiment == "x" and "experiment" not in params
    assert params["box"] == 20 and metrics["boxes"] == 3 and {"costs.png", "curves.csv"} <= files


def test_the_foreign_share_is_estimated_unless_given():
    panel = replace(PANEL, foreign=DAYS * [[0.25], [0.5]])
    assert fleet_boxes(panel, TERMS).table["foreign_share"].tolist() == pytest.approx([0.25, 0.5])
    assert not fleet_boxes(panel, replace(TERMS, foreign_share=0)).table["foreign_share"].any()


def test_a_branch_adds_up_its_atms():
    panel = replace(PANEL, attributes=pd.DataFrame({"site": "high street"}, index=["a", "b"]))
    [choice] = fleet_boxes(panel, TERMS, branch="site").choices
    assert choice.summary() == pytest.approx(best_boxes(DAYS.sum(axis=0), TERMS).summary())
    with pytest.raises(InputError, match="Did you mean 'site'"):
        fleet_boxes(panel, TERMS, branch="sites")


def test_censored_days_count_as_lower_bounds():
    cut = replace(PANEL, amounts=np.minimum(DAYS, 40), censored=DAYS > 40)
    with pytest.warns(DataWarning, match="busiest day is censored"):
        aware = fleet_boxes(cut, TERMS).table
    assert (aware["boxes"] > fleet_boxes(replace(cut, censored=None), TERMS).table["boxes"]).all()
    assert aware["censored_days"].tolist() == (DAYS > 40).sum(axis=1).tolist()


def test_odd_atms_are_reported_and_do_not_stop_the_rest():
    amounts = np.vstack([DAYS[0], np.full(200, np.nan), np.full(200, 50.0)])
    with pytest.warns(DataWarning) as warned:
        table = fleet_boxes(Panel(("a", "new", "flat"), PANEL.start, amounts), TERMS, dist="best").table
    assert [str(warning.message).rpartition(": ")[2] for warning in warned] == ["new.", "flat."]
    assert table["atm"].tolist() == ["a", "flat"] and table["dist"][0] in ("exponential", "gamma")


def test_a_forecaster_asks_for_more_boxes_on_busy_days():
    forecaster = SeasonalNaive().fit(synthetic_fleet(1, 200), "D")
    terms = BoxTerms(initial=4000, box=1000, idle_cost=1e-4, lost_cost=0.005, swap_cost=0.5)
    boxes = fleet_boxes(forecaster, terms, horizon=7).table.set_index("date")["boxes"]
    friday, sunday = boxes["2025-01-03"], boxes["2025-01-05"]
    assert len(boxes) == 7 and friday > sunday


def test_chennai_has_other_banks_withdrawals(cli, real_data):
    rows = pd.read_csv(real_data("chennai.csv")).groupby("atm_name").sum(numeric_only=True)
    sizes = ("--initial", 5e5, "--box", 2.5e5, "--swap-cost", 300)
    found = answer(cli, real_data("chennai.csv"), *COSTS, *sizes)
    shares = rows["amount_withdrawn_other_card"] / rows["total_amount_withdrawn"]
    assert {row["atm"]: row["foreign_share"] for row in found["atms"]} == pytest.approx(shares.to_dict())


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("--config", CONFIG, "--foreign-share", 1), "foreign_share"),
        (("--config", CONFIG, "--idle-cost", -1), "idle_cost"),
        (("--config", CONFIG, "--dist", "gama"), "Did you mean 'gamma'"),
        (("--config", CONFIG, "--dist", "empirical"), "typed mean"),
        (("--config", CONFIG, "--history", 30), "no data"),
        (("--config", CONFIG, "--horizon", 3), "Give a model"),
        (("--config", CONFIG, "synthetic"), "estimated from the data"),
        (COSTS, "no demand"),
        (("--dist", "exponential", "--mean", 25), "'initial' is missing"),
    ],
)
def test_bad_input_is_named(cli, arguments, named):
    run = cli("cashboxes", *arguments)
    assert (run.returncode, run.stdout) == (2, "") and named in run.stderr


def test_three_printed_tables_follow_and_two_do_not(cli):
    tables = nakamura_tables()
    assert [table.cells["agrees"].mean() for table in tables.values()] == [1, 0, 1, 0, 1]
    exponential, normal = tables["1998_table1"].cells, tables["1998_table3"].cells
    assert exponential["boxes"].tolist() == [0, 2, 3, 3, 4, 0, 1, 2, 2, 2]
    assert normal["boxes"].tolist() == [0, 1, 2, 2, 2, 0, 1, 1, 2, 2]
    assert normal["cost"][:5].round(5).tolist() == [-0.00354, -0.0101, -0.01962, -0.02982, -0.04002]
    run = cli("reproduce", "nakamura", "--out", "run")
    assert run.stdout.count("DOES NOT FOLLOW") == 2 and len(list(Path("run").glob("*.csv"))) == 5
