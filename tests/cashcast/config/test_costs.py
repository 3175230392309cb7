"""Costs mean what they say, and what has no effect gets a warning."""

from pathlib import Path

import pandas as pd
import pytest

import cashcast

QUICK = {"models": "seasonal_naive"}
REPLAY = QUICK | {"policies": ["reorder_point", "lookahead", "hindsight"], "windows": 28, "mlflow": False}
CONFIGS = Path(__file__).parents[3] / "configs"


def own(**columns):
    return pd.DataFrame({"atm": ["A", "B"], **columns})


@pytest.mark.parametrize(
    ("rate", "weekly", "daily"),
    [
        ("5.2%/year", 0.001, 0.052 / 365),
        ("5.2 % p.a.", 0.001, 0.052 / 365),
        ("0.001/week", 0.001, 0.001 / 7),
        ("10bp a week", 0.001, 0.001 / 7),
        ("0.01% per day", 0.0007, 0.0001),
        ("1.3%/month", 0.003, 0.156 / 365),
        ("0.0002", 0.0002, 0.0002),
    ],
)
def test_a_rate_with_a_unit_is_the_same_for_weeks_days_and_attributes(plain, heard, rate, weekly, daily):
    for expected, kind in ((weekly, {"windows": 1}), (daily, {"policies": "reorder_point", "windows": 2})):
        settings = QUICK | kind | {"holding": rate, "attributes": own(holding=[rate, None]), "mlflow": False}
        result, _ = heard(cashcast.run_backtest, plain(2), **settings)
        sums = result.decisions.groupby("atm")[["holding_cost", "idle"]].sum()
        assert (sums["holding_cost"] / sums["idle"]).tolist() == pytest.approx([expected] * 2)


@pytest.mark.parametrize(
    "wrong",
    [
        {"holding": "5.2%"},
        {"holding": "5,2%/year"},
        {"holding": "5%/fortnight"},
        {"holding": True},
        {"shortage": "0.5%/year"},
        {"until": "01/02/2024"},
        {"attributes": own(holding=["5.2%", "1%/year"])},
    ],
    ids=str,
)
def test_an_unclear_rate_or_date_is_refused(plain, wrong):
    with pytest.raises(cashcast.InputError, match=r"such as|YYYY"):
        cashcast.plan(plain(2), **wrong)


def test_costs_are_echoed_and_a_weekly_rate_taken_as_daily_is_pointed_out(plain, cli):
    plain(2).to_frame().to_csv("a.csv", index=False)
    Path("cash.csv").write_text("atm,balance\nA,0\nB,0\n")
    command = ["plan", "a.csv", "--models", "seasonal_naive", "--holding", 0.001, "--penalty", 7]
    weekly = cli(*command, "--shortage", "0.5%", "--out", "w.csv")
    assert "Warning" not in weekly.stderr and (
        "Costs: idle cash 5.2% a year (0.001 a week); unmet demand 0.5% of the amount; "
        "a week with a stock-out 7; visits are not counted." in weekly.stdout
    )
    daily = cli(*command, "--balances", "cash.csv", "--visit-cost", 60, "--out", "d.csv")
    assert "36.5% a year (0.001 a day)" in daily.stdout and "a visit 60" in daily.stdout
    assert "36.5% a year" in daily.stderr and "0.001/week" in daily.stderr


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("max_capacity", "name it 'capacity'"),
        ("Cash Capacity", "name it 'capacity'"),
        ("CIT fee", "name it 'visit_cost'"),
        ("interest_rate", "name it 'holding'"),
        ("lost_sales", "name it 'shortage'"),
        ("lead time", "--gap"),
        ("rent_cost", "own costs are named"),
        ("visit_cost", "needs a daily policy"),
    ],
)
def test_an_attribute_that_looks_like_a_cost_and_has_no_effect_is_named(plain, heard, name, remedy):
    assert remedy in heard(cashcast.plan, plain(2), attributes=own(**{name: 30_000}), **QUICK)[1]


@pytest.mark.parametrize(
    ("function", "settings", "unused"),
    [
        (cashcast.forecast, {"windows": 3, "step": 2, "capacity": 5}, "windows, step, capacity have no"),
        (cashcast.forecast, {"models": "fleet", "paydays": [25]}, "paydays has no effect on the forecasts"),
        (cashcast.forecast, {"config": CONFIGS / "daily.yaml"}, "visit_cost have no effect on a forecast"),
        (cashcast.plan, {"country": "DE"}, "country has no effect"),
        (cashcast.plan, {"refit": 1, "step": 2}, "step has no effect on a plan"),
        (cashcast.plan, {"capacity": 1e6, "attributes": own(capacity=9e4)}, "every ATM has its own"),
        (cashcast.plan, {"balances": own(balance=0, capacity=9e4)}, "--attributes"),
    ],
)
def test_a_setting_that_has_no_effect_is_named(plain, heard, function, settings, unused):
    assert unused in heard(function, plain(2), **QUICK | settings)[1]


def test_a_setting_that_has_an_effect_is_not(plain, heard):
    assert not heard(cashcast.forecast, plain(), models="cluster_regression", paydays=[25], country="DE")[1]


def test_rescoring_a_replay_keeps_the_orders_of_each_shortage_rate(plain):
    result = cashcast.run_backtest(plain(2), shortage=[0.001, 0.05], **REPLAY)
    again = result.rescore(baseline="seasonal_naive/lookahead")
    pd.testing.assert_frame_equal(again.decisions, result.decisions)
    assert again.about["bounds"] == ["hindsight"] and again.baseline[1] == "lookahead"
    second = result.rescore(shortage=0.05).summary["cost"]
    assert second.tolist() == result.summary.query("shortage == 0.05")["cost"].tolist()
    assert "hindsight" not in set(result.rescore(holding="9%/year").summary["policy"])


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"attributes": own(holding=[0.0003, None])}, "holding"),
        ({"attributes": own(group="one")}, "group"),
        ({"holding": "0.1%/week", "attributes": own(penalty=[5, None])}, None),
    ],
)
def test_compare_sees_each_atms_own_costs(plain, heard, settings, named):
    runs = [cashcast.run_backtest(plain(2), penalty=5, **REPLAY | more) for more in ({}, settings)]
    said = heard(cashcast.compare, runs)[1]
    assert f"differ in {named}," in said if named else not said
