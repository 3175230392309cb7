"""A bad morning's export never changes orders without a word."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast

DAY = pd.Timedelta(days=1)
QUICK = {"models": "compound_poisson", "paths": 200}


def changed(fleet, where, factor):
    amounts = fleet.amounts.copy()
    amounts[where] *= factor
    return replace(fleet, amounts=amounts)


def kinds(orders):
    """The kinds of alert on each ATM's first row."""
    first = orders.groupby("atm")["alert"].first()
    return {atm: {one.split(":")[0] for one in text.split("; ")} for atm, text in first.items() if text}


@pytest.mark.parametrize("daily", [False, True])
def test_ordinary_data_has_no_alert_and_no_warning(plain, heard, daily):
    for fleet in (plain(), cashcast.synthetic_fleet(6), cashcast.synthetic_fleet(3, 300).until("2024-12-25")):
        balances = dict(zip(fleet.atms, [0, 9000, 30_000, 90_000, 0, 0], strict=False)) if daily else None
        orders, said = heard(cashcast.plan, fleet, balances=balances)
        assert (orders["alert"] == "").all() and not said


@pytest.mark.parametrize("days_later", [1, 2, 30])
def test_a_stray_row_does_not_move_the_coming_week(heard, days_later):
    rows = cashcast.synthetic_fleet(6).to_frame()
    stray = pd.DataFrame({"atm": ["SYN-002"], "date": rows["date"].max() + days_later * DAY, "amount": 20})
    orders, said = heard(cashcast.plan, pd.concat([rows, stray]), **QUICK)
    pd.testing.assert_frame_equal(
        orders.drop(columns="alert"), cashcast.plan(rows, **QUICK).drop(columns="alert")
    )
    assert "Stray rows" in said and orders["alert"].str.startswith("stray rows").all()


def test_a_part_day_is_set_aside_and_tomorrow_stays_tomorrow(plain, heard):
    fleet, settings = plain(), {"freq": "D", "horizon": 1}
    part, said = heard(cashcast.forecast, changed(fleet, np.s_[:, -1], 0.05), **settings)
    assert "set aside" in said and set(part["date"]) == {fleet.end + DAY}
    np.testing.assert_allclose(part["mean"], cashcast.forecast(fleet, **settings)["mean"], rtol=0.03)


@pytest.mark.parametrize(("stamp", "first_order"), [("06-15 23:00", 16), ("06-16 07:00", 16), ("06-16", 17)])
def test_dated_balances_say_which_evening_a_part_day_belongs_to(plain, heard, stamp, first_order):
    balances = pd.DataFrame({"atm": list("ABCD"), "date": f"2024-{stamp}", "balance": 20_000})
    orders, _ = heard(cashcast.plan, changed(plain(), np.s_[:, -1], 0.1), balances=balances, **QUICK)
    assert orders["date"][0].day == first_order and kinds(orders)["A"] == {"part day"}


def test_a_last_week_of_two_days_is_set_aside(plain, heard):
    days = plain().until("2024-06-11").to_frame()
    weeks = days.groupby(["atm", days["date"].dt.to_period("W").dt.start_time])["amount"].sum().reset_index()
    forecasts, said = heard(cashcast.forecast, weeks, models="seasonal_naive", horizon=1)
    assert "Part week" in said and forecasts["mean"].between(60_000, 80_000).all()


def test_a_backtest_does_not_score_a_part_day(plain, heard):
    part = changed(plain(), np.s_[:, -1], 0.05)
    result, said = heard(cashcast.run_backtest, part, windows=2, mlflow=False, **QUICK)
    assert "Part day" in said and result.forecasts["date"].max() == part.end - 13 * DAY


@pytest.mark.parametrize("model", ["fleet", "ets", "seasonal_naive"])
@pytest.mark.parametrize("days", [60, 365])
def test_a_dead_atm_gets_an_alert_and_no_cash(plain, heard, days, model):
    orders, _ = heard(cashcast.plan, changed(plain(), np.s_[0, -days:], 0), models=model)
    assert kinds(orders) == {"A": {"no withdrawals"}} and not orders.query("atm == 'A'")["load"].any()


@pytest.mark.parametrize("policy", ["lookahead", "schedule", "reorder_point", "fixed_cycle", "emergency"])
def test_no_daily_policy_visits_a_dead_atm(plain, heard, policy):
    fleet = changed(plain(2), np.s_[0, -60:], 0)
    orders, _ = heard(cashcast.plan, fleet, balances={"A": 0, "B": 0}, policies=policy, **QUICK)
    assert orders.groupby("atm")["load"].max().gt(0).tolist() == [False, True]


def test_a_quiet_atm_is_not_taken_for_dead(heard):
    amounts = np.where(np.arange(420) % 30 == 0, 200.0, 0)[None]
    forecasts, _ = heard(cashcast.forecast, cashcast.Panel(("A",), "2024-01-01", amounts), **QUICK)
    assert (forecasts["mean"] > 0).all()


