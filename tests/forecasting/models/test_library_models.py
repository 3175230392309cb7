"""Adapters run what their libraries run, with the libraries' own numbers. All fleets are synthetic."""

import operator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
import yaml
from mlforecast import MLForecast
from mlforecast import lag_transforms as lag
from mlforecast import target_transforms as target
from sklearn.compose import make_column_transformer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, MinMaxScaler, OneHotEncoder, PowerTransformer
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.theta import ThetaForecaster
from sktime.transformations.series.boxcox import LogTransformer
from statsforecast import StatsForecast, models

import cashcast
from cashcast.config.specs import build_forecaster, build_forecasters, describe
from forecasting.calendar import Calendar
from forecasting.regressors import Regressors
from tests.forecasting.made_up import WEEK, days, noisy, usual

pytestmark = pytest.mark.filterwarnings("ignore")
DATES = days(7 * 20)
FLEET = noisy(usual(DATES, 4), DATES)
REGIONS = pd.DataFrame({"region": ["north", "south", "north", "south"]}, index=FLEET.atms)


def long_table(panel):
    return panel.to_frame(nixtla=True)


def run(data, *objects, **settings):
    usual = {"policies": "expected_cost", "windows": 1, "horizon": 2, "paths": 50, "mlflow": False}
    return cashcast.run_backtest(data, models=list(objects), **usual | settings)


def ridge(freq="D", **features):
    return MLForecast(Ridge(), freq, lags=[7, 14], **features)


def transformed(transformer):
    return ridge(target_transforms=[target.GlobalSklearnTransformer(transformer)])


def growth():
    today = lag.RollingMean(1)
    return ridge(lag_transforms={1: [lag.Combine(today, lag.Offset(today, 1), operator.truediv)]})


@pytest.mark.parametrize(
    ("model", "odd_days", "value", "reason"),
    [
        (ridge(target_transforms=[target.Differences([7])]), slice(-5), np.nan, "too short"),
        (ridge(target_transforms=[target.Differences([7])]), slice(-18), np.nan, "too little history"),
        (transformed(FunctionTransformer(np.log, np.exp)), 50, 0, "not finite"),
        (transformed(PowerTransformer("box-cox")), 50, 0, "strictly positive"),
        (growth(), 50, 0, "the fit failed"),
        (growth(), -2, 0, "the forecast failed"),
    ],
)
def test_an_odd_atm_falls_back_alone_and_the_rest_get_mlforecast_s_numbers(model, odd_days, value, reason):
    amounts = FLEET.amounts.copy()
    amounts[1, odd_days] = value
    ours = cashcast.MLForecastModel(model, origins=1).fit(replace(FLEET, amounts=amounts), "D").predict(7)
    others = [0, 2, 3]
    theirs = model.fit(long_table(FLEET.take(others))).predict(7)
    assert reason in ours.fallback[1]
    assert [ours.fallback[row] for row in others] == ["", "", ""]
    np.testing.assert_allclose(ours.mean[others].ravel(), theirs["Ridge"], rtol=1e-6)


def test_an_atm_that_pays_nothing_out_does_not_widen_the_intervals_of_the_others():
    def width(panel):
        model = cashcast.MLForecastModel(MLForecast(Ridge(), "W", lags=[1, 2]))
        lower, upper = model.fit(panel, "W").predict(2).interval()
        return (upper - lower)[-1].mean()

    dates = days(7 * 40)
    fleet = noisy(usual(dates, 8), dates)
    idle = replace(fleet, amounts=np.vstack([np.zeros(len(dates)), fleet.amounts[1:]]))
    assert width(idle) == pytest.approx(width(fleet.take(range(1, 8))), rel=0.15)


def by_region():
    return ridge(lag_transforms={7: [lag.RollingMean(7, groupby=["region"])]})


