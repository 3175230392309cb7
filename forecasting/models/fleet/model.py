"""The forecaster."""

from dataclasses import dataclass

import numpy as np

from forecasting.base import Forecaster
from forecasting.calendar import DAY
from forecasting.forecast import Forecast
from forecasting.models.fleet import evidence, kernels
from forecasting.models.fleet.days import Customs, Days
from forecasting.models.fleet.filtering import walk
from forecasting.models.fleet.spread import Spread
from forecasting.request import Request


@dataclass
class Fleet(Forecaster):
    """A level for each ATM, times calendar effects that the fleet shares."""

    @property
    def refit_days(self) -> float:
        return 112

    def _fit(self) -> None:
        self._run(True)

    def _update(self) -> None:
        self._run(False)

    def _run(self, learn: bool, horizon: int = 28) -> None:
        panel = self.panel_.until(self.panel_.end, 798)
        demand, n = panel.demand, panel.n_days
        days = Days(panel.start, n + horizon, panel.calendar, Customs("gregorian", panel.calendar.weekend))
        parts = kernels.parts(days)
        prior = kernels.priors()
        prior[0] += prior[1] / panel.n_atms
        if learn:
            self.weights_ = prior.copy()
            past = np.ascontiguousarray(parts[:, :n, :n])
            for _ in range(2):
                w = walk(demand, *(kernels.combine(x, parts) for x in self.weights_), 7, horizon)
                self.weights_[0] = evidence.learn(past, w.common[None], prior[0], self.weights_[0], 4)
                if panel.n_atms > 1:
                    self.weights_[1] = evidence.learn(past, w.own[:500], prior[1], self.weights_[1], 4)
        self.walk_ = walk(demand, *(kernels.combine(x, parts) for x in self.weights_), 7, horizon)
        self.spread_ = Spread(demand, self.walk_)

    def _predict(self, request: Request) -> Forecast:
        horizon = len(request.dates)
        if horizon > self.walk_.ahead.shape[2]:
            self._run(False, horizon)
        paths = np.array(
            [
                self.spread_.paths(row, horizon, request.n_paths, request.rng(atm))
                for row, atm in zip(request.rows, request.atms, strict=True)
            ]
        )
        return Forecast(request.atms, request.cutoff, request.cutoff + DAY, paths, method="resampled errors")
