from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from forecasting.base import Forecaster
from forecasting.calendar import DAY, Calendar
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models.calibrated import Calibrated
from forecasting.panel import Panel

MONDAY = pd.Timestamp("2022-01-03")


@dataclass
class Flat(Forecaster):
    """Knows that the mean is 1000, and guesses the spread."""

    sigma: float = 10.0
    shared: float = 0.0

    def _fit(self):
        pass

    def _predict(self, request):
        draws = np.array(
            [request.rng(atm).normal(size=(request.n_paths, len(request.dates) + 1)) for atm in request.atms]
        )
        paths = 1000 + self.sigma * (draws[..., 1:] + self.shared * draws[..., :1])
        return Forecast(request.atms, request.cutoff, request.cutoff + DAY, paths)


def noise(atms, weeks, seed=0):
    """Heavy-tailed days that share a weekly effect."""
    rng = np.random.default_rng(seed)
    return 20 * rng.standard_t(5, (atms, 7 * weeks)) + np.repeat(rng.normal(0, 15, (atms, weeks)), 7, axis=1)


def panel_of(errors, **more):
    return Panel(tuple(map(str, range(len(errors)))), MONDAY, np.maximum(1000 + errors, 0), **more)


def inside(forecast, panel, level=95):
    (lower, upper), actual = (
        forecast.interval(level),
        panel.totals(forecast.start, forecast.horizon, forecast.period_days),
    )
    return (lower <= actual) & (actual <= upper)


def width(model, weeks=4):
    lower, upper = model.predict(weeks, freq="W", n_paths=200).interval()
    return upper - lower


@pytest.mark.parametrize("sigma", [3, 150])
def test_days_and_weeks_both_hold_for_calm_and_wild_atms(sigma):
    panel = panel_of(noise(200, 64) * np.tile([1, 3], 100)[:, None])
    model = Calibrated(Flat(sigma)).fit(panel.until(panel.dates[-29]), "D")
    days = model.predict(28, n_paths=200)
    np.testing.assert_allclose(days.totals(7).paths, model.predict(4, freq="W", n_paths=200).paths)
    for forecast in (days, days.totals(7)):
        assert inside(forecast, panel).mean() == pytest.approx(0.95, abs=0.02)
        assert inside(forecast, panel, 50).mean() == pytest.approx(0.5, abs=0.04)
        assert min(inside(forecast, panel)[kind::2].mean() for kind in (0, 1)) > 0.9
    assert days.method == "adaptive conformal"


def test_paths_keep_their_dependence():
    panel = panel_of(noise(5, 40))
    plain, wrapped = (
        model.fit(panel).predict(4).paths[0] for model in (Flat(shared=0.4), Calibrated(Flat(shared=0.4)))
    )
    np.testing.assert_allclose(spearmanr(wrapped).statistic, spearmanr(plain).statistic, atol=0.04)


def test_the_model_never_sees_past_the_origin_that_it_forecasts_from():
    seen = []

    class Spy(Flat):
        def _predict(self, request):
            seen.append((request.cutoff, self.panel_.end))
            return super()._predict(request)

    panel = panel_of(noise(2, 40))
    Calibrated(Spy(), origins=3).fit(panel.until(panel.dates[199])).update(panel.until(panel.dates[260]))
    assert seen == [(day, day) for day in panel.dates[111:261:28]]


def test_adaptation_follows_a_rise_in_the_spread_sooner():
    panel = panel_of(noise(40, 64) * np.where(np.arange(448) < 392, 1, 1.8))
    fixed, adaptive = (width(Calibrated(Flat(), adaptation=rate).fit(panel)).mean() for rate in (0, 0.5))
    assert adaptive > 1.15 * fixed


def test_a_break_does_not_widen_intervals_for_months():
    errors = noise(20, 76)
    calm = width(Calibrated(Flat()).fit(panel_of(errors))).mean()
    errors[:, 52 * 7 : 60 * 7] -= 700
    assert width(Calibrated(Flat()).fit(panel_of(errors))).mean() < 1.3 * calm


def test_a_holiday_widens_its_own_week_only():
    errors, feasts = noise(30, 60), MONDAY + pd.to_timedelta([20 * 7 + 2, 62 * 7 + 2], "D")
    calm = width(Calibrated(Flat()).fit(panel_of(errors))).mean(axis=0)
    errors[:, 20 * 7 + 2] += 700
    calendar = Calendar(events=pd.DataFrame({"date": feasts, "name": "Feast"}))
    ratios = width(Calibrated(Flat()).fit(panel_of(errors, calendar=calendar))).mean(axis=0) / calm
    assert ratios[2] > 2 and ratios[[0, 1, 3]].max() < 1.2


def test_without_earlier_errors_the_paths_are_the_models_and_the_method_says_so():
    panel = panel_of(noise(2, 9))
    forecast = Calibrated(Flat()).fit(panel).predict(2)
    np.testing.assert_allclose(forecast.paths, Flat().fit(panel).predict(2).paths)
    assert "too few earlier errors" in forecast.method


def test_weekly_data_is_calibrated_too():
    panel = panel_of(np.repeat(noise(150, 44)[:, ::7], 7, axis=1), weekly_source=True)
    forecast = Calibrated().fit(panel.until(panel.dates[-29])).predict(4, n_paths=200)
    assert inside(forecast, panel).mean() == pytest.approx(0.95, abs=0.03)


@pytest.mark.parametrize("options", [{"model": "ets"}, {"origins": 0}, {"half_life": 0}, {"adaptation": -1}])
def test_bad_parameters_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Calibrated(**options)
