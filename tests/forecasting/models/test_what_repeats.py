"""Cycles and each ATM's own season. All fleets are synthetic, and their true demand is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_t

import cashcast
from forecasting.calendar import Calendar
from forecasting.models.fleet import seasons
from forecasting.models.fleet.kernels import LEVEL_DAYS
from tests.forecasting.made_up import AHEAD, days, fitted, noisy, ratios, usual

FILES = Path(__file__).with_name("synthetic")


def season(dates, middle, half_length, edge):
    """Near 1 within so many days of this day of the year, and 0 elsewhere."""
    distance = np.abs((dates.dayofyear.to_numpy() - middle + 182) % 365 - 182)
    return 1 / (1 + np.exp((distance - half_length) / edge))


def weeks(found):
    return found.reshape(len(found), -1, 7).mean(axis=2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::cashcast.DataWarning")
@pytest.mark.parametrize(
    ("name", "most"), [("fortnightly_pay", 1.15), ("four_weekly_pay", 1.15), ("resorts", 1.4)]
)
def test_a_years_loads_cost_little_more_than_with_the_true_means(name, most):
    fleet, truth = (cashcast.read(FILES / f"{name}{part}.csv.gz") for part in ("", ".true_means"))
    costs = {"holding": "0.001/week", "shortage": 0.005, "penalty": 0}
    result = cashcast.run_backtest(
        fleet, models="fleet", policies="expected_cost", windows=13, mlflow=False, **costs
    )
    # Days scatter about their means with a gamma of shape 25. The yardstick loads one deviation more.
    means = truth.amounts[:, -364:].reshape(-1, 52, 7)
    left = means.sum(axis=2) + np.sqrt((means**2).sum(axis=2) / 25) - fleet.weekly()[:, -52:]
    assert result.best["cost"] <= most * np.where(left > 0, 0.001 * left, -0.005 * left).sum()
    assert 0.93 <= result.best["coverage"] <= 0.98


@pytest.mark.parametrize("period", [14, 28])
def test_each_atms_pay_cycle_is_found_in_half_a_year_and_is_explained_as_payday(period):
    dates = days(196)
    since_pay = (np.arange(len(dates)) - 3 - 7 * (np.arange(8)[:, None] % 2)) % period
    truth = usual(dates) * (1 + 0.6**since_pay)
    model = fitted(noisy(truth, dates))
    assert weeks(ratios(model, truth)) == pytest.approx(1, abs=0.12)
    # Pay doubles one Thursday in two or four. Part of that counts towards the weekday: up to √2 of it.
    assert model.explain(AHEAD)["payday"].to_numpy()[since_pay[:, -AHEAD:].ravel() == 0].mean() > 1.3


@pytest.mark.parametrize("end", ["2023-11-26", "2024-03-03"], ids=["begins", "ends"])
@pytest.mark.parametrize("atms", [1, 8])
def test_a_steep_season_of_twenty_times_is_followed(end, atms):
    dates = days(1000, end)
    truth = usual(dates, atms)
    truth[0] *= 1 + 19 * season(dates, 30, 45, 5)
    assert weeks(ratios(fitted(noisy(truth, dates)), truth)) == pytest.approx(1, abs=0.25)


def test_an_atm_that_opened_late_and_has_gaps_gets_its_season_and_its_neighbours_get_none():
    dates = days(1100, "2024-06-23")
    truth = usual(dates)
    truth[0] *= 1 + 4 * season(dates, 215, 30, 4)
    panel = noisy(truth, dates)
    amounts = np.where(np.random.default_rng(0).random(truth.shape) < 0.1, np.nan, panel.amounts)
    amounts[0, :300] = np.nan
    amounts[0, 500:530] = 0
    model = fitted(replace(panel, amounts=amounts))
    assert weeks(ratios(model, truth)) == pytest.approx(1, abs=0.25)
    yearly = model.explain(4, "W")["yearly"].to_numpy().reshape(8, 4)
    assert yearly[0, -1] > 3.5
    assert yearly[1:] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("years", "expected"), [([2022, 2023], 0.1), ([2023], 1)])
def test_a_summer_collapse_is_expected_only_if_it_came_twice(years, expected):
    dates = days(1000, "2024-07-07")
    truth = usual(dates)
    truth[0, dates.year.isin(years) & dates.month.isin([7, 8])] *= 0.1
    found = ratios(fitted(noisy(truth, dates)), usual(dates))[0, 7:]
    assert found.mean() == pytest.approx(expected, rel=0.3)


def test_a_steady_decline_is_carried_on():
    dates = days(728)
    truth = usual(dates) * np.exp(-0.8 * np.arange(len(dates)) / 365)
    mean = fitted(noisy(truth, dates)).predict(4, freq="W").mean.sum(axis=0)
    assert mean[3] / mean[0] < 0.99
    assert mean[3] / truth[:, -7:].sum() == pytest.approx(1, abs=0.04)


def test_a_holiday_and_its_day_in_lieu_are_no_feast():
    # Christmas Day 2021 was a Saturday, and the Friday before was given for it.
    dates = days(140, "2021-11-28")
    truth = usual(dates)
    found = ratios(fitted(noisy(truth, dates, calendar=Calendar("US"))), truth)
    assert weeks(found).mean(axis=0)[:3] == pytest.approx(1, abs=0.05)


def test_the_season_is_that_of_gaussian_conditioning_averaged_over_the_candidates():
    n_weeks, noise = 104, 0.01
    week = np.arange(n_weeks + 53)
    series = 0.2 * np.sin(week[:n_weeks] / 8.3) + np.random.default_rng(0).normal(0, 0.1, n_weeks)
    mixture = seasons._Mixture(noise * np.eye(n_weeks), first=0)
    prior = np.array([candidate.prior for candidate in seasons._candidates()])
    fit = mixture.fit(series[:, None].astype(np.float32), prior)

    middle, others = 78, np.abs(week[:n_weeks] - 78) >= 26
    drift = np.exp(-7 * np.abs(week[:, None] - week) / LEVEL_DAYS)
    likelihoods, means = [], []
    for candidate in seasons._candidates():
        passing, yearly = seasons._Swings.of(candidate.swing_days, week)
        returning = noise * candidate.swing_size**2 * candidate.returning * yearly
        rest = candidate.swing_size**2 * (1 - candidate.returning) * passing + candidate.drift_size**2 * drift
        covariance = (returning + noise * (rest + np.eye(len(week))))[:n_weeks, :n_weeks]
        # With hardly any degrees of freedom, Student's t is a normal whose scale is unknown.
        likelihoods.append(multivariate_t(shape=covariance, df=1e-6).logpdf(series))
        solved = np.linalg.solve(covariance[np.ix_(others, others)], series[others])
        means.append(returning[middle, :n_weeks][others] @ solved)
    posterior = fit.prior * np.exp(likelihoods - np.max(likelihoods))
    posterior /= posterior.sum()
    np.testing.assert_allclose(fit.posterior[:, 0], posterior, atol=0.01)
    assert mixture.season_from_other_years(fit)[middle, 0] == pytest.approx(posterior @ means, abs=0.003)


def test_a_seasons_days_keep_the_mean_of_each_week_and_repeat_after_its_end():
    weekly = np.random.default_rng(0).normal(size=(1, 110))
    start = pd.Timestamp("2024-01-01")
    daily = seasons.Seasons(start, weekly, np.zeros((1, 110))).of_fleet(start, 1000)
    np.testing.assert_allclose(daily[:770].reshape(-1, 7).mean(axis=1), weekly[0], atol=1e-5)
    np.testing.assert_array_equal(daily[770:], daily[405:635])