def test_mlforecast_gets_the_future_of_an_attribute_that_partitions_its_lags():
    model = ridge(lag_transforms={1: [lag.RollingMean(7, global_=True, partition_by=["region"])]})
    ours = cashcast.MLForecastModel(model, origins=1).fit(replace(FLEET, attributes=REGIONS), "D").predict(5)
    model.fit(long_table(FLEET).join(REGIONS, on="unique_id"), static_features=[])
    theirs = model.predict(5, X_df=model.make_future_dataframe(5).join(REGIONS, on="unique_id"))
    np.testing.assert_allclose(ours.mean.ravel(), theirs["Ridge"], rtol=1e-6)


def with_region_dummies():
    encoder = make_column_transformer((OneHotEncoder(), ["region"]), remainder="passthrough")
    return MLForecast({"Ridge": make_pipeline(encoder, Ridge())}, "D", lags=[7])


@pytest.mark.parametrize(("make", "static"), [(by_region, None), (with_region_dummies, ["region"])])
def test_mlforecast_gets_the_attributes_that_it_needs_and_no_others(make, static):
    model = cashcast.MLForecastModel(make(), origins=1, static_features=static)
    ours = model.fit(replace(FLEET, attributes=REGIONS.assign(street="High")), "D").predict(10)
    theirs = make().fit(long_table(FLEET).join(REGIONS, on="unique_id")).predict(10)
    np.testing.assert_allclose(ours.mean.ravel(), theirs["Ridge"], rtol=1e-6)
    with pytest.raises(cashcast.InputError, match=r"needs the attribute 'region'.*--attributes"):
        run(FLEET, model)


@pytest.mark.parametrize("week_start", [0, 2])
def test_sktime_runs_on_weeks_that_begin_on_any_day(week_start):
    panel = replace(FLEET, calendar=Calendar(week_start=week_start))
    panel = panel.until(panel.weeks[-1] + pd.Timedelta(days=6))
    ours = cashcast.SktimeModel(ThetaForecaster()).fit(panel, "W").predict(4)
    theirs = ThetaForecaster().fit(pd.Series(panel.weekly()[2]), fh=[1, 2, 3, 4]).predict()
    assert ours.fallback == ("",) * 4
    np.testing.assert_allclose(ours.mean[2], theirs, rtol=1e-5)


@pytest.mark.parametrize(
    "model", [models.SimpleExponentialSmoothing(0.3), models.HistoricAverage()], ids=repr
)
def test_a_model_without_forward_keeps_its_interval_between_refits(model):
    updated = run(FLEET, model, freq="D", windows=3, refit=4).forecasts
    refitted = run(FLEET, model, freq="D", windows=3, refit=1).forecasts
    assert (updated["fallback"] == "").all()
    pd.testing.assert_frame_equal(updated, refitted)


def test_statsforecast_sees_weekly_totals_and_not_mean_days():
    ours = cashcast.StatsForecastModel(models.ConstantModel(9000)).fit(FLEET, "W").predict(2)
    np.testing.assert_allclose(ours.loc, 9000)


@pytest.mark.parametrize("horizon", [4, 10])
def test_seasonal_smoothing_forecasts_part_of_a_season(horizon):
    model = models.SeasonalExponentialSmoothing(7, 0.3)
    ours = cashcast.StatsForecastModel(model).fit(FLEET, "D").predict(horizon)
    np.testing.assert_allclose(ours.loc[0], model.forecast(FLEET.amounts[0], horizon)["mean"])
    assert ours.fallback == ("",) * 4


def test_parameters_that_run_away_after_an_update_are_estimated_again():
    amounts = 1000 * np.resize(WEEK, 210) * np.random.default_rng(0).gamma(40, 1 / 40, 210)
    panel = cashcast.Panel(("a",), "2024-01-01", amounts[None])
    model = cashcast.StatsForecastModel(models.AutoCES()).fit(panel.until(panel.dates[-15]), "W")
    np.testing.assert_allclose(model.update(panel).predict(2).loc, 7000, rtol=0.1)


