"""Planning each evening from what an operator knows gives the orders of the replay."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from backtest.anchors import last_anchor
from forecasting.models import model_names

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
DAY = pd.Timedelta(days=1)
FLEET = cashcast.synthetic_fleet(3, 330).until("2024-11-17")
# On 29 September models are fitted anew, and every policy is tuned anew.
NIGHTS = cashcast.synthetic_fleet(3, 400).until("2024-10-04")
COSTS = {"visit_cost": 25, "penalty": 5, "holding": "5.2%/year"}
GROUPED = pd.DataFrame({"atm": FLEET.atms, "group": ["a", "a", None], "capacity": [45_000, None, 40_000]})
LIMITS = {"gap": 2, "min_gap": 2, "max_gap": 6, "no_service": "sun", "bundle": 500, "attributes": GROUPED}
POLICIES = [
    "lookahead",
    "schedule",
    "reorder_point",
    "fixed_cycle",
    "emergency",
    "expected_cost",
    cashcast.Schedule(0.2, "on_shortage"),
    cashcast.Emergency(review_days=3),
]


def plan_each_evening(evenings, **settings):
    """The replay's ledger and the orders of the plans, each as dates × ATMs with NaN for no visit."""
    policies = [settings["policies"], "hindsight"]
    result = cashcast.run_backtest(
        NIGHTS, windows=evenings, mlflow=False, **settings | {"policies": policies}
    )
    ledger = result.decisions.query("policy != 'hindsight'")
    ordered = ledger.pivot(index="date", columns="atm", values="ordered")
    planned, yesterday = ordered * np.nan, None
    for tomorrow in ordered.index[: evenings - settings.get("gap", 0)]:
        balances = ledger.loc[ledger["date"] == tomorrow, ["atm", "opening", "last_visit"]]
        balances = balances.rename(columns={"opening": "balance"})
        yesterday = cashcast.plan(
            NIGHTS, until=tomorrow - DAY, balances=balances, pending=yesterday, **settings
        )
        for order in yesterday[yesterday["status"] == "order"].itertuples():
            planned.loc[order.date, order.atm] = order.load
    return ordered, planned


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{}, LIMITS | {"stockout_risk": 0.05}], ids=["free", "limited"])
@pytest.mark.parametrize("policy", POLICIES, ids=str)
def test_every_policy_plans_what_it_replayed(policy, limits):
    settings = {
        "models": "seasonal_naive",
        "policies": policy,
        "horizon": 10,
        "paths": 40,
        "cache": "pieces",
    }
    ordered, planned = plan_each_evening(8, **settings, **COSTS, **limits)
    pd.testing.assert_frame_equal(planned, ordered, rtol=1e-9)
    assert ordered.count().sum() >= 2


def test_the_ledgers_last_visit_is_the_last_one_made_or_the_start_once_max_gap_needs_it():
    fleet = replace(FLEET, amounts=np.where(FLEET.dates > "2024-09-01", [[0], [1], [1]], 1) * FLEET.amounts)
    settings = {"models": "seasonal_naive", "policies": "lookahead", "max_gap": 9, "windows": 21, **COSTS}
    ledger = cashcast.run_backtest(fleet, mlflow=False, **settings).decisions
    made = (
        ledger["date"]
        .where(ledger["visits"] > 0)
        .groupby(ledger["atm"])
        .ffill()
        .groupby(ledger["atm"])
        .shift()
    )
    assert ledger["last_visit"][made.notna()].equals(made.dropna())
    dead = ledger.query("atm == 'SYN-001'")
    assert np.flatnonzero(dead["visits"]).tolist() == [8, 17]
    assert dead["last_visit"].dropna().iloc[0] == dead["cutoff"].iloc[0]


def test_the_evenings_above_cross_a_date_of_refitting_and_retuning():
    anchors = {last_anchor(NIGHTS.end - 3 * DAY, days, NIGHTS.start) for days in (28, 56, 84)}
    assert anchors == {NIGHTS.end - 5 * DAY}


def test_the_default_model_and_policy_plan_what_they_replayed_and_keep_to_max_gap():
    ordered, planned = plan_each_evening(14, models="fleet", policies="lookahead", max_gap=3, gap=1, **COSTS)
    pd.testing.assert_frame_equal(planned, ordered, rtol=1e-9)
    assert {np.diff(np.flatnonzero(planned[atm].notna())).max() for atm in planned} == {3}


@pytest.mark.parametrize("model", sorted(set(model_names()) - {"fleet", "arima"}))
@pytest.mark.slow
def test_every_model_forecasts_an_evening_as_in_the_replay(model):
    policy = cashcast.FixedCycle(1, margin=0.1)
    ordered, planned = plan_each_evening(3, models=model, policies=policy, horizon=3, paths=20, **COSTS)
    pd.testing.assert_frame_equal(planned, ordered, rtol=1e-9)


