"""The forecasters of cash out and of cash in, where the data has deposits or only net demand."""

from dataclasses import dataclass, replace

import numpy as np

from forecasting.base import Forecaster
from forecasting.forecast import Forecast
from forecasting.member import Member
from forecasting.panel import Panel
from forecasting.request import Request


def model_of_withdrawals(model: Forecaster, panel: Panel) -> Forecaster:
    """The model itself, unless the data has only net demand. Forecasts from a file are always of cash out."""
    if panel.net and not model.made_elsewhere:
        return NetSide(model, sign=1)
    return model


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
        """The panel of net demand plus each ATM's `_lift`, which makes all its days positive."""
        panel = self.panel_
        assert panel.deposits is not None
        net = self.sign * (panel.amounts - panel.deposits)
        largest_inflow = np.nan_to_num(-net).max(axis=1, keepdims=True, initial=0)
        # A power of two seldom changes as days come in, and each change costs a new fit.
        power_of_two = 2 ** np.ceil(np.log2(1.5 * largest_inflow + 1e-300))
        self._lift = np.where(largest_inflow > 0, power_of_two, 0)
        return replace(panel.of_deposits(), amounts=net + self._lift, deposits=None, net=False, uptime=None)

    def _predict(self, request: Request) -> Forecast:
        raised = self._member.finest(request)
        lift = self._lift[request.rows]
        paths = np.maximum(self.sign * (raised.paths - lift[..., None]), 0)
        return replace(raised, paths=paths, loc=None, scale=None, expected=None, knots=None)