def with_price(known_days=None):
    """Demand follows `price`, and the regressor `flat` never changes. The first ATM opens late."""
    price = np.random.default_rng(1).uniform(0, 1, (2, len(DATES) + 28))
    amounts = (FLEET.amounts[:2] + 3000 * price[:, : len(DATES)])[:, :known_days]
    amounts[0, :14] = np.nan
    values = np.stack([price, np.ones_like(price)], axis=2)[:, : amounts.shape[1] + 28]
    return cashcast.Panel(
        ("a", "b"), DATES[0], amounts, regressors=Regressors(("price", "flat"), DATES[0], values)
    )


@pytest.mark.parametrize("freq", ["D", "W"])
@pytest.mark.parametrize(
    "model",
    [
        models.ARIMA((1, 0, 0)),
        models.MSTL(4, trend_forecaster=models.ARIMA((1, 0, 0))),
        models.SklearnModel(Ridge()),
    ],
    ids=repr,
)
def test_statsforecast_gets_the_regressors_at_a_fit_and_after_an_update(model, freq):
    period = 1 if freq == "D" else 7
    whole = with_price()
    y = whole.amounts[0, 14:].reshape(-1, period).sum(axis=1)
    x = whole.regressors.values[0, 14:, :1].reshape(-1, period, 1).mean(axis=1)
    fitted_on = len(y) - 21 // period
    theirs = model.new().fit(y[:fitted_on], X=x[:fitted_on])

    ours = cashcast.StatsForecastModel(model).fit(with_price(len(DATES) - 21), freq)
    expected = theirs.predict(3, X=x[fitted_on:][:3])
    # Weekly totals differ in their last bit, which moves the end of ARIMA's search by about 0.1%.
    tolerance = 1e-6 if freq == "D" else 5e-3
    np.testing.assert_allclose(ours.predict(3).loc[0], expected["mean"], rtol=tolerance)
    expected = theirs.forward(y, 3, X=x[: len(y)], X_future=x[len(y) :][:3])
    np.testing.assert_allclose(ours.update(whole).predict(3).loc[0], expected["mean"], rtol=tolerance)


def test_a_statsforecast_object_runs_each_model_under_its_alias_at_its_own_frequency():
    library = StatsForecast([models.SeasonalNaive(7), models.WindowAverage(14, alias="fortnight")], freq="D")
    ours = run(FLEET, library, freq="W").forecasts
    theirs = library.cross_validation(df=long_table(FLEET), h=14)
    assert ours["model"].unique().tolist() == ["SeasonalNaive", "fortnight"]
    for name, rows in ours.groupby("model"):
        weekly = theirs[name].to_numpy().reshape(-1, 7).sum(axis=1)
        np.testing.assert_allclose(rows.sort_values(["atm", "date"])["mean"], weekly, rtol=0.01)


def test_an_mlforecast_with_two_models_gives_two_forecasters():
    library = MLForecast({"light": Ridge(), "heavy": Ridge(1e9)}, "D", lags=[7])
    built = build_forecasters([{"model": library, "name": "ml"}])
    theirs = library.fit(long_table(FLEET)).predict(3)
    for alias in ("light", "heavy"):
        ours = built[f"ml[{alias}]"].fit(FLEET, "D").predict(3)
        np.testing.assert_allclose(ours.mean.ravel(), theirs[alias], rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ridge("B"), "freq 'B', which skips weekends"),
        (StatsForecast([models.Naive()], freq=pd.offsets.BDay()), "skips weekends"),
        (MLForecast(Ridge(alpha=-1), "D", lags=[7]), "MLForecast cannot forecast this data.*'alpha'"),
        (MLForecast(Ridge(), "D", lags=[364]), "too little history for its lags.*154 days"),
        (ThetaForecaster(sp=52), "ThetaForecaster cannot forecast.*2 complete cycles"),
        (models.AutoETS(model="XYZ"), "AutoETS cannot forecast.*Invalid error type"),
        (cashcast.Calibrated(cashcast.StatsForecastModel(models.SklearnModel(Ridge()))), "cannot forecast"),
    ],
)
def test_a_model_that_cannot_run_is_refused_before_any_forecast(model, message, monkeypatch):
    monkeypatch.setattr("backtest.runner.runner.Runner.forecast", lambda *_: pytest.fail("the work began"))
    with pytest.raises(cashcast.InputError, match=message):
        run(FLEET, "seasonal_naive", model)
    with pytest.raises(cashcast.InputError, match=r"cannot forecast|skips weekends"):
        cashcast.plan(FLEET, models=[model])


