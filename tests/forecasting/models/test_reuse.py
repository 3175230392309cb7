"""A fit that is moved forward must do as well as a fresh one. The fleets are synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cashcast
from forecasting.calendar import DAY, Calendar
from forecasting.models import model_class
from tests.forecasting.made_up import days, noisy, usual

DATES = days(7 * 56)


@pytest.mark.parametrize("factor", [1.3, 0.7])
@pytest.mark.parametrize("model", ["fleet", "ets", "calibrated_ets"])
def test_reuse_costs_little_after_a_level_shift(model, factor):
    fleet = noisy(usual(DATES, 6) * np.where(DATES[-78] < DATES, factor, 1), DATES)
    settings = {"models": model, "policies": "expected_cost", "windows": 3, "paths": 200, "mlflow": False}
    reused, anew = (
        cashcast.run_backtest(fleet, refit=refit, **settings).costs()["cost"][0] for refit in (None, 1)
    )
    assert reused < 1.05 * anew


@pytest.mark.parametrize("as_correction", [True, False])
@pytest.mark.parametrize("name", ["fleet", "lagged_ols", "ets", "arima"])
def test_an_update_follows_eight_doubled_weeks(name, as_correction):
    fleet = noisy(usual(DATES, 2), DATES)
    doubled = replace(fleet, amounts=fleet.amounts * np.where(DATES[-57] < DATES, 2, 1))
    updated = model_class(name)().fit(fleet if as_correction else fleet.until(DATES[-57])).update(doubled)
    fresh = model_class(name)().fit(doubled)
    np.testing.assert_allclose(*(one.predict(2, n_paths=200).mean for one in (updated, fresh)), rtol=0.05)


@pytest.mark.parametrize("form", ["MMN", "MMM", "MAM", "MNM", "AAA", "MAA"])
@pytest.mark.parametrize("damped", [False, True])
def test_every_ets_form_has_statsforecast_s_mean(form, damped):
    from statsforecast.models import AutoETS

    dates = DATES[:84]
    fleet = noisy(usual(dates, 1) * 1.02 ** np.arange(84), dates)
    theirs = AutoETS(season_length=7, model=form, damped=damped and form[1] != "N")
    ours = cashcast.StatsForecastModel(theirs).fit(fleet, "D").predict(28).mean[0]
    # statsforecast damps the trend by φ + φ + φ² + …, where the model has φ + φ² + φ³ + …
    tolerance = 0.02 if theirs.damped else 1e-6
    np.testing.assert_allclose(ours, theirs.forecast(fleet.amounts[0], 28)["mean"], rtol=tolerance)


def test_a_feast_that_is_still_estimated_is_the_same_holiday():
    calendar, dates = Calendar("PK"), pd.date_range("2023-01-02", "2027-04-04")
    named = calendar.named_days(dates[0], dates[-1])
    assert not named["name"].str.contains("estimated").any()
    is_eid = dates.isin(named.loc[named["name"].str.contains("Fitr"), "date"])
    fleet = noisy(np.where(is_eid, 3000.0, 1000.0)[None], dates, calendar=calendar)
    model = cashcast.LaggedOLS(events=True).fit(fleet.until(dates[-1] - 28 * DAY), "D")
    assert model.predict(28).mean[0, is_eid[-28:]].mean() == pytest.approx(3000, rel=0.15)
