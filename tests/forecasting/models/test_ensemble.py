from dataclasses import dataclass

import numpy as np
import pytest

from forecasting.base import Failed, Forecaster
from forecasting.calendar import DAY
from forecasting.errors import InputError
from forecasting.forecast import Forecast
from forecasting.models.ensemble import Ensemble
from forecasting.panel import Panel

PANEL = Panel(("a",), "2024-01-01", np.arange(70.0)[None])


@dataclass
class Constant(Forecaster):
    """Forecasts `value`, plus the number of days that it was fitted on."""

    value: float
    keeps: float = 0

    @property
    def refit_days(self):
        return self.keeps

    def _fit(self):
        self.days_ = self.panel_.n_days

    def _update(self):
        pass

    def _predict(self, request):
        shape = (len(request.atms), request.n_paths, len(request.dates))
        return Forecast(
            request.atms, request.cutoff, request.cutoff + DAY, np.full(shape, self.value + self.days_)
        )


def test_each_model_gives_its_share_of_whole_paths():
    forecast = Ensemble([Constant(30), Constant(130)], weights=[3, 1]).fit(PANEL).predict(2, n_paths=100)
    assert np.unique(forecast.paths[0], axis=0, return_counts=True)[1].tolist() == [75, 25]
    np.testing.assert_allclose(forecast.mean, 7 * 125)


def test_a_failing_model_is_left_out_and_named():
    forecast = Ensemble([Failed("no luck"), Constant(30)]).fit(PANEL).predict(1)
    assert (forecast.paths == 700).all() and forecast.fallback == ("Failed: no luck",)


def test_each_model_is_refitted_at_its_own_interval():
    model = Ensemble([Constant(0, keeps=7), Constant(0, keeps=100)]).fit(PANEL.until("2024-02-19"), "D")
    assert set(model.update(PANEL).predict(1).paths.ravel()) == {70, 50}


@pytest.mark.parametrize(
    "options",
    [{"models": []}, {"models": ["ets"]}, {"weights": [1]}, {"weights": [1, 0]}, {"weights": [1, np.nan]}],
)
def test_bad_parameters_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        Ensemble(**options)
