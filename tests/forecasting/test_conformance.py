"""What every forecaster must do. A new module in forecasting/models is tested without being listed."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from forecasting.calendar import Calendar
from forecasting.models import model_class, model_names
from forecasting.panel import Panel
from forecasting.synthetic import synthetic_fleet

pytestmark = [pytest.mark.parametrize("name", model_names()), pytest.mark.parametrize("freq", ["D", "W"])]
FLEET = synthetic_fleet(atms=3, days=168, seed=1)
CUTOFF = FLEET.end - pd.Timedelta(days=14)


def paths(model, **options):
    return model.predict(3, n_paths=50, **options).paths


def test_data_after_the_cutoff_changes_no_forecast(name, freq):
    later = FLEET.dates > CUTOFF
    changed = replace(
        FLEET,
        amounts=np.where(later, FLEET.amounts * 9 + 5, FLEET.amounts),
        counts=np.where(later, 1, FLEET.counts),
        censored=FLEET.censored ^ later,
    )
    first, second = (model_class(name)().fit(panel.until(CUTOFF), freq) for panel in (FLEET, changed))
    np.testing.assert_array_equal(paths(first), paths(second))


def test_forecasts_are_repeatable_distributions_at_both_frequencies(name, freq):
    model = model_class(name)().fit(FLEET.until(CUTOFF), freq)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for asked, days in (("D", 1), ("W", 7)):
        forecast = model.predict(3, freq=asked, n_paths=50)
        assert forecast.paths.shape == (3, 50, 3)
        assert (forecast.start, forecast.period_days) == (CUTOFF + pd.Timedelta(days=1), days)
        assert forecast.fallback == ("", "", "")
        assert (np.diff(forecast.quantile([0.05, 0.5, 0.95])) > 0).all()
        actual = FLEET.totals(forecast.start, 3, days)
        assert 0.6 < forecast.mean[np.isfinite(actual)].sum() / np.nansum(actual) < 1.6
    np.testing.assert_array_equal(state, np.random.get_state()[1])  # noqa: NPY002
    np.testing.assert_array_equal(paths(model), paths(pickle.loads(pickle.dumps(model))))
    np.testing.assert_array_equal(paths(model)[2:], paths(model, atms=FLEET.atms[2:]))
    assert not np.array_equal(paths(model), paths(model, seed=1))
    assert not hasattr(model.clone(), "panel_")
    if not model.pooled:
        np.testing.assert_array_equal(
            paths(model)[1:2], paths(model.clone().fit(model.panel_.take([1]), freq))
        )


def test_update_follows_new_data_in_a_sliding_window_to_a_midweek_cutoff(name, freq):
    model = model_class(name)().fit(FLEET.until(CUTOFF, days=140), freq)
    later = FLEET.until(CUTOFF + pd.Timedelta(days=10), days=140)
    forecast = model.update(later).predict(2, freq="W", gap=1, n_paths=50)
    assert (forecast.cutoff, forecast.start) == (later.end, FLEET.end + pd.Timedelta(days=8))
    assert forecast.fallback == ("", "", "")
    assert model.predict(5, freq="D", n_paths=50).start == later.end + pd.Timedelta(days=1)


def test_awkward_series_give_usable_forecasts(name, freq):
    amounts = np.tile(np.nan_to_num(FLEET.amounts[0, -140:], nan=5000), (7, 1))
    amounts[0] = 700
    amounts[1, :-3] = np.nan
    amounts[2, 60:100] = np.nan
    amounts[3, 90:120] = 0
    amounts[4] = 0
    amounts[5] = np.nan
    amounts[6, -20:] = np.nan
    panel = Panel(tuple("abcdefg"), "2024-01-01", amounts, calendar=Calendar(week_start=2))
    for fleet in (panel, panel.take([2]), panel.take([5]), panel.until("2024-01-04")):
        forecast = model_class(name)().fit(fleet, freq).predict(2, freq="W", n_paths=50)
        assert np.isfinite(forecast.paths).all() and (forecast.paths >= 0).all()
        assert forecast.start.day_name() == "Wednesday"
        assert forecast.mean.max() < 5 * 7 * np.nanmax(amounts)
        if fleet is panel:
            assert forecast.mean[0] == pytest.approx(4900, rel=0.3)
