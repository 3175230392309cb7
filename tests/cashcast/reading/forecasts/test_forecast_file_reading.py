"""Forecast files that could be misread: each is read right, or refused with its cause. All is synthetic."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import norm

import cashcast
from forecasting.calendar import DAY

CASES = Path(__file__).parent / "forecast_cases"
DATES = pd.date_range("2024-01-01", periods=7 * 20)
SIZES = np.array([1000.0, 3000, 2000])
FLEET = cashcast.Panel(
    ("A", "B", "C"), DATES[0], SIZES[:, None] * np.random.default_rng(0).normal(1, 0.15, (3, len(DATES)))
)
COSTS = {"holding": "0.001/day", "penalty": 2, "shortage": 0.005, "paths": 200}

pytestmark = pytest.mark.filterwarnings("ignore::cashcast.DataWarning")


def future(**settings):
    return pd.concat([fold.future for fold in cashcast.folds(FLEET, **settings)], ignore_index=True)


KEYS = future(freq="D", horizon=7, windows=3)
MEAN = KEYS["unique_id"].map(dict(zip(FLEET.atms, SIZES, strict=True))) + KEYS.index


def quantile(level):
    return MEAN * (1 + 0.15 * norm.ppf(level))


TABLE = KEYS.assign(**{"M": MEAN, "M-lo-80": quantile(0.1), "M-hi-80": quantile(0.9)})


def backtest(table, data=FLEET, **settings):
    usual = {"models": "seasonal_naive", "policies": "expected_cost", "mlflow": False, **COSTS}
    return cashcast.run_backtest(data, forecasts=table, **usual | settings)


def coming(columns, **settings):
    """The forecast from the last cutoff of a table with these columns."""
    table = pd.concat([KEYS, pd.DataFrame(columns)], axis=1)
    return cashcast.forecast(FLEET, forecasts=table, until=KEYS["cutoff"].max(), **settings)


def kinds(result):
    return result.details["forecast_file"].set_index("model")["kind"].to_dict()


def heard(call, *arguments, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(*arguments, **settings), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("point", "lower", "upper", "settings"),
    [
        ("M", "M_lower_0.8", "M_upper_0.8", {}),
        ("M", "M_lower_10", "M_upper_90", {}),
        ("M", "M_lower_0.1", "M_upper_0.9", {}),
        ("M", "M_ql0.1", "M_ql0.9", {}),
        ("M-loc", "M-lo-80.0", "M-hi-80.0", {}),
        ("M", "M_p10", "M_p90", {}),
        (".mean", "80%_lower", "80%_upper", {}),
        ("Point Forecast", "Lo 80", "Hi 80", {}),
        ("predictions", 0.1, 0.9, {}),
        ("mean", "10%", "90%", {}),
        ("mean", "0,1", "0,9", {}),
        ("mean", "1E-01", "9E-01", {}),
        ("yhat", "yhat_lower", "yhat_upper", {"forecast_columns": "yhat=Prophet"}),
        ("yhat", "yhat_lower", "yhat_upper", {}),
        ("yhat", "yhat_lower", "yhat_upper", {"level": 95}),
        ("ETS_0.3", "ETS_0.3_lower", "ETS_0.3_upper", {"forecast_level": 80}),
        ("MA_28", "MA_28_lower", "MA_28_upper", {"level": 80}),
        ("pred", "lower_bound", "upper_bound", {"forecast_level": "80%"}),
        ("best", "worst", "top", {"forecast_columns": "worst=best-q0.1,top=best-hi-80"}),
    ],
)
def test_every_spelling_of_an_interval_is_one_model_with_that_interval(point, lower, upper, settings):
    found = coming({point: MEAN, lower: quantile(0.1), upper: quantile(0.9)}, **settings)
    for column, level in (("q0.1", 0.1), ("q0.5", 0.5), ("q0.7", 0.7), ("q0.9", 0.9)):
        np.testing.assert_allclose(found[column], quantile(level).tail(21))


def test_fable_s_and_neuralforecast_s_other_columns_are_no_models():
    bounds = {"80%_lower": quantile(0.1), "80%_upper": quantile(0.9)}
    fable = {".id": KEYS.index // 21 + 1, ".model": "ETS(y)", "y": "N(1000, 22500)", ".mean": MEAN} | bounds
    assert kinds(backtest(KEYS.drop(columns="cutoff").assign(**fable))) == {"ETS(y)": "bounds"}
    parameters = {"M-median": MEAN, "M-loc": MEAN, "M-scale": MEAN / 7, "M-df": 5.0}
    assert kinds(backtest(TABLE.assign(**parameters))) == {"M": "bounds"}


def test_quantiles_named_by_floats_are_one_model():
    levels = [digit / 10 for digit in range(1, 10)]
    found = coming({level: quantile(level) for level in levels})
    np.testing.assert_allclose(found["q0.3"], quantile(0.3).tail(21))


@pytest.mark.parametrize(
    "factors",
    [
        {"ARIMA_p1": 1, "ARIMA_p2": 1.02, "ARIMA_p7": 1.03},
        {"MA_p30": 1.05, "MA_p60": 1, "MA_p90": 1.02},
        {"SES_0.1": 1, "SES_0.3": 1.02},
        {"SES": 1.02, "SES_0.9": 1},
        {"Net_s1": 1, "Net_s2": 1.02},
        {"Naive_s7": 1, "Naive_s28": 1.02},
    ],
)
def test_models_named_like_quantiles_or_samples_are_refused_until_stated(factors):
    table = KEYS.assign(**{name: factor * MEAN for name, factor in factors.items()})
    with pytest.raises(cashcast.InputError, match=r"could be models, or one model's.*--forecast-columns"):
        backtest(table)
    result = backtest(table, forecast_columns={f"{next(iter(factors))[:2]}*": "point"})
    assert kinds(result) == dict.fromkeys(factors, "points")
    means = result.forecasts.groupby("model")["mean"].sum()
    assert means[list(factors)].tolist() == pytest.approx(
        [factor * MEAN.sum() for factor in factors.values()]
    )


def test_a_name_that_has_bounds_is_a_model_and_one_without_them_has_points():
    first, second = (TABLE.rename(columns=lambda name, p=p: name.replace("M", f"AR_p{p}")) for p in (1, 2))
    assert kinds(backtest(first.merge(second))) == {"AR_p1": "bounds", "AR_p2": "bounds"}

    bounded = TABLE.rename(columns={"M": "mean", "M-lo-80": "lo-80", "M-hi-80": "hi-80"})
    result = backtest(pd.concat([bounded.assign(model="M"), KEYS.assign(mean=MEAN, model="N")]))
    assert kinds(result) == {"M": "bounds", "N": "points"}
    assert set(result.forecasts["fallback"]) == {""}


def test_a_lost_upper_bound_is_named_and_a_row_of_totals_is_passed_over():
    assert "no bound or quantile above" in heard(coming, {"M": MEAN, "M-lo-80": quantile(0.1)})[1]
    Path("saved.csv").write_text(
        TABLE[["ds", "unique_id", "cutoff", "M"]].to_csv(index=False) + "Total,,,9\n"
    )
    assert backtest("saved.csv").summary["scored"].tolist() == [63, 63]


@pytest.mark.parametrize("settings", [{}, {"forecast_cutoffs": 7}])
def test_a_late_first_row_moves_an_atm_s_cutoff_only_if_it_saw_the_days_before(settings):
    table = TABLE.drop(columns="cutoff").assign(**({} if settings else {"fold": TABLE.index // 21}))
    data = FLEET.to_frame(nixtla=True)
    gapped = [one[(one["unique_id"] != "B") | (one["ds"] != DATES[-21])] for one in (table, data)]
    result = backtest(*gapped, **settings)
    assert set(result.forecasts["cutoff"]) == set(TABLE["cutoff"])
    assert result.summary["scored"].tolist() == [62, 62]

    two_days_later = table.assign(ds=table["ds"] + 2 * DAY * (table["unique_id"] == "B"))
    found = backtest(two_days_later, **settings).forecasts
    assert set(found.query("atm == 'B'")["cutoff"]) == set(TABLE["cutoff"] + 2 * DAY)


def test_a_mean_and_a_median_without_a_spread_are_two_models():
    result = backtest(KEYS.assign(rolling_mean=MEAN, rolling_median=0.9 * MEAN))
    assert kinds(result) == {"rolling_mean": "points", "rolling_median": "points"}


@pytest.mark.parametrize(
    ("table", "settings", "message"),
    [
        (KEYS.assign(M=MEAN, N=MEAN, lower=MEAN / 2, upper=2 * MEAN), {}, "could belong to any of M, N"),
        (KEYS.assign(lower=MEAN / 2, upper=2 * MEAN), {}, "only bounds.*--forecast-level"),
        (
            KEYS.assign(**{"M": MEAN, "M-lo-0.95": quantile(0.49525), "M-hi-0.95": quantile(0.50475)}),
            {},
            "must be under 1%",
        ),
        (TABLE.drop(columns="cutoff"), {}, "does not say when"),
        (TABLE.drop(columns="cutoff").assign(horizon=7), {}, "does not say when"),
        (TABLE.drop(columns="cutoff"), {"forecast_cutoffs": "2024-05-05"}, "is not after its cutoff"),
        (TABLE.assign(unique_id=TABLE["unique_id"].mask(TABLE.index % 7 > 0)), {}, "no ATM id on row 2"),
        (TABLE, {"forecast_columns": "N=point"}, "has no column 'N'"),
        (TABLE, {"forecast_columns": "M"}, "COLUMN=ROLE"),
        (TABLE, {"forecast_level": 0.8}, "between 1 and 100"),
        (TABLE, {"forecast_cutoffs": "weekly"}, "Give dates as YYYY-MM-DD"),
        (TABLE, {"forecast_dates": "week_end"}, "not all on one weekday"),
        (TABLE, {"min_history": 500}, "No row of forecasts can be scored.*--min-history"),
    ],
)
def test_what_stays_in_doubt_is_refused(table, settings, message):
    with pytest.raises(cashcast.InputError, match=message):
        backtest(table, **settings)


def test_the_level_of_a_job_does_not_follow_the_file():
    result = backtest(TABLE)
    assert result.config["level"] == 95
    np.testing.assert_allclose(result.forecasts.query("model == 'M'")["upper"], quantile(0.975))


@pytest.mark.parametrize(("settings", "level"), [({}, 80), ({"forecast_level": 95}, 95)])
def test_prophet_s_bounds_are_of_80_percent_unless_stated(settings, level):
    result = backtest(CASES / "prophet_cv.csv", CASES / "fleet.csv", levels=[level], **settings)
    expected = pd.read_csv(CASES / "prophet_cv.csv").sort_values(["cutoff", "unique_id", "ds"])
    found = result.forecasts.query("model == 'yhat'")
    np.testing.assert_allclose(found[f"upper_{level}"], expected["yhat_upper"])


def test_thousands_separators_are_told_from_decimal_marks_by_the_demand():
    for mark, sep in ((",", ","), (".", ";")):
        written = [f"{value:,.0f}".replace(",", mark) for value in MEAN]
        KEYS.assign(M=written).to_csv("saved.csv", sep=sep, index=False)
        found = cashcast.forecast(FLEET, forecasts="saved.csv", until=KEYS["cutoff"].max())
        assert found["mean"].tolist() == MEAN.tail(21).tolist()


def test_a_rolling_backtest_is_compared_from_its_own_folds():
    table = pd.read_csv(CASES / "rolling_no_cutoff.csv", parse_dates=["ds"])
    explicit = table.assign(cutoff=table.groupby("fold")["ds"].transform("min") - DAY).drop(columns="fold")
    data = cashcast.read(CASES / "fleet_step_up.csv")
    expected = backtest(explicit, data).forecasts
    assert expected["cutoff"].nunique() == 16
    ahead = (explicit["ds"] - explicit["cutoff"]).dt.days
    for same, settings in (
        (table, {}),
        (table.drop(columns="fold"), {"forecast_cutoffs": 7}),
        (table.drop(columns="fold").assign(h=ahead), {}),
        (explicit.rename(columns={"cutoff": "made"}), {"forecast_columns": {"made": "cutoff"}}),
    ):
        pd.testing.assert_frame_equal(backtest(same, data, **settings).forecasts, expected)


def test_weeks_without_outcomes_are_dated_as_stated():
    weeks = future(freq="W", horizon=2, windows=3)
    weeks = weeks.assign(M=7 * weeks["unique_id"].map(dict(zip(FLEET.atms, SIZES, strict=True))))
    mondays = weeks.assign(cutoff=weeks["cutoff"] - 6 * DAY)
    with pytest.raises(cashcast.InputError, match="first days or their last"):
        backtest(mondays)
    assert set(backtest(mondays, forecast_dates="week_start").forecasts["date"]) == set(weeks["ds"])

    sundays = weeks.assign(ds=weeks["ds"] - DAY, cutoff=weeks["cutoff"] - 7 * DAY)
    assert "--forecast-dates week_start" in heard(backtest, sundays)[1]
    result, said = heard(backtest, sundays, forecast_dates="week_start")
    assert "--forecast-dates" not in said
    assert set(result.forecasts["date"]) == set(sundays["ds"])
    assert set(result.forecasts["cutoff"]) == set(sundays["cutoff"] + 6 * DAY)


def test_only_days_that_can_be_scored_need_a_forecast():
    result = backtest(CASES / "prophet_cv_gaps.csv", CASES / "fleet_4pct_gaps.csv")
    assert result.summary["scored"].tolist() == [430, 430]
    assert set(result.forecasts.query("model == 'yhat'")["fallback"]) == {""}

    data = FLEET.to_frame(nixtla=True)
    no_sundays = [table[table["ds"].dt.weekday < 6] for table in (TABLE, data)]
    short_last_fold = [table[table["ds"] < DATES[-3]] for table in (TABLE, data)]
    for table, fleet in (no_sundays, short_last_fold):
        assert backtest(table, fleet).summary["scored"].tolist() == [len(table)] * 2


def test_a_low_share_of_scored_rows_is_named_with_its_cause():
    result, said = heard(backtest, TABLE.drop(index=[3, 10, 24, 31]))
    assert (
        "Only 35 of 59 rows of forecasts can be scored: 24 are rows of forecasts that lack a period" in said
    )
    assert result.summary["scored"].tolist() == [35, 35]
    assert result.details["forecast_file"]["share_scored"].tolist() == [35 / 59]
    assert "Only" not in heard(backtest, TABLE, windows=1, horizon=3)[1]


def test_cutoffs_counted_from_each_series_end_serve_every_atm():
    data = cashcast.read(CASES / "ragged_fleet.csv")
    table = pd.read_csv(CASES / "ragged_cv.csv", parse_dates=["ds", "cutoff"])
    last = table[table["cutoff"] == table.groupby("unique_id")["cutoff"].transform("max")]
    found = backtest(table, data, windows=1).forecasts.query("model == 'M'").sort_values(["atm", "date"])
    assert (
        found[["atm", "cutoff", "mean"]].values.tolist() == last[["unique_id", "cutoff", "M"]].values.tolist()
    )

    ahead = cashcast.forecast(data, forecasts=table, until="2023-09-24")
    assert ahead["mean"].tolist() == last[last["ds"].between("2023-09-25", "2023-10-07")]["M"].tolist()


def test_a_model_costs_the_same_as_a_file_and_as_an_object():
    from statsforecast import StatsForecast
    from statsforecast.models import HistoricAverage

    amounts = FLEET.amounts.copy()
    amounts[2, -60:] = 0
    fleet = cashcast.Panel(FLEET.atms, DATES[0], amounts)
    days = fleet.to_frame(nixtla=True)
    weeks = days.set_index("ds").groupby("unique_id")["y"].resample("W").sum().reset_index()
    model = {"model": cashcast.StatsForecastModel(HistoricAverage()), "name": "object"}
    for freq, series, horizon in (("D", days, 14), ("W", weeks, 2)):
        table = StatsForecast([HistoricAverage()], freq).cross_validation(
            horizon, series, 3, horizon, level=[95]
        )
        result = backtest(table, fleet, models=[model], policies=["expected_cost", "upper_bound"])
        costs = result.summary.set_index(["model", "policy"])["cost"]
        assert result.forecasts["fallback"].str.contains("no withdrawals").any()
        np.testing.assert_allclose(costs["HistoricAverage"], costs["object"], rtol=1e-3)


def test_daily_points_get_the_weekly_spread_that_their_sums_would():
    days = future(freq="D", horizon=14, windows=5)
    days["M"] = days["unique_id"].map(dict(zip(FLEET.atms, SIZES, strict=True))) + days.index
    monday = days["ds"] - days["ds"].dt.weekday * DAY
    weeks = days.assign(ds=monday).groupby(["unique_id", "ds", "cutoff"], as_index=False).sum()
    pd.testing.assert_frame_equal(backtest(days, freq="W").forecasts, backtest(weeks).forecasts)


def test_one_unlucky_window_does_not_set_the_spread_of_true_means():
    amounts = FLEET.amounts.copy()
    amounts[:, -28:-14] *= 0.6
    table = future(freq="D", horizon=14, windows=2)
    table["M"] = table["unique_id"].map(dict(zip(FLEET.atms, SIZES, strict=True)))
    found = backtest(table, cashcast.Panel(FLEET.atms, DATES[0], amounts)).forecasts.query("model == 'M'")
    second = found[found["cutoff"] == table["cutoff"].max()]
    assert (second["q0.9"] / second["mean"]).mean() == pytest.approx(1 + 0.15 * norm.ppf(0.9), abs=0.12)


def test_one_step_forecasts_soon_have_errors_of_their_own():
    table = future(freq="D", horizon=1, windows=15)
    found = cashcast.forecast(FLEET, forecasts=table.assign(M=2000.0), until=table["cutoff"].max())
    assert set(found["method"]) == {"errors at earlier origins, and of a recent mean"}


@pytest.mark.parametrize("freq", ["D", "W"])
def test_a_plan_on_the_data_of_its_day_orders_what_the_backtest_did_from_points_with_gaps(freq):
    table = pd.read_csv(CASES / "prophet_cv_gaps.csv").drop(columns=["yhat_lower", "yhat_upper"])
    data = cashcast.read(CASES / "fleet_4pct_gaps.csv")
    loads = backtest(table, data, freq=freq).decisions.query("model == 'yhat' and cutoff == cutoff.max()")
    orders = cashcast.plan(data.until("2024-12-01"), forecasts=table, freq=freq, **COSTS)
    assert orders["load"].tolist() == loads["load"].tolist()


@pytest.mark.parametrize(
    "flags",
    [
        ["--forecast-cutoffs=7"],
        ["--forecast-cutoffs=2024-04-28,2024-05-05,2024-05-12", "--windows=2", "--forecast-level=80"],
        ["--cutoffs=2024-04-28,2024-05-05,2024-05-12", "--level=80", "--forecast-dates=day"],
    ],
)
@pytest.mark.slow
def test_a_stored_config_reads_the_file_as_its_run_did(cli, flags):
    FLEET.to_frame().to_csv("data.csv", index=False)
    TABLE.drop(columns="cutoff").set_axis(["box", "ds", "pred", "lower", "upper"], axis=1).assign(
        note=1.5
    ).to_csv("mine.csv", index=False)
    usual = ["--forecasts=mine.csv", "--forecast-columns=note=ignore,box=atm", "--models=seasonal_naive"]
    first = cli("backtest", "data.csv", *usual, *flags, "--out=a", "--no-mlflow")
    assert first.returncode == 0, first.stderr
    assert "Read the forecasts in mine.csv:\n  Models:  pred (" in first.stderr
    assert yaml.safe_load(Path("a/config.yaml").read_text())["forecast_columns"]["note"] == "ignore"
    assert cli("backtest", "--config=a/config.yaml", "--out=b", "--no-mlflow").returncode == 0
    pd.testing.assert_frame_equal(*(cashcast.load_result(folder).decisions for folder in "ab"))
    assert cashcast.load_result("b").details["forecast_file"]["model"].tolist() == ["pred"]


def test_every_job_says_once_how_it_read_the_file(capsys):
    pytest.importorskip("optuna")
    table = future(freq="D", horizon=7, windows=5).assign(M=2000.0)
    search = {"policy": "mean", "search": {"margin": [0.1, 0.2]}}
    ahead = {"forecasts": table, "until": table["cutoff"].max()}
    jobs = {
        "Scored:  105 of 105 rows (100%)": lambda: backtest(table),
        "Used:    21 of 105 rows (20%). Left out: 84 from other": lambda: cashcast.plan(FLEET, **ahead),
        "Cutoffs: 5, 2024-04-14 to 2024-05-12, from its column": lambda: cashcast.forecast(FLEET, **ahead),
        "Models:  M (points)\n  Periods: days": lambda: cashcast.tune(
            FLEET,
            forecasts=table,
            forecast_dates="day",
            models="M",
            policies=[search],
            trials=2,
            mlflow=False,
        ),
    }
    for line, job in jobs.items():
        said = heard(job)[1]
        assert capsys.readouterr().err.count(line) == 1
        assert "no effect" not in said
    assert (
        "forecast_level has no effect without forecasts" in heard(cashcast.plan, FLEET, forecast_level=80)[1]
    )