@pytest.mark.parametrize(
    ("where", "factor", "atms", "kind"),
    [
        (np.s_[0, -10:], 0, "A", "no withdrawals"),
        (np.s_[0, -4:], np.nan, "A", "no data"),
        (np.s_[0, :-1], np.nan, "A", "new ATM"),
        (np.s_[:, -14:], 0.001, "ABCD", "unusual demand"),
        (np.s_[:, -4:], 0.001, "ABCD", "unusual demand"),
        (np.s_[0, -14:], 100, "A", "unusual demand"),
        (np.s_[0, -3], 8, "A", "unusual demand"),
        (np.s_[:, -1], 2, "ABCD", "unusual day"),
    ],
)
def test_odd_histories_get_an_alert_where_they_are_odd(plain, heard, where, factor, atms, kind):
    orders, said = heard(cashcast.plan, changed(plain(), where, factor), horizon=1)
    found = kinds(orders)
    assert set(found) == set(atms) and all(kind in own for own in found.values()) and kind in said


def test_an_order_far_above_the_atms_past_gets_an_alert(plain, heard):
    weekly, _ = heard(cashcast.plan, plain(1), policies="mean", margin=3, **QUICK)
    daily, _ = heard(cashcast.plan, plain(1), balances={"A": 0}, policies="fixed_cycle", margin=3, **QUICK)
    assert kinds(weekly) == kinds(daily) == {"A": {"unusual order"}}


def test_events_that_end_before_the_horizon_are_pointed_out_until_their_future_is_given(plain, heard):
    rows = plain().to_frame().assign(fair=lambda table: (table["date"].dt.day == 20) * 1)
    options = {"event_columns": "fair", "horizon": 2}
    orders, said = heard(cashcast.plan, rows, **options)
    assert "events end on 2024-06-16" in said and "--events" in said and kinds(orders)["A"] == {"events end"}
    future = pd.DataFrame({"atm": "A", "date": pd.date_range("2024-06-17", periods=14), "fair": 0})
    assert not heard(cashcast.plan, pd.concat([rows, future]), **options)[1]
    assert not heard(cashcast.plan, rows, events=pd.DataFrame({"date": ["2024-06-20"]}), **options)[1]
    assert not heard(cashcast.plan, rows, until="2024-05-26", **options)[1]


def test_a_plan_until_a_day_matches_the_backtest_that_saw_the_holiday_column(real_data, heard):
    rows = pd.read_csv(real_data("turkey.csv"))
    _, said = heard(cashcast.plan, rows[rows["DATE"] <= "2007-12-16"], horizon=1)
    planned, _ = heard(cashcast.plan, rows, until="2007-12-16", horizon=1, penalty=35)
    settings = {"models": "fleet", "policies": "expected_cost", "windows": 1, "horizon": 1, "penalty": 35}
    result, _ = heard(cashcast.run_backtest, rows, until="2007-12-23", mlflow=False, **settings)
    assert "The events end on 2007-12-16" in said
    assert planned["load"].tolist() == result.decisions["load"].tolist()


@pytest.mark.parametrize(
    ("balance", "time", "settings", "kind"),
    [
        (5e6, "06-16 23:00", {"capacity": 50_000}, "impossible balance"),
        (5e6, "06-16 23:00", {}, "impossible balance"),
        (9000, "06-17 23:00", {}, "late balance"),
        (9000, "05-17 23:00", {}, "old balance"),
    ],
)
def test_a_doubtful_balance_gets_an_alert_on_its_rows(plain, heard, balance, time, settings, kind):
    balances = pd.DataFrame(
        {"atm": ["A", "B"], "time": [f"2024-{time}", "2024-06-16 22:00"], "balance": [balance, 9000]}
    )
    orders, _ = heard(cashcast.plan, plain(2), balances=balances, **QUICK, **settings)
    assert kinds(orders) == {"A": {kind}} and (kind != "old balance" or orders["balance"][0] == 0)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"target_balance": 9000}, "Name the right one 'balance'"),
        ({"opening_balance": 9000}, "start of a day"),
        ({"date": "2024-06-16", "Opening Balance": 9000}, "balances are of 2024-06-15"),
        ({"date": "2024-05-17", "balance": 9000}, "same evening"),
        ({"last_updated": "2024-05-17", "next_visit": "2024-06-17", "balance": 9000}, "same evening"),
    ],
)
def test_what_is_not_tonights_cash_is_refused(plain, columns, message):
    with pytest.raises(cashcast.InputError, match=message):
        cashcast.plan(plain(2), balances=pd.DataFrame({"atm": ["A", "B"]} | columns))


def test_tomorrows_opening_balance_is_tonights_cash(plain, heard):
    balances = pd.DataFrame(
        {"atm": ["A"], "date": "2024-06-17", "opening_balance": 9000, "target_balance": 1}
    )
    orders, said = heard(cashcast.plan, plain(1), balances=balances, **QUICK)
    assert orders["balance"][0] == 9000 and not said


def test_data_that_ends_before_until_is_flagged(plain, heard):
    orders, _ = heard(cashcast.plan, plain(1), until="2024-06-18", **QUICK)
    assert kinds(orders) == {"A": {"old data"}}


def test_the_command_ends_with_the_alerts_by_kind_and_the_atms_left_out(plain, cli):
    changed(changed(plain(), np.s_[0, -60:], 0), np.s_[1, -40:], np.nan).to_frame().to_csv(
        "a.csv", index=False
    )
    Path("cash.csv").write_text("atm,balance\nA,0\nB,0\nC,0\n")
    printed = cli("plan", "a.csv", "--balances", "cash.csv", "--out", "orders.csv").stdout
    assert printed.splitlines()[-3:] == [
        "Alerts: no withdrawals (1 ATM). The column alert says more.",
        "Left out as silent for 28 days: 1 ATM, B",
        "Left out as without a balance: 1 ATM, D",
    ]
