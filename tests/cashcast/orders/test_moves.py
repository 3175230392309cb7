"""A move gets an alert and, once declared, a forecast for the new site. The fleets are synthetic."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from cashcast.orders.new_levels import new_levels
from forecasting.models import model_names
from tests.cashcast.orders.test_same_loads import Diary, assert_plans_match

pytestmark = pytest.mark.filterwarnings("ignore::forecasting.errors.DataWarning")
DAY = pd.Timedelta(days=1)
END = pd.Timestamp("2024-06-16")
WEEKDAYS = np.array([1.0, 0.9, 0.95, 1.1, 1.4, 1.0, 0.65])
QUICK = {"models": "compound_poisson", "paths": 100, "horizon": 1}


def fleet_with(factors, weeks=70, seed=0):
    """Six ATMs at 10,000 a day with 20% noise, up to a Sunday. `factors` are (ATMs, days, factor)."""
    means = np.tile(10_000 * WEEKDAYS, (6, weeks))
    for atms, days, factor in factors:
        means[atms, days] *= factor
    amounts = means * np.random.default_rng(seed).gamma(25, 1 / 25, means.shape)
    return cashcast.Panel(tuple("ABCDEF"), END - (7 * weeks - 1) * DAY, amounts)


def last(days):
    return slice(-days, None)


def move(days, atm="A"):
    return pd.DataFrame({"date": [END - (days - 1) * DAY], "atm": atm, "kind": "move", "name": "To the mall"})


def declared(days, factor=2.2, weeks=70):
    return cashcast.read(fleet_with([(0, last(days), factor)] if days else [], weeks), events=move(days))


@pytest.mark.parametrize("factor", [2.2, 0.4])
@pytest.mark.parametrize("days", [10, 25])
def test_a_step_is_found_with_its_date_and_its_levels(factor, days):
    for seed in range(10):
        (found,) = new_levels(fleet_with([(2, last(days), factor)], seed=seed))
        assert found.row == 2 and abs((END - found.since).days + 1 - days) <= 2
        assert (found.before, found.after) == pytest.approx((10_000, factor * 10_000), rel=0.2)


@pytest.mark.parametrize(
    "factors",
    [
        pytest.param([], id="steady"),
        pytest.param([(slice(None), last(10), 2.2)], id="a feast of the whole fleet"),
        pytest.param([(slice(1, None), last(10), 0.4)], id="all others fall"),
        pytest.param([(0, last(14), 2.2), (0, slice(-382, -300), 2.2)], id="last year's season"),
        pytest.param([(0, slice(-9, -6), 5)], id="three busy days"),
        pytest.param([(0, slice(-24, -10), 0.1)], id="a breakdown that is over"),
        pytest.param([(0, last(40), 2.2)], id="an old step"),
        pytest.param([(0, last(14), 1.2)], id="a small step"),
    ],
)
def test_what_is_no_new_level(factors):
    assert not any(new_levels(fleet_with(factors, seed=seed)) for seed in range(10))


def test_quiet_young_and_empty_atms_seldom_have_a_new_level():
    amounts = 20.0 * np.random.default_rng(0).poisson(0.4, (300, 490))
    amounts[0] = np.nan
    amounts[1, :-20] = np.nan
    quiet = cashcast.Panel(tuple(map(str, range(300))), "2023-01-02", amounts)
    assert len(new_levels(quiet)) < 0.01 * quiet.n_atms
    assert not new_levels(quiet.until("2023-01-04"))


@pytest.mark.parametrize(("file", "country"), [("nn5.tsf", "GB-ENG"), ("turkey.csv", "TR")])
def test_the_alert_is_rare_on_real_fleets(real_data, file, country):
    fleet = cashcast.read(real_data(file), country=country)
    counts = [len(new_levels(fleet.until(evening))) for evening in fleet.dates[90::17]]
    assert 0 < np.mean(counts) < 0.01 * fleet.n_atms


def test_the_alert_says_how_to_declare_the_move_and_gives_way_once_that_is_done():
    undeclared = cashcast.plan(fleet_with([(0, last(10), 2.2)]), **QUICK).set_index("atm")["alert"]
    assert undeclared["A"].startswith("new level: 2") and "since 2024-06-07" in undeclared["A"]
    assert "--events" in undeclared["A"] and (undeclared.drop("A") == "").all()
    alerts = [cashcast.plan(declared(days, weeks=20), horizon=1)["alert"][0] for days in (2, 10, 28)]
    assert alerts == [
        "moved: on 2024-06-15, and still forecast from its old site",
        "moved: on 2024-06-07, and forecast from only 10 days since",
        "",
    ]


@pytest.mark.parametrize("freq", ["W", "D"])
@pytest.mark.parametrize(
    "model",
    [name if name == "fleet" else pytest.param(name, marks=pytest.mark.slow) for name in model_names()],
)
def test_every_model_forecasts_the_new_level_after_ten_days(model, freq):
    fleet = declared(10, weeks=20).take([0, 1, 2])
    forecast = cashcast.forecast(fleet, models=model, freq=freq, horizon=1 if freq == "W" else 7, paths=200)
    a_day = forecast.groupby("atm")["mean"].sum() / 7
    assert a_day["A"] == pytest.approx(22_000, rel=0.15)
    assert a_day["B"] == pytest.approx(10_000, rel=0.25)


@pytest.mark.parametrize("model", ["fleet", "ets"])
@pytest.mark.parametrize(("days", "level"), [(0, 10_000), (1, 10_000), (3, 22_000), (5, 22_000)])
def test_the_first_days_have_a_sensible_order(model, days, level):
    order = cashcast.plan(declared(days, weeks=20), models=model, horizon=1).iloc[0]
    assert order["mean"] == pytest.approx(7 * level, rel=0.3)
    assert order["mean"] < order["load"] < 3 * order["mean"]


def test_zeros_in_transit_are_no_demand_and_the_latest_move_counts():
    fleet = fleet_with([(0, slice(-100, -45), 3), (0, slice(-45, -5), 0), (0, last(5), 0.5)])
    fleet = cashcast.read(fleet, events=pd.concat([move(100), move(45)]))
    for days_back, level in ((5, 30_000), (0, 5_000)):
        model = cashcast.CompoundPoisson().fit(fleet.until(END - days_back * DAY))
        assert model.predict(1).mean[0, 0] == pytest.approx(7 * level, rel=0.25)


def test_an_update_past_the_move_hides_every_record_of_the_old_site():
    fleet = declared(10)
    log = fleet.to_frame().rename(columns={"date": "time"})
    fleet = replace(fleet, counts=np.round(fleet.amounts / 100), transactions=log)
    model = cashcast.ETS().fit(fleet.until(END - 21 * DAY), "W").update(fleet)
    assert np.isfinite(model.panel_.counts).sum(axis=1).tolist() == [10] + [490] * 5
    assert (model.panel_.transactions["atm"] == "A").sum() == 10
    assert model.predict(1).mean[0, 0] == pytest.approx(7 * 22_000, rel=0.15)


def test_a_backtest_changes_only_after_the_move_and_scores_the_same_days():
    fleet = fleet_with([(0, last(31), 2.2)], weeks=30)
    settings = {"policies": "expected_cost", "horizon": 1, "windows": 7, "mlflow": False, "cache": "cache"}
    plain, told = (
        cashcast.run_backtest(fleet, models="fleet", events=events, paths=100, **settings)
        for events in (None, move(31))
    )
    is_earlier = plain.forecasts["cutoff"] < move(31)["date"][0]
    pd.testing.assert_frame_equal(told.forecasts[is_earlier], plain.forecasts[is_earlier], check_exact=True)
    assert told.forecasts["actual"].equals(plain.forecasts["actual"]) and told.skipped.empty
    assert told.costs()["cost"][0] < plain.costs()["cost"][0] and told.named_days.empty


def test_plans_equal_the_backtest_whatever_the_chunks():
    origins = {"windows": 6, "step": 1}
    model = Diary(split=True)
    shown = [assert_plans_match(declared(31), origins, models=[model], chunk_size=size) for size in (1, 6)]
    pd.testing.assert_frame_equal(*shown)


def test_a_replay_serves_the_real_demand_and_runs_out_less_once_it_is_told():
    fleet = fleet_with([(0, last(21), 2.2)], weeks=20)
    policy = cashcast.FixedCycle(2, margin=0.4)
    settings = QUICK | {"policies": [policy], "horizon": 4, "windows": 28, "mlflow": False}
    plain, told = (
        cashcast.run_backtest(fleet, events=events, **settings).decisions for events in (None, move(21))
    )
    assert told["actual"].equals(plain["actual"])
    assert told["cost"].sum() < plain["cost"].sum()


def test_weekly_totals_drop_the_week_of_the_move():
    days = fleet_with([(0, last(17), 2.2)]).to_frame()
    weeks = days.groupby(["atm", days["date"].dt.to_period("W").dt.start_time])["amount"].sum().reset_index()
    fleet = cashcast.read(weeks, events=move(17))
    shown = assert_plans_match(fleet, {"windows": 3, "step": 1}, models="fleet")
    assert len(shown) == 3 * 6 * 2
    assert np.isfinite(cashcast.SeasonalNaive().fit(fleet).panel_.amounts[0]).sum() == 14


@pytest.mark.parametrize(
    "text",
    [
        "date,atm,kind\n2024-06-07,A,move\n",
        "Date;ATM;Type;Description\n7 June 2024;A;Move;To the mall\n",
        "date,atm,name\n2024-06-07,A,Relocation\n",
        "atm,moved on\nA,2024-06-07\n",
        "date,end,atm,kind,upper_window\n2024-06-07,,A,move,2\n",
    ],
)
def test_a_move_is_read_and_is_no_event(text):
    Path("events.csv").write_text(text)
    calendar = cashcast.read(fleet_with([]), events="events.csv").calendar
    assert calendar.moves == (("A", pd.Timestamp("2024-06-07")),) and calendar.events.empty


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,kind\n2024-06-07,move\n", "names no ATM"),
        ("date,end,atm,kind\n2024-06-07,2024-06-09,A,move\n", "one date"),
        ("date,atm,kind\n2024-06-07,A,moved\n", "Did you mean 'move'"),
    ],
)
def test_an_unclear_move_is_refused(text, message):
    Path("events.csv").write_text(text)
    with pytest.raises(cashcast.InputError, match=message):
        cashcast.read(fleet_with([]), events="events.csv")


def test_an_attribute_points_to_the_events(heard):
    attributes = pd.DataFrame({"atm": ["A"], "Moved": ["2024-06-07"]})
    assert "with the kind move" in heard(cashcast.plan, fleet_with([]), attributes=attributes, **QUICK)[1]
