"""mlforecast, sktime and scikit-learn's protocol, with the real libraries, on synthetic fleets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge

import cashcast
from forecasting.models import model_class, model_names
from tests.forecasting.made_up import days, noisy, usual

DATES = days(7 * 30)
FLEET = noisy(usual(DATES, 3), DATES)
TABLE = FLEET.to_frame(nixtla=True)[["unique_id", "ds", "y"]]


def ml_forecast(freq="D"):
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import LocalStandardScaler

    features = {"lags": [1, 7], "lag_transforms": {7: [RollingMean(4)]}, "date_features": ["dayofweek"]}
    return MLForecast(Ridge(2.0), freq, target_transforms=[LocalStandardScaler()], **features)


def naive():
    from sktime.forecasting.naive import NaiveForecaster

    return NaiveForecaster("mean", sp=7, window_length=56)


def trend():
    from sktime.forecasting.theta import ThetaForecaster

    return ThetaForecaster(deseasonalize=False)


def theta():
    from statsforecast.models import Theta

    return Theta(season_length=7)


ADAPTERS = {
    "mlforecast on days": ml_forecast,
    "mlforecast on weeks": lambda: ml_forecast("W"),
    "sktime": trend,
    "sktime with errors": lambda: cashcast.SktimeModel(naive(), "days", "errors", origins=2),
    "statsforecast": theta,
}


def run(data, model, **settings):
    usual = {"policies": "expected_cost", "windows": 2, "horizon": 2, "paths": 100, "mlflow": False}
    return cashcast.run_backtest(data, models=[model], **usual | settings)


@pytest.mark.parametrize("freq", ["D", "W"])
@pytest.mark.parametrize("name", ADAPTERS)
def test_data_after_a_cutoff_changes_nothing_that_an_adapter_forecasts(name, freq):
    first = run(FLEET, ADAPTERS[name](), freq=freq)
    later = np.where(first.forecasts["cutoff"].max() < DATES, 3, 1)
    second = run(replace(FLEET, amounts=FLEET.amounts * later), ADAPTERS[name](), freq=freq)
    pd.testing.assert_frame_equal(*(one.forecasts.drop(columns="actual") for one in (first, second)))
    assert (first.forecasts["fallback"] == "").all() and abs(first.summary["bias"][0]) < 0.25
    assert first.best["cost"] < second.best["cost"]


def test_the_mean_is_mlforecast_s_own_and_the_user_s_object_stays_unfitted():
    theirs, given = ml_forecast().fit(TABLE).predict(14), ml_forecast()
    model = cashcast.MLForecastModel(given).fit(FLEET, "D")
    np.testing.assert_allclose(model.predict(14).mean.ravel(), theirs["Ridge"], rtol=1e-6)
    assert not hasattr(given, "models_")


def test_the_mean_and_the_bounds_are_sktime_s_own():
    theirs = trend().fit(pd.Series(FLEET.amounts[1], DATES), fh=np.arange(1, 15))
    ours = cashcast.SktimeModel(trend()).fit(FLEET, "D").predict(14)
    np.testing.assert_allclose(ours.mean[1], theirs.predict())
    np.testing.assert_allclose(ours.quantile([0.025, 0.975])[1], theirs.predict_interval(coverage=0.95))


def test_quantiles_that_are_no_numbers_give_a_fallback_with_the_remedy():
    assert "set intervals to errors" in cashcast.SktimeModel(naive()).fit(FLEET, "D").predict(7).fallback[0]


def test_mlforecast_gets_the_future_of_a_regressor():
    from mlforecast import MLForecast

    table = TABLE.assign(x=np.random.default_rng(0).uniform(0, 1, len(TABLE)))
    table["y"] = (1000 + 500 * table["x"]).where(table["ds"] < DATES[-7])
    with pytest.warns(cashcast.DataWarning, match="moves almost exactly"):
        found = cashcast.forecast(
            table, regressors="x", models=[MLForecast(Ridge(0), "D", lags=[1])], horizon=1
        )
    coming = table[table["y"].isna()].groupby("unique_id")["x"].sum()
    np.testing.assert_allclose(found["mean"], 7000 + 500 * coming, rtol=1e-4)


@pytest.mark.parametrize("name", ADAPTERS)
def test_a_stored_config_repeats_an_adapter_s_run(name):
    first = run(FLEET, ADAPTERS[name](), windows=1)
    second = cashcast.run_backtest(
        FLEET, mlflow=False, **{k: v for k, v in first.config.items() if k != "data"}
    )
    pd.testing.assert_frame_equal(first.forecasts, second.forecasts)


def test_unsuitable_objects_are_refused():
    from mlforecast import MLForecast

    for build, message in (
        (lambda: cashcast.MLForecastModel(Ridge()), "not an MLForecast"),
        (lambda: cashcast.MLForecastModel(MLForecast([Ridge(), Ridge()], "D")), "holds 2 models"),
        (lambda: cashcast.MLForecastModel(MLForecast(Ridge(), "MS")), "has freq 'MS'"),
        (lambda: cashcast.SktimeModel(Ridge()), "not an sktime forecaster"),
    ):
        with pytest.raises(cashcast.InputError, match=message):
            build()


@pytest.mark.parametrize("name", model_names())
def test_every_model_can_be_cloned_by_scikit_learn(name):
    model = model_class(name)()
    assert type(twin := clone(model)) is type(model) and repr(twin.get_params()) == repr(model.get_params())


def test_set_params_reaches_inner_models_checks_values_and_forgets_the_fit():
    inner = cashcast.LaggedOLS(regressor=Ridge())
    model = cashcast.Calibrated(inner, origins=2).fit(FLEET.take([0]))
    assert model.set_params(half_life=50, model__regressor__alpha=3) is model and not hasattr(model, "panel_")
    assert model.get_params(deep=True).items() >= {"half_life": 50, "model__regressor__alpha": 3}.items()
    assert inner.regressor.alpha == 1
    for params, message in (({"halflife": 1}, "Did you mean 'half_life'"), ({"origins": 0}, "origins")):
        with pytest.raises(cashcast.InputError, match=message):
            model.set_params(**params)


def test_fit_takes_a_table_and_predict_its_whole_number_ids():
    model = cashcast.Fleet().fit(TABLE.astype({"unique_id": int}))
    np.testing.assert_array_equal(
        model.predict(2, atms=[1]).mean, cashcast.Fleet().fit(FLEET).predict(2).mean[1:2]
    )
