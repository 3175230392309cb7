"""Peaks, troughs and holidays of synthetic fleets, under right, wrong and absent calendars."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast
from forecasting.calendar import DAY, Calendar
from forecasting.models.fleet import Fleet
from tests.forecasting.made_up import AHEAD, days, fitted, noisy, ratios, usual


def between(dates, first, last):
    return (dates.strftime("%m-%d") >= first) & (dates.strftime("%m-%d") <= last)


def by_week(found):
    return found.reshape(len(found), -1, 7).mean(axis=(0, 2))


@pytest.mark.parametrize("country", ["MX", "TR", None])
def test_a_december_seen_twice_is_expected_under_any_calendar(country):
    dates = days(1064, "2024-12-01")
    truth = usual(dates) * np.where(between(dates, "12-10", "12-23"), 1.7, 1)
    panel = noisy(truth, dates, calendar=Calendar(country))
    model = fitted(panel)
    assert by_week(ratios(model, truth)) == pytest.approx(1, abs=0.07)
    weeks = model.predict(4, freq="W")
    actual, (lower, upper) = panel.totals(weeks.start, 4, 7), weeks.interval()
    assert ((lower <= actual) & (actual <= upper)).mean() >= 0.9


@pytest.mark.parametrize("country", ["DE", None])
def test_an_august_peak_without_a_name_is_within_7_percent_and_is_no_feast(country):
    panel = cashcast.read(Path(__file__).with_name("synthetic_august_peak.csv"), country=country)
    model = Fleet().fit(panel.until("2023-07-30"))
    weeks = model.predict(4)
    assert weeks.mean.sum(axis=0) == pytest.approx(panel.totals(weeks.start, 4, 7).sum(axis=0), rel=0.07)
    assert model.customs_.feasts == ()


def test_a_peak_that_is_ending_is_no_new_level():
    dates = days(1001, "2024-07-28")
    truth = usual(dates) * np.where(between(dates, "07-01", "07-28"), 1.8, 1)
    assert by_week(ratios(fitted(noisy(truth, dates)), truth)) == pytest.approx(1, abs=0.08)


def test_a_yearly_trough_is_no_disruption_and_is_explained_as_yearly():
    dates = days(1001, "2024-07-28")
    truth = usual(dates) * np.where(between(dates, "08-05", "08-18"), 0.4, 1)
    model = fitted(noisy(truth, dates))
    assert by_week(ratios(model, truth)) == pytest.approx(1, abs=0.15)
    yearly = model.explain(4, "W").groupby("date")["yearly"].mean()
    assert yearly.tolist() == pytest.approx([1, 0.4, 0.4, 1], abs=0.1)


def test_one_atms_own_peak_is_expected_of_it_alone():
    dates = days(1001, "2024-07-28")
    truth = usual(dates)
    truth[2, between(dates, "08-05", "08-25")] *= 2.5
    assert ratios(fitted(noisy(truth, dates)), truth)[:, 7:].mean(axis=1) == pytest.approx(1, abs=0.15)


def test_a_surge_that_came_in_one_year_of_two_is_not_expected():
    dates = days(1001, "2024-07-28")
    truth = usual(dates) * np.where(between(dates, "08-05", "08-18") & (dates.year == 2022), 1.8, 1)
    assert by_week(ratios(fitted(noisy(truth, dates)), truth)).max() < 1.2


def test_a_peak_is_found_in_weekly_totals():
    dates = days(1064, "2024-12-01")
    truth = usual(dates) * np.where(between(dates, "12-09", "12-22"), 1.7, 1)
    panel = noisy(truth, dates)
    panel = replace(panel, amounts=panel.weekly().repeat(7, axis=1) / 7, weekly_source=True)
    mean = Fleet().fit(panel.until(panel.end - AHEAD * DAY)).predict(4).mean
    # Its dates cut through other weeks each year, so some of it spills into the weeks beside it.
    assert mean.sum(axis=0) / (7 * 36_000) == pytest.approx([1, 1.7, 1.7, 1], abs=0.2)


def test_the_holidays_of_a_wrong_calendar_go_unheeded_and_those_of_the_right_one_do_not():
    dates = days(728, "2024-11-10")
    truth = usual(dates) * np.where(Calendar("FR").is_holiday(dates), 0.5, 1)
    right, wrong = (fitted(noisy(truth, dates, calendar=Calendar(country))) for country in ("FR", "US"))
    assert right.customs_.unheeded == ()
    assert {"Thanksgiving Day", "Labor Day", "Independence Day"} <= set(wrong.customs_.unheeded)
    assert ratios(wrong, truth)[:, dates[-AHEAD:] == pd.Timestamp("2024-11-28")] == pytest.approx(1, abs=0.15)