def test_until_hides_later_amounts_and_balances():
    evening, settings = FLEET.end - 9 * DAY, {"models": "seasonal_naive", **COSTS}
    days = pd.date_range(evening - DAY, FLEET.end)
    history = pd.DataFrame([(atm, day, 900.0 * day.day) for atm in FLEET.atms for day in days])
    history.columns = ["atm", "date", "balance"]
    changed = replace(FLEET, amounts=FLEET.amounts * np.where(FLEET.dates > evening, 5, 1))
    pd.testing.assert_frame_equal(
        cashcast.plan(changed, until=f"{evening:%Y-%m-%d}", balances=history, **settings),
        cashcast.plan(FLEET.until(evening), balances=history[history["date"] == evening], **settings),
    )
    result = cashcast.run_backtest(changed, until=evening, windows=1, mlflow=False, models="seasonal_naive")
    assert result.about["last_day"] == result.config["until"] == f"{evening:%Y-%m-%d}"


def test_what_is_assumed_is_said(heard):
    settings = {"models": "seasonal_naive", "balances": dict.fromkeys(FLEET.atms, 30_000), **COSTS}
    fleet = replace(FLEET, calendar=cashcast.Calendar())
    assert heard(cashcast.plan, fleet, **settings)[1] == ""
    for needy in ({"min_gap": 3}, {"max_gap": 9}, {"policies": "fixed_cycle", "margin": 0.2}):
        assert "No last_visit is given for 3 ATMs" in heard(cashcast.plan, fleet, **settings, **needy)[1]
    assert "no cash was taken to be on its way" in heard(cashcast.plan, fleet, gap=1, **settings)[1]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_yesterdays_file_serves_as_pending(cli, suffix):
    FLEET.to_frame().to_csv("fleet.csv", index=False)
    Path("cash.csv").write_text("atm,balance,last_visit\n" + "".join(f"{atm},9000,\n" for atm in FLEET.atms))
    command = ["plan", "fleet.csv", "--models", "seasonal_naive", "--balances", "cash.csv", "--gap", 2]
    assert cli(*command, "--until", "2024-11-16", "--out", f"first.{suffix}").returncode == 0
    assert cli(*command, "--pending", f"first.{suffix}", "--out", "second.csv").returncode == 0
    second = pd.read_csv("second.csv").groupby("status")["date"].agg(list)
    assert (second["pending"], second["no visit"]) == (["2024-11-19"] * 3, ["2024-11-20"] * 3)
    assert "--gap" in cli(*command, "--gap", 1, "--pending", f"first.{suffix}", "--out", "third.csv").stderr
    assert (
        "is an input" in cli(*command, "--pending", "second.csv", "--out", "second.csv", "--overwrite").stderr
    )


@pytest.mark.parametrize(
    ("balances", "pending", "message"),
    [
        ({"last_visit": "2024-11-18"}, None, "last_visit of ATM SYN-001 is 2024-11-18"),
        ({"last_visit": "soon"}, None, "soon"),
        ({}, {"load": -5}, "negative"),
        ({}, {"load": None}, "no load"),
        ({}, {"status": "maybe"}, "on its way"),
        ({}, {"atm": "1"}, "No id"),
    ],
)
def test_an_unusable_state_is_refused(balances, pending, message):
    cash = pd.DataFrame({"atm": FLEET.atms, "balance": 100} | balances)
    coming = pending and pd.DataFrame([{"atm": "SYN-001", "date": "2024-11-18", "load": 5} | pending])
    with pytest.raises(cashcast.InputError, match=message):
        cashcast.plan(FLEET, balances=cash, pending=coming, gap=1)


def test_a_pending_file_may_hold_no_order_but_not_nothing():
    settings = {"balances": dict.fromkeys(FLEET.atms, 0), "pending": "none.csv", "models": "seasonal_naive"}
    Path("none.csv").write_text("atm,date,load\n")
    assert set(cashcast.plan(FLEET, gap=1, **settings)["status"].head(3)) == {"order"}
    Path("none.csv").write_text("")
    with pytest.raises(cashcast.InputError, match="is empty"):
        cashcast.plan(FLEET, gap=1, **settings)


def test_a_rerun_takes_the_next_mornings_reading_and_names_the_orders_that_it_ignores(heard):
    times = pd.date_range("2024-11-08 07:00", periods=4)
    mornings = pd.DataFrame({"atm": "SYN-001", "time": times, "balance": [1, 2, 3, 4]})
    later = pd.DataFrame({"atm": ["SYN-001"], "date": ["2024-11-10"], "load": [500]})
    settings = {"until": "2024-11-09", "balances": mornings, "pending": later, "models": "seasonal_naive"}
    orders, said = heard(cashcast.plan, FLEET.take([0]), **settings)
    assert (orders["balance"][0], orders["alert"][0]) == (3, "") and "were ignored" in said
