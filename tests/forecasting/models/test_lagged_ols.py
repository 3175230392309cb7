from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from forecasting.calendar import Calendar
from forecasting.errors import InputError
from forecasting.models.lagged_ols import LaggedOLS
from forecasting.models.lagged_ols.statistics import Lags
from forecasting.panel import Panel

RNG = np.random.default_rng
DATES = pd.date_range("2022-01-03", periods=560)
AMOUNTS = pd.Series(
    500 + 90 * (DATES.weekday == 4) + 150 * (DATES.day == 15) + RNG(0).normal(0, 30, 560)
    + RNG(1).normal(0, 4, 560).cumsum(),
    DATES,
)  # fmt: skip
PANEL = Panel(("a",), DATES[0], AMOUNTS.to_numpy()[None])


def days_behind(origin, target):
    start = pd.Timestamp("2019-01-01")
    origin, target = (np.array([(pd.Timestamp(day) - start).days]) for day in (origin, target))
    columns = Lags(start, origin, target, (2, 2, 3, 2)).columns
    return [[f"{start + pd.Timedelta(days=column):%y-%m-%d}" for column in part[0]] for part in columns]


def test_statistics_of_31_july_by_hand():
    assert days_behind("2023-07-30", "2023-07-31") == [
        ["23-07-30", "23-07-29"],
        ["23-07-24", "23-07-17"],
        ["23-06-30", "23-05-31", "23-04-30"],
        ["22-07-31", "21-07-31"],
    ]


def test_statistics_of_29_february_by_hand():
    assert days_behind("2024-02-28", "2024-02-29")[2:] == [
        ["24-01-29", "23-12-29", "23-11-29"],
        ["23-02-28", "22-02-28"],
    ]
    assert days_behind("2024-03-30", "2024-03-31")[2][0] == "24-02-29"


def test_statistics_beyond_the_origin_use_days_already_seen():
    assert days_behind("2023-06-20", "2023-07-31")[:3] == [
        ["23-06-20", "23-06-19"],
        ["23-06-19", "23-06-12"],
        ["23-05-31", "23-04-30", "23-03-31"],
    ]
    origins = RNG(2).integers(0, 2000, 3000)
    lags = Lags(DATES[0], origins, origins + RNG(3).integers(1, 900, 3000), (3, 3, 3, 3))
    for columns, step in zip(lags.columns, (1, 7, 31, 366), strict=True):
        assert (columns <= origins[:, None]).all() and (columns[:, 0] > origins - step).all()


def naive_table(l1, l2, l3):
    def statistics(day):
        lags = (
            [day - pd.Timedelta(days=k + 1) for k in range(l1)],
            [day - pd.Timedelta(weeks=k + 1) for k in range(l2)],
            [day - pd.DateOffset(months=k + 1) for k in range(l3)],
            [day - pd.DateOffset(years=1)],
        )
        return [np.mean([known[lag] for lag in part if lag in known]) for part in lags]

    known = AMOUNTS.to_dict()
    return np.array([statistics(day) for day in pd.date_range(DATES[365], periods=196)])


@pytest.mark.parametrize("lengths", [(1, 1, 1), (7, 20, 3), (30, 52, 12)])
def test_coefficients_r_squared_and_grid_agree_with_statsmodels(lengths):
    table, amounts = sm.add_constant(naive_table(*lengths)), AMOUNTS.to_numpy()[365:]
    theirs, model = sm.OLS(amounts, table[:-1]).fit(), LaggedOLS(*lengths).fit(PANEL, "D")
    np.testing.assert_allclose(model.coefficients().iloc[0, 2:].astype(float), theirs.params, rtol=1e-6)
    assert model.predict(1).mean[0, 0] == pytest.approx(theirs.params @ table[-1])
    scores = model.r_squared().iloc[0]
    assert scores["r2"] == pytest.approx(theirs.rsquared)
    assert scores["r2_h4_alone"] == pytest.approx(sm.OLS(amounts, table[:-1, [0, 4]]).fit().rsquared)
    searched = LaggedOLS().fit(PANEL, "D")
    grid = searched.r_squared_grid("a").set_index(["l1", "l2", "l3"])["r2"]
    assert (len(grid), grid[lengths]) == (30 * 52 * 12, pytest.approx(theirs.rsquared))
    assert searched.r_squared()["r2"][0] == pytest.approx(grid.max())


def mean_of(panel=PANEL, days=10, **options):
    return LaggedOLS(7, 8, 3, **options).fit(panel, "D").predict(days, n_paths=2).mean[0]


