"""What `chronos` asks of its network, and does with the answers. A simple rule stands in for the network."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import cashcast
from forecasting.calendar import DAY, Calendar
from forecasting.forecast import DECILES
from forecasting.models.chronos.network import Network
from forecasting.regressors import Regressors


class MeanOfHistory(Network):
    """A normal with each series' mean and sd. It keeps the tasks that it was asked."""

    levels = DECILES
    takes_covariates = True

    def __init__(self):
        super().__init__()
        self.tasks = []

    def _forecast(self, task):
        self.tasks.append(task)
        mean = np.nanmean(task.targets, axis=1, keepdims=True)
        quantiles = mean + np.nanstd(task.targets, axis=1, keepdims=True) * ndtri(DECILES)
        return quantiles[:, None].repeat(task.horizon, axis=1)


@dataclass
class StandIn(cashcast.Chronos):
    network = None

    def _network(self):
        return self.network

    def revisions(self):
        return {}


@pytest.fixture(autouse=True)
def tasks(monkeypatch):
    monkeypatch.setattr(StandIn, "network", MeanOfHistory())
    return StandIn.network.tasks


def fleet(atms=3, days=210, **fields):
    """ATM number k has days of Normal(1000 + k, 100). It begins on a Monday."""
    amounts = np.random.default_rng(0).normal(1000 + np.arange(atms)[:, None], 100, (atms, days))
    return cashcast.Panel(tuple(f"{row:03}" for row in range(atms)), "2024-01-01", amounts, **fields)


def has_covariate(task, values):
    return any(np.allclose(own[: len(values)], values, equal_nan=True) for own in task.covariates)


def test_gaps_and_censored_days_are_left_out_and_a_week_that_lacks_a_few_is_estimated(tasks):
    amounts = np.tile([100.0, 100, 100, 100, 400, 100, 0], (1, 10))
    amounts[0, 11] = np.nan
    amounts[0, 21:25] = 1
    StandIn(origins=0).fit(cashcast.Panel(("a",), "2024-01-01", amounts, censored=amounts == 1)).predict(1)
    days, weeks = tasks
    assert np.flatnonzero(np.isnan(days.targets)).tolist() == [11, 21, 22, 23, 24]
    np.testing.assert_allclose(weeks.targets[0] ** 2, [900, 900, 900, np.nan, *[900] * 6])


def test_groups_come_from_the_ids_and_not_from_the_order_or_the_question(tasks):
    panel = fleet(atms=130, days=60)
    whole = StandIn().fit(panel).predict(1, n_paths=20)
    assert sorted(len(task.targets) for task in tasks) == [43, 43, 43, 43, 44, 44]
    part = StandIn().fit(panel.take(np.arange(130)[::-1])).predict(1, atms=["007", "129"], n_paths=20)
    np.testing.assert_array_equal(part.paths, whole.paths[[7, 129]])
    assert len(tasks) == 6


def test_the_calendar_is_given_for_the_past_and_the_future(tasks):
    events = pd.DataFrame({"date": ["2024-02-01", "2024-03-01", "2024-08-02"], "name": "fair"})
    panel = fleet(calendar=Calendar("GB-ENG", paydays=(31,), events=events))
    StandIn(origins=0).fit(panel).predict(4)
    dates = pd.date_range(panel.start, periods=panel.n_days + 32)
    holidays = ["2024-01-01", "2024-03-29", "2024-04-01", "2024-05-06", "2024-05-27", "2024-08-26"]
    assert has_covariate(tasks[0], dates.isin(pd.to_datetime(holidays)))
    assert has_covariate(tasks[0], dates.isin(pd.to_datetime(events["date"])))
    assert has_covariate(tasks[0], np.exp(-np.where(dates.is_month_end, 0, dates.day)[:28] / 3))


def test_a_local_event_reaches_only_its_atm(tasks):
    events = pd.DataFrame({"date": ["2024-02-01", "2024-08-02"], "name": "fair", "atm": "001"})
    StandIn(origins=0).fit(fleet(calendar=Calendar(events=events))).predict(4)
    flag = pd.date_range("2024-01-01", "2024-08-10").isin(pd.to_datetime(events["date"]))
    assert [(len(task.targets), has_covariate(task, flag)) for task in tasks[:2]] == [(2, False), (1, True)]