def test_a_model_that_fails_only_on_the_first_atm_or_at_early_origins_is_not_refused():
    amounts = FLEET.amounts.copy()
    amounts[0, 30] = 0
    amounts[1:, :7] = np.nan
    found = run(replace(FLEET, amounts=amounts), ThetaForecaster(sp=7), freq="D").forecasts
    assert found.loc[found["fallback"] != "", "atm"].unique().tolist() == ["0"]
    found = run(FLEET, MLForecast(Ridge(), "D", lags=[140]), windows=2).forecasts
    assert found.groupby("cutoff")["fallback"].first().tolist() == ["too little history for its lags", ""]


def test_a_pooled_model_that_needs_many_atms_is_not_refused():
    model = ridge(lag_transforms={1: [lag.RollingMean(1, min_samples=12, global_=True)]})
    found = run(noisy(usual(DATES, 12), DATES), cashcast.MLForecastModel(model, origins=1)).forecasts
    assert (found["fallback"] == "").all()


@pytest.mark.parametrize("model", [models.SeasonalNaive(7), ThetaForecaster(sp=7)], ids=repr)
def test_a_season_of_seven_on_weekly_totals_gets_a_warning(model):
    with pytest.warns(cashcast.DataWarning, match="seven weeks long.*series='days'"):
        run(FLEET, model)


@pytest.mark.parametrize(
    "model",
    [
        transformed(FunctionTransformer(np.log1p, np.expm1)),
        ridge(pd.offsets.Day(), target_transforms=[target.LocalRobustScaler("mad")]),
        ridge(target_transforms=[target.AutoSeasonalDifferences(7, 1, n_seasons=4)]),
        MLForecast(make_pipeline(MinMaxScaler((0, 2)), Ridge()), "D", lags=[7]),
        MLForecast(make_pipeline(OneHotEncoder(dtype=np.float32), Ridge()), "D", date_features=["dayofweek"]),
        models.AutoRegressive([1, 7]),
        TransformedTargetForecaster([("log", LogTransformer()), ("theta", ThetaForecaster(sp=7))]),
    ],
)
def test_a_model_from_a_saved_config_forecasts_the_same(model):
    first = build_forecaster(model)
    second = build_forecaster(yaml.safe_load(yaml.safe_dump(describe(first))))
    ours, again = (one.fit(FLEET.take([0]), "D").predict(7, n_paths=20) for one in (first, second))
    assert again.fallback == ("",)
    np.testing.assert_array_equal(again.paths, ours.paths)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda y: y * 1.0, "A lambda .* cannot be saved"),
        (partial(np.multiply, 1.0), "cannot hold a partial"),
    ],
)
def test_a_config_that_cannot_be_rerun_says_so_when_it_is_saved_and_when_it_is_used(function, message):
    with pytest.warns(cashcast.DataWarning, match=f"will not be able to rerun MLForecast.*{message}"):
        run(FLEET, transformed(FunctionTransformer(function, function)), out="first")
    with pytest.raises(cashcast.InputError, match=f"{message}.*give the model again"):
        cashcast.run_backtest(FLEET, config="first/config.yaml", mlflow=False)
