import numpy as np
import pandas as pd
import pytest

from cashcast.papers import broda
from forecasting.models.ets import ETS
from forecasting.panel import Panel


@pytest.fixture(autouse=True)
def _quick_searches(monkeypatch):
    """ARIMA's searches take seconds each, and have their own tests."""
    monkeypatch.setattr(broda, "ARIMA", type("ARIMA", (ETS,), {}))
    monkeypatch.setattr(broda, "_WINDOWS", 1)


def fleet(days):
    week = np.resize([1.5, 1, 1, 1, 1.6, 0.5, 0.4], days)
    return Panel(("a", "b"), "2022-01-03", 1000 * week * np.random.default_rng(0).normal(1, 0.1, (2, days)))


def test_findings_follow_the_data(cli):
    fleet(490).to_frame().to_csv("synthetic.csv", index=False)
    run = cli("reproduce", "broda", "synthetic.csv", "--atms", 1, "--out", "out")
    assert run.returncode == 0, run.stderr
    assert pd.read_csv("out/findings.csv")["holds"].tolist()[:4] == ["yes", "yes", "no", "yes"]
    intervals = pd.read_csv("out/intervals.csv").set_index("model")
    # Days vary by 10%, so a 95% interval is 0.39 of the forecast.
    assert intervals.loc["ets, weekday", "width_over_forecast"] == pytest.approx(0.39, abs=0.06)
    assert (len(intervals), len(pd.read_csv("out/r2_grid.csv"))) == (10, 30 * 52 * 12)
    schedules = pd.read_csv("out/schedules.csv").set_index("table")
    assert schedules.loc["Table 4", "computed"].tolist() == [15000, 0, 4000, 0, 10000]
    assert schedules.loc["optimum", "computed"].tolist() == [6000, 13000, 0, 0, 10000]
    assert "20 of 20 printed amounts follow" in run.stdout


@pytest.mark.filterwarnings("ignore:.*h4 alone fell back")
def test_findings_that_need_a_year_are_untested_without_one():
    assert broda.forecasting_tables(fleet(112), 1)["findings"]["holds"].tolist()[3:] == ["untested"] * 4


def test_reading_flags_without_data_are_refused(cli):
    run = cli("reproduce", "broda", "--atm", "id", "--out", "out")
    assert run.returncode == 2 and "need a DATA file" in run.stderr
