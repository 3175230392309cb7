"""`boosted` and `blend` on synthetic fleets."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.stats import norm
from sklearn.linear_model import Ridge

import cashcast
from forecasting.calendar import DAY, Calendar
from forecasting.models._pooled.history import History
from forecasting.models.boosted.features import LagFeatures
from tests.forecasting.made_up import AHEAD, days, fitted, noisy, ratios, usual


def test_no_feature_reads_an_amount_from_its_origin_on():
    dates = days(800)
    panel = noisy(usual(dates, 3), dates, calendar=Calendar("TR"))
    for origin in (14, 45, 380, 790):
        changed = replace(panel, amounts=panel.amounts * np.where(np.arange(len(dates)) < origin, 1, 7))
        one, other = (
            LagFeatures(History.of(data, 2000), data, 400).at(origin, 400) for data in (panel, changed)
        )
        np.testing.assert_array_equal(one, other)
        assert np.isfinite(one).all()


def test_weekdays_paydays_and_holidays_are_learnt_and_intervals_hold():
    dates, calendar = days(700, "2024-04-28"), Calendar("FR")
    truth = (
        usual(dates, 12) * np.where(dates.day == 15, 2.5, 1) * np.where(calendar.is_holiday(dates), 0.4, 1)
    )
    panel = noisy(truth, dates, calendar=calendar)
    model = fitted(panel, cashcast.Boosted())
    found = ratios(model, truth)
    assert np.abs(found - 1).mean() < 0.06 and found.mean(axis=0) == pytest.approx(1, abs=0.25)
    lower, upper = model.predict(AHEAD).interval(80)
    actual = panel.amounts[:, -AHEAD:]
    assert ((lower <= actual) & (actual <= upper)).mean() == pytest.approx(0.8, abs=0.1)


def test_any_regressor_is_cloned_and_used_and_an_update_follows_a_new_level():
    dates, ridge = days(200), Ridge()
    truth = usual(dates)
    model = fitted(noisy(truth, dates), cashcast.Boosted(ridge))
    assert np.abs(ratios(model, truth) - 1).mean() < 0.08 and not hasattr(ridge, "coef_")
    assert not np.allclose(
        model.predict(7).mean, fitted(noisy(truth, dates), cashcast.Boosted()).predict(7).mean
    )
    doubled = model.update(noisy(2 * truth, dates).until(dates[-1] - 7 * DAY)).predict(7).mean
    assert doubled.sum() == pytest.approx(2 * truth[:, -7:].sum(), rel=0.05)


def test_a_config_can_name_the_regressor():
    spec = {
        "model": "boosted",
        "params": {"regressor": {"import": "sklearn.linear_model:Ridge", "params": {"alpha": 3}}},
    }
    fleet = cashcast.synthetic_fleet(3, 120)
    by_name, given = (
        cashcast.forecast(fleet, models=[one]) for one in (spec, cashcast.Boosted(Ridge(alpha=3)))
    )
    assert by_name["mean"].tolist() == given["mean"].tolist()


@pytest.mark.parametrize("wrong", [Ridge, "lightgbm"])
def test_what_is_no_regressor_is_refused(wrong):
    with pytest.raises(cashcast.InputError, match="fit and predict"):
        cashcast.Boosted(wrong)


@dataclass
class Normal(cashcast.Forecaster):
    """Each week's total is normal. With `fails`, the first ATM gets no forecast."""

    mean: float = 7000
    sd: float = 500
    fails: bool = False

    def _fit(self):
        pass

    def _predict(self, request):
        totals = norm.ppf((np.arange(request.n_paths) + 0.5) / request.n_paths, self.mean, self.sd)
        paths = np.random.default_rng(int(self.sd)).permutation(totals)[:, None] / 7
        paths = paths * np.ones((len(request.atms), 1, len(request.dates)))
        paths[(request.rows == 0) & self.fails] = np.nan
        return cashcast.Forecast(request.atms, request.cutoff, request.cutoff + DAY, paths, 1)


def test_a_blend_averages_quantiles_keeps_the_first_order_and_skips_a_model_that_fails():
    panel, first = noisy(usual(days(28), 2), days(28)), Normal(7000, 500)
    forecast = cashcast.Blend([first, Normal(9000, 1000, fails=True)], [3, 1]).fit(panel).predict(1)
    levels = [0.1, 0.5, 0.9]
    expected = [norm.ppf(levels, 7000, 500), norm.ppf(levels, 7500, 625)]
    np.testing.assert_allclose(forecast.quantile(levels)[:, 0], expected, rtol=1e-3)
    assert forecast.mean[:, 0] == pytest.approx([7000, 7500]) and forecast.fallback == ("", "")
    order = first.fit(panel).predict(1).paths[1, :, 0].argsort()
    np.testing.assert_array_equal(forecast.paths[1, :, 0].argsort(), order)
