"""The pooled models on real fleets, by the protocol of docs/benchmarks.md."""

import runpy
from pathlib import Path

import pytest

import cashcast

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::cashcast.DataWarning")]
FLEETS = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "fleets.py"))["FLEETS"]


def scores(real_data, name, country="own", **settings):
    fleet = FLEETS[name]
    panel = fleet.read(real_data(fleet.file).parent, country)
    return fleet.backtest(panel, **{"models": "fleet", "policies": "expected_cost"} | settings).summary


@pytest.mark.parametrize(
    ("name", "cost_bp"), [("nn5", 1.83), ("turkey", 3.42), ("ottawa", 4.68), ("tehran", 3.37), ("swiss", 1.2)]
)
def test_cost_and_coverage_of_atms_and_of_their_total(real_data, name, cost_bp):
    row = scores(real_data, name).iloc[0]
    assert row["cost_bp"] <= 1.01 * cost_bp and row["fallbacks"] == 0
    assert 0.93 <= row["coverage"] <= 0.97 and row["total_coverage"] >= 0.88


@pytest.mark.parametrize("weeks", [26, 52])
def test_a_young_fleets_intervals_hold(real_data, weeks):
    assert 0.93 <= scores(real_data, "turkey", history=weeks)["coverage"].iloc[0] <= 0.97


def test_the_far_tail_holds(real_data):
    row = scores(real_data, "nn5", policies=[cashcast.ServiceLevel(0.001)]).iloc[0]
    # With a chance of 0.1% in 4,148 weeks, 99% of runs have 10 stock-outs or fewer.
    assert row["stockouts"] <= 10


def test_a_calendar_with_a_short_christmas_does_no_worse_than_none(real_data):
    def miss(country):
        panel = cashcast.read(real_data("nn5.tsf"), country=country)
        forecast = cashcast.Fleet().fit(panel.until("1997-12-07")).predict(2)
        actual = panel.totals(forecast.start, 2, 7)[:, 1]
        return abs(actual[actual >= 0].sum() / forecast.mean[actual >= 0, 1].sum() - 1)

    assert max(miss("FR"), miss("US")) <= min(miss(None) + 0.01, 0.06)


def test_busy_days_four_weeks_before_a_first_christmas_are_not_carried_on(real_data):
    panel = cashcast.read(real_data("nn5.tsf"), country="GB-ENG")
    forecast = cashcast.Fleet().fit(panel.until("1996-12-01")).predict(1)
    actual = panel.totals(forecast.start, 1, 7)
    assert forecast.mean[actual >= 0].sum() == pytest.approx(actual[actual >= 0].sum(), rel=0.12)


def test_a_replay_through_a_feast_with_a_payday_in_it_holds_little_idle_cash(real_data):
    panel = cashcast.read(real_data("turkey.csv"), country="TR")
    config = Path(__file__).parents[3] / "configs" / "daily.yaml"
    result = cashcast.run_backtest(panel, config=config, policies=["lookahead"], mlflow=False)
    assert result.best["cost_bp"] <= 9.9