def test_regressors_are_read_up_to_the_horizon_and_a_shared_one_keeps_the_fleet_together(tasks):
    shared = np.random.default_rng(1).normal(size=260)
    values = np.tile(shared[:, None], (3, 1, 1))
    values[2, :50] = shared[50]
    values[1, 170:] = np.nan
    panel = fleet(regressors=Regressors(("heat",), pd.Timestamp("2024-01-01"), values))
    amounts = panel.amounts.copy()
    amounts[2, :50] = np.nan
    amounts[1, 170:] = np.nan
    StandIn(origins=2).fit(replace(panel, amounts=amounts)).predict(10, freq="D", atms=["000"])
    assert len(tasks[-2].targets) == 3
    assert has_covariate(tasks[-2], np.r_[shared[:220], [np.nan] * 22])


def test_a_short_forecast_is_the_start_of_a_long_one():
    model = StandIn().fit(fleet())
    np.testing.assert_allclose(model.predict(1).quantile(DECILES), model.predict(4).quantile(DECILES)[:, :1])


def test_the_intervals_hold_new_days_and_weeks():
    """The daily run alone is too wide on weeks here, since these days are independent."""
    panel = fleet(atms=60, days=420)
    model = StandIn().fit(panel.until(panel.end - 56 * DAY))
    for freq, days in (("D", 1), ("W", 7)):
        forecast = model.predict(56 // days, freq=freq)
        lower, upper = forecast.interval(95)
        actual = panel.totals(forecast.start, forecast.horizon, days)
        assert np.mean((lower <= actual) & (actual <= upper)) == pytest.approx(0.95, abs=0.025)
        assert np.mean(upper - lower) == pytest.approx(2 * 1.96 * 100 * days**0.5, rel=0.1)


def test_a_stack_runs_each_origin_once_and_shares_those_runs(tasks):
    panel = fleet(days=420)
    model = cashcast.Stacked([cashcast.SeasonalNaive(), StandIn()], origins=5).fit(panel)
    model.predict(4)
    assert len(tasks) == 2 * (5 + 1)
    assert model.weights_["member"][:3].tolist() == ["SeasonalNaive", "StandIn: on days", "StandIn: on weeks"]
    StandIn(origins=5).fit(panel).predict(2)
    assert len(tasks) == 2 * (5 + 1)


def test_a_closed_weekday_stays_at_zero_from_any_cutoff():
    panel = fleet()
    amounts = panel.amounts.copy()
    amounts[0, 6::7] = 0
    forecast = StandIn().fit(replace(panel, amounts=amounts).until(panel.end - 3 * DAY)).predict(14, freq="D")
    np.testing.assert_array_equal(forecast.mean[0] == 0, forecast.dates.weekday == 6)
    assert (forecast.mean[1:] > 0).all()


def test_new_and_dead_atms_fall_back_with_a_reason():
    amounts = fleet(atms=4).amounts.copy()
    amounts[1, :-3] = np.nan
    amounts[2, :-10] = np.nan
    amounts[3, -40:] = 0
    forecast = StandIn().fit(replace(fleet(atms=4), amounts=amounts)).predict(1)
    assert forecast.fallback == ("", "too little history", "", "no withdrawals for 28 days or more")
    np.testing.assert_allclose(forecast.mean[:, 0], [7000, 7000, 7000, 0], rtol=0.15)


@pytest.mark.parametrize("command", ["backtest", "plan"])
def test_without_the_extra_one_line_gives_the_remedy(cli, command):
    fleet().to_frame().to_csv("data.csv", index=False)
    out = "run" if command == "backtest" else "orders.csv"
    for model in ("chronos", "stacked", "calibrated_chronos"):
        done = cli(command, "data.csv", "--models", model, "--out", out)
        assert done.returncode == 2
        assert "pip install '.[pretrained]'" in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("options", [{"model": ""}, {"model": 2}, {"history_days": 7}, {"origins": -1}])
def test_bad_parameters_are_refused(options):
    with pytest.raises(cashcast.InputError, match=next(iter(options))):
        cashcast.Chronos(**options)
