"""Orders under limits that bind, through the public functions."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cashcast

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
FLEET = cashcast.synthetic_fleet(3, 400)
EMPTY = dict.fromkeys(FLEET.atms, 0)
DAILY = ["lookahead", "schedule", "reorder_point", "fixed_cycle"]


@pytest.fixture(scope="module")
def replay(tmp_path_factory):
    settings = {"models": "fleet", "mlflow": False, "cache": tmp_path_factory.mktemp("pieces"), "windows": 84}
    return lambda data, **more: cashcast.run_backtest(data, **settings | more)


@pytest.mark.slow
def test_an_empty_atm_that_is_too_small_for_min_gap_is_filled_at_once(replay):
    limits = {"min_gap": 7, "capacity": 40_000, "penalty": 500}
    tomorrow = cashcast.plan(FLEET, balances=EMPTY, **limits).head(3)
    assert tomorrow["load"].tolist() == pytest.approx([40_000] * 3, rel=0.02)
    summary = replay(FLEET, policies=DAILY, **limits).summary.set_index("policy")
    assert summary["cost"]["lookahead"] <= 1.02 * summary["cost"].min()
    assert summary["fill_rate"]["lookahead"] >= summary["fill_rate"]["reorder_point"] - 0.02


def test_a_later_closure_that_no_schedule_survives_leaves_fridays_order_alone():
    fleet = cashcast.Panel(("A",), "2024-01-01", np.full((1, 74), 1000.0))
    assert fleet.end.day_name() == "Thursday"
    settings = {"balances": {"A": 1500}, "policies": "schedule", "margin": 0.08, "capacity": 5000}
    for closed in ("sat,sun", "sat,sun,2024-04-01,2024-04-02,2024-04-03"):
        friday = cashcast.plan(fleet, models="seasonal_naive", no_service=closed, **settings).iloc[0]
        assert (friday["status"], friday["stockout_risk"]) == ("order", 0)
        assert 1740 <= round(friday["load"]) <= 3500


@pytest.mark.parametrize(
    "limit", [{"min_gap": 2}, {"max_gap": 40}, {"capacity": 2e6}, {"no_service": "2030-01-01"}], ids=str
)
@pytest.mark.slow
def test_a_limit_that_does_not_bind_changes_no_order(replay, limit):
    free, limited = (replay(FLEET, policies=DAILY, **more).decisions for more in ({}, limit))
    np.testing.assert_allclose(limited["load"], free["load"], rtol=1e-6)


@pytest.mark.slow
def test_every_policy_plans_shared_trips_and_lookahead_is_cheapest(replay):
    fleet = cashcast.synthetic_fleet(10, 400)
    grouped = replace(fleet, attributes=fleet.attributes.assign(group="one"))
    result = replay(grouped, policies=[*DAILY, "emergency"], visit_cost=250, windows=56)
    costs = result.summary.set_index("policy")["cost"]
    assert costs.idxmin() == "lookahead" and costs.max() < 1.35 * costs.min()
    trips = result.decisions.groupby(["policy", "date"])["ordered"].count()
    assert (trips[trips > 0].groupby("policy").mean() > 8).all()


def test_a_load_policy_in_a_replay_pays_holding_for_its_whole_period(plain):
    fleet = plain()
    weekly = cashcast.plan(fleet, horizon=1, penalty=7)["load"]
    daily = cashcast.plan(
        fleet, balances=dict.fromkeys(fleet.atms, 0), policies="expected_cost", min_gap=7, penalty=7
    )
    np.testing.assert_allclose(daily["load"].head(4), weekly, rtol=0.015)


@pytest.mark.slow
def test_a_slow_atm_left_empty_gets_an_alert_and_a_floor_on_service_holds(plain, replay):
    fleet, costs = plain(3, [50, 100, 300]), {"visit_cost": 60, "penalty": 1}
    empty = dict.fromkeys(fleet.atms, 0)
    orders = cashcast.plan(fleet, balances=empty, **costs | {"penalty": 0.1}).head(3).set_index("atm")
    assert orders["load"]["A"] == 0 and orders["alert"]["A"].startswith("runs out")
    orders = cashcast.plan(fleet, balances=empty, stockout_risk="5%", **costs).head(3)
    assert (orders["first_day_risk"] <= 0.05).all() and (orders["alert"] == "").all()
    # Sixty a visit pays only for a load that lasts some months.
    assert (orders["load"] / [50, 100, 300]).between(40, 150).all()
    result = replay(fleet, policies=DAILY, stockout_risk=0.05, windows=112, **costs)
    assert (result.summary["stockout_rate"] <= 0.05).all() and result.config["stockout_risk"] == 0.05


def test_a_floor_that_the_capacity_cannot_meet_fills_the_atm_and_says_so(plain):
    fleet = plain(1)
    first = cashcast.plan(fleet, balances={"A": 4000}, capacity=10_500, stockout_risk=0.01).iloc[0]
    assert first["load"] == 6500 and "risk too high" in first["alert"]


def test_gaps_that_cannot_both_hold_or_that_override_a_cycle_are_pointed_out(plain, heard):
    balances = pd.DataFrame({"atm": ["A"], "balance": [0], "last_visit": ["2024-06-10"]})
    settings = {"models": "seasonal_naive", "policies": "fixed_cycle", "margin": 0.2, "balances": balances}
    _, said = heard(cashcast.plan, plain(1), min_gap=4, max_gap=4, no_service="sat,sun", **settings)
    assert "every 4 days and not every 7" in said and "later than max_gap" in said


@pytest.mark.parametrize(("column", "limits"), [("capacity", {"min_gap": 7}), ("group", {})])
@pytest.mark.slow
def test_lookahead_is_within_2_percent_of_the_best_on_real_atms(real_data, replay, column, limits):
    fleet = cashcast.read(real_data("nn5.tsf"), country="GB-ENG").take(range(20))
    own = {"capacity": 0.9 * 7 * np.nanmean(fleet.demand[:, :-84], axis=1), "group": np.arange(20) // 5}
    attributes = pd.DataFrame({"atm": fleet.atms, column: own[column]})
    costs = replay(fleet, policies=DAILY, attributes=attributes, windows=56, **limits).summary.set_index(
        "policy"
    )["cost"]
    assert costs["lookahead"] <= 1.02 * costs.min()


@pytest.mark.parametrize("days", range(22, 30))
def test_three_weeks_are_enough_to_tune_a_margin_on_any_weekday(plain, days):
    fleet = plain(1)
    young = fleet.until(fleet.dates[days - 1])
    orders = cashcast.plan(young, balances={"A": 0}, models="seasonal_naive", policies="fixed_cycle")
    assert 60_000 < orders["load"][0] < 100_000
