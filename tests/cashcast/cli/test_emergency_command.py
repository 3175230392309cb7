import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from cashcast.config.emergency import EXAMPLE, EmergencyConfig
from cashcast.estimation.customers import fit_customers
from cashcast.papers import miranda
from forecasting.errors import DataWarning, InputError
from forecasting.models.seasonal_naive import SeasonalNaive
from forecasting.panel import Panel
from forecasting.synthetic import synthetic_fleet

QUICK = ("--days", 28, "--replications", 40, "--service", 0.99, "--no-mlflow")
MONDAY = pd.Timestamp("2024-01-01")


def config_with(**changes):
    Path("atm.yaml").write_text(yaml.safe_dump(EXAMPLE | changes))
    return "atm.yaml"


def synthetic_log(days=140):
    """40 customers a day, at 09:00 to 11:00 only, who ask for 50 or, half as often, 150."""
    rng = np.random.default_rng(0)
    count = rng.poisson(40 * days)
    hours = 24 * rng.integers(days, size=count) + rng.uniform(9, 11, count)
    times = (MONDAY + pd.to_timedelta(np.sort(hours), unit="h")).floor("s")
    return pd.DataFrame({"atm": "a", "time": times, "amount": rng.choice([50.0, 50.0, 150.0], count)})


def panel_of(log):
    daily = log.groupby(log["time"].dt.floor("D"))["amount"].sum()
    return Panel(("a",), MONDAY, daily.to_numpy()[None], transactions=log)


def test_the_example_config_is_the_built_in_example():
    assert yaml.safe_load((Path(__file__).parents[3] / "configs/emergency.yaml").read_bytes()) == EXAMPLE


@pytest.mark.slow
def test_the_search_prints_json_and_its_config_repeats_it(cli):
    run = cli("emergency", *QUICK, "--json", "--out", "run")
    found = json.loads(run.stdout)
    assert "made-up" in run.stderr
    assert 0 <= found["s"] <= found["S"] <= found["capacity"] and found["r"] >= 0 and found["Q"] >= 0
    assert found["service"] >= found["service_target"] == 0.99
    assert found["figures"]["cost"]["low"] < found["cost"] < found["figures"]["cost"]["high"]
    assert json.loads(cli("emergency", "run/config.yaml", "--json", "--no-mlflow").stdout) == found
    assert Path("run/trajectory.png").stat().st_size and len(pd.read_csv("run/rules.csv")) == 2


def test_a_given_rule_is_simulated_and_its_shortfall_is_said(cli):
    run = cli("emergency", *QUICK, "--rule", "0,0,0,5000")
    assert run.returncode == 0 and "does not meet" in run.stderr
    assert "Regular orders: none" in run.stdout and "order 5,000" in run.stdout


def test_a_log_gives_the_hours_the_notes_and_the_spread():
    panel = panel_of(synthetic_log())
    customers = fit_customers(panel)
    assert customers.note == 50 and customers.dirichlet and customers.hourly[9:11].sum() > 0.999
    assert customers.notes[0] / customers.notes.sum() == pytest.approx([0, 2 / 3, 0, 1 / 3], abs=0.02)
    assert customers.daily_cash == pytest.approx(panel.amounts.mean())
    assert customers.daily_sd == pytest.approx(panel.amounts.std(), rel=0.1)
    swayed = fit_customers(panel, withdrawal=140, prior=1e6)
    assert swayed.notes_moment(1)[0] * 50 == pytest.approx(140, rel=0.01)


def test_daily_totals_keep_their_weekdays_and_their_spread():
    fleet = synthetic_fleet(1, 364)
    panel = replace(fleet, censored=None, amounts=np.nan_to_num(fleet.amounts))
    customers = fit_customers(panel, note=20, max_notes=12)
    assert customers.notes_moment(1)[0] * 20 == pytest.approx(80, rel=0.01)
    by_weekday = customers.per_day.mean(axis=0) * customers.notes_moment(1) * 20
    assert by_weekday == pytest.approx(panel.amounts.reshape(52, 7).mean(axis=0))
    assert customers.daily_sd == pytest.approx(panel.amounts.std(), rel=0.01)


def test_censored_days_do_not_lower_the_demand_and_short_data_is_warned_of():
    amounts = np.where(np.arange(28) == 3, 10.0, 1000.0)[None]
    with pytest.warns(DataWarning, match="only 4"):
        customers = fit_customers(
            Panel(("a",), MONDAY, amounts, censored=amounts < 1000), note=10, max_notes=9, withdrawal=50
        )
    assert customers.daily_cash == pytest.approx(1000)


