import numpy as np
import pandas as pd
import pytest
from scipy import stats

from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models.seasonal_naive import SeasonalNaive
from forecasting.panel import Panel

SUNDAY, MONDAY = pd.Timestamp("2024-01-07"), pd.Timestamp("2024-01-08")


def test_a_totals_quantile_comes_from_the_totals_distribution():
    days = Forecast(("a",), SUNDAY, MONDAY, np.random.default_rng(0).normal(100, 10, (1, 20_000, 7)))
    assert days.totals(7).quantile([0.975]).item() == pytest.approx(700 + 1.96 * 10 * 7**0.5, abs=1.5)
    with pytest.raises(InputError, match="whole periods"):
        days.totals(8)


def test_closed_forms_are_exact_and_never_negative():
    forecast = Forecast(
        ("a",), SUNDAY, MONDAY, np.zeros((1, 5, 1)), loc=np.array([[10.0]]), scale=np.array([[20.0]])
    )
    assert [end.item() for end in forecast.interval(95)] == pytest.approx([0, stats.norm(10, 20).ppf(0.975)])
    assert forecast.mean.item() == pytest.approx(stats.norm(10, 20).expect(lb=0))
    with pytest.raises(InputError, match="such as 95"):
        forecast.interval(0.95)


def test_seasonal_naive_repeats_the_last_observed_weekday():
    amounts = np.arange(100.0, 124)[None]
    amounts[0, 18] = np.nan
    forecast = SeasonalNaive().fit(Panel(("a",), "2024-01-01", amounts), "D").predict(9)
    np.testing.assert_allclose(
        forecast.quantile([0.5]).ravel(), [117, 111, 119, 120, 121, 122, 123, 117, 111]
    )
    np.testing.assert_allclose(forecast.scale.ravel() ** 2 / 49, [1, 2, 1, 1, 1, 1, 1, 2, 3])


def test_a_weekly_model_answers_daily_questions_through_weekday_shares():
    week = np.array([10.0, 20, 30, 40, 50, 60, 70])
    panel = Panel(("a",), "2024-01-03", np.tile(week, 12)[None, 2:-4])
    forecast = SeasonalNaive().fit(panel, "W").predict(7, freq="D")
    assert forecast.start.day_name() == "Thursday"
    np.testing.assert_allclose(forecast.mean[0], np.roll(week, -3))
