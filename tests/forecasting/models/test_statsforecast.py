import numpy as np
import pytest
from statsforecast import models
from statsforecast.utils import ConformalIntervals

from forecasting.errors import InputError
from forecasting.models.statsforecast import StatsForecastModel
from forecasting.panel import Panel

pytestmark = pytest.mark.filterwarnings("ignore")
VALUES = (
    1000 * np.resize([1.0, 0.8, 0.9, 1.2, 2.0, 0.7, 0.4], 140) * np.random.default_rng(0).normal(1, 0.05, 140)
)
PANEL = Panel(("a",), "2024-01-01", VALUES[None])


@pytest.mark.parametrize(
    "model",
    [
        models.SeasonalNaive(7),
        models.Theta(7),
        models.AutoCES(7),
        models.MSTL(7),
        models.HoltWinters(7),
        models.ARIMA(order=(1, 0, 0)),
        models.SeasonalWindowAverage(7, 3),
        models.CrostonClassic(),
    ],
    ids=repr,
)
def test_point_forecasts_are_the_models_own_after_fit_and_update(model):
    ours = StatsForecastModel(model).fit(PANEL.until(PANEL.dates[129]), "D")
    assert not hasattr(model, "model_")
    np.testing.assert_allclose(ours.predict(9).loc[0], model.forecast(VALUES[:130], 9)["mean"], rtol=1e-6)
    forecast = ours.update(PANEL.until(PANEL.end, days=100)).predict(9)
    theirs = getattr(model.new().fit(VALUES[:130]), "forward", model.forecast)(VALUES, 9)
    if isinstance(model, models.AutoCES):
        # Its `forward` gives about -7,700 a day here, so it is fitted again.
        theirs = model.forecast(VALUES, 9)
    np.testing.assert_allclose(forecast.loc[0], theirs["mean"], rtol=1e-6)
    assert forecast.fallback == ("",)


def test_a_random_walk_keeps_its_interval_and_its_dependence():
    panel = Panel(("a",), "2024-01-01", VALUES[None] + 50_000)
    forecast = StatsForecastModel(models.Naive()).fit(panel, "D").predict(7, n_paths=20_000)
    theirs = models.Naive().forecast(panel.amounts[0], 7, level=[80])
    np.testing.assert_allclose(forecast.interval(80)[1][0], theirs["hi-80"])
    # The sum of 7 days of a random walk has variance σ²(1² + 2² + … + 7²).
    assert forecast.totals(7).paths.std() == pytest.approx(forecast.scale[0, 0] * np.sqrt(140), rel=0.03)


def test_a_model_without_intervals_gets_its_earlier_errors():
    forecast = StatsForecastModel(models.WindowAverage(1)).fit(PANEL, "D").predict(2)
    np.testing.assert_allclose(forecast.scale, np.sqrt(np.mean(np.diff(VALUES)[-28:] ** 2)))
    assert "earlier origins" in forecast.method


def test_a_gap_does_not_make_arima_forecast_zero():
    holed = Panel(("a",), "2024-01-01", np.where(np.arange(140) == 100, np.nan, VALUES)[None])
    forecast = StatsForecastModel(models.AutoARIMA()).fit(holed, "W").predict(1)
    assert (forecast.mean[0, 0], forecast.fallback) == (pytest.approx(7000, rel=0.05), ("",))


def test_a_failure_is_reported():
    assert StatsForecastModel(models.WindowAverage(500)).fit(PANEL).predict(1).fallback != ("",)


@pytest.mark.parametrize(
    "model", ["Theta", models.Theta, models.Naive(prediction_intervals=ConformalIntervals())]
)
def test_bad_models_are_refused(model):
    with pytest.raises(InputError):
        StatsForecastModel(model)
