import numpy as np
import pandas as pd
import pytest
from statsforecast import models as peer

from forecasting.errors import InputError
from forecasting.models._history import fill_gaps
from forecasting.models._series import Series
from forecasting.models.arima import ARIMA, KalmanFilter
from forecasting.models.ets import ETS, Smoother
from forecasting.panel import Panel

pytestmark = pytest.mark.filterwarnings("ignore")
MONDAY = pd.Timestamp("2023-01-02")
WEEK = np.array([1.0, 0.8, 0.9, 1.2, 2.0, 0.7, 0.4])
RNG = np.random.default_rng


def seasonal(days, seed=0):
    return 100 * np.resize(WEEK, days) * RNG(seed).normal(1, 0.08, days)


def panel_of(*rows):
    return Panel(tuple(map(str, range(len(rows)))), MONDAY, np.array(rows))


def all_seen(values):
    return np.ones(len(values), dtype=bool)


def test_gaps_are_filled_from_earlier_days_only():
    days = np.array([[np.nan, 5, np.nan, 7, 8, 9, 10, 1, np.nan, np.nan, 17, np.nan]])
    np.testing.assert_array_equal(fill_gaps(days)[0], [np.nan, 5, 5, 7, 8, 9, 10, 1, 5, 1, 17, 8])
    holed = np.where(RNG(0).random((3, 60)) < 0.3, np.nan, RNG(1).random((3, 60)))
    for stop in range(1, 60):
        np.testing.assert_array_equal(fill_gaps(holed[:, :stop]), fill_gaps(holed)[:, :stop])


def test_series_hold_the_days_that_the_paper_describes():
    dates = pd.date_range("2024-01-20", "2024-03-24")
    days, values = dates.to_numpy("datetime64[D]"), dates.day.to_numpy(float)[None]

    def of(series):
        assert set(np.diff(series.periods(days)[1])) <= {0, 1}
        return series.values(days, values, np.isfinite(values))[1][0].tolist()

    assert of(Series("weekday", 4))[:3] == [26, 2, 9]
    assert of(Series("week_of_month", 1)) == [*range(8, 15)] * 2
    assert of(Series("week_of_month", 3)) == [*range(22, 32), *range(22, 30), 22, 23, 24]
    assert of(Series("month")) == [15]
    assert of(Series("week", 0))[0] == 25


@pytest.mark.parametrize(("form", "damped"), [("ANA", False), ("AAA", True), ("MAM", True), ("MAN", False)])
def test_smoother_follows_new_days_as_statsforecast_does(form, damped):
    values = seasonal(150) + 20 * RNG(1).normal(size=150).cumsum().clip(-1)
    fitted = peer.AutoETS(7, model=form, damped=damped).fit(values[:137])
    ours = Smoother(fitted.model_, all_seen(values[:137]))
    ours.advance(values[137:])
    # From the second step on, statsforecast damps the trend by one power of phi too few.
    steps = 1 if damped else 10
    np.testing.assert_allclose(
        ours.forecast(steps, 2, RNG(0)).mean, fitted.forward(values, steps)["mean"], rtol=1e-8
    )


def test_additive_smoother_has_the_analytic_interval():
    values = 500 + 10 * RNG(2).normal(size=120).cumsum()
    fitted = peer.AutoETS(model="AAN", damped=True).fit(values)
    forecast, theirs = (
        Smoother(fitted.model_, all_seen(values)).forecast(9, 20_000, RNG(0)),
        fitted.predict(9, level=[95]),
    )
    np.testing.assert_allclose(1.959964 * forecast.scale, theirs["hi-95"] - theirs["mean"], rtol=1e-6)
    np.testing.assert_allclose(forecast.paths.std(axis=0), forecast.scale, rtol=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"order": (1, 0, 1)},
        {"order": (1, 1, 1), "include_constant": True},
        {"order": (1, 0, 0), "seasonal_order": (0, 1, 1), "season_length": 7},
    ],
)
def test_kalman_filter_agrees_with_statsforecast(options):
    values = seasonal(130) + np.arange(130)
    fitted = peer.ARIMA(**options).fit(values[:119])
    ours = KalmanFilter(fitted.model_, all_seen(values[:119]))
    forecast, theirs = ours.forecast(10, 20_000, RNG(0)), fitted.predict(10, level=[95])
    np.testing.assert_allclose(forecast.mean, theirs["mean"], rtol=1e-8)
    np.testing.assert_allclose(1.959964 * forecast.scale, theirs["hi-95"] - theirs["mean"], rtol=0.01)
    np.testing.assert_allclose(forecast.paths.std(axis=0), forecast.scale, rtol=0.03)
    ours.advance(values[119:])
    np.testing.assert_allclose(
        ours.forecast(10, 2, RNG(0)).mean, fitted.forward(values, 10)["mean"], rtol=1e-4
    )


def test_an_unobserved_period_is_one_more_step_ahead():
    values = seasonal(80)
    ours = KalmanFilter(peer.ARIMA(order=(1, 1, 1)).fit(values).model_, all_seen(values))
    before = ours.forecast(5, 2, RNG(0))
    ours.advance(np.full(2, np.nan))
    after = ours.forecast(3, 2, RNG(0))
    np.testing.assert_allclose([after.mean, after.scale], [before.mean[2:], before.scale[2:]])


