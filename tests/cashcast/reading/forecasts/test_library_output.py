"""What other libraries really wrote for a synthetic fleet, set against the same files read by pandas."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cashcast

OUTPUT = Path(__file__).parent / "library_output"
FLEET = cashcast.read(OUTPUT / "synthetic_fleet.csv")
ONE_ATM = FLEET.take([0])
DEMAND = pd.read_csv(OUTPUT / "synthetic_fleet.csv", parse_dates=["ds"]).set_index(["unique_id", "ds"])["y"]
CUTOFFS = list(pd.to_datetime(["2024-07-07", "2024-07-14", "2024-07-21"]))
DECILES = {f"q0.{digit}": f"0.{digit}" for digit in range(1, 10)}

pytestmark = pytest.mark.filterwarnings("ignore::cashcast.DataWarning")


def output(name):
    """By ATM and date."""
    table = pd.read_csv(OUTPUT / f"{name}.csv")
    names = {"item_id": "unique_id", "level": "unique_id", "timestamp": "ds"}
    table = table.rename(columns=lambda column: "ds" if "Unnamed" in column else names.get(column, column))
    table = table.assign(ds=pd.to_datetime(table["ds"]), unique_id=table.get("unique_id", "A"))
    return table.set_index(["unique_id", "ds"]).sort_index()


def backtest(name, data=FLEET, **settings):
    usual = {"models": "seasonal_naive", "policies": "mean", "margin": 0, "mlflow": False, "paths": 100}
    costs = {"holding": "0.001/day", "penalty": 2, "shortage": 0.005}
    return cashcast.run_backtest(data, forecasts=OUTPUT / f"{name}.csv", **usual | costs | settings)


def assert_columns(found, expected, columns):
    found = found.set_index(["atm", "date"]).sort_index()
    assert found.index.tolist() == expected.index.tolist()
    for ours, theirs in columns.items():
        np.testing.assert_allclose(found[ours], expected[theirs], rtol=1e-6, err_msg=ours)


BACKTESTS = {
    "statsforecast_cv": (
        {"AutoETS": "bounds", "SeasonalNaive": "bounds"},
        {"mean": "AutoETS", "upper": "AutoETS-hi-95", "q0.1": "AutoETS-lo-80"},
        {},
    ),
    "mlforecast_cv": ({"Ridge": "points"}, {"mean": "Ridge"}, {}),
    "mlforecast_cv_conformal": ({"Ridge": "bounds"}, {"mean": "Ridge", "lower": "Ridge-lo-95"}, {}),
    "prophet_cv": ({"yhat": "bounds"}, {"mean": "yhat", "q0.1": "yhat_lower", "q0.9": "yhat_upper"}, {}),
    "skforecast_one": ({"pred": "points"}, {"mean": "pred"}, {}),
    "skforecast_bounds": (
        {"pred": "bounds"},
        {"mean": "pred", "q0.1": "lower_bound", "q0.9": "upper_bound"},
        {"forecast_level": 80},
    ),
    "skforecast_quantiles": ({"pred": "quantiles"}, {"mean": "pred", "q0.5": "q_0.5", "q0.9": "q_0.9"}, {}),
    "skforecast_samples": ({"pred": "paths"}, {"mean": "pred", "q0.5": "median"}, {}),
    "darts_quantiles": (
        {"darts_quantiles": "quantiles"},
        {"q0.1": "y_q0.100", "q0.9": "y_q0.900"},
        {"forecast_cutoffs": CUTOFFS},
    ),
    "darts_samples": (
        {"darts_samples": "paths"},
        {"mean": "mean", "q0.5": "median"},
        {"forecast_cutoffs": 7},
    ),
    "sktime_evaluate": ({"sktime_evaluate": "points"}, {"mean": "y"}, {}),
    "chronos_backtest": ({"predictions": "quantiles"}, {"mean": "predictions"} | DECILES, {}),
}


@pytest.mark.parametrize("name", BACKTESTS)
def test_a_library_s_backtest_is_read_as_written_and_costs_what_it_does_by_hand(name):
    kinds, columns, settings = BACKTESTS[name]
    expected = output(name)
    samples = expected.filter(regex=r"_boot_\d|_s\d")
    expected = expected.assign(mean=samples.mean(axis=1), median=samples.median(axis=1))
    result = backtest(name, FLEET if len(expected) > 21 else ONE_ATM, **settings)

    about = result.details["forecast_file"]
    assert dict(zip(about["model"], about["kind"], strict=True)) == kinds
    assert set(about["rows_scored"]) == set(result.summary["scored"]) == {len(expected)}
    assert result.summary["model"].tolist() == [*kinds, "seasonal_naive"]
    assert result.forecasts["cutoff"].unique().tolist() == CUTOFFS
    assert_columns(result.forecasts[result.forecasts["model"] == about["model"][0]], expected, columns)
    if "mean" in columns:
        left = expected[columns["mean"]] - DEMAND[expected.index]
        by_hand = np.where(left < 0, 2 - 0.005 * left, 0.001 * left).sum()
        assert result.summary["cost"][0] == pytest.approx(by_hand)


def test_a_column_for_each_cutoff_holds_the_forecasts_of_that_cutoff():
    expected = output("sktime_update_predict")
    found = backtest("sktime_update_predict", ONE_ATM).forecasts.query("model != 'seasonal_naive'")
    assert found["cutoff"].unique().tolist() == CUTOFFS
    assert_columns(found, expected.assign(any=expected.max(axis=1)), {"mean": "any"})


def test_one_step_forecasts_are_refused_until_their_cutoffs_are_stated():
    with pytest.raises(cashcast.InputError, match=r"does not say when.*--forecast-cutoffs"):
        backtest("darts_one_step", ONE_ATM)
    found = backtest("darts_one_step", ONE_ATM, forecast_cutoffs=1).forecasts.query(
        "model == 'darts_one_step'"
    )
    assert ((found["date"] - found["cutoff"]).dt.days == 1).all()
    assert_columns(found, output("darts_one_step"), {"mean": "y"})


@pytest.mark.parametrize(("rule", "first_weekday"), [("W-SUN", 0), ("W-MON", 1)])
def test_pandas_weeks_end_on_their_date(rule, first_weekday):
    expected = output(f"statsforecast_cv_{rule}")
    found = backtest(f"statsforecast_cv_{rule}").forecasts.query("model == 'HistoricAverage'")
    assert set(found["date"].dt.weekday) == {first_weekday}
    found = found.assign(date=found["date"] + pd.Timedelta(days=6))
    assert_columns(found, expected, {"actual": "y", "upper": "HistoricAverage-hi-95"})


PREDICTIONS = {
    "statsforecast_forecast": (
        {"mean": "AutoETS", "upper": "AutoETS-hi-90"},
        {"models": "AutoETS", "level": 90},
    ),
    "mlforecast_predict": ({"mean": "Ridge"}, {}),
    "prophet_predict": ({"mean": "yhat", "q0.1": "yhat_lower", "q0.9": "yhat_upper"}, {}),
    "skforecast_predict_quantiles": ({"q0.1": "q_0.1", "q0.5": "q_0.5", "q0.9": "q_0.9"}, {}),
    "sktime_predict": ({"mean": "y"}, {}),
    "chronos_predict": ({"mean": "predictions"} | DECILES, {}),
}


@pytest.mark.parametrize("name", PREDICTIONS)
def test_a_library_s_predictions_are_read_as_written(name):
    columns, settings = PREDICTIONS[name]
    found = cashcast.forecast(FLEET, forecasts=OUTPUT / f"{name}.csv", **settings)
    assert_columns(found, output(name).query("ds > '2024-07-28'"), columns)


def test_a_column_for_each_series_holds_that_atm_s_forecasts():
    path = OUTPUT / "darts_predict_components.csv"
    expected = pd.read_csv(path, parse_dates=["ds"], index_col="ds").unstack().to_frame("value")
    assert_columns(cashcast.forecast(FLEET, forecasts=path), expected, {"mean": "value"})


@pytest.mark.parametrize(
    ("name", "header", "columns"),
    [
        ("sktime_predict_interval", [0, 1, 2], {"q0.1": 0, "q0.9": 1, "lower": 2, "upper": 3}),
        ("sktime_predict_quantiles", [0, 1], {"q0.1": 0, "q0.5": 1, "q0.9": 2}),
    ],
)
def test_several_rows_of_headings_are_read_from_a_file_and_from_a_frame(name, header, columns):
    path = OUTPUT / f"{name}.csv"
    frame = pd.read_csv(path, header=header, index_col=[0, 1], parse_dates=[1], date_format="ISO8601")
    expected = frame.set_axis(range(frame.shape[1]), axis=1)
    for source in (path, frame):
        assert_columns(cashcast.forecast(FLEET, forecasts=source, level=90), expected, columns)


def test_weekly_periods_name_their_own_days():
    path = OUTPUT / "sktime_predict_weeks.csv"
    values = pd.read_csv(path)["y"].tolist()
    series = pd.Series(values, pd.period_range("2024-07-29", periods=2, freq="W"), name="y")
    for source in (path, series):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = cashcast.forecast(ONE_ATM, forecasts=source)
        assert not any("--forecast-dates" in str(warning.message) for warning in caught)
        assert found["date"].tolist() == list(pd.to_datetime(["2024-07-29", "2024-08-05"]))
        assert found["mean"].tolist() == values


def test_coming_weeks_whose_dates_could_end_or_begin_them_are_never_read_in_silence():
    with pytest.warns(cashcast.DataWarning, match="dated by their last day"):
        found = cashcast.forecast(FLEET, forecasts=OUTPUT / "statsforecast_forecast_W-SUN.csv")
    assert found["date"].min() == pd.Timestamp("2024-07-29")

    # Its last whole week ended on Monday the 22nd, and its first forecast is dated the 29th.
    settings = {"forecasts": OUTPUT / "statsforecast_forecast_W-MON.csv", "until": "2024-07-22"}
    with pytest.raises(cashcast.InputError, match=r"first days or their last.*W-MON"):
        cashcast.plan(FLEET, **settings)
    assert cashcast.plan(FLEET, forecast_dates="week_end", **settings)["date"].min() == pd.Timestamp(
        "2024-07-23"
    )
    with pytest.warns(cashcast.DataWarning, match="dated by their first day"):
        cashcast.plan(FLEET, forecasts=settings["forecasts"])


def test_conformal_bounds_from_two_windows_are_called_too_narrow():
    table = output("mlforecast_cv_conformal")
    held = table["y"].between(table["Ridge-lo-95"], table["Ridge-hi-95"]).mean()
    with pytest.warns(cashcast.DataWarning, match=f"95% interval of Ridge holds only {held:.0%}"):
        backtest("mlforecast_cv_conformal")
