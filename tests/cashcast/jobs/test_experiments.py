"""Chosen cutoffs, several levels, regressors and other kinds of table, on synthetic fleets."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy.stats import norm

import cashcast

FLEET = cashcast.synthetic_fleet(atms=3, days=210)
DATES = pd.date_range("2023-01-02", periods=7 * 44)
LAST = DATES[-29]


def run(data=FLEET, **settings):
    usual = {"models": "seasonal_naive", "policies": "expected_cost", "paths": 100, "mlflow": False}
    return cashcast.run_backtest(data, **usual | settings)


@pytest.mark.parametrize("settings", [{}, {"policies": "lookahead", "step": 7}])
def test_cutoffs_give_what_the_same_rolling_origins_do(settings):
    rolling = run(windows=3, **settings)
    chosen = run(cutoffs=rolling.forecasts["cutoff"].unique()[::-1], **settings)
    pd.testing.assert_frame_equal(rolling.decisions, chosen.decisions)


def test_cutoffs_may_be_uneven_and_midweek_but_need_an_outcome():
    wednesday, sunday = FLEET.end - pd.Timedelta(days=74), FLEET.end - pd.Timedelta(days=21)
    result = run(cutoffs=f"{wednesday:%Y-%m-%d},{sunday:%Y-%m-%d}", horizon=2)
    first = result.forecasts.groupby("cutoff")["date"].min()
    assert (first - first.index).dt.days.to_dict() == {wednesday: 5, sunday: 1}
    with pytest.raises(cashcast.InputError, match="no history or no outcome"):
        run(cutoffs=[wednesday, sunday], until=sunday)


def test_each_further_level_scores_as_a_run_at_that_level():
    together = run(windows=4, levels="50,80").summary.iloc[0]
    for level in (50, 80):
        alone = run(windows=4, level=level).summary.iloc[0]
        assert (
            together[[f"coverage_{level}", f"width_{level}"]].tolist()
            == alone[["coverage", "width"]].tolist()
        )
    assert together["width_50"] / together["width_80"] == pytest.approx(
        norm.ppf(0.75) / norm.ppf(0.9), rel=0.02
    )


def with_footfall(seed=0):
    """Demand follows a number that is known four weeks past the last amount."""
    rng = np.random.default_rng(seed)
    footfall = rng.normal(50, 10, (4, len(DATES)))
    truth = 1000 * np.arange(1, 5)[:, None] * (1 + 0.025 * (footfall - 50))
    table = pd.DataFrame({"atm": np.repeat(list("abcd"), len(DATES)), "date": np.tile(DATES, 4)})
    amounts = (truth * rng.normal(1, 0.12, truth.shape)).ravel().round()
    table = table.assign(amount=np.where(table["date"] <= LAST, amounts, np.nan), footfall=footfall.ravel())
    return table, truth[:, -28:].ravel()


def regression():
    from sklearn.linear_model import LinearRegression
    from sktime.forecasting.compose import YfromX

    return YfromX(LinearRegression())


@pytest.mark.parametrize("model", ["fleet", "boosted", "lagged_ols", "calibrated_lagged_ols", regression])
def test_a_regressor_s_known_effect_is_forecast(model):
    table, truth = with_footfall()
    models = [model if isinstance(model, str) else model()]
    found = cashcast.forecast(table, regressors="footfall", models=models, freq="D", paths=100)
    # Without it, the error is 20%. The pooled models take effects as factors, and this one is linear.
    assert (found["mean"] / truth - 1).abs().mean() < 0.09


def test_a_regressor_s_missing_future_is_refused_and_one_without_effect_is_named():
    table = with_footfall()[0]
    short = table[table["date"] <= LAST + pd.Timedelta(days=10)]
    with pytest.raises(cashcast.InputError, match=r"'footfall' has no value for ATM a from 2023-10-19 on"):
        cashcast.plan(short, regressors="footfall")
    assert len(cashcast.plan(short, regressors="footfall", horizon=1)) == 4
    with pytest.warns(cashcast.DataWarning, match="no effect on the forecasts of ets"):
        cashcast.plan(short, regressors="footfall", models="ets")
    with pytest.warns(cashcast.DataWarning, match="'notes' moves almost exactly"):
        cashcast.read(table.assign(notes=table["amount"] / 20), amount="amount", regressors="notes")


def test_a_plan_with_regressors_has_the_loads_of_its_backtest():
    table, settings = with_footfall()[0], {"regressors": "footfall", "models": "fleet", "paths": 100}
    loads = run(table, windows=1, **settings).decisions
    plan = cashcast.plan(table, until=loads["cutoff"].max(), **settings)
    assert plan["load"].tolist() == pytest.approx(loads["load"].tolist())


@pytest.mark.parametrize("kind", [pl.from_pandas, lambda table: pl.from_pandas(table).lazy(), pa.table])
def test_polars_and_arrow_tables_read_as_pandas_does(kind):
    table = FLEET.to_frame().assign(date=lambda rows: rows["date"].dt.date)
    attributes = pd.DataFrame({"atm": FLEET.atms, "capacity": [9e4, 8e4, 7e4]})
    ours, theirs = (
        cashcast.read(table, attributes=attributes),
        cashcast.read(kind(table), attributes=kind(attributes)),
    )
    assert ours.fingerprint == theirs.fingerprint and ours.n_days == 210


def test_an_atm_without_weekend_rows_is_listed_with_the_remedy():
    table = FLEET.to_frame()[["atm", "date", "amount"]]
    table = table[(table["atm"] != "SYN-001") | (table["date"].dt.weekday < 5)]
    with pytest.warns(cashcast.DataWarning, match="SYN-001, are never scored"):
        result = run(table, windows=2)
    assert set(result.skipped["atm"]) == {"SYN-001"} and "--missing zero" in result.skipped["reason"][0]
    assert np.isnan(result.costs("atm").set_index("atm").loc["SYN-001", "cost"])