@pytest.mark.parametrize(
    "model",
    [*map(ETS, ["single", "weekday", "week_of_month", "average"]), ARIMA("single"), ARIMA("weekday")],
    ids=repr,
)
def test_weekdays_stay_in_place_through_gaps_and_a_sliding_window(model):
    values = seasonal(170)
    values[[30, 31, 100, 149, 150, 158, 159]] = np.nan
    values[50:73] = np.nan
    panel = panel_of(values)
    model.fit(panel.until(MONDAY + pd.Timedelta(days=144)), "D")
    forecast = model.update(panel.until(MONDAY + pd.Timedelta(days=159), days=99)).predict(14)
    assert forecast.fallback == ("",)
    np.testing.assert_allclose(forecast.mean[0], 100 * WEEK[forecast.dates.weekday], rtol=0.15)
    weekly = model.fit(panel, "W").predict(2)
    np.testing.assert_allclose(weekly.mean, 700, rtol=0.1)


def test_week_of_month_learns_a_payday_that_one_series_cannot():
    dates = pd.date_range(MONDAY, "2023-12-31")
    panel = panel_of(seasonal(len(dates)) * np.where(dates.day == 15, 3, 1))
    # 15 January 2024 is a Monday, as is the 22nd.
    for arrangement, lift in (("week_of_month", 3), ("single", 1)):
        mean = ETS(arrangement).fit(panel, "D").predict(22).mean[0]
        assert mean[14] / mean[21] == pytest.approx(lift, rel=0.2)


def test_average_is_the_mean_of_three_resolutions():
    values = 300 + 10 * RNG(3).normal(size=364).cumsum()
    dates = pd.date_range(MONDAY, periods=364)
    months = pd.Series(values, dates)["2023-02":].resample("MS").mean()
    forecasts = [
        peer.AutoETS(7).forecast(values, 7)["mean"].mean(),
        peer.AutoETS().forecast(values.reshape(-1, 7).mean(axis=1), 1)["mean"][0],
        peer.AutoETS().forecast(months.to_numpy(), 1)["mean"][0],
    ]
    ours = ETS("average").fit(panel_of(values), "W").predict(1).mean[0, 0] / 7
    assert ours == pytest.approx(np.mean(forecasts), rel=0.01)
    assert ours != pytest.approx(forecasts[0], rel=0.01)


def test_a_multiplicative_season_widens_the_busy_days():
    lower, upper = ETS().fit(panel_of(seasonal(210)), "D").predict(7).interval()
    assert (upper - lower)[0, 4] / (upper - lower)[0, 6] == pytest.approx(5, rel=0.25)


@pytest.mark.parametrize(("model", "atms"), [(ETS(), 150), (ARIMA(), 25)], ids=["ets", "arima"])
@pytest.mark.slow
def test_nominal_coverage_on_a_local_level(model, atms):
    # A long history, since neither interval allows for the error in the estimated parameters.
    shocks = RNG(4).normal(0, 30, (atms, 212))
    weekly = 2000 + shocks + 0.3 * (shocks.cumsum(axis=1) - shocks)
    panel = panel_of(*np.repeat(weekly / 7, 7, axis=1))
    model.reestimate_days = 999
    model.fit(panel.until(panel.dates[200 * 7 - 1]))
    inside = []
    for week in range(200, 212):
        lower, upper = (
            model.update(panel.until(panel.dates[week * 7 - 1])).predict(1, n_paths=400).interval(90)
        )
        inside.append((lower[:, 0] <= weekly[:, week]) & (weekly[:, week] <= upper[:, 0]))
    assert np.mean(inside) == pytest.approx(0.9, abs=0.035)


def test_update_searches_rarely_and_reestimates_when_due(monkeypatch):
    forms, fit = [], peer.AutoETS.fit
    monkeypatch.setattr(peer.AutoETS, "fit", lambda self, y: (forms.append(self.model), fit(self, y))[1])
    panel = panel_of(seasonal(420))
    model = ETS(reestimate_days=3 * 56).fit(panel.until(panel.dates[195]))
    for day in range(196, 420):
        model.update(panel.until(panel.dates[day]))
    # The second search comes when the history has doubled.
    assert [form == "ZZZ" for form in forms] == [True, False, False, False, True]


@pytest.mark.parametrize("kind", [ETS, ARIMA])
def test_short_and_constant_series_fall_back_by_name_until_they_grow(kind):
    late = np.where(np.arange(105) < 49, np.nan, seasonal(105))
    panel = panel_of(late, np.full(105, 50.0))
    model = kind().fit(panel.until(panel.dates[90]))
    forecast = model.predict(2)
    assert forecast.fallback == ("too little history", "constant history, which shows no spread")
    assert (np.diff(forecast.quantile([0.1, 0.9])) > 0).all()
    assert model.update(panel).predict(2).fallback[0] == ""


def test_bad_parameters_are_refused():
    with pytest.raises(InputError, match="Did you mean 'weekday'"):
        ETS("weekdays")
    with pytest.raises(InputError, match="reestimate_days"):
        ARIMA(reestimate_days=-1)
    with pytest.raises(InputError, match="needs daily data"):
        ETS("weekday").fit(Panel(("a",), MONDAY, np.ones((1, 70)), weekly_source=True))