def test_a_forecaster_gives_the_coming_level_from_monday_on():
    week = np.array([1, 1, 1, 1, 3, 1, 1]) * 1000.0
    amounts = np.concatenate([np.tile(week, 30), np.tile(2 * week, 20), 2 * week[:3]])[None]
    forecaster = SeasonalNaive().fit(Panel(("a",), MONDAY, amounts), "D")
    customers = fit_customers(forecaster, note=10, max_notes=9, withdrawal=50)
    assert customers.per_day.mean(axis=0)[:7] * 50 == pytest.approx(2 * week, rel=0.1)
    with pytest.raises(InputError, match="fit"):
        fit_customers(SeasonalNaive())


@pytest.mark.parametrize("model", [(), ("--model", "seasonal_naive")])
def test_the_command_takes_its_demand_from_a_log(cli, model):
    synthetic_log().to_csv("log.csv", index=False)
    run = cli("emergency", config_with(demand={}), "--data", "log.csv", *model, *QUICK, "--json")
    found = json.loads(run.stdout)
    assert found["S"] % 50 == found["Q"] % 50 == 0 and found["service"] >= 0.99
    assert 3300 < found["figures"]["stock"]["mean"] < 30_000


@pytest.mark.parametrize(
    ("changes", "flags", "named"),
    [
        ({"regular": {"min_delay": 50, "max_delay": 40, "fixed": 1}}, (), "regular.min_delay (50)"),
        ({"emergency": {"min_delay": 1, "max_delay": 4, "fixed": -1}}, (), "emergency.fixed"),
        ({"holding": -1}, (), "holding"),
        ({"capcity": 1}, (), "Did you mean 'capacity'"),
        ({"capacity": 300}, (), "No rule was found"),
        ({"demand": {}}, (), "no demand"),
        ({"rule": {"s": 900, "S": 400, "r": 0, "Q": 0}}, (), "s (900) is above S (400)"),
        ({}, ("--rule", "1,2"), "four amounts"),
        ({}, ("--model", "fleet"), "no data"),
        ({}, ("--data", "synthetic"), "demand.customers is taken from the data"),
        ({"demand": {}}, ("--data", "synthetic"), "--id"),
        ({"demand": {}}, ("--data", "synthetic", "--id", "SYN-001"), "note and max_notes"),
    ],
)
def test_bad_input_is_named(cli, changes, flags, named):
    run = cli("emergency", config_with(**changes), *flags, *QUICK, "--json")
    assert (run.returncode, run.stdout) == (2, "") and named in run.stderr


def test_findings_tell_a_trend_from_noise():
    cases = [(kind, demand, delay) for kind, delays in miranda.MAX_DELAYS.items()
             for demand in ("low", "high") for delay in delays]  # fmt: skip
    searches = pd.DataFrame(cases, columns=["delay", "demand", "max_delay"])
    searches = searches.assign(s=searches["max_delay"] * 10.0, S=900.0, r=0.0, Q=[10, 90, 10, 10, 70] * 4)
    found = miranda.findings(searches).set_index(["delay", "demand", "level"])
    assert found["verdict"]["regular"]["low"].to_dict() == {
        "s": "holds",
        "S": "holds",
        "r": "undecided",
        "Q": "undecided",
    }
    assert (
        found["verdict"]["emergency", "high", "s"]
        == found["verdict"]["emergency", "low", "S"]
        == "does not hold"
    )
    assert found["change_percent"]["regular", "low", "s"] == pytest.approx(100 * 12 / 40)


@pytest.mark.slow
def test_the_experiments_run_and_are_plotted(cli, monkeypatch):
    small = EXAMPLE | {"days": 14, "replications": 20, "service": 0.9, "capacity": 400}
    small["demand"] = {"customers": 4, "withdrawal": 30, "note": 20, "max_notes": 2}
    monkeypatch.setattr(miranda, "BASE", EmergencyConfig.model_validate(small))
    monkeypatch.setattr(miranda, "MAX_DELAYS", {"regular": (34, 40, 46), "emergency": (10, 14, 18)})
    run = cli("reproduce", "miranda", "--repeats", 1, "--out", "run")
    searches = pd.read_csv("run/searches.csv")
    assert "Of 12 findings" in run.stdout and len(searches) == 12 and (searches["service"] >= 0.9).all()
    assert searches.groupby("demand")["cost"].mean().idxmax() == "high"
    assert {path.name for path in Path("run").glob("*.png")} == {"regular_delay.png", "emergency_delay.png"}
