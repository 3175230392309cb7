"""Writes a synthetic fleet, and what seven libraries forecast for it, each saved as the library returns it.

    python make.py [LIBRARY ...]

The files beside this script were made with statsforecast 2.1.1, mlforecast 1.1.0, prophet 1.5.0,
skforecast 0.26.0, darts 0.48.1, sktime 1.3.0 and chronos-forecasting 3.0.0. Backtests of days have three
origins a week apart, and forecast a week from each. Those of weeks forecast two weeks from each.
Prophet's cross-validation needs cmdstanpy below version 2.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
DATES = pd.date_range("2024-01-01", periods=7 * 30)
CUTOFFS = DATES[[-22, -15, -8]]
SIZES = {"A": 1000, "B": 3000, "C": 2000}
WEEKDAY_SHARES = np.array([1.0, 0.9, 0.9, 1.1, 1.6, 0.9, 0.6])


def synthetic_days():
    means = np.outer(WEEKDAY_SHARES[DATES.weekday], list(SIZES.values()))
    noise = np.random.default_rng(0).normal(1, 0.15, means.shape)
    return pd.DataFrame((means * noise).round(), DATES.rename("ds"), list(SIZES))


def as_long(wide):
    return wide.reset_index().melt("ds", var_name="unique_id", value_name="y")[["unique_id", "ds", "y"]]


WIDE = synthetic_days()
LONG = as_long(WIDE)


def save(table, name, index=False):
    table.to_csv(HERE / f"{name}.csv", index=index, float_format="%.2f")


def statsforecast():
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS, HistoricAverage, SeasonalNaive

    daily = StatsForecast([AutoETS(7), SeasonalNaive(7)], "D")
    save(daily.cross_validation(7, LONG, 3, 7, level=[80, 95]), "statsforecast_cv")
    save(daily.forecast(7, LONG, level=[90]), "statsforecast_forecast")
    for rule in ("W-SUN", "W-MON"):
        weeks = as_long(WIDE.resample(rule).sum()[WIDE.resample(rule).size() == 7])
        weekly = StatsForecast([HistoricAverage()], rule)
        save(weekly.cross_validation(2, weeks, 3, 2, level=[95]), f"statsforecast_cv_{rule}")
        save(weekly.forecast(2, weeks, level=[95]), f"statsforecast_forecast_{rule}")


def mlforecast():
    from mlforecast import MLForecast
    from mlforecast.utils import PredictionIntervals
    from sklearn.linear_model import Ridge

    model = MLForecast([Ridge()], "D", lags=[7, 14])
    save(model.cross_validation(LONG, 3, 7), "mlforecast_cv")
    conformal = PredictionIntervals(n_windows=2, h=7)
    table = model.cross_validation(LONG, 3, 7, prediction_intervals=conformal, level=[95])
    save(table, "mlforecast_cv_conformal")
    save(model.fit(LONG).predict(7), "mlforecast_predict")


def prophet():
    from prophet import Prophet
    from prophet.diagnostics import cross_validation

    coming, backtests = [], []
    for atm, history in LONG.groupby("unique_id"):
        model = Prophet().fit(history[["ds", "y"]])
        # The usual call predicts the history too. Its last week is kept, to show that.
        coming.append(model.predict(model.make_future_dataframe(7)).tail(14).assign(unique_id=atm))
        backtests.append(cross_validation(model, "7 days", cutoffs=list(CUTOFFS)).assign(unique_id=atm))
    save(pd.concat(coming), "prophet_predict")
    save(pd.concat(backtests), "prophet_cv")


def skforecast():
    from skforecast.model_selection import (
        TimeSeriesFold,
        backtesting_forecaster,
        backtesting_forecaster_multiseries,
    )
    from skforecast.recursive import ForecasterRecursive, ForecasterRecursiveMultiSeries
    from sklearn.linear_model import Ridge

    wide = WIDE.rename_axis(None).asfreq("D")
    folds = TimeSeriesFold(steps=7, initial_train_size=len(wide) - 21, refit=True)
    usual = {"cv": folds, "metric": "mean_absolute_error", "show_progress": False, "n_jobs": 1}
    one, many = ForecasterRecursive(Ridge(), lags=14), ForecasterRecursiveMultiSeries(Ridge(), lags=14)
    save(backtesting_forecaster(one, wide["A"], **usual)[1], "skforecast_one", index=True)
    intervals = {"bounds": [0.1, 0.9], "quantiles": [0.1, 0.5, 0.9], "samples": "bootstrapping"}
    for name, interval in intervals.items():
        options = {"interval": interval, "interval_method": "bootstrapping", "n_boot": 20}
        table = backtesting_forecaster_multiseries(many, wide, **options, **usual)[1]
        save(table, f"skforecast_{name}", index=True)
    many.fit(wide, store_in_sample_residuals=True)
    save(many.predict_quantiles(7, quantiles=[0.1, 0.5, 0.9]), "skforecast_predict_quantiles", index=True)


def darts():
    from darts import TimeSeries
    from darts.models import ExponentialSmoothing, LinearRegressionModel

    one = TimeSeries.from_dataframe(LONG[LONG["unique_id"] == "A"], "ds", "y")
    model, start = ExponentialSmoothing(seasonal_periods=7), CUTOFFS[0] + pd.Timedelta(days=1)
    points = LinearRegressionModel(lags=14).historical_forecasts(one, start=start)
    save(points.to_dataframe(), "darts_one_step", index=True)
    whole = {"start": start, "forecast_horizon": 7, "stride": 7, "last_points_only": False}
    drawn = model.historical_forecasts(one, num_samples=20, **whole)
    save(pd.concat(series.to_dataframe() for series in drawn), "darts_samples", index=True)
    quantiles = [series.quantile([0.1, 0.5, 0.9]).to_dataframe() for series in drawn]
    save(pd.concat(quantiles), "darts_quantiles", index=True)
    together = LinearRegressionModel(lags=14).fit(TimeSeries.from_dataframe(WIDE))
    save(together.predict(7).to_dataframe(), "darts_predict_components", index=True)


def sktime():
    from sktime.forecasting.model_evaluation import evaluate
    from sktime.forecasting.naive import NaiveForecaster
    from sktime.split import ExpandingWindowSplitter

    week = list(range(1, 8))
    panel = LONG.assign(ds=LONG["ds"].dt.to_period("D")).set_index(["unique_id", "ds"])
    model = NaiveForecaster(sp=7).fit(panel, fh=week)
    save(model.predict(), "sktime_predict", index=True)
    save(model.predict_interval(coverage=[0.8, 0.9]), "sktime_predict_interval", index=True)
    save(model.predict_quantiles(alpha=[0.1, 0.5, 0.9]), "sktime_predict_quantiles", index=True)

    one = WIDE["A"].rename("y").to_period("D")
    folds = ExpandingWindowSplitter(fh=week, initial_window=len(one) - 21, step_length=7)
    # Each cell of `y_pred` is a whole series, which no file can hold.
    scored = evaluate(NaiveForecaster(sp=7), folds, one, return_data=True)
    stacked = pd.concat(dict(zip(scored["cutoff"], scored["y_pred"], strict=True)), names=["cutoff"])
    save(stacked, "sktime_evaluate", index=True)
    moving = ExpandingWindowSplitter(fh=week, initial_window=0, step_length=7)
    early = NaiveForecaster(sp=7).fit(one[:-21])
    save(early.update_predict(one[-21:], moving), "sktime_update_predict", index=True)
    weeks = WIDE["A"].rename("y").resample("W").sum().to_period("W")
    save(NaiveForecaster("mean").fit(weeks).predict([1, 2]), "sktime_predict_weeks", index=True)


def chronos():
    from chronos import Chronos2Pipeline

    pipeline = Chronos2Pipeline.from_pretrained("amazon/chronos-2")
    history = LONG.set_axis(["item_id", "timestamp", "target"], axis=1)
    save(pipeline.predict_df(history, prediction_length=7), "chronos_predict")
    backtests = [
        pipeline.predict_df(history[history["timestamp"] <= cutoff], prediction_length=7).assign(
            cutoff=cutoff
        )
        for cutoff in CUTOFFS
    ]
    save(pd.concat(backtests), "chronos_backtest")


if __name__ == "__main__":
    save(LONG, "synthetic_fleet")
    libraries = (statsforecast, mlforecast, prophet, skforecast, darts, sktime, chronos)
    for library in libraries:
        if library.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            library()