def test_ridge_and_regressors_agree_with_scikit_learn():
    np.testing.assert_allclose(mean_of(regressor=LinearRegression()), mean_of())
    ridge = mean_of(ridge=80)
    np.testing.assert_allclose(mean_of(regressor=make_pipeline(StandardScaler(), Ridge(80))), ridge)
    assert not np.allclose(ridge, mean_of())


def test_a_flexible_regressor_repeats_and_does_not_shrink_the_spread():
    model = LaggedOLS(7, 8, 3, regressor=ExtraTreesRegressor(5))
    first, second = (model.clone().fit(PANEL, "D").predict(7, n_paths=10) for _ in range(2))
    np.testing.assert_array_equal(first.paths, second.paths)
    assert first.scale.min() > 25
    with pytest.raises(InputError, match="no coefficients"):
        model.fit(PANEL, "D").coefficients()


def test_own_statistics_see_only_the_past():
    def on_the_tenth(history, day):
        assert history.index[-1] < day
        return float(day.day == 10)

    panel = replace(PANEL, amounts=PANEL.amounts + 400 * (DATES.day == 10))
    model = LaggedOLS(7, 8, 0, 0, statistics={"tenth": on_the_tenth}).fit(panel, "D")
    assert model.coefficients()["tenth"][0] == pytest.approx(400, rel=0.1)
    forecast = model.predict(28, n_paths=2)
    assert forecast.dates[forecast.mean.argmax()].day == 10


def test_events_count_for_their_own_atm():
    matches = pd.date_range(DATES[5], periods=30, freq="20D")
    calendar = Calendar(events=pd.DataFrame({"date": matches, "name": "match", "atm": "a"}))
    amounts = np.tile(AMOUNTS + 600 * DATES.isin(matches), (2, 1))
    model = LaggedOLS(events=True).fit(Panel(("a", "b"), DATES[0], amounts, calendar=calendar), "D")
    mean = model.predict(7, n_paths=2).mean
    assert mean[0, 5] - mean[1, 5] == pytest.approx(600, rel=0.2)
    assert model.coefficients()["event: match"].isna().tolist() == [False, True]


def test_a_model_for_each_month_is_fitted_on_that_month():
    table, march = sm.add_constant(naive_table(7, 8, 3))[:-1], DATES[365:].month == 3
    theirs = sm.OLS(AMOUNTS.to_numpy()[365:][march], table[march]).fit().params
    ours = LaggedOLS(7, 8, 3, by_month=True).fit(PANEL, "D").coefficients().set_index("month")
    np.testing.assert_allclose(ours.loc[3].iloc[1:].astype(float), theirs, rtol=1e-6)
    early = PANEL.until("2023-06-25")
    assert not np.allclose(mean_of(early, 5, by_month=True), mean_of(early, 5))


def test_short_histories_use_the_statistics_that_exist():
    used = {}
    for days in (25, 60, 200, 560):
        scores = LaggedOLS().fit(PANEL.until(DATES[days - 1]), "D").r_squared()
        used[days] = int((scores[["l1", "l2", "l3", "l4"]] > 0).sum(axis=1)[0])
    assert used == {25: 1, 60: 2, 200: 3, 560: 4}


def test_nominal_coverage_of_days_and_weeks_with_dependent_days():
    amounts = np.full((120, 420), 1000.0)
    for day, shocks in enumerate(RNG(5).normal(0, 50, (419, 120))):
        amounts[:, day + 1] = 400 + 0.6 * amounts[:, day] + shocks
    panel = Panel(tuple(map(str, range(120))), DATES[0], amounts)
    model = LaggedOLS().fit(panel.until(DATES[391]), "D")
    for freq, days in (("D", 1), ("W", 7)):
        lower, upper = model.predict(28 // days, freq=freq, n_paths=400).interval()
        actual = panel.totals(DATES[392], 28 // days, days)
        assert ((lower <= actual) & (actual <= upper)).mean() == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"l1": -1},
        {"l1": 0, "l2": 0, "l3": 0, "l4": 0},
        {"ridge": 1, "regressor": Ridge()},
        {"regressor": Ridge},
        {"statistics": {"h1": len}},
        {"statistics": {"x": 3}},
        {"events": True},
    ],
)
def test_bad_parameters_are_refused(options):
    with pytest.raises(InputError):
        LaggedOLS(**options).fit(PANEL, "D")
