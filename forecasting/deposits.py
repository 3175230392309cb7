"""The forecasters of cash out and of cash in, where the data has deposits or only net demand."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.base import Forecaster
from forecasting.forecast import Forecast
from forecasting.member import Member
from forecasting.panel import Panel
from forecasting.request import Request


def model_of_withdrawals(model: Forecaster, panel: Panel) -> Forecaster:
    """A file holds withdrawals as they are."""
    return NetSide(model, sign=1) if panel.net and not model.made_elsewhere else model


def model_of_deposits(model: Forecaster, panel: Panel) -> Forecaster:
    """To be fitted on `panel.of_deposits()`."""
    inward = model.for_deposits()
    return NetSide(inward, sign=-1) if panel.net else inward


@dataclass
class NetSide(Forecaster):
    """Forecasts net demand, raised until it is positive, and gives the part on one side of zero.

    Args:
        sign: 1 on a panel of withdrawals, −1 on that of its deposits. Both then draw the same net paths.
    """

    model: Forecaster
    sign: int

    _is_final = True

    @property
    def pooled(self) -> bool:
        return self.model.pooled

    @property
    def refit_days(self) -> float:
        return self.model.refit_days

    def _fit(self) -> None:
        self._member = Member(self.model, self._raised(), self.freq_)

    def _update(self) -> None:
        self._member.model.update(self._raised())

    def _raised(self) -> Panel:
        panel = self.panel_
        assert panel.deposits is not None
        net = self.sign * (panel.amounts - panel.deposits)
        lowest = np.nan_to_num(-net).max(axis=1, keepdims=True, initial=0)
        # A power of two seldom changes as days come in, and each change costs a new fit.
        self._lift = np.where(lowest > 0, 2 ** np.ceil(np.log2(1.5 * lowest + 1e-300)), 0)
        return replace(panel.of_deposits(), amounts=net + self._lift, deposits=None, net=False, uptime=None)

    def _predict(self, request: Request) -> Forecast:
        raised = self._member.finest(request)
        lift = self._lift[request.rows]
        paths = np.maximum(self.sign * (raised.paths - lift[..., None]), 0)
        return replace(raised, paths=paths, loc=None, scale=None, expected=None, knots=None)
