"""The fleet forecaster on synthetic fleets whose true demand is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting import solar_hijri
from forecasting.calendar import DAY, Calendar
from forecasting.errors import InputError
from forecasting.models._pooled.disruptions import Disruptions
from forecasting.models._pooled.history import History
from forecasting.models.fleet import Fleet
from forecasting.models.fleet.process import Process
from forecasting.panel import Panel
from tests.forecasting.made_up import AHEAD, WEEK, days, fitted, noisy, ratios, usual


def test_a_process_forecasts_as_gaussian_conditioning_does():
    lag = np.abs(np.subtract.outer(range(30), range(30)))
    covariance = np.exp(-lag / 5) + 0.5 * (lag % 7 == 0) + 0.3 * (lag == 0)
    seen, process = np.random.default_rng(0).normal(size=20), Process(covariance, 0)
    surprises = np.linalg.solve(process.gain[:20, :20].T, seen)
    weights = np.linalg.solve(covariance[:20, :20], covariance[:20, 20:27])
    np.testing.assert_allclose(process.ahead(surprises, 20, 7), seen @ weights, atol=1e-3)
    left = covariance[20:27, 20:27] - covariance[20:27, :20] @ weights
    assert process.week_variance(20, 1, 7)[0] == pytest.approx(left.mean(), rel=1e-2)


def test_each_atms_payday_is_found_and_moves_off_the_weekend():
    dates, paydays = days(455), (3, 3, 9, 9, 17, 17, 20, 20)
    truth = usual(dates)
    for row, payday in enumerate(paydays):
        due = dates[dates.day == payday]
        truth[row, dates.isin(due - pd.to_timedelta(np.maximum(due.weekday - 4, 0), "D"))] *= 3
    # The 3rd, 9th and 17th of November 2024 fall on weekends.
    found = ratios(fitted(noisy(truth, dates)), truth)
    assert found[truth[:, -AHEAD:] > usual(dates)[:, -AHEAD:]] == pytest.approx(1, abs=0.3)
    assert np.abs(found - 1).mean() < 0.07


def test_pay_that_follows_the_solar_hijri_month_is_found_without_a_country():
    dates = days(728)
    truth = usual(dates) * np.where(solar_hijri.from_gregorian(dates)[2] == 1, 3, 1)
    model = fitted(noisy(truth, dates))
    assert model.customs_.months == "solar_hijri"
    assert np.abs(ratios(model, truth) - 1).mean() < 0.06
    assert fitted(noisy(usual(dates), dates)).customs_.months == "gregorian"


@pytest.mark.parametrize("country", ["TR", None])
def test_a_moving_feast_is_followed(country):
    dates = days(728, "2024-03-24")
    truth, feasts = usual(dates), pd.to_datetime(["2022-05-02", "2023-04-21", "2024-04-10"])
    during = np.any([dates.isin(feasts + day * DAY) for day in range(3)], axis=0)
    truth[:, during] *= 0.3
    found = ratios(fitted(noisy(truth, dates, calendar=Calendar(country))), truth)
    assert found[:, during[-AHEAD:]].mean() == pytest.approx(1, abs=0.3 if country else 0.9)


def test_a_first_christmas_is_not_forecast_as_an_ordinary_week():
    dates = days(140, "2024-12-08")
    truth = usual(dates)
    found = ratios(fitted(noisy(truth, dates, calendar=Calendar("GB-ENG"))), truth).mean(axis=0)
    assert found[14:16].mean() > 1.1 and found[16:18].mean() < 0.75


@pytest.mark.parametrize("atm", ["", "2"])
def test_the_users_events_are_learnt_for_the_fleet_or_one_atm(atm):
    dates = days(364)
    fairs = dates[[30, 95, 151, 204, 262, 330, 373]]
    truth, rows = usual(dates), [2] if atm else slice(None)
    truth[rows] *= np.where(dates.isin(fairs), 2, 1)
    calendar = Calendar(events=pd.DataFrame({"date": fairs, "name": "fair", "atm": atm}))
    assert ratios(fitted(noisy(truth, dates, calendar=calendar)), truth)[:, 9] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("fault", ["zeros", "censored", "gap"])
def test_an_outage_does_not_drag_the_forecast_down(fault):
    dates = days(280)
    truth, out = usual(dates), np.zeros((8, len(dates)), dtype=bool)
    out[0, -AHEAD - 12 : -AHEAD] = out[0, 20:250:9] = True
    panel = noisy(truth, dates, censored=out if fault == "censored" else None)
    left = {"zeros": 0, "censored": 0.3 * panel.amounts, "gap": np.nan}[fault]
    paths = fitted(replace(panel, amounts=np.where(out, left, panel.amounts))).predict(AHEAD).paths[0]
    # After a run of zeros, some paths stay at zero.
    assert (paths / truth[0, -AHEAD:])[paths > 0].mean() == pytest.approx(1, abs=0.08)


def test_a_weekday_on_which_an_atm_is_always_shut_is_forecast_empty():
    dates = days(280)
    truth = usual(dates)
    truth[0, dates.weekday == 6] = 0
    mean = fitted(noisy(truth, dates)).predict(7).mean
    assert mean[0, 6] < 20 and mean[0, :6] == pytest.approx(1000 * WEEK[:6], rel=0.12)


def test_a_new_atm_borrows_the_fleets_pattern_and_gets_a_wider_interval():
    dates = days(364)
    truth = usual(dates) * np.where(dates.day == 12, 2.5, 1)
    panel = noisy(truth, dates)
    amounts = panel.amounts.copy()
    amounts[0, : -AHEAD - 5] = np.nan
    model = fitted(replace(panel, amounts=amounts))
    assert ratios(model, truth)[0] == pytest.approx(1, abs=0.25)
    weeks = model.predict(1, freq="W")
    width = np.diff(weeks.quantile([0.1, 0.9]))[:, 0, 0] / weeks.mean[:, 0]
    assert width[0] > width[1:].max()


@pytest.mark.parametrize("factor", [0.5, 2])
@pytest.mark.parametrize("rows", [[0], slice(None)], ids=["one", "all"])
def test_a_level_shift_is_followed_within_three_weeks(factor, rows):
    dates = days(280)
    truth = usual(dates)
    truth[rows, -AHEAD - 21 :] *= factor
    assert ratios(fitted(noisy(truth, dates)), truth).mean(axis=1) == pytest.approx(1, abs=0.13)


@pytest.mark.parametrize("factor", [0.5, 2])
def test_a_shift_of_the_whole_fleet_does_not_widen_intervals_for_months(factor):
    dates = days(280)
    truth = usual(dates)
    truth[:, -AHEAD - 70 :] *= factor
    forecasts = (fitted(noisy(demand, dates)).predict(4, freq="W") for demand in (usual(dates), truth))
    calm, shifted = ((np.diff(one.interval(), axis=0) / one.mean).mean() for one in forecasts)
    assert shifted < 1.35 * calm


def test_a_collapse_that_has_ended_leaves_no_trace():
    dates = days(364)
    truth = usual(dates)
    collapsed = truth.copy()
    collapsed[:, -AHEAD - 98 : -AHEAD - 42] *= 0.05
    calm, shaken = (fitted(noisy(demand, dates)).predict(4, freq="W") for demand in (truth, collapsed))
    assert shaken.mean == pytest.approx(calm.mean, rel=0.08)
    assert np.diff(shaken.interval(), axis=0).sum() < 1.3 * np.diff(calm.interval(), axis=0).sum()


def test_during_a_collapse_both_its_lasting_and_its_end_are_forecast():
    dates = days(280)
    truth = usual(dates)
    truth[0, -AHEAD - 21 :] *= 0.05
    forecast = fitted(noisy(truth, dates)).predict(4, freq="W", n_paths=4000)
    median, high = forecast.quantile([0.5, 0.95])[0, 0] / 7000
    assert median < 0.1 and 0.7 < high < 1.5
    assert forecast.paths.mean(axis=1) == pytest.approx(forecast.mean, rel=0.08)


@pytest.mark.parametrize(("weeks", "marked", "age"), [(1, 0, 0), (2, 2, 2), (13, 13, 13), (14, 0, 0)])
def test_a_disruption_is_longer_than_a_feast_and_shorter_than_a_season(weeks, marked, age):
    amounts = np.r_[np.full(73, 100.0), np.full(7 * weeks, 10.0)][None]
    found = Disruptions.find(History.of(Panel(("a",), "2024-01-01", amounts), 800))
    assert (found.steps.sum(), found.steps[0, :73].any(), found.age[0]) == (7 * marked, False, age)


def test_totals_over_any_span_are_calibrated():
    dates, rng = days(420), np.random.default_rng(1)
    drift = np.exp(rng.normal(0, 0.012, (200, len(dates))).cumsum(axis=1))
    panel = noisy(usual(dates, 200) * drift, dates)
    forecast = fitted(panel).predict(AHEAD, n_paths=400)
    for span in (1, 3, 7, 10, 28):
        totals = forecast.totals(span)
        actual, (lower, upper) = panel.totals(totals.start, totals.horizon, span), totals.interval(80)
        assert ((lower <= actual) & (actual <= upper)).mean() == pytest.approx(0.8, abs=0.07), span


@pytest.mark.parametrize(("freq", "horizon"), [("D", 28), ("W", 12)])
def test_the_explanation_multiplies_to_the_forecast_and_names_the_cause(freq, horizon):
    dates = days(455)
    model = fitted(noisy(usual(dates) * np.where(dates.day == 12, 3, 1), dates))
    table = model.explain(horizon, freq)
    product = table[["level", "weekday", "payday", "holiday", "yearly"]].prod(axis=1)
    np.testing.assert_allclose(product, model.predict(horizon, freq=freq).mean.ravel(), rtol=1e-5)
    by_date = table.drop(columns="atm").groupby("date").mean()
    assert by_date["payday"].iloc[: 28 if freq == "D" else 4].idxmax().day in (11, 12)
    assert by_date[["holiday", "yearly"]].to_numpy() == pytest.approx(1, abs=0.1)
    if freq == "D":
        assert by_date["weekday"].iloc[4] / by_date["weekday"].iloc[6] == pytest.approx(1.6 / 0.6, rel=0.1)


def test_a_holiday_that_looks_like_a_weekend_is_explained_as_a_holiday():
    dates, calendar = days(455, "2024-08-18"), Calendar("GB-ENG")
    truth = usual(dates) * np.where(calendar.is_holiday(dates) | (dates.weekday > 4), 0.4, 1)
    table = fitted(noisy(truth, dates, calendar=calendar)).explain(8)
    by_date = table.drop(columns="atm").groupby("date").mean()
    assert (by_date.iloc[7] / by_date.iloc[0])[["weekday", "holiday"]].tolist() == pytest.approx(
        [1, 0.4], abs=0.06
    )


def test_the_unit_of_money_changes_nothing():
    dates = days(200)
    panel = noisy(usual(dates), dates)
    small, large = (fitted(replace(panel, amounts=panel.amounts * unit)).predict(7) for unit in (1e-3, 1e6))
    np.testing.assert_allclose(small.quantile([0.1, 0.9]) * 1e9, large.quantile([0.1, 0.9]), rtol=0.02)


def test_updates_from_day_to_day_stay_close_to_a_new_fit():
    dates = days(280)
    panel = noisy(usual(dates), dates)
    model = fitted(panel)
    for day in dates[-AHEAD : -AHEAD + 9]:
        moved = model.update(panel.until(day)).predict(7, n_paths=20).mean
    np.testing.assert_allclose(moved, Fleet().fit(panel.until(day), "D").predict(7).mean, rtol=0.04)


def battered(rng):
    """A small fleet with random gaps, outages, collapses, jumps and spikes."""
    dates, atms = days(7 * int(rng.integers(1, 40))), int(rng.integers(1, 5))
    amounts = noisy(usual(dates, atms), dates, rng).amounts * 10.0 ** rng.integers(-3, 7)
    for _ in range(rng.integers(8)):
        first = rng.integers(len(dates))
        span = slice(first, first + int(rng.choice([1, 5, 20, 60, 300])))
        amounts[rng.random(atms) < 0.6, span] *= rng.choice([np.nan, 0, 0.001, 0.1, 5, 100])
    weekly = rng.random() < 0.3
    if weekly:
        amounts = amounts.reshape(atms, -1, 7).mean(axis=2).repeat(7, axis=1)
    censored = rng.random(amounts.shape) < rng.choice([0, 0.02, 0.5])
    calendar = Calendar(rng.choice([None, "TR", "IR", "US"]))
    ids = tuple(map(str, range(atms)))
    return Panel(ids, dates[0], amounts, censored=censored, calendar=calendar, weekly_source=weekly)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(25))
def test_battered_fleets_give_bounded_forecasts(seed):
    rng = np.random.default_rng(seed)
    panel = battered(rng)
    model = Fleet().fit(panel.until(panel.end - AHEAD * DAY))
    for back in (27, 24, 9, 0):
        known = panel.until(panel.end - back * DAY)
        forecast = model.update(known).predict(int(rng.choice([1, 4, 12])), n_paths=50)
        assert "not finite" not in " ".join(forecast.fallback)
        assert (forecast.mean.max(axis=1) <= 7 * 10 * np.nan_to_num(known.amounts).max(axis=1)).all()


@pytest.mark.parametrize("wrong", [{"months": "solar"}, {"history_days": 7}])
def test_bad_parameters_are_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        Fleet(**wrong)
